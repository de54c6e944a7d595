"""Rounds of fixing and solving again, until no more integers come and all that came fit."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.progress import Progress
from gnss_huber.estimation.fixing.ambiguity_groups import NONE, AmbiguityGroups
from gnss_huber.estimation.fixing.arc_errors import arc_errors, for_brief_arcs
from gnss_huber.estimation.fixing.constraints import IntegerConstraints, constrain_model
from gnss_huber.estimation.fixing.residual_checks import misfitting_arcs, non_integer_groups
from gnss_huber.estimation.fixing.rounds import Evidence, run_round
from gnss_huber.estimation.fixing.support import find_support
from gnss_huber.estimation.fixing.visits import ConstrainedFit, plan_visits
from gnss_huber.estimation.preparing.trial_fits import FROZEN_FOR, TRIAL_TOLERANCE
from gnss_huber.estimation.solving.passes import FINAL_TOLERANCE
from gnss_huber.model.sampling import Sample
from gnss_huber.model.stochastic.correlation import estimate_correlation_factors
from gnss_huber.model.stochastic.residuals import Fit, assess
from gnss_huber.model.stochastic.variance_components import estimate_noise, nominal_noise
from gnss_huber.model.stochastic.weights import Weights, weigh
from gnss_huber.solver.minimum import minimise

SPACINGS_S = (300.0, 60.0, 10.0, 2.0)  # the long arcs first, which then sharpen the short ones
MOST_EXTENSIONS = 6  # bounds the time: each costs a solution of the whole session
STEP = "Fixing ambiguities"


@dataclass(frozen=True)
class Resolution:
    stage: ConstrainedFit
    evidence: Evidence
    released: Mask  # (A,) were constrained, and did not fit
    unconfirmed: Mask  # (A,) belong to an ambiguity group that does not look whole
    refuted: Mask  # (A,) and to one that clearly is not


def resolve_session(
    problem: Sample, fit: Fit, weights: Weights, ambiguity_groups: AmbiguityGroups, progress: Progress
) -> Resolution:
    count = problem.arcs.count
    stage = ConstrainedFit(IntegerConstraints.none(count), problem, fit, np.zeros(len(problem.model.epoch), dtype=bool))
    found = Resolution(stage, Evidence.none(count), *np.zeros((3, count), dtype=bool))
    for done, spacing_s in enumerate(SPACINGS_S):
        progress(STEP, done / (len(SPACINGS_S) + 2))
        found = _after_round(problem, found, weights, ambiguity_groups, spacing_s, extending=False)
    if not found.stage.position_fixed.any():
        return found

    progress(STEP, len(SPACINGS_S) / (len(SPACINGS_S) + 2))
    if not found.stage.position_fixed.all():
        found = _extended(problem, found, weights, ambiguity_groups)
    stage, nominal = found.stage, nominal_noise(problem.measurements, weights.noise.priors_m)
    factors = estimate_correlation_factors(stage.problem, stage.fit, has_integers=True)
    weights = replace(weights, noise=estimate_noise(stage.problem, stage.fit, nominal, factors))
    constraints = stage.constraints.without(found.released, problem.arcs.reference < 0)
    return replace(found, stage=solve_constrained(problem, constraints, weights, stage, FINAL_TOLERANCE))


def _extended(problem: Sample, found: Resolution, weights: Weights, groups: AmbiguityGroups) -> Resolution:
    """With integers for the short arcs beside those that are fixed, spreading outwards round by round."""
    weights = for_brief_arcs(problem, weights)
    stage = solve_constrained(problem, found.stage.constraints, weights, found.stage, TRIAL_TOLERANCE)
    found = replace(found, stage=stage)
    for _ in range(MOST_EXTENSIONS):
        before = found.stage
        found = _after_round(problem, found, weights, groups, SPACINGS_S[-1], extending=True)
        if found.stage.constraints.count <= before.constraints.count or found.stage.position_fixed.all():
            break
    return found


def _after_round(
    problem: Sample,
    found: Resolution,
    weights: Weights,
    groups: AmbiguityGroups,
    spacing_s: float,
    *,
    extending: bool,
) -> Resolution:
    stage, released = found.stage, found.released
    ambiguity_group = np.where((released & ~stage.constraints.constrained) | found.refuted, NONE, groups.of_arc)
    visits = plan_visits(stage, ambiguity_group, spacing_s, found.evidence.tried, extending=extending)
    if not visits:
        return found
    constraints, evidence = run_round(
        stage, visits, ambiguity_group, groups.unproven, arc_errors(problem, weights), found.evidence
    )
    refuted, unconfirmed = non_integer_groups(groups, evidence)
    constraints = constraints.without(unconfirmed | released, problem.arcs.reference < 0)
    if not np.array_equal(constraints.pivot, stage.constraints.pivot):
        stage = solve_constrained(problem, constraints, weights, stage, TRIAL_TOLERANCE)
        released = released | misfitting_arcs(stage)
    return Resolution(stage, evidence, released, unconfirmed, refuted)


def solve_constrained(
    problem: Sample, constraints: IntegerConstraints, weights: Weights, near: ConstrainedFit, tolerance: float
) -> ConstrainedFit:
    """`problem` is the float one."""
    constrained = constrain_model(problem, constraints)
    session = weigh(constrained, weights)
    minimum = minimise(session, _start(problem, near), tolerance=tolerance, frozen_for=FROZEN_FOR)
    fit = assess(constrained, weights, session, minimum)
    support = find_support(constrained, fit, constraints, problem.stands_for[problem.model.epoch])
    return ConstrainedFit(constraints, constrained, fit, support.determined)


def _start(problem: Sample, near: ConstrainedFit) -> tuple[Floats, Floats]:
    """With a value for every arc, since any may now be a pivot."""
    gamma, entry = near.fit.minimum.gamma.copy(), problem.model.arc_entry
    gamma[entry[entry >= 0]] = near.constraints.ambiguities_m(problem, gamma)[entry >= 0]
    return near.fit.minimum.beta, gamma
