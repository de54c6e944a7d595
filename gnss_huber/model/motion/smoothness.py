"""How smoothly the rover moves: the spectral density of its acceleration, from the velocities that were measured."""

import numpy as np

from gnss_huber.core.arrays import Floats, Mask

# East, north and up. A rover that was calm wherever it was seen may still move while it is not.
LEAST_M2_S3 = np.array([0.3, 0.3, 0.1]) ** 2
PRIOR_M2_S3 = np.array([3.0, 3.0, 1.0]) ** 2  # where no velocity was measured at all
LAGS_S = (0.5, 2.0, 8.0)  # a car speeds up gently and for long, and a walker jolts
NEARBY_S = 60.0  # over which the acceleration is taken as steady
PRIOR_PAIRS = 3  # that the prior acceleration counts as


def acceleration_density(time_s: Floats, velocity_m_s: Floats) -> Floats:
    """(K, 3) the largest that any lag shows, nearby or over the session. The velocity is NaN where it is unknown."""
    interval_s, density = float(np.median(np.diff(time_s))), np.tile(LEAST_M2_S3, (len(time_s), 1))
    for lag in {min(len(time_s) - 1, max(1, round(lag_s / interval_s))) for lag_s in LAGS_S}:
        shown = (velocity_m_s[lag:] - velocity_m_s[:-lag]) ** 2 / (time_s[lag:] - time_s[:-lag])[:, None]
        shown[:, :2] = shown[:, :2].mean(axis=1, keepdims=True)  # a turn can go any way
        shown = np.pad(shown, ((lag // 2, lag - lag // 2), (0, 0)), constant_values=np.nan)
        known, shown = np.isfinite(shown), np.nan_to_num(shown)
        overall = (shown.sum(axis=0) + PRIOR_PAIRS * PRIOR_M2_S3) / (known.sum(axis=0) + PRIOR_PAIRS)
        density = np.maximum(density, np.fmax(overall, nearby_mean(shown, known, int(NEARBY_S / interval_s / 2))))
    return density


def nearby_mean(values: Floats, known: Mask, reach: int) -> Floats:
    """(K, 3) of the known values within so many epochs, or NaN."""
    edges = (np.arange(len(values)) + np.array([[-reach], [reach + 1]])).clip(0, len(values))
    count, total = (
        np.diff(np.pad(each.cumsum(axis=0), ((1, 0), (0, 0)))[edges], axis=0)[0] for each in (known, values * known)
    )
    return np.where(count > 0, total.clip(min=0) / count.clip(min=1), np.nan)
