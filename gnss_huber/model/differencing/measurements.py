"""Single differences of code and phase: the rows from which the blocks are built."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.model.by_label import PART, starts
from gnss_huber.model.differencing.epochs import Epochs
from gnss_huber.model.differencing.signal_groups import SignalGroup
from gnss_huber.model.receiver.station import View


@dataclass(frozen=True)
class Rows:
    sighting: Ints  # (N,) int32
    group: Ints  # (N,) uint8
    observed_m: Floats  # (N,) at the rover, less its antenna's pattern and the base's observed-minus-computed value
    cn0_dbhz: Floats  # (N,) float32, at the rover
    base_cn0_dbhz: Floats  # (N,) float16
    weakness_db: Floats  # (N, 2) float16, how far rover and base are under their strong signals; 0 where unknown
    losses: Ints  # (N,) uint16, a running count of this phase's losses of lock at either receiver
    gaps: Ints  # (N,) uint16, the same for its gaps
    half_cycle: Mask  # (N,) either receiver flags the half cycle as unresolved

    @staticmethod
    def blank(count: int) -> "Rows":
        kinds = ("i4", "u1", "f8", "f4", "f2", "2f2", "u2", "u2", "?")
        return Rows(*(np.zeros(count, dtype=kind) for kind in kinds))

    def take(self, kept: Mask) -> "Rows":
        count = int(np.count_nonzero(kept))
        return self if count == len(kept) else self.packed(kept, Rows.blank(count))

    def part(self, rows: slice) -> "Rows":
        return Rows(*(column[rows] for column in vars(self).values()))

    def packed(self, kept: Mask, into: "Rows") -> "Rows":
        """The kept rows, written to the start of `into`, which may be these very rows."""
        end = 0
        for first in range(0, len(kept), PART):
            rows = first + np.flatnonzero(kept[first : first + PART])
            for source, target in zip(vars(self).values(), vars(into).values(), strict=True):
                target[end : end + len(rows)] = source.take(rows, 0)
            end += len(rows)
        return into.part(slice(end))


@dataclass(frozen=True)
class Measurements:
    """Rows are sorted by epoch, then group, then satellite."""

    epochs: Epochs
    power_failures: Ints  # (K,) a running count over both receivers
    groups: tuple[SignalGroup, ...]
    wavelength_m: Floats  # (groups, 100) by PRN
    beidou_3: Mask  # (100,) by PRN
    sighting_epoch: Ints  # (S,)
    sighting_satellite: Ints  # (S,)
    rows: Rows

    @cached_property
    def epoch(self) -> Ints:
        return self.sighting_epoch[self.rows.sighting]

    @cached_property
    def satellite(self) -> Ints:
        return self.sighting_satellite[self.rows.sighting]

    @cached_property
    def is_phase(self) -> Mask:
        return np.array([group.is_phase for group in self.groups], dtype=bool)[self.rows.group]

    def series(self, rows: Ints | slice) -> Ints:
        """uint16, a number for each row's group and satellite, in that order."""
        satellite = self.satellite[rows].astype(np.uint16)
        return self.rows.group[rows] * np.uint16(100) + (satellite - satellite // 100 * 100)

    def wavelengths_m(self, rows: Ints | slice) -> Floats:
        return self.wavelength_m.ravel()[self.series(rows)]

    def seen(self, rows: Ints | Mask | slice) -> Mask:
        """(S,) the sightings that have any of these rows."""
        seen = np.zeros(len(self.sighting_epoch), dtype=bool)
        seen[self.rows.sighting[rows]] = True
        return seen

    def satellite_counts(self, rows: Ints | Mask) -> Ints:
        """(K,) how many satellites have any of these rows."""
        return np.diff(starts(self.sighting_epoch[self.seen(rows)], self.epochs.count))

    def misfit_m(self, view: View, rows: Ints | slice = slice(None)) -> Floats:
        """Observed minus computed, rover minus base."""
        return self.rows.observed_m[rows] - view.range_m[self.rows.sighting[rows]]

    def take(self, which: Mask) -> "Measurements":
        return replace(self, rows=self.rows.take(which))

    def at_epochs(self, kept: Mask) -> tuple["Measurements", Mask]:
        """A copy that is as if the other epochs had not been chosen, and (S,) the sightings that it has."""
        seen, wanted = kept[self.sighting_epoch], kept[self.epoch]
        rows = self.rows.packed(wanted, Rows.blank(int(np.count_nonzero(wanted))))
        by_epoch: dict[str, Any] = {
            name: values[kept] for name, values in vars(self.epochs).items() if isinstance(values, np.ndarray)
        }
        return replace(
            self,
            epochs=replace(self.epochs, **by_epoch),
            power_failures=self.power_failures[kept],
            sighting_epoch=(np.cumsum(kept, dtype=np.int32) - 1)[self.sighting_epoch[seen]],
            sighting_satellite=self.sighting_satellite[seen],
            rows=replace(rows, sighting=(np.cumsum(seen, dtype=np.int32) - 1)[rows.sighting]),
        ), seen
