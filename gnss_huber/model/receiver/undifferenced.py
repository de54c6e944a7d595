"""One receiver's own signals by sighting, and how they change from epoch to epoch."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import Observations, SignalSeries
from gnss_huber.core.signals import BAND_HZ, LIGHT_M_S, SYSTEMS, wavelengths_m
from gnss_huber.model.by_label import previous
from gnss_huber.model.receiver.lookup import rows_at, take
from gnss_huber.model.receiver.single_point import SinglePointSolution, receiver_clock_s
from gnss_huber.model.receiver.sky import Sky
from gnss_huber.model.receiver.station import Station, View, view_from
from gnss_huber.model.receiver.tracking import lock_of, strong_dbhz, variance_factor, weakness_db
from gnss_huber.physics.orbits import Orbits, sight

Key = tuple[str, str]  # a system and a tracking code


@dataclass(frozen=True)
class Signal:
    key: int  # index into Undifferenced.keys
    series: SignalSeries
    sighting: Ints  # (n,) rising
    row: Ints  # (n,) of the series
    wavelength_m: Floats  # (n,)
    relative_sd: Floats  # (n,)


@dataclass(frozen=True)
class RangeChanges:
    """Observed less computed since the epoch before, by sighting."""

    change_m: Floats  # (S,) NaN where there is none
    relative_sd: Floats  # (S,) float32
    key: Ints  # (S,) uint8, index into Undifferenced.keys


@dataclass(frozen=True)
class Undifferenced:
    observations: Observations
    orbits: Orbits
    epochs: Ints  # (K,) index into the receiver's
    sky: Sky
    visible: Mask  # (S,) above the elevation mask
    marker_m: Floats  # (K, 3)
    clock_s: Floats  # (K,)
    view: View  # from the marker

    @property
    def count(self) -> int:
        return len(self.epochs)

    @property
    def time_ns(self) -> Ints:
        return self.observations.time_ns[self.epochs]

    @cached_property
    def keys(self) -> tuple[Key, ...]:
        """The highest band first."""
        return tuple(sorted(self.observations.signals, key=lambda key: (-BAND_HZ[key[0]][key[1][0]], key)))

    def signals(
        self, field: str, wanted: Callable[[Ints], Mask], keys: Iterable[Key] | None = None
    ) -> Iterator[Signal]:
        """In turn, each signal where it has a value in this field, at the sightings that are still `wanted`."""
        sky, chosen = self.sky, set(self.keys if keys is None else keys)
        for index, system in enumerate(SYSTEMS):
            sighting = np.flatnonzero(self.visible & (sky.satellite // 100 == index))
            for key, (own, code) in enumerate(self.keys):
                if own != system or (own, code) not in chosen or not len(sighting := sighting[wanted(sighting)]):
                    continue
                series, prn = self.observations.signals[system, code], sky.satellite[sighting] - 100 * index
                row = rows_at(series, self.epochs.take(sky.epoch[sighting]), prn)
                wavelength_m = wavelengths_m(system, code[0], self.observations.glonass_channels).take(prn)
                found = np.isfinite(take(getattr(series, field), row) * wavelength_m)
                if found.any():
                    at, row = sighting[found], row[found]
                    weak_db = weakness_db(series.cn0_dbhz[row], strong_dbhz(series.cn0_dbhz))
                    variance = variance_factor(self.view.elevation_rad[at], weak_db[:, None])
                    yield Signal(key, series, at, row, wavelength_m[found], np.sqrt(variance))

    def range_changes(self, *, of_phase: bool = True, keys: Iterable[Key] | None = None) -> RangeChanges:
        """Time-differenced phase or code, on each satellite's highest band among `keys` that stayed locked."""
        sky, count, field = self.sky, len(self.sky.epoch), "phase_cycles" if of_phase else "code_m"
        changes = RangeChanges(np.full(count, np.nan), np.zeros(count, np.float32), np.zeros(count, np.uint8))
        then = previous(sky.satellite)
        waiting = (sky.epoch[then] == sky.epoch - 1) & self.visible[then]
        computed_m = self._computed_changes_m(then, waiting)
        if of_phase:
            waiting &= (np.diff(np.cumsum(self.observations.power_failure)[self.epochs], prepend=-1) == 0)[sky.epoch]
        for signal in self.signals(field, waiting.take, keys):
            now, series, values = signal.sighting, signal.series, getattr(signal.series, field)
            row = rows_at(series, self.epochs.take(sky.epoch.take(now) - 1), series.prn[signal.row])
            observed_m = (values[signal.row] - take(values, row)) * (signal.wavelength_m if of_phase else 1.0)
            found = np.isfinite(observed_m) & (lock_of(series).held(signal.row, row) if of_phase else True)
            now = now[found]
            changes.change_m[now] = observed_m[found] - computed_m[now]
            changes.relative_sd[now], changes.key[now], waiting[now] = signal.relative_sd[found], signal.key, False
        return changes

    def _computed_changes_m(self, then: Ints, continued: Mask) -> Floats:
        """(S,) since the sightings `then`. Orbit records differ by decimetres, so both ends take the later one."""
        sky, change_m = self.sky, self.view.range_m - self.view.range_m[then]
        renewed = np.flatnonzero(continued & (sky.record[then] != sky.record))
        epoch = sky.epoch[renewed] - 1
        for sign, record in ((1, sky.record[then[renewed]]), (-1, sky.record[renewed])):
            states = self.orbits.states(record, self.time_ns[epoch])
            range_m, _ = sight(states, -self.clock_s, self.marker_m, epoch)
            change_m[renewed] += sign * (range_m - LIGHT_M_S * states.clock_s)
        return change_m


def modelled_at(
    solution: SinglePointSolution, marker_m: Floats, station: Station, orbits: Orbits, mask_deg: float
) -> Undifferenced:
    """The receiver at the solution's epochs, with its marker at `marker_m` (K, 3)."""
    observations, epochs, sky = solution.observations, solution.epochs, solution.sky
    clock_s = receiver_clock_s(sky, np.zeros(len(epochs)), solution.code_m, marker_m)
    view = view_from(station, marker_m, sky, -clock_s)
    visible = view.elevation_rad >= np.radians(mask_deg)
    return Undifferenced(observations, orbits, epochs, sky, visible, marker_m, clock_s, view)
