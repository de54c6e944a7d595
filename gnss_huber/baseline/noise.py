"""How noisy the measurements are, how long their errors last, and how large the atmosphere is."""

import numpy as np

from gnss_huber.arrays import Floats
from gnss_huber.baseline.fitting import Fit
from gnss_huber.baseline.weighing import Noise
from gnss_huber.model.blocks import PRIORS
from gnss_huber.model.epochs import usual_interval_s
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.measurements import Measurements
from gnss_huber.model.weights import nominal_sd_m
from gnss_huber.times import SECOND_NS

MEDIAN_OVER_SD = 0.6745  # of the size of a normal error
THIN_ROWS = 50  # a group's own level counts as much as its kind's at this many rows
QUIETEST = 0.1  # of the nominal level
MEMORY_S = 200.0
BATCH_S = 1800.0
PRIOR_FREEDOM = 3.0  # a nominal prior counts as this many degrees of freedom
ADAPTED = ("ionosphere", "zenith delay")


def nominal_noise(measurements: Measurements, priors_m: dict[str, float]) -> Noise:
    repeats = np.hypot(1, MEMORY_S / (usual_interval_s(measurements.epochs.time_ns) or np.inf))
    return Noise(nominal_sd_m(measurements), np.full(len(measurements.groups), repeats), priors_m)


def estimate_noise(problem: Linearised, fit: Fit, nominal: Noise) -> Noise:
    return Noise(_levels_m(problem, fit, nominal), _repeats(problem, fit, nominal), _priors_m(problem, fit, nominal))


def _levels_m(problem: Linearised, fit: Fit, nominal: Noise) -> Floats:
    measurements = problem.measurements
    group = measurements.rows.group
    size = np.abs(fit.normalised) * (fit.weights.noise.sd_m / nominal.sd_m).astype(np.float32)[group]
    level = np.ones(len(measurements.groups))
    for is_phase in (False, True):
        telling = (fit.spread > 0.4) & (measurements.is_phase == is_phase)
        pooled = _level(size[telling], 1.0)
        for index in np.flatnonzero([each.is_phase == is_phase for each in measurements.groups]):
            level[index] = _level(size[telling & (group == index)], pooled)
    return nominal.sd_m * level.clip(min=QUIETEST)


def _level(size: Floats, fallback: float) -> float:
    if not len(size):
        return fallback
    own = len(size) / (len(size) + THIN_ROWS)
    return float(np.sqrt(own * (np.median(size) / MEDIAN_OVER_SD) ** 2 + (1 - own) * fallback**2))


def _repeats(problem: Linearised, fit: Fit, nominal: Noise) -> Floats:
    measurements, repeats = problem.measurements, nominal.repeats.copy()
    batch = ((measurements.epochs.time_ns - measurements.epochs.time_ns[0]) / SECOND_NS // BATCH_S).astype(int)
    for index, group in enumerate(measurements.groups):
        rows = measurements.rows.group == index
        if not group.is_phase and rows.any():
            psi = fit.normalised[rows].clip(-1.5, 1.5)
            key = batch[measurements.epoch[rows]] * 100 + measurements.satellite[rows] % 100
            repeats[index] = max(nominal.repeats[index], (np.bincount(key, psi) ** 2).sum() / max((psi**2).sum(), 1e-9))
    return repeats


def _priors_m(problem: Linearised, fit: Fit, nominal: Noise) -> dict[str, float]:
    """Each prior's squared residuals over their redundancy: Förstner's estimate of a variance component."""
    model, priors_m = problem.model, dict(nominal.priors_m)
    for name in priors_m.keys() & ADAPTED:
        rows = model.prior_kind == PRIORS.index(name)
        squares_m2 = (fit.minimum.residuals[model.prior_rows[rows]] ** 2).sum() + PRIOR_FREEDOM * priors_m[name] ** 2
        priors_m[name] = float(np.sqrt(squares_m2 / (fit.prior_redundancy[rows].sum() + PRIOR_FREEDOM)))
    return priors_m
