"""The correlation factor: how many measurements in a row tell as much as one independent one.

The count of measurements over this factor is their effective sample size.

Each satellite's pull on the position is summed over time and over its bands. Independent errors would give these sums
the variance of their terms, and the factor by which they exceed it is the number sought.
"""

from functools import partial

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS
from gnss_huber.model.differencing.epochs import usual_interval_s
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.epoch_fit import HUBER_C
from gnss_huber.model.sampling import Sample
from gnss_huber.model.stochastic.residuals import Fit
from gnss_huber.model.stochastic.weights import row_sd_m

# An ambiguity absorbs the slowest errors of its arc, so residuals cannot show that errors last less than this.
MIN_CORRELATION_TIME_S = 150.0
CODE_FACTOR = 2.0  # reflections delay the code of all low satellites alike, which passes for position
PRIOR_SATELLITES = 4.0  # an estimate counts as much as its fallback at this many degrees of freedom


def nominal_correlation_factors(measurements: Measurements) -> Floats:
    """By group. A session counts as one independent measurement, and one more for each correlation time in it."""
    epochs = measurements.epochs
    correlation_factor = np.hypot(
        1, 1 / (1 / epochs.count + (usual_interval_s(epochs.time_ns) or np.inf) / MIN_CORRELATION_TIME_S)
    )
    return np.array([correlation_factor * (1.0 if group.is_phase else CODE_FACTOR) for group in measurements.groups])


def estimate_correlation_factors(problem: Sample, fit: Fit, *, has_integers: bool = False) -> Floats:
    """By group. All phases share one number, and code never has fewer: within an epoch, phase must lead."""
    measurements = problem.measurements
    least = float(nominal_correlation_factors(measurements).min())
    phase, code = measurements.is_phase & ~fit.dropped, ~measurements.is_phase & ~fit.dropped
    precision = (1 / row_sd_m(problem, fit.weights.noise)).astype(np.float32)
    pull = fit.normalised.clip(-HUBER_C, HUBER_C) * precision

    # With a float ambiguity, a phase tells of position only by how its direction differs from its arc's mean.
    arc, sighting = problem.arcs.of_row[phase], measurements.rows.sighting[phase]
    weight = precision[phase] ** 2 * problem.stands_for[measurements.epoch[phase]]
    sums, information = np.zeros((2, SATELLITE_LIMIT)), np.zeros(len(arc))
    for axis in range(3):
        slope = problem.view.slope[sighting, axis]
        slope -= np.bincount(arc, weight * slope)[arc] / np.bincount(arc, weight)[arc]
        sums += _sums(problem, phase, slope * pull[phase])
        information += weight * slope**2
    # The long arcs hold the position, and their residuals are larger than those of the many short ones.
    cost = _clipping_cost(fit.normalised[phase], information)
    # Heavy tails come from diffraction, whose slow part float ambiguities hide. Under integers, four forest sessions
    # showed 1.6 to 4.5 times their float excess at costs of 1.6 to 2.3; open sites 1.0 to 1.2 times, at a cost of 1.
    for_phase = max(least, _excess(sums, 3, least) * (1.0 if has_integers else cost)) * cost

    sums = _sums(problem, code, pull[code])
    pooled, cost = _excess(sums, 3, least), _clipping_cost(fit.normalised[code])
    by_system = {
        system: CODE_FACTOR * max(for_phase, cost * _excess(own, 1, pooled))
        for system, own in zip(SYSTEMS, np.split(sums, len(SYSTEMS), axis=1), strict=True)
    }
    return np.array([for_phase if group.is_phase else by_system[group.system] for group in measurements.groups])


def _sums(problem: Sample, rows: Mask, pull: Floats) -> Floats:
    """(2, satellites) the square of the sum, and the sum of the squares."""
    satellite, total = problem.measurements.satellite[rows], problem.stands_for[problem.measurements.epoch[rows]] * pull
    return np.array(
        [np.bincount(satellite, total, SATELLITE_LIMIT) ** 2, np.bincount(satellite, total * pull, SATELLITE_LIMIT)]
    )


def _excess(sums: Floats, fitted: int, fallback: float) -> float:
    """The sums' variance over their terms', allowing for the `fitted` unknowns that they share."""
    squares = sums[1].sum()
    if not squares > 0:
        return fallback
    satellites = squares**2 / (sums[1] ** 2).sum()
    freedom = max(0.0, satellites - fitted)
    own = sums[0].sum() / squares * satellites / max(1.0, freedom)
    return float((freedom * own + PRIOR_SATELLITES * fallback) / (freedom + PRIOR_SATELLITES))


def _clipping_cost(normalised: Floats, information: Floats | None = None) -> float:
    """An M-estimate's variance, E[ψ²] / E[ψ′]² (Huber 1981), over the one that its reweighted rows imply."""
    size = np.abs(normalised)
    information = np.ones(len(size)) if information is None else information
    if not information @ (size <= HUBER_C) > 0:
        return 1.0
    weight, mean = HUBER_C / np.maximum(size, HUBER_C), partial(np.average, weights=information)
    return max(1.0, float(mean((weight * size) ** 2) / mean(size <= HUBER_C) ** 2 * mean(weight)))
