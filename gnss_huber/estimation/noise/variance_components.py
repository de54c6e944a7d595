"""Variance component estimation: how noisy the measurements are and how large the atmosphere is."""

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.estimation.fitting import Fit
from gnss_huber.estimation.noise.correlation import estimate_correlation_factors, nominal_correlation_factors
from gnss_huber.estimation.row_weights import Noise
from gnss_huber.model.a_priori_noise import nominal_sd_m
from gnss_huber.model.design.session_parameters import PRIORS
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.linearise import Linearised

MEDIAN_OVER_SD = 0.6745  # of the size of a normal error
THIN_ROWS = 50  # a group's own level counts as much as its kind's at this many rows
QUIETEST = 0.1  # of the nominal level
# The degrees of freedom that a nominal prior counts as. One low satellite's multipath can pass for zenith delay.
PRIOR_FREEDOM = {"ionosphere": 3.0, "zenith delay": 10.0}


def nominal_noise(measurements: Measurements, priors_m: dict[str, float]) -> Noise:
    return Noise(nominal_sd_m(measurements), nominal_correlation_factors(measurements), priors_m)


def estimate_noise(problem: Linearised, fit: Fit, nominal: Noise, correlation_factor: Floats | None = None) -> Noise:
    """The correlation factors are estimated too, unless they are given."""
    correlation_factor = (
        estimate_correlation_factors(problem, fit) if correlation_factor is None else correlation_factor
    )
    return Noise(_levels_m(problem, fit, nominal), correlation_factor, _priors_m(problem, fit, nominal))


def _levels_m(problem: Linearised, fit: Fit, nominal: Noise) -> Floats:
    measurements = problem.measurements
    group = measurements.rows.group
    size = np.abs(fit.normalised) * (fit.weights.noise.sd_m / nominal.sd_m).astype(np.float32)[group]
    level = np.ones(len(measurements.groups))
    for is_phase in (False, True):
        telling = (fit.residual_sd_ratio > 0.4) & (measurements.is_phase == is_phase)
        pooled = _level(size[telling], 1.0)
        for index in np.flatnonzero([each.is_phase == is_phase for each in measurements.groups]):
            level[index] = _level(size[telling & (group == index)], pooled)
    return nominal.sd_m * level.clip(min=QUIETEST)


def _level(size: Floats, fallback: float) -> float:
    if not len(size):
        return fallback
    own = len(size) / (len(size) + THIN_ROWS)
    return float(np.sqrt(own * (np.median(size) / MEDIAN_OVER_SD) ** 2 + (1 - own) * fallback**2))


def _priors_m(problem: Linearised, fit: Fit, nominal: Noise) -> dict[str, float]:
    """Each prior's squared residuals over their redundancy: Förstner's estimate of a variance component."""
    model, priors_m = problem.model, dict(nominal.priors_m)
    for name in priors_m.keys() & PRIOR_FREEDOM.keys():
        rows, freedom = model.prior_kind == PRIORS.index(name), PRIOR_FREEDOM[name]
        squares_m2 = (fit.minimum.residuals[model.prior_rows[rows]] ** 2).sum() + freedom * priors_m[name] ** 2
        priors_m[name] = float(np.sqrt(squares_m2 / (fit.prior_redundancy[rows].sum() + freedom)))
    return priors_m
