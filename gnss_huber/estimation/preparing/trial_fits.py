"""Trial fits that settle the model: where to linearise, and how to weigh the rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.estimation.preparing.stillness import FloatTrajectory
from gnss_huber.model import epoch_fit
from gnss_huber.model.by_label import median
from gnss_huber.model.differencing.epochs import usual_interval_s
from gnss_huber.model.differencing.pairing import Paired
from gnss_huber.model.epoch_fit import MIN_CHECKED_SATELLITES
from gnss_huber.model.linearise import CodeSolution, linearise
from gnss_huber.model.motion.links import within_reach
from gnss_huber.model.motion.odometry import Odometry
from gnss_huber.model.motion.scaled_fit import UNKNOWNS
from gnss_huber.model.occupations import always_moving
from gnss_huber.model.sampling import LONGEST_STEP_S, Sample, take_sample
from gnss_huber.model.stochastic.residuals import Fit, assess
from gnss_huber.model.stochastic.variance_components import estimate_noise
from gnss_huber.model.stochastic.weights import DROPPED_SHARE, Noise, Weights, row_sd_m, weigh
from gnss_huber.solver.minimum import minimise

FROZEN_FOR = 3  # iterations that one factor of γ serves. Near the minimum, mostly single epochs still move
TRIAL_TOLERANCE = 0.3  # of each row's threshold
TRIAL_RMS_TOLERANCE = 0.03  # likewise, over all rows
SMALL_DELAYS = ("orbit", "east tilt", "north tilt", "east gradient", "north gradient")  # the first fit does without
GROSS_SD = 5.0  # a normal error is larger once in two million
ENOUGH_EPOCHS = 2000  # for the first fit, which thins a longer session if its epochs are at most DENSE_S apart
DENSE_S = 5.0  # between those, the satellites turn too little for the error of a code position to look like a slip

Start = tuple[Floats, Floats]  # β and γ


def float_trajectory(
    paired: Paired, code: CodeSolution, nominal: Noise, c: float, odometry: Odometry | None
) -> tuple[FloatTrajectory, Noise]:
    """A float position for each epoch, or for enough of them, in either mode, and first noise levels."""
    marker_m, solved = code.marker_m, code.solved
    count, stride = len(solved), _stride(paired, solved)
    odometry = odometry if stride == 1 else None
    kept = np.ones(count, dtype=bool) if stride == 1 else solved & ((np.cumsum(solved) - 1) % stride == 0)
    measurements, seen = paired.measurements.at_epochs(kept)
    view = paired.rover.view.take(seen).shifted(measurements.sighting_epoch, (marker_m - paired.rover.marker_m)[kept])
    usable = within_reach(odometry, solved) if odometry else solved[kept]
    kinds = [kind for kind in nominal.priors_m if kind not in SMALL_DELAYS]
    linearised = linearise(measurements, view, marker_m[kept], usable, always_moving(len(usable)), odometry)
    problem = take_sample(linearised, kinds, all_epochs=True)
    fit = _trial(problem, Weights(replace(nominal, correlation_factor=nominal.correlation_factor / stride), c))
    noise, epoch = (
        estimate_noise(problem, fit, nominal, nominal.correlation_factor),
        np.flatnonzero(kept)[problem.model.epoch],
    )

    position_m, (sd_3d_m, step_sd_3d_m) = np.full((count, 3), np.nan), np.full((2, count), np.inf)
    position_m[epoch] = problem.model.positions_m(fit.minimum.beta, fit.minimum.gamma)
    sd_m = row_sd_m(problem, noise) / np.sqrt(fit.weight)
    sd_3d_m[epoch] = np.sqrt(np.abs(np.trace(problem.own_covariance_m2(sd_m) + fit.shared_m2, axis1=1, axis2=2)))
    step_sd_3d_m[kept] = epoch_fit.sd_3d_m(
        problem.precision_m2(sd_m, problem.arcs.continued(problem.measurements.epoch))
    )
    unchecked = paired.measurements.satellite_counts(paired.measurements.is_phase) < MIN_CHECKED_SATELLITES
    sd_3d_m[unchecked] = np.maximum(sd_3d_m, code.sd_3d_m)[unchecked]  # a slip can pass for motion there
    own_epoch = np.cumsum(kept) - 1
    at_rest = partial(_misfit_at_rest, problem, fit.residual_m, row_sd_m(problem, noise), own_epoch, position_m)
    return FloatTrajectory(position_m, sd_3d_m, step_sd_3d_m, at_rest), noise


def _misfit_at_rest(
    problem: Sample, residual_m: Floats, sd_m: Floats, own_epoch: Ints, position_m: Floats, first: int, second: int
) -> float:
    """The median size of the unbroken phases' changes between two epochs, had the rover not moved between them.

    With under three satellites to spare, a few stray phases are the majority, so it counts for less.
    """
    measurements, arc = problem.measurements, problem.arcs.of_row
    then, now = (np.flatnonzero(measurements.is_phase & (measurements.epoch == own_epoch[k])) for k in (first, second))
    _, ours, theirs = np.intersect1d(arc[then], arc[now], return_indices=True)
    then, now = then[ours], now[theirs]
    move_m = problem.view.slope[measurements.rows.sighting[now]] @ (position_m[second] - position_m[first])
    change_m = residual_m[now] - residual_m[then] + move_m
    if not len(now):
        return np.inf
    misfit = median(np.abs(change_m - median(change_m)) / np.hypot(sd_m[now], sd_m[then]))
    return misfit * min(max(len(np.unique(measurements.satellite[now])) - UNKNOWNS, 1) / 3, 1.0)


def _stride(paired: Paired, solved: Mask) -> int:
    """Where the rover stops and goes, it must still show whether each short stop was at rest."""
    interval_s = max(usual_interval_s(paired.measurements.epochs.time_ns), 1e-3)
    longest_s = DENSE_S if paired.receivers.rover.setup.any() or interval_s > DENSE_S else LONGEST_STEP_S
    return max(1, min(int(solved.sum()) // ENOUGH_EPOCHS, int(longest_s / interval_s)))


def settle_weights(problem: Sample, first: Weights, nominal: Noise) -> tuple[Weights, Start]:
    """The noise that a fit under the first weights shows, less its gross outliers, and that fit's β and γ.

    Least squares keeps every row.
    """
    fit = _trial(problem, first)
    weights = Weights(estimate_noise(problem, fit, nominal), first.c)
    if np.isfinite(first.c):
        rescaled = fit.normalised * row_sd_m(problem, first.noise) / row_sd_m(problem, weights.noise)
        weights = without_gross(weights, rescaled)
    return weights, (fit.minimum.beta, fit.minimum.gamma)


def without_gross(weights: Weights, normalised: Floats) -> Weights:
    gross = np.abs(normalised) > max(GROSS_SD, 2 * weights.c)
    return replace(weights, share=np.where(gross, np.float32(DROPPED_SHARE), np.float32(1)))


def _trial(problem: Sample, weights: Weights) -> Fit:
    session = weigh(problem, weights)
    minimum = minimise(session, tolerance=TRIAL_TOLERANCE, rms_tolerance=TRIAL_RMS_TOLERANCE, frozen_for=FROZEN_FOR)
    return assess(problem, weights, session, minimum)
