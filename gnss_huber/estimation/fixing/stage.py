"""The solution under the accepted integers, with the evidence for it."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.progress import Progress
from gnss_huber.estimation.fixing.ambiguity_groups import AmbiguityGroups, find_ambiguity_groups
from gnss_huber.estimation.fixing.arc_errors import for_brief_arcs
from gnss_huber.estimation.fixing.constraints import IntegerConstraints
from gnss_huber.estimation.fixing.resolution import Resolution, resolve_session
from gnss_huber.estimation.fixing.support import fixed_rows, local_scale
from gnss_huber.estimation.fixing.visits import ConstrainedFit
from gnss_huber.estimation.preparing.stage import Prepared
from gnss_huber.estimation.solving.passes import FloatSolution, redescend
from gnss_huber.estimation.solving.trajectory import MAX_FIXED_SD_M, Trajectory, whole_session_trajectory
from gnss_huber.model.by_label import medians
from gnss_huber.model.epoch_fit import sd_3d_m
from gnss_huber.model.occupations import MOVING
from gnss_huber.model.stochastic.residuals import Fit, assess
from gnss_huber.model.stochastic.weights import weigh

MIN_BURST_SCALE = 1.5  # of the noise, which chance gives a dozen independent residuals once in a hundred
LARGEST_RATIO = 999.9  # what a .pos file has room for


@dataclass(frozen=True)
class FixedSolution:
    """Where no position could be fixed, the trajectory and the fit are the float ones."""

    trajectory: Trajectory
    fit: Fit
    constraints: IntegerConstraints  # those that the fit is under
    resolution: Resolution
    ambiguity_groups: AmbiguityGroups


def fix_ambiguities(prepared: Prepared, floating: FloatSolution, alike: bool, progress: Progress) -> FixedSolution:
    """The receivers are `alike` if they are of one type. Redescending steps are taken again under the integers."""
    problem, weights = prepared.sample, prepared.weights
    ambiguity_groups = find_ambiguity_groups(problem.arcs, problem.measurements, alike)
    resolution = resolve_session(problem, floating.fit, weights, ambiguity_groups, progress)
    stage, determined = resolution.stage, resolution.stage.position_fixed
    if determined.any():
        fit = stage.fit if floating.fit.weights.c == weights.c else redescend(stage.problem, stage.fit)
        trajectory = whole_session_trajectory(stage.problem, fit)
        if (
            not problem.model.occupations.count
            and (sd_3d_m(trajectory.covariance_m2[determined]) > MAX_FIXED_SD_M).any()
        ):
            trajectory = _among_brief_arcs(trajectory, stage, fit)
        scale = local_scale(stage.problem, fit)
        inflation = np.where(scale > MIN_BURST_SCALE, scale**2, 1.0)[:, None, None]
        trajectory = replace(trajectory, covariance_m2=inflation * trajectory.covariance_m2)
        if (sd_3d_m(trajectory.covariance_m2[determined]) <= MAX_FIXED_SD_M).any():
            trajectory = replace(trajectory, has_integers=determined, ratio=_ratios(resolution))
            return FixedSolution(trajectory, fit, stage.constraints, resolution, ambiguity_groups)
    unconstrained = IntegerConstraints.none(problem.arcs.count)
    return FixedSolution(floating.trajectory, floating.fit, unconstrained, resolution, ambiguity_groups)


def _among_brief_arcs(trajectory: Trajectory, stage: ConstrainedFit, fit: Fit) -> Trajectory:
    """With a smaller covariance for the fixed positions whose arcs are short, which the normal matrix overstates.

    It is what weights for brief arcs give, plus the least that γ adds anywhere: the part that lasts the session.
    """
    problem, shared_m2 = stage.problem, fit.shared_m2[stage.position_fixed]
    weights = for_brief_arcs(problem, fit.weights)
    brief_m2 = whole_session_trajectory(
        problem, assess(problem, weights, weigh(problem, weights), fit.minimum)
    ).covariance_m2
    brief_m2 += shared_m2[np.argmin(np.trace(shared_m2, axis1=1, axis2=2))]
    smaller = stage.position_fixed & (np.trace(brief_m2 - trajectory.covariance_m2, axis1=1, axis2=2) < 0)
    return replace(trajectory, covariance_m2=np.where(smaller[:, None, None], brief_m2, trajectory.covariance_m2))


def _ratios(resolution: Resolution) -> Floats:
    """(B,) the median, over each position's fixed phases, of the ratio with which their arcs were first accepted."""
    problem, constraints = resolution.stage.problem, resolution.stage.constraints
    model, arcs = problem.model, problem.arcs
    ratio = np.full(arcs.count, np.nan)
    for attempt in reversed(resolution.evidence.attempts):
        ratio[attempt.arcs] = min(attempt.verdict.ratio, LARGEST_RATIO)
    rows = fixed_rows(problem, constraints)
    point = model.occupations.of_epoch
    place = np.where(point == MOVING, model.occupations.count + np.arange(len(point)), point)
    typical = medians(place[problem.measurements.epoch[rows]], ratio[arcs.of_row[rows]], int(place.max()) + 1)
    return np.nan_to_num(typical[place[model.epoch]])
