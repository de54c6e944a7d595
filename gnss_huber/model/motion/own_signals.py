"""The rover's own signals by sighting, whether the base has them or not."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import Observations, SignalSeries
from gnss_huber.core.signals import BAND_HZ, SYSTEMS, wavelengths_m
from gnss_huber.model.a_priori_noise import variance_factor
from gnss_huber.model.differencing.epochs import Epochs
from gnss_huber.model.differencing.lookup import rows_at, take
from gnss_huber.model.differencing.sky import Sky
from gnss_huber.model.differencing.station import View
from gnss_huber.model.differencing.tracking import strong_dbhz, weakness_db
from gnss_huber.physics.orbits import Orbits


@dataclass(frozen=True)
class OwnSignal:
    key: int  # index into RoverSignals.keys
    series: SignalSeries
    sighting: Ints  # (n,) rising
    row: Ints  # (n,) of the series
    wavelength_m: Floats  # (n,)
    relative_sd: Floats  # (n,)


@dataclass(frozen=True)
class RoverSignals:
    observations: Observations
    orbits: Orbits
    epochs: Epochs
    sky: Sky
    visible: Mask  # (S,) above the elevation mask
    marker_m: Floats  # (K, 3)
    clock_s: Floats  # (K,)
    view: View  # from the marker
    channels: dict[int, int]

    @property
    def count(self) -> int:
        return self.epochs.count

    @property
    def time_ns(self) -> Ints:
        return self.epochs.time_ns

    @cached_property
    def keys(self) -> tuple[tuple[str, str], ...]:
        """Systems and tracking codes, the highest band first."""
        return tuple(sorted(self.observations.signals, key=lambda key: (-BAND_HZ[key[0]][key[1][0]], key)))

    def signals(self, field: str, wanted: Callable[[Ints], Mask]) -> Iterator[OwnSignal]:
        """In turn, each signal where it has a value in this field, at the sightings that are still `wanted`."""
        sky = self.sky
        for index, system in enumerate(SYSTEMS):
            sighting = np.flatnonzero(self.visible & (sky.satellite // 100 == index))
            for key, (own, code) in enumerate(self.keys):
                if own != system or not len(sighting := sighting[wanted(sighting)]):
                    continue
                series, prn = self.observations.signals[system, code], sky.satellite[sighting] - 100 * index
                row = rows_at(series, self.epochs.rover.take(sky.epoch[sighting]), prn)
                wavelength_m = wavelengths_m(system, code[0], self.channels).take(prn)
                found = np.isfinite(take(getattr(series, field), row) * wavelength_m)
                if found.any():
                    at, row = sighting[found], row[found]
                    weak_db = weakness_db(series.cn0_dbhz[row], strong_dbhz(series.cn0_dbhz))
                    variance = variance_factor(self.view.elevation_rad[at], weak_db[:, None])
                    yield OwnSignal(key, series, at, row, wavelength_m[found], np.sqrt(variance))
