"""From the prepared model to the rover's trajectory: the two passes, then the integers if they are asked for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.progress import Progress
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.filling import SolvedSample, fill_in
from gnss_huber.estimation.fitting import Residuals
from gnss_huber.estimation.fixing import diagnostics
from gnss_huber.estimation.fixing.constraints import IntegerConstraints
from gnss_huber.estimation.fixing.outcome import Fixed, fix_ambiguities
from gnss_huber.estimation.passes import Passes, run_passes
from gnss_huber.estimation.preparation import Prepared
from gnss_huber.estimation.systematic_errors import with_systematic_errors
from gnss_huber.estimation.trajectory import Trajectory, forward_trajectory, whole_session_trajectory
from gnss_huber.solver.minimum import Minimum


@dataclass(frozen=True)
class Estimate:
    passes: Passes  # the float solution of the sample
    fixed: Fixed | None  # of the sample too
    minimum: Minimum  # under the integers, where any hold
    residuals: Residuals  # from here on, of every epoch
    trajectory: Trajectory
    least_squares_m: Floats  # (B, 3) for comparison
    fixing: dict[str, Any]  # for the summary; empty unless integers were asked for
    warnings: tuple[str, ...]


def estimate_trajectory(data: BaselineData, prepared: Prepared, progress: Progress) -> Estimate:
    sample, weights, settings = prepared.sample, prepared.weights, data.settings
    passes = run_passes(sample, weights, settings, progress)
    fit, fixed, constraints = passes.fit, None, IntegerConstraints.none(sample.arcs.count)
    trajectory = forward_trajectory(sample, passes) if settings.forward else whole_session_trajectory(sample, fit)
    if settings.fix:
        fixed = fix_ambiguities(sample, fit, trajectory, weights, data.receivers_alike, progress)
        trajectory, fit, constraints = fixed.trajectory, fixed.fit, fixed.constraints
    solved = SolvedSample(sample, fit, constraints, trajectory, passes.least_squares, weights.c)
    residuals, trajectory, plain_m = fill_in(prepared.problem, solved)
    if not (np.isfinite(trajectory.position_m).all() and np.isfinite(trajectory.covariance_m2).all()):
        raise FloatingPointError("the solution is not finite")
    summary = diagnostics.summarise(fixed.resolution, trajectory, fixed.cycles) if fixed else {}
    warnings = (
        diagnostics.warn(fixed.resolution, fixed.ambiguity_groups, prepared.problem.model, trajectory) if fixed else ()
    )
    trajectory = with_systematic_errors(trajectory, prepared, fit)
    return Estimate(passes, fixed, fit.minimum, residuals, trajectory, plain_m, summary, warnings)
