"""Each epoch fitted under the noise that the residuals of all epochs show."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.model.by_label import in_runs, medians
from gnss_huber.model.epoch_fit import MEDIAN_OVER_SD, OUTLIER_SD, PRIOR_SAMPLE_SIZE, UNSEEN_M2, Design, fit_robustly

UNKNOWNS = 4  # a shift and one clock
LEVEL_ROUNDS, LEVEL_TOLERANCE = 4, 0.15
PRIOR_REDUNDANCY = 3.0  # an epoch's own scatter counts as much as the session's at this redundancy
MAX_RESIDUAL_SD = 6.0  # a larger residual adds no more to its epoch's scatter


@dataclass(frozen=True)
class ScaledFit:
    shift_m: Floats  # (K, 3)
    covariance_m2: Floats  # (K, 3, 3) wider at an epoch that fits badly or cannot be checked
    redundancy: Ints  # (K,) among the rows that fit
    residual_m: Floats  # (n,) float32
    sd_m: Floats  # (n,) float32
    weight: Floats  # (n,) float32, the share of its weight that each row kept
    level: Floats  # (groups,) the factor on the standard deviations that were given

    @property
    def normalised(self) -> Floats:
        return self.residual_m / self.sd_m


def fit_with_noise(design: Design, y_m: Floats, given_m: Floats, group: Ints) -> ScaledFit:
    """A robust fit with one clock, repeated under the noise level of each row's `group` over `given_m`."""
    epoch, count = design.epoch, design.count
    rows, level = np.bincount(epoch, minlength=count).astype(np.int16), np.ones(int(group.max(initial=0)) + 1)
    shift_m, covariance_m2 = np.zeros((count, 3)), np.tile(UNSEEN_M2 * np.eye(3), (count, 1, 1))
    residual_m, sd_m, weight = (np.empty(len(y_m), np.float32) for _ in range(3))

    def fit_run(span: slice, at: slice) -> None:
        sd_m[at] = given_m[at] * level[group[at]]
        fit = fit_robustly(design.part(span, at), y_m[at], sd_m[at])
        shift_m[span], covariance_m2[span] = fit.shift_m, fit.covariance_m2
        residual_m[at], weight[at] = fit.residual_m, fit.weight

    for _ in range(LEVEL_ROUNDS):  # too low a level makes a robust fit shed the rows that would show it
        in_runs(fit_run, epoch)
        used, level = level, _levels(np.abs(residual_m) / given_m, rows[epoch], group, len(level))
        if np.abs(np.log(level / used)).max() < LEVEL_TOLERANCE:
            break
    redundancy, factor = widening(np.abs(residual_m) / sd_m, epoch, count)
    return ScaledFit(shift_m, covariance_m2 * factor[:, None, None], redundancy, residual_m, sd_m, weight, used)


def widening(size: Floats, epoch: Ints, count: int) -> tuple[Ints, Floats]:
    """Each epoch's redundancy among the rows that fit, and the factor on its covariance. `size` is in sigmas."""
    redundancy = np.bincount(epoch, size < OUTLIER_SD, count).astype(int) - UNKNOWNS
    squares, rows = np.bincount(epoch, size.clip(max=MAX_RESIDUAL_SD) ** 2, count), np.bincount(epoch, None, count)
    scatter = (squares + PRIOR_REDUNDANCY) / ((rows - UNKNOWNS).clip(min=0) + PRIOR_REDUNDANCY)
    return redundancy, scatter.clip(min=1) * (1 + PRIOR_REDUNDANCY / redundancy.clip(min=0.3) ** 2)


def _levels(size: Floats, rows: Ints, group: Ints, count: int) -> Floats:
    """By group, from the median `size` of its residuals. `rows` (n,) is how many share each one's epoch."""
    checked = rows >= UNKNOWNS + 2
    size, group = size[checked] / np.sqrt(1 - UNKNOWNS / rows[checked]) / MEDIAN_OVER_SD, group[checked]
    general = (size.size * np.median(size) + PRIOR_SAMPLE_SIZE) / (size.size + PRIOR_SAMPLE_SIZE) if size.size else 1.0
    members = np.bincount(group, minlength=count)
    own = np.nan_to_num(medians(group, size, count))
    return (members * own + PRIOR_SAMPLE_SIZE * general) / (members + PRIOR_SAMPLE_SIZE)
