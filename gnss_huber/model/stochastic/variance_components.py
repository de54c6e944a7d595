"""Variance component estimation: how noisy the measurements are and how large the atmosphere is."""

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.model.a_priori_noise import nominal_sd_m
from gnss_huber.model.design.session_parameters import PRIORS
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.epoch_fit import MEDIAN_OVER_SD, PRIOR_SAMPLE_SIZE
from gnss_huber.model.sampling import Sample
from gnss_huber.model.stochastic.correlation import estimate_correlation_factors, nominal_correlation_factors
from gnss_huber.model.stochastic.residuals import Fit
from gnss_huber.model.stochastic.weights import Noise, code_weakness_db

MIN_RESIDUAL_SD_RATIO = 0.4  # a residual that keeps less of its measurement's noise tells little of it
SKEW_ROWS = 200  # fewer residuals show neither a tail nor a trend
CHANCE_SKEW = 1.15  # the long tail over the short one, as it comes by chance
LEAST_LONG_SHARE = 0.3  # of Huber's threshold, so that long code always keeps some pull
SMALLEST_SIZE, TYPICAL_WEAKNESS_DB = 0.1, 5.0  # of a residual in the logarithm; of the prior slope's rows
MAX_SLOPE_PER_DB = np.log(10) / 20  # which doubles the a priori slope
# Of all phases' level. With few satellites, the quietest band would take all the weight, and so look quieter still.
MIN_BAND_SHARE = 0.8
MIN_LEVEL_SHARE = 0.1  # of the nominal level
# The degrees of freedom that a nominal prior counts as. One low satellite's multipath can pass for zenith delay.
PRIOR_FREEDOM = {"ionosphere": 3.0, "zenith delay": 10.0}


def nominal_noise(measurements: Measurements, priors_m: dict[str, float]) -> Noise:
    return Noise(nominal_sd_m(measurements), nominal_correlation_factors(measurements), priors_m)


def estimate_noise(problem: Sample, fit: Fit, nominal: Noise, correlation_factor: Floats | None = None) -> Noise:
    """The correlation factors are estimated too, unless they are given."""
    correlation_factor = (
        estimate_correlation_factors(problem, fit) if correlation_factor is None else correlation_factor
    )
    per_db = _code_per_db(problem, fit)
    levels_m, priors_m = _levels_m(problem, fit, nominal, per_db), _priors_m(problem, fit, nominal)
    return Noise(levels_m, correlation_factor, priors_m, _long_code_share(problem, fit), per_db)


def _redundant_code(problem: Sample, fit: Fit) -> Mask:
    return ~problem.measurements.is_phase & (fit.residual_sd_ratio > MIN_RESIDUAL_SD_RATIO)


def _long_code_share(problem: Sample, fit: Fit) -> float:
    """Reflections only lengthen a range. The further the long tail outgrows the short one, the less it may pull."""
    a_priori = np.exp(np.float32(fit.weights.noise.code_per_db) * code_weakness_db(problem))
    normalised = (fit.normalised * a_priori)[_redundant_code(problem, fit)]
    if len(normalised) < SKEW_ROWS:
        return 1.0
    low, middle, high = np.percentile(normalised, [2.5, 50, 97.5]).tolist()
    return float(np.clip((CHANCE_SKEW * (middle - low) / max(high - middle, 1e-9)) ** 2, LEAST_LONG_SHARE, 1.0))


def _code_per_db(problem: Sample, fit: Fit) -> float:
    """The slope, within the groups, of the logarithm of the residuals' size against the signals' weakness."""
    testable = _redundant_code(problem, fit)
    group, weakness_db = problem.measurements.rows.group[testable], code_weakness_db(problem)[testable]
    weakness_db = weakness_db - np.bincount(group, weakness_db)[group] / np.bincount(group)[group]
    size = np.log(np.abs(fit.normalised[testable]) + SMALLEST_SIZE)
    slope = weakness_db @ size / (weakness_db @ weakness_db + SKEW_ROWS * TYPICAL_WEAKNESS_DB**2)
    return float(np.clip(fit.weights.noise.code_per_db + slope, 0.0, MAX_SLOPE_PER_DB))


def _levels_m(problem: Sample, fit: Fit, nominal: Noise, per_db: float) -> Floats:
    measurements = problem.measurements
    group = measurements.rows.group
    size = np.abs(fit.normalised) * (fit.weights.noise.sd_m / nominal.sd_m).astype(np.float32)[group]
    size *= np.exp(np.float32(fit.weights.noise.code_per_db - per_db) * code_weakness_db(problem))
    level = np.ones(len(measurements.groups))
    for is_phase in (False, True):
        testable = (fit.residual_sd_ratio > MIN_RESIDUAL_SD_RATIO) & (measurements.is_phase == is_phase)
        pooled = _level(size[testable], 1.0)
        for index in np.flatnonzero([each.is_phase == is_phase for each in measurements.groups]):
            level[index] = max(_level(size[testable & (group == index)], pooled), is_phase * MIN_BAND_SHARE * pooled)
    return nominal.sd_m * level.clip(min=MIN_LEVEL_SHARE)


def _level(size: Floats, fallback: float) -> float:
    if not len(size):
        return fallback
    own = len(size) / (len(size) + PRIOR_SAMPLE_SIZE)
    return float(np.sqrt(own * (np.median(size) / MEDIAN_OVER_SD) ** 2 + (1 - own) * fallback**2))


def _priors_m(problem: Sample, fit: Fit, nominal: Noise) -> dict[str, float]:
    """Each prior's squared residuals over their redundancy: Förstner's estimate of a variance component."""
    model, priors_m = problem.model, dict(nominal.priors_m)
    for name in priors_m.keys() & PRIOR_FREEDOM.keys():
        rows, freedom = model.prior_kind == PRIORS.index(name), PRIOR_FREEDOM[name]
        squares_m2 = (fit.minimum.residuals[model.prior_rows[rows]] ** 2).sum() + freedom * priors_m[name] ** 2
        priors_m[name] = float(np.sqrt(squares_m2 / (fit.prior_redundancy[rows].sum() + freedom)))
    return priors_m
