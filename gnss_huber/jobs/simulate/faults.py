"""Outliers and cycle slips, planted where an estimator has a fair chance to name them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints, Mask

WHERE = [("time_ns", "i8"), ("satellite", "i2"), ("signal", "U2")]
OUTLIER = np.dtype([*WHERE, ("kind", "U5"), ("size_m", "f8"), ("sigmas", "f8")])  # the kind is "code" or "phase"
SLIP = np.dtype([*WHERE, ("cycles", "i8")])  # at the first epoch that has the new ambiguity

_LOWEST_RAD = np.radians(15.0)  # above the usual elevation masks
_MARGIN = 2  # clean epochs on both sides, without which a spike and a step look alike


@dataclass(frozen=True)
class SatelliteSeries:
    """One signal of one satellite. Planting a fault changes the arrays in place."""

    satellite: int
    signal: str
    wavelength_m: float
    epoch: Ints  # (n,) rising
    elevation_rad: Floats
    code_m: Floats
    phase_cycles: Floats
    doppler_hz: Floats
    cn0_dbhz: Floats
    noise_scale: Floats  # of the white noise, by elevation and shade
    sd_m: tuple[float, float]  # of code and phase at a scale of 1
    new_lock: Mask  # lock begins here
    cycles: Ints  # the ambiguity


def plant(
    random: np.random.Generator,
    series: list[SatelliteSeries],
    time_ns: Ints,
    counts: tuple[int, int],
    sigmas: tuple[float, float],
) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """Plant so many outliers and slips, or as many as there is room for, and list them."""
    places = _places(random, series, sum(counts))
    slip_count = counts[1] * len(places) // max(sum(counts), 1)
    outliers, slips = [], []
    for k, (s, row) in enumerate(places):
        where = (time_ns[s.epoch[row]], s.satellite, s.signal)
        sign = 1 if random.random() < 0.5 else -1
        if k < slip_count:
            cycles = sign * int(random.integers(1, 6))
            s.phase_cycles[row:] += cycles
            s.cycles[row:] += cycles
            slips.append((*where, cycles))
            continue
        on_phase, size = random.random() < 0.5 and np.isfinite(s.phase_cycles[row]), random.uniform(*sigmas)
        size_m = sign * size * np.sqrt(2) * s.sd_m[int(on_phase)] * s.noise_scale[row]  # √2: the base is as noisy
        if on_phase:
            s.phase_cycles[row] += size_m / s.wavelength_m
        else:
            s.code_m[row] += size_m
        outliers.append((*where, "phase" if on_phase else "code", size_m, size))
    return np.sort(np.array(outliers, OUTLIER)), np.sort(np.array(slips, SLIP))


def _places(
    random: np.random.Generator, series: list[SatelliteSeries], count: int
) -> list[tuple[SatelliteSeries, int]]:
    if not count or not series:
        return []
    room = []
    for s in series:
        arc = np.cumsum(s.new_lock)
        rows = np.arange(_MARGIN + random.integers(_MARGIN + 1), len(arc) - _MARGIN, _MARGIN + 1)
        room.append(rows[(arc[rows - _MARGIN] == arc[rows + _MARGIN]) & (s.elevation_rad[rows] > _LOWEST_RAD)])
    owner, row = np.repeat(np.arange(len(series)), [len(rows) for rows in room]), np.concatenate(room)
    return [(series[owner[k]], row[k]) for k in random.choice(len(row), min(count, len(row)), replace=False)]
