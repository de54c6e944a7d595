"""The solution under the accepted integers, with the evidence for it."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.progress import Progress
from gnss_huber.estimation.fitting import Fit, assess
from gnss_huber.estimation.fixing import diagnostics
from gnss_huber.estimation.fixing.ambiguity_groups import AmbiguityGroups, find_ambiguity_groups
from gnss_huber.estimation.fixing.arc_errors import for_brief_arcs
from gnss_huber.estimation.fixing.constraints import IntegerConstraints
from gnss_huber.estimation.fixing.resolution import Resolution, resolve_session
from gnss_huber.estimation.fixing.support import fixed_rows
from gnss_huber.estimation.fixing.visits import ConstrainedFit
from gnss_huber.estimation.passes import redescend
from gnss_huber.estimation.row_weights import Weights, weigh
from gnss_huber.estimation.trajectory import Trajectory, whole_session_trajectory
from gnss_huber.model.arcs import Arcs
from gnss_huber.model.by_label import medians
from gnss_huber.model.occupations import MOVING
from gnss_huber.model.sampling import Sample

WIDEST_FIXED_M = 0.07  # three-dimensional standard deviation of a fixed position, the atmosphere's part included


@dataclass(frozen=True)
class Fixed:
    """Where no position could be fixed, the trajectory and the fit are the float ones."""

    trajectory: Trajectory
    fit: Fit
    cycles: Floats  # (A,) each arc's integer against its reference, or NaN
    constraints: IntegerConstraints  # those that the fit is under
    resolution: Resolution
    ambiguity_groups: AmbiguityGroups


def fix_ambiguities(
    problem: Sample,
    fit: Fit,
    trajectory: Trajectory,
    weights: Weights,
    alike: bool,
    progress: Progress,
) -> Fixed:
    """From the whole-session float solution. The receivers are `alike` if they are of one type.

    `weights` are those before any redescending steps: a fit that took such steps takes them again under the integers.
    """
    ambiguity_groups = find_ambiguity_groups(problem.arcs, problem.measurements, alike)
    resolution = resolve_session(problem, fit, weights, ambiguity_groups, progress)
    stage, constraints = resolution.stage, IntegerConstraints.none(problem.arcs.count)
    if stage.position_fixed.any():
        last = stage.fit if fit.weights.c == weights.c else redescend(stage.problem, stage.fit)
        constrained = whole_session_trajectory(stage.problem, last)
        if not problem.model.occupations.count and (stage.position_fixed & ~is_sharp(constrained.covariance_m2)).any():
            constrained = _among_brief_arcs(constrained, stage, last)
        fixed = stage.position_fixed & is_sharp(constrained.covariance_m2)
        if fixed.any():
            trajectory = replace(constrained, fixed=fixed, ratio=_ratios(resolution) * fixed)
            fit, constraints = last, stage.constraints
    return Fixed(trajectory, fit, _integers(problem.arcs, constraints), constraints, resolution, ambiguity_groups)


def is_sharp(covariance_m2: Floats) -> Mask:
    return np.trace(covariance_m2, axis1=1, axis2=2) <= WIDEST_FIXED_M**2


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


def _integers(arcs: Arcs, constraints: IntegerConstraints) -> Floats:
    cycles = constraints.cycles + arcs.whole_cycles
    known = (arcs.reference >= 0) & (constraints.pivot == constraints.pivot[arcs.reference])
    return np.where(known, cycles - cycles[arcs.reference], np.nan)


def _ratios(resolution: Resolution) -> Floats:
    """(B,) the median, over each position's fixed phases, of the ratio with which their arcs were first accepted."""
    problem, constraints = resolution.stage.problem, resolution.stage.constraints
    model, arcs = problem.model, problem.arcs
    ratio = np.full(arcs.count, np.nan)
    for attempt in reversed(resolution.evidence.attempts):
        ratio[attempt.arcs] = min(attempt.verdict.ratio, diagnostics.LARGEST_RATIO)
    rows = fixed_rows(problem, constraints)
    point = model.occupations.of_epoch
    place = np.where(point == MOVING, model.occupations.count + np.arange(len(point)), point)
    typical = medians(place[problem.measurements.epoch[rows]], ratio[arcs.of_row[rows]], int(place.max()) + 1)
    return np.nan_to_num(typical[place[model.epoch]])
