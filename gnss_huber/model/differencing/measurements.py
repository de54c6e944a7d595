"""Single differences of code and phase: the rows from which the blocks are built."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.model.differencing.epochs import Epochs
from gnss_huber.model.differencing.signal_groups import SignalGroup
from gnss_huber.model.differencing.station import View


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
    half_cycle: Mask  # (N,) either receiver doubts the half cycle

    def take(self, which: Ints | Mask) -> "Rows":
        return Rows(*(getattr(self, field.name)[which] for field in fields(self)))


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

    def wavelengths_m(self, rows: Ints | slice) -> Floats:
        return self.wavelength_m[self.rows.group[rows], self.satellite[rows] % 100]

    def satellite_counts(self, rows: Ints | Mask) -> Ints:
        """(K,) how many satellites have any of these rows."""
        seen = np.zeros(len(self.sighting_epoch), dtype=bool)
        seen[self.rows.sighting[rows]] = True
        return np.bincount(self.sighting_epoch[seen], minlength=self.epochs.count)

    def misfit_m(self, view: View) -> Floats:
        """(N,) observed minus computed, rover minus base."""
        return self.rows.observed_m - view.range_m[self.rows.sighting]

    def take(self, which: Mask) -> "Measurements":
        return replace(self, rows=self.rows.take(which))
