"""A station's positions through time, the noise that they really have, and a straight line through them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import chdtri

from gnss_huber.core.arrays import Floats, Ints, Mask

CONFIRMING = 3  # sessions that make a position real. With 1 % of outliers, two in a row come once in 10,000 sessions
SD_PER_MAD = 1.4826  # of a normal distribution

_OUTLIER_SIGMAS = 4.0  # a normal error is beyond this once in 16,000
_LONG_LAG = 12  # sessions, after which errors count as independent
# What is assumed until a series can speak for itself, and for how many sessions each assumption counts
_PRIOR_CORRELATION, _PRIOR_CORRELATION_SESSIONS = 0.3, 20
_PRIOR_SCALE_SESSIONS = 3  # that the sessions' own standard deviations are right
_MAX_CORRELATION = 0.8  # a series that is smoother than this is taken to move


@dataclass(frozen=True)
class Estimate:
    """A displacement or a velocity."""

    value: Floats  # (3,) east, north and up
    sd: Floats  # (3,)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, np.hypot(self.sd, other.sd))

    def is_significant(self, false_alarms: float) -> bool:
        return bool(((self.value / self.sd) ** 2).sum() > chdtri(3, false_alarms))


@dataclass(frozen=True)
class Series:
    time_ns: Ints  # (n,) the middle of each session's data, rising
    enu_m: Floats  # (n, 3)
    sd_m: Floats  # (n, 3)
    correlation: float = _PRIOR_CORRELATION  # of the errors of neighbouring sessions

    def __len__(self) -> int:
        return len(self.time_ns)

    def take(self, rows: Ints | Mask | slice) -> Self:
        return replace(self, time_ns=self.time_ns[rows], enu_m=self.enu_m[rows], sd_m=self.sd_m[rows])

    @property
    def correlation_factor(self) -> float:
        """How many successive sessions tell as much as one independent one."""
        return (1 + self.correlation) / (1 - self.correlation)

    def mean(self) -> Estimate:
        weights = self.sd_m**-2
        variance_m2 = min(len(self), self.correlation_factor) / weights.sum(axis=0)
        return Estimate(np.average(self.enu_m, axis=0, weights=weights), np.sqrt(variance_m2))

    def latest(self) -> Estimate:
        """The median of the last few sessions, so that one bad one does not count."""
        return Estimate(*(np.median(each[-CONFIRMING:], axis=0) for each in (self.enu_m, self.sd_m)))


def with_empirical_noise(stated: Series) -> Series:
    """With each axis's standard deviations scaled to the scatter, and the correlation that the scatter shows.

    Errors that all sessions share drop out. Differences at a lag have a variance of 2 σ² (1 − ρ^lag), so two lags give
    σ and ρ, and a trend or a rare step spoils neither.
    """
    count = len(stated)
    if count <= CONFIRMING:
        return stated
    near = _difference_variance(stated, 1)
    far = _difference_variance(stated, int(np.clip(count // 10, 2, _LONG_LAG)))
    seen = np.clip(1 - np.median(near / far), 0, _MAX_CORRELATION)
    correlation = float(np.average([seen, _PRIOR_CORRELATION], weights=[count, _PRIOR_CORRELATION_SESSIONS]))
    dof = count - 2
    variance = (dof * near / (1 - correlation) + _PRIOR_SCALE_SESSIONS) / (dof + _PRIOR_SCALE_SESSIONS)
    return replace(stated, sd_m=stated.sd_m * np.sqrt(variance), correlation=correlation)


def _difference_variance(series: Series, lag: int) -> Floats:
    """(3,) in units of what the stated standard deviations would give, less the trend and the outliers."""
    change_m = series.enu_m[lag:] - series.enu_m[:-lag]
    elapsed_ns = (series.time_ns[lag:] - series.time_ns[:-lag])[:, None]
    sd_m = np.hypot(series.sd_m[lag:], series.sd_m[:-lag])
    size = np.abs(change_m - np.median(change_m / elapsed_ns, axis=0) * elapsed_ns) / sd_m
    usual = size <= _OUTLIER_SIGMAS * SD_PER_MAD * np.median(size, axis=0)
    return (size**2 * usual).sum(axis=0) / (usual.sum(axis=0) - 1) + np.finfo(float).eps


def outliers(series: Series) -> Mask:
    """Sessions far from the running median, which follows a step but not fewer than CONFIRMING sessions (Hampel)."""
    if len(series) < CONFIRMING:
        return np.zeros(len(series), dtype=bool)
    rate = np.median(np.diff(series.enu_m, axis=0) / np.diff(series.time_ns)[:, None], axis=0)
    values_m = series.enu_m - np.outer(series.time_ns - series.time_ns[0], rate * (len(series) > CONFIRMING))
    reach = CONFIRMING - 1
    sd_m = np.maximum(series.sd_m, running_median(series.sd_m, reach))
    # At a step the running median is the extreme of its side, so the medians of the sessions before and after count too
    beside_m = np.pad(running_median(values_m, 1), ((reach, reach), (0, 0)), constant_values=np.inf)
    medians_m = np.array([running_median(values_m, reach), beside_m[: -2 * reach], beside_m[2 * reach :]])
    return (np.abs(values_m - medians_m) > _OUTLIER_SIGMAS * sd_m).any(axis=2).all(axis=0)


def running_median(values: Floats, reach: int) -> Floats:
    """Down each column, of so many rows on either side."""
    reach = min(reach, len(values) - 1)
    return np.column_stack([median_filter(column, 2 * reach + 1, mode="mirror") for column in values.T])


@dataclass(frozen=True)
class Fit:
    term: Estimate  # the coefficient of the first added term
    squares: float  # of the whitened residuals
    dof: int


class LineFit:
    """By least squares with first-order autoregressive errors. Steps and changes of rate can be added to it."""

    def __init__(self, series: Series) -> None:
        self.time = (series.time_ns - series.time_ns[0]) / np.ptp(series.time_ns)
        self.correlation = series.correlation
        # One weight for a session's three axes lets them share the design matrix
        self.scale_m = np.median(series.sd_m, axis=0)
        self.relative_sd = np.sqrt(((series.sd_m / self.scale_m) ** 2).mean(axis=1, keepdims=True))
        self.basis = np.linalg.qr(self._whitened(np.vander(self.time, 2))).Q
        self.residuals = self._off_the_line((series.enu_m - series.enu_m[0]) / self.scale_m)
        self.squares = float((self.residuals**2).sum())

    def rate_changes(self, sessions: Ints) -> Floats:
        """(n, k) terms for a change of rate at each of these sessions."""
        return (self.time[:, None] - self.time[sessions]).clip(min=0)

    def gains(self, terms: Floats) -> Floats:
        """(k,) by how much each of the (n, k) terms, added alone, lowers the sum of squares."""
        columns = self._off_the_line(terms)
        return ((columns.T @ self.residuals) ** 2).sum(axis=1) / (columns**2).sum(axis=0)

    def with_terms(self, *terms: Floats) -> Fit:
        columns = self._off_the_line(np.column_stack(terms))
        covariance = np.linalg.inv(columns.T @ columns)
        coefficients = covariance @ columns.T @ self.residuals
        squares = float(((self.residuals - columns @ coefficients) ** 2).sum())
        term = Estimate(coefficients[0] * self.scale_m, np.sqrt(covariance[0, 0]) * self.scale_m)
        return Fit(term, squares, 3 * (len(self.time) - 2 - len(terms)))

    def _off_the_line(self, columns: Floats) -> Floats:
        whitened = self._whitened(columns)
        return whitened - self.basis @ (self.basis.T @ whitened)

    def _whitened(self, columns: Floats) -> Floats:
        """The Prais-Winsten transformation."""
        rows = columns / self.relative_sd
        return np.vstack([rows[:1], (rows[1:] - self.correlation * rows[:-1]) / np.sqrt(1 - self.correlation**2)])
