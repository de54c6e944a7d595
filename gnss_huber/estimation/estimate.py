"""From the prepared model to the rover's trajectory: the two passes, then the integers if they are asked for."""

from dataclasses import dataclass

from gnss_huber.core.arrays import Floats
from gnss_huber.core.progress import Progress
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.fitting import Fit
from gnss_huber.estimation.fixing.outcome import Fixed, fix_ambiguities
from gnss_huber.estimation.passes import Passes, least_squares_m, run_passes
from gnss_huber.estimation.preparation import Prepared
from gnss_huber.estimation.systematic_errors import with_systematic_errors
from gnss_huber.estimation.trajectory import Trajectory, forward_trajectory, whole_session_trajectory


@dataclass(frozen=True)
class Estimate:
    passes: Passes  # the float solution
    fixed: Fixed | None
    fit: Fit  # under the integers, where any hold
    trajectory: Trajectory
    least_squares_m: Floats  # (B, 3) for comparison


def estimate_trajectory(data: BaselineData, prepared: Prepared, progress: Progress) -> Estimate:
    problem, weights, settings = prepared.problem, prepared.weights, data.settings
    plain_m = least_squares_m(problem, weights)
    passes = run_passes(problem, weights, settings.loss == "redescending", progress)
    fit, fixed = passes.fit, None
    trajectory = forward_trajectory(problem, passes) if settings.forward else whole_session_trajectory(problem, fit)
    if settings.fix:
        fixed = fix_ambiguities(problem, fit, trajectory, weights, data.receivers_alike, progress)
        trajectory, fit = fixed.trajectory, fixed.fit
    return Estimate(passes, fixed, fit, with_systematic_errors(trajectory, prepared, fit), plain_m)
