"""The one fit of an epoch by itself: a shift of position, clocks, and if asked for the error of the time tag.

It serves code positions, changes of phase, Doppler shifts, and the epochs that are filled in once γ is known.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnss_huber._runtime.compiled import vector_kernel
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.model.by_label import starts

HUBER_C = 1.5  # standard deviations; 96 % efficient on normal errors
SNOOPING_SD = 5.0  # Baarda's test then excludes a sound row once in two million
MAX_EXCLUDED_SHARE = 0.4  # of an epoch's rows, so that those left are a clear majority
MIN_ROW_REDUNDANCY = 1e-3  # the share of its own error that a row's residual is taken to show, at the least
MAX_REWEIGHTINGS = 60  # bounds the time, since reweighting converges only linearly
HUBER_TOLERANCE = 0.005  # of each row's threshold
RIDGE = 1e-10  # of the rows' weight: a direction that none determines keeps a huge, finite variance
UNSEEN_M2 = 1e40  # the variance of an epoch without rows
MEDIAN_OVER_SD = 0.6745  # of the size of a normal error
OUTLIER_SD = 4.0  # a normal error is larger once in 16 000 times
PRIOR_SAMPLE_SIZE = 50  # residuals, at which a noise level of their own counts as much as a general one
TAG_UNIT_S = 1e-3  # in this unit a range rate is about as large as a direction
MIN_CHECKED_SATELLITES = 6  # with fewer, the residuals cannot tell which satellite errs
UNKNOWNS = 4  # the shift and the tag's error


@dataclass(frozen=True)
class Design:
    """n rows, sorted by epoch, of y = slope · shift + clock + rate · what the tag needs added."""

    epoch: Ints  # (n,)
    count: int  # of epochs
    clock: Ints | int  # (n,) under 256: which of its epoch's clocks each row has
    slope: Floats  # (n, 3), or by sighting
    sighting: Ints | None = None  # (n,) each row's place in `slope`
    rate_m_s: Floats | None = None  # (n,) without it the tags are taken to be right

    def part(self, epochs: slice, rows: slice) -> "Design":
        """Some epochs and all of their rows, as `in_runs` gives them."""
        return Design(
            self.epoch[rows] - epochs.start,
            epochs.stop - epochs.start,
            self.clock if isinstance(self.clock, int) else self.clock[rows],
            self.slope[rows] if self.sighting is None else self.slope,
            None if self.sighting is None else self.sighting[rows],
            None if self.rate_m_s is None else self.rate_m_s[rows],
        )


@dataclass(frozen=True)
class EpochFit:
    estimate: Floats  # (K, 4) the shift in metres, and the tag's error in TAG_UNIT_S
    covariance: Floats  # (K, 4, 4) for the standard deviations as given
    redundancy: Ints  # (K,) of the rows that were not excluded
    scatter: Floats  # (K,) the root mean square of their residuals, in standard deviations; 0 with no redundancy
    excluded: Ints  # (K,) how many rows were
    residual_m: Floats  # (n,)
    weight: Floats  # (n,) the share of its weight that each row kept
    leverage: Floats  # (n,) of a robust fit

    @property
    def shift_m(self) -> Floats:
        return self.estimate[:, :3]

    @property
    def covariance_m2(self) -> Floats:
        return self.covariance[:, :3, :3]

    @property
    def sd_3d_m(self) -> Floats:
        return sd_3d_m(self.covariance_m2)

    @property
    def tag_s(self) -> Floats:
        return TAG_UNIT_S * self.estimate[:, 3]

    @property
    def tag_sd_s(self) -> Floats:
        return TAG_UNIT_S * np.sqrt(np.abs(self.covariance[:, 3, 3]))


def sd_3d_m(covariance_m2: Floats) -> Floats:
    """(K,) the three-dimensional standard deviation of (K, 3, 3) covariances."""
    return np.sqrt(np.abs(covariance_m2.trace(axis1=1, axis2=2)))


def fit_epochs(
    design: Design,
    y_m: Floats,
    sd_m: Floats,
    *,
    snooping_sd: float = np.inf,
    max_excluded: int | None = None,
    huber_c: Floats | float | None = None,
) -> EpochFit:
    """Least squares, less the rows that Baarda's data snooping excludes, and from there to Huber's minimum.

    `huber_c` is in standard deviations: one for all rows, or (n, 2) for residuals below and above zero.
    """
    n, count = len(y_m), design.count
    rows = _Rows(
        starts(design.epoch, count),
        np.full(n, design.clock, np.uint8),
        np.ascontiguousarray(design.slope, np.float64),
        np.ascontiguousarray(np.arange(n) if design.sighting is None else design.sighting, np.int32),
        np.zeros(n) if design.rate_m_s is None else TAG_UNIT_S * design.rate_m_s.astype(np.float64),
        np.ascontiguousarray(y_m, np.float64),
        1 / np.square(sd_m, dtype=np.float64),
    )
    threshold = np.zeros((0, 2)) if huber_c is None else np.full((n, 2), huber_c, np.float64)
    allowed = np.diff(rows.bounds) * MAX_EXCLUDED_SHARE if max_excluded is None else np.full(count, max_excluded)
    return EpochFit(*_fit(rows, float(snooping_sd), allowed.astype(np.int64), threshold))


def fit_robustly(design: Design, y_m: Floats, sd_m: Floats) -> EpochFit:
    return fit_epochs(design, y_m, sd_m, snooping_sd=SNOOPING_SD, huber_c=HUBER_C)


def precision_m2(design: Design, sd_m: Floats | float) -> Floats:
    """(K, 3, 3) the covariance that these rows would give each epoch's shift."""
    return fit_epochs(design, np.zeros(len(design.epoch)), np.full(len(design.epoch), sd_m)).covariance_m2


class _Rows(NamedTuple):
    bounds: Ints  # (K + 1,)
    clock: Ints
    slope: Floats
    sighting: Ints
    rate: Floats
    y: Floats
    full_weight: Floats


@vector_kernel
def _fit(
    rows: _Rows, snooping_sd: float, allowed: Ints, threshold: Floats
) -> tuple[Floats, Floats, Ints, Floats, Ints, Floats, Floats, Floats]:
    """The fields of an EpochFit. Each pass of the inner loop solves one epoch, and then changes its weights."""
    count, n = len(allowed), len(rows.y)
    estimate, covariance, scatter = np.zeros((count, UNKNOWNS)), np.zeros((count, UNKNOWNS, UNKNOWNS)), np.zeros(count)
    redundancy, excluded = np.zeros(count, np.int64), np.zeros(count, np.int64)
    residual, kept, leverage = np.zeros(n), np.ones(n), np.zeros(n)
    means, centred = np.zeros((256, UNKNOWNS + 2)), np.zeros((256, UNKNOWNS + 1))
    for k in range(count):
        first, end = rows.bounds[k], rows.bounds[k + 1]
        if end - first > len(centred):
            centred = np.zeros((2 * (end - first), UNKNOWNS + 1))
        snooping, reweightings = snooping_sd < np.inf, 0
        while True:
            rank = _least_squares(rows, first, end, kept, means, centred, estimate[k], covariance[k])
            redundancy[k] = end - first - excluded[k] - rank
            squares, moved = 0.0, False
            for i in range(first, end):
                left = centred[i - first, UNKNOWNS]
                for a in range(UNKNOWNS):
                    left -= centred[i - first, a] * estimate[k, a]
                square = rows.full_weight[i] * (left - residual[i]) ** 2
                moved |= len(threshold) > 0 and square > (HUBER_TOLERANCE * threshold[i, 0]) ** 2
                residual[i] = left
                squares += kept[i] * rows.full_weight[i] * left * left
            scatter[k] = np.sqrt(squares / redundancy[k]) if redundancy[k] > 0 else 0.0
            settled = reweightings == MAX_REWEIGHTINGS or (reweightings > 0 and not moved)

            if snooping or settled:
                worst, largest = -1, snooping_sd**2
                for i in range(first, end):
                    variance = means[rows.clock[i], UNKNOWNS + 1]
                    for a in range(UNKNOWNS):
                        for b in range(UNKNOWNS):
                            variance += centred[i - first, a] * covariance[k, a, b] * centred[i - first, b]
                    weight = kept[i] * rows.full_weight[i]
                    leverage[i] = weight * variance
                    square = weight * residual[i] ** 2 / max(1 - leverage[i], MIN_ROW_REDUNDANCY)
                    if square > largest:
                        worst, largest = i, square
                snooping = snooping and worst >= 0 and redundancy[k] > 1 and excluded[k] < allowed[k]
                if snooping:
                    kept[worst] = 0.0
                    excluded[k] += 1
                    continue
            if settled or len(threshold) == 0:
                break
            for i in range(first, end):
                if kept[i] > 0:
                    size = abs(residual[i]) * np.sqrt(rows.full_weight[i])
                    kept[i] = 1 / max(size / threshold[i, 1 if residual[i] > 0 else 0], 1.0)
            reweightings += 1
    return estimate, covariance, redundancy, scatter, excluded, residual, kept, leverage


@vector_kernel
def _least_squares(
    rows: _Rows, first: int, end: int, kept: Floats, means: Floats, centred: Floats, estimate: Floats, inverse: Floats
) -> int:
    """Solve one epoch, and count the unknowns that its rows determine.

    Taking each clock's weighted mean from its rows eliminates the clock. `centred` is left with what remains of each
    row's coefficients and value, and `means` with those of each clock and the inverse of its weight.
    """
    clocks = 0
    for i in range(first, end):
        clocks = max(clocks, rows.clock[i] + 1)
    for clock in range(clocks):
        for a in range(UNKNOWNS + 2):
            means[clock, a] = 0.0
    for i in range(first, end):
        j, clock, weight = i - first, rows.clock[i], kept[i] * rows.full_weight[i]
        for a in range(3):
            centred[j, a] = rows.slope[rows.sighting[i], a]
        centred[j, 3], centred[j, 4] = rows.rate[i], rows.y[i]
        for a in range(UNKNOWNS + 1):
            means[clock, a] += weight * centred[j, a]
        means[clock, UNKNOWNS + 1] += weight
    rank, ridge = 0.0, 1e-40
    for clock in range(clocks):
        total = means[clock, UNKNOWNS + 1]
        rank, ridge = rank + (total > 0), ridge + RIDGE * total
        means[clock, UNKNOWNS + 1] = 1.0
        for a in range(UNKNOWNS + 2):
            means[clock, a] /= total + 1e-300

    xx = yy = zz = tt = ridge
    xy = xz = xt = yz = yt = zt = xv = yv = zv = tv = 0.0
    for i in range(first, end):
        j, w = i - first, kept[i] * rows.full_weight[i]
        for a in range(UNKNOWNS + 1):
            centred[j, a] -= means[rows.clock[i], a]
        x, y, z, t, v = centred[j, 0], centred[j, 1], centred[j, 2], centred[j, 3], centred[j, 4]
        xx, xy, xz, xt, xv = xx + w * x * x, xy + w * x * y, xz + w * x * z, xt + w * x * t, xv + w * x * v
        yy, yz, yt, yv = yy + w * y * y, yz + w * y * z, yt + w * y * t, yv + w * y * v
        zz, zt, zv = zz + w * z * z, zt + w * z * t, zv + w * z * v
        tt, tv = tt + w * t * t, tv + w * t * v
    normal = (xx, xy, xz, xt, xy, yy, yz, yt, xz, yz, zz, zt, xt, yt, zt, tt)
    for a in range(UNKNOWNS):
        for b in range(UNKNOWNS):
            inverse[a, b] = normal[UNKNOWNS * a + b]

    for a in range(UNKNOWNS):  # Gauss-Jordan elimination
        pivot, inverse[a, a] = 1 / inverse[a, a], 1.0
        for b in range(UNKNOWNS):
            inverse[a, b] *= pivot
        for row in range(UNKNOWNS):
            if row != a:
                factor, inverse[row, a] = inverse[row, a], 0.0
                for b in range(UNKNOWNS):
                    inverse[row, b] -= factor * inverse[a, b]
    for a in range(UNKNOWNS):
        estimate[a] = inverse[a, 0] * xv + inverse[a, 1] * yv + inverse[a, 2] * zv + inverse[a, 3] * tv
        rank += 1 - ridge * inverse[a, a]
    return int(rank + 0.5)
