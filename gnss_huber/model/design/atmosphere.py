"""What is left of the atmosphere between two receivers, as piecewise-linear functions of time with priors."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.model.by_label import changes

NEGLIGIBLE_M = 1.2e-3  # a delay whose prior is smaller than this is left out
GRADIENT_SHARE = 0.15  # of the zenith delay's prior
L1_WAVELENGTH_M = 299_792_458.0 / 1575.42e6
SHELL_RATIO = 6371.0 / (6371.0 + 350.0)  # the ionosphere as a thin shell at 350 km


@dataclass(frozen=True)
class Process:
    """Values at evenly spaced knots, which follow a first-order autoregression."""

    spacing_s: float
    correlation: float  # of neighbouring knots


IONOSPHERE = Process(300.0, 0.85)  # for each satellite, as vertical delay on L1
TROPOSPHERE = Process(1800.0, 0.85)  # the zenith total delay (ZTD) and its gradients


@dataclass(frozen=True)
class Knots:
    left: Ints  # (n,) the knot before each sample; the one after it is the next
    fraction: Floats  # (n,) float32, of the way to that next knot
    follows: Floats  # (m,) each knot's correlation with the knot before it; 0 where a series begins
    epoch: Ints  # (m,) the first that observes each knot


def priors_m(length_m: float, rise_m: float) -> dict[str, float]:
    """Standard deviations for a baseline of this length and height difference, before the data moves them.

    The ionosphere gets 1 mm per km. The zenith delay gets 0.5 mm per km, levelling off as the two sites' weather
    becomes unrelated, and 3 cm per km of height.
    """
    weather_m = float(0.5e-6 * length_m / np.hypot(1.0, length_m / 80e3))
    return {
        "ionosphere": 1e-6 * length_m,
        "zenith delay": float(np.hypot(weather_m, 3e-5 * rise_m)),
        "east gradient": GRADIENT_SHARE * weather_m,
        "north gradient": GRADIENT_SHARE * weather_m,
    }


def obliquity(elevation_rad: Floats) -> Floats:
    """Slant over vertical delay in the ionosphere."""
    return 1 / np.sqrt(1 - (SHELL_RATIO * np.cos(elevation_rad)) ** 2)


def place_knots(process: Process, series: Ints, epoch: Ints, time_s: Floats) -> Knots:
    """Knots around samples of several series. Samples are sorted by epoch, and `time_s` (K,) starts at 0."""
    spans = max(1, round(time_s[-1] / process.spacing_s))
    spacing_s = max(time_s[-1] / spans, process.spacing_s / 2) * (1 + 1e-9)
    interval, fraction = np.divmod(time_s / spacing_s, 1.0)
    key = series.astype(np.int64) * (spans + 2) + interval.astype(np.int64)[epoch]
    seen, first = np.unique(key, return_index=True)
    keys = np.union1d(seen, seen + 1)
    born = np.full(len(keys), len(time_s))
    for side in (0, 1):
        np.minimum.at(born, np.searchsorted(keys, seen + side), epoch[first])
    begins = changes(keys - np.arange(len(keys)))
    follows = np.where(begins, 0.0, process.correlation ** (spacing_s / process.spacing_s))
    return Knots(np.searchsorted(keys, key).astype(np.int32), fraction.astype(np.float32)[epoch], follows, born)
