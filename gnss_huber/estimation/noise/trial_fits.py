"""Trial fits that settle the model: where to linearise, and how to weigh the rows."""

from dataclasses import replace

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.estimation.checks.stillness import FloatTrajectory
from gnss_huber.estimation.fitting import Fit, assess
from gnss_huber.estimation.noise.variance_components import estimate_noise
from gnss_huber.estimation.row_weights import DROPPED_SHARE, Noise, Weights, row_sd_m, weigh
from gnss_huber.model.differencing.epochs import usual_interval_s
from gnss_huber.model.differencing.pairing import Paired
from gnss_huber.model.linearise import Linearised, linearise
from gnss_huber.model.motion.links import within_reach
from gnss_huber.model.motion.odometry import Odometry
from gnss_huber.model.occupations import always_moving
from gnss_huber.solver.minimum import minimise

TRIAL_TOLERANCE = 0.3  # of each row's threshold
TRIAL_RMS_TOLERANCE = 0.03
GROSS_SD = 5.0
# A long, dense session is thinned for its first fit, down to this many epochs or to this interval. Between epochs
# so close, the satellites turn too little for the error of a code position to look like a slip.
ENOUGH_EPOCHS = 2000
DENSE_S = 5.0


def float_trajectory(
    paired: Paired, marker_m: Floats, solved: Mask, nominal: Noise, c: float, odometry: Odometry | None
) -> tuple[FloatTrajectory, Noise]:
    """A float position for each epoch, in either mode, and first noise levels.

    It starts from the code solution `marker_m` (K, 3), which the `solved` epochs have.
    """
    count, interval_s = len(solved), usual_interval_s(paired.measurements.epochs.time_ns)
    stride = max(1, min(int(solved.sum()) // ENOUGH_EPOCHS, int(DENSE_S / max(interval_s, 1e-3))))
    odometry = odometry if stride == 1 else None
    sampled = within_reach(odometry, solved) if odometry else solved & ((np.cumsum(solved) - 1) % stride == 0)
    kinds = [kind for kind in nominal.priors_m if "gradient" not in kind]  # they cost much, and move it little
    problem = linearise(
        paired.measurements,
        paired.view_from(marker_m),
        marker_m,
        sampled,
        always_moving(count),
        kinds,
        odometry,
    )
    fit = _trial(problem, Weights(replace(nominal, correlation_factor=nominal.correlation_factor / stride), c))
    noise, epoch = estimate_noise(problem, fit, nominal, nominal.correlation_factor), problem.model.epoch

    position_m, sd_3d_m = np.full((count, 3), np.nan), np.full(count, np.inf)
    position_m[epoch] = problem.model.positions_m(fit.minimum.beta, fit.minimum.gamma)
    sd_m, arcs = row_sd_m(problem, noise) / np.sqrt(fit.weight), problem.arcs
    sd_3d_m[epoch] = np.sqrt(np.abs(np.trace(problem.own_covariance_m2(sd_m) + fit.shared_m2, axis1=1, axis2=2)))
    locked = arcs.continued(problem.measurements.epoch)
    return FloatTrajectory(position_m, sd_3d_m, problem.precision_from(sd_m, locked).sd_3d_m), noise


def settle_weights(problem: Linearised, first: Weights, nominal: Noise) -> Weights:
    """The noise that a fit under the first weights shows, less its gross outliers. Least squares keeps every row."""
    fit = _trial(problem, first)
    noise = estimate_noise(problem, fit, nominal)
    if np.isinf(first.c):
        return Weights(noise, first.c)
    size = np.abs(fit.normalised) * row_sd_m(problem, first.noise) / row_sd_m(problem, noise)
    return Weights(noise, first.c, np.where(size > max(GROSS_SD, 2 * first.c), DROPPED_SHARE, 1.0).astype(np.float32))


def _trial(problem: Linearised, weights: Weights) -> Fit:
    session = weigh(problem, weights)
    return assess(
        problem, weights, session, minimise(session, tolerance=TRIAL_TOLERANCE, rms_tolerance=TRIAL_RMS_TOLERANCE)
    )
