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
from gnss_huber.model.differencing.single_differences import weakness_db
from gnss_huber.model.differencing.sky import Sky
from gnss_huber.model.differencing.station import View
from gnss_huber.physics.orbits import Orbits


@dataclass(frozen=True)
class OwnSignal:
    key: int  # index into RoverSignals.keys
    series: SignalSeries
    sighting: Ints  # (n,) by satellite and then time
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
        """In turn, each signal at those `wanted` sightings where it has a value in this field."""
        sky, visible = self.sky, np.flatnonzero(self.visible).astype(np.int32)
        visible = visible[np.argsort(sky.satellite[visible], kind="stable")]
        for key, (system, code) in enumerate(self.keys):
            series = self.observations.signals[system, code]
            sighting = visible[sky.satellite[visible] // 100 == SYSTEMS.index(system)]
            sighting = sighting[wanted(sighting)]
            prn = sky.satellite[sighting] % 100
            row = rows_at(series, self.epochs.rover[sky.epoch[sighting]], prn)
            wavelength_m = wavelengths_m(system, code[0], self.channels)[prn]
            found = np.isfinite(take(getattr(series, field), row) * wavelength_m)
            sighting, row = sighting[found], row[found]
            if len(row):
                variance = variance_factor(self.view.elevation_rad[sighting], weakness_db(series.cn0_dbhz)[row, None])
                yield OwnSignal(key, series, sighting, row, wavelength_m[found], np.sqrt(variance))
