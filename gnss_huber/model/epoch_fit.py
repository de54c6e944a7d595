"""Position and clocks fitted to each epoch alone: for first guesses, slip detection and checks of geometry."""

from dataclasses import dataclass

import numpy as np

from gnss_huber._compiled import kernel
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.model.by_label import medians, starts

RIDGE = 1e-10  # of the rows' weight: a direction that none determines keeps a huge, finite variance
ROBUST_ROUNDS = 60
MEDIAN_OVER_SD = 0.6745  # of the size of a normal error
UNKNOWNS = 4  # a shift and one clock
THIN_ROWS = 50  # a group's own noise level counts as much as the general one at this many rows
LEVEL_ROUNDS, SETTLED_LEVEL = 4, 0.15
THIN_REDUNDANCY = 3.0  # an epoch's own scatter counts as much as the session's at this redundancy


@dataclass(frozen=True)
class EpochFit:
    shift_m: Floats  # (K, 3)
    covariance_m2: Floats  # (K, 3, 3)
    residual_m: Floats  # (n,)

    @property
    def sd_3d_m(self) -> Floats:
        """(K,) the three-dimensional standard deviation."""
        return np.sqrt(np.abs(np.trace(self.covariance_m2, axis1=1, axis2=2)))


def fit_epochs(
    epoch: Ints, count: int, clock: Ints, slope: Floats, sighting: Ints, y_m: Floats, sd_m: Floats, *, robust: bool
) -> EpochFit:
    """Fit y = slope[sighting] · shift + clock in each of `count` epochs. Rows are sorted by epoch."""
    fit = EpochFit(np.zeros((count, 3)), np.zeros((count, 3, 3)), np.zeros(len(y_m)))
    _fit(
        starts(epoch, count),
        np.ascontiguousarray(clock, dtype=np.uint8),
        np.ascontiguousarray(slope, dtype=np.float64),
        np.ascontiguousarray(sighting, dtype=np.int32),
        np.ascontiguousarray(y_m, dtype=np.float64),
        np.ascontiguousarray(sd_m, dtype=np.float32),
        ROBUST_ROUNDS if robust else 1,
        fit.shift_m,
        fit.covariance_m2,
        fit.residual_m,
        np.zeros((int(clock.max(initial=0)) + 1, 5)),
        np.zeros((3, 4)),
    )
    return fit


@dataclass(frozen=True)
class ScaledFit:
    """An EpochFit whose noise comes from its own residuals."""

    shift_m: Floats  # (K, 3)
    covariance_m2: Floats  # (K, 3, 3) wider at an epoch that fits badly or cannot be checked
    redundancy: Ints  # (K,) among the rows that fit
    residual_m: Floats  # (n,)
    sd_m: Floats  # (n,)
    level: Floats  # (groups,) the factor on the standard deviations that were given

    @property
    def normalised(self) -> Floats:
        return self.residual_m / self.sd_m

    @property
    def weight(self) -> Floats:
        """(n,) the share of its weight that each row kept."""
        return 1 / (1 + (self.normalised / 4) ** 4)


def fit_with_noise(
    epoch: Ints, count: int, slope: Floats, sighting: Ints, y_m: Floats, sd_m: Floats, group: Ints
) -> ScaledFit:
    """A robust fit with one clock, repeated under each group's own noise level."""
    clock, rows = np.zeros(len(epoch), dtype=np.uint8), np.bincount(epoch, minlength=count)
    given_m, level = sd_m, np.ones(int(group.max(initial=0)) + 1)
    for _ in range(LEVEL_ROUNDS):  # too low a level makes a robust fit shed the rows that would show it
        sd_m = (given_m * level[group]).astype(np.float32)
        fit, used = fit_epochs(epoch, count, clock, slope, sighting, y_m, sd_m, robust=True), level
        level = _levels(np.abs(fit.residual_m) / given_m, rows[epoch], group, len(level))
        if np.abs(np.log(level / used)).max() < SETTLED_LEVEL:
            break

    size = np.abs(fit.residual_m) / sd_m
    redundancy = np.bincount(epoch, size < 4, count).astype(int) - UNKNOWNS
    scatter = (np.bincount(epoch, size.clip(max=6) ** 2, count) + THIN_REDUNDANCY) / (
        (rows - UNKNOWNS).clip(min=0) + THIN_REDUNDANCY
    )
    widening = scatter.clip(min=1) * (1 + THIN_REDUNDANCY / redundancy.clip(min=0.3) ** 2)
    return ScaledFit(fit.shift_m, fit.covariance_m2 * widening[:, None, None], redundancy, fit.residual_m, sd_m, used)


def _levels(size: Floats, rows: Ints, group: Ints, count: int) -> Floats:
    """By group, from the median size of its residuals. `rows` (n,) is how many share each one's epoch."""
    telling = rows >= UNKNOWNS + 2
    size, group = size[telling] / np.sqrt(1 - UNKNOWNS / rows[telling]) / MEDIAN_OVER_SD, group[telling]
    general = (size.size * np.median(size) + THIN_ROWS) / (size.size + THIN_ROWS) if size.size else 1.0
    members = np.bincount(group, minlength=count)
    return (members * np.nan_to_num(medians(group, size, count)) + THIN_ROWS * general) / (members + THIN_ROWS)


@kernel
def _weight(residual: float, sd: float, shedding: bool) -> float:
    size = abs(residual) / sd
    share = 1.0 / (1.0 + (size / 4.0) ** 4) + 1e-12 if shedding else 1.5 / max(size, 1.5)
    return share / (sd * sd)


@kernel
def _fit(
    bounds: Ints,
    clock: Ints,
    slope: Floats,
    sighting: Ints,
    y: Floats,
    sd: Floats,
    rounds: int,
    shift: Floats,
    covariance: Floats,
    residual: Floats,
    means: Floats,
    normal: Floats,
) -> None:
    """Reweighted steps to Huber's minimum, then three with weights that fall to zero, to shed gross errors."""
    for k in range(len(bounds) - 1):
        last_round = rounds - 1
        for step in range(rounds):
            shedding = step > 0 and step > last_round - 3
            for g in range(len(means)):
                for a in range(5):
                    means[g, a] = 0.0
            for i in range(bounds[k], bounds[k + 1]):
                weight = _weight(residual[i], sd[i], shedding)
                for a in range(3):
                    means[clock[i], a] += weight * slope[sighting[i], a]
                means[clock[i], 3] += weight * y[i]
                means[clock[i], 4] += weight
            total = 1e-30
            for g in range(len(means)):
                total += means[g, 4]
                for a in range(4):
                    means[g, a] /= means[g, 4] + 1e-300
            # Taking each clock's mean from its rows eliminates the clock.
            for a in range(3):
                for b in range(4):
                    normal[a, b] = RIDGE * total if a == b else 0.0
            for i in range(bounds[k], bounds[k + 1]):
                weight = _weight(residual[i], sd[i], shedding)
                for a in range(3):
                    term = weight * (slope[sighting[i], a] - means[clock[i], a])
                    for b in range(3):
                        normal[a, b] += term * (slope[sighting[i], b] - means[clock[i], b])
                    normal[a, 3] += term * (y[i] - means[clock[i], 3])
            for a in range(3):
                for b in range(3):
                    covariance[k, a, b] = 1.0 if a == b else 0.0
            for a in range(3):  # Gauss-Jordan elimination
                pivot = 1.0 / normal[a, a]
                for b in range(4):
                    normal[a, b] *= pivot
                for b in range(3):
                    covariance[k, a, b] *= pivot
                for row in range(3):
                    factor = normal[row, a] if row != a else 0.0
                    for b in range(4):
                        normal[row, b] -= factor * normal[a, b]
                    for b in range(3):
                        covariance[k, row, b] -= factor * covariance[k, a, b]
            settled = True
            for i in range(bounds[k], bounds[k + 1]):
                value = y[i] - means[clock[i], 3]
                for a in range(3):
                    shift[k, a] = normal[a, 3]
                    value -= (slope[sighting[i], a] - means[clock[i], a]) * normal[a, 3]
                if abs(value - residual[i]) > 0.05 * sd[i]:
                    settled = False
                residual[i] = value
            if settled and step + 3 < last_round:
                last_round = step + 3
            if step == last_round:
                break
