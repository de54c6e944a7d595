"""Rounds of fixing and solving again, until no more integers come and all that came fit."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Mask, take_or
from gnss_huber.core.progress import Progress
from gnss_huber.estimation.fitting import Fit, assess
from gnss_huber.estimation.fixing.ambiguity_groups import NONE, AmbiguityGroups
from gnss_huber.estimation.fixing.arc_errors import arc_errors
from gnss_huber.estimation.fixing.constraints import IntegerConstraints, constrain_model
from gnss_huber.estimation.fixing.residual_checks import doubtful_groups, misfitting_arcs
from gnss_huber.estimation.fixing.rounds import Evidence, Stage, run_round
from gnss_huber.estimation.fixing.support import find_support
from gnss_huber.estimation.noise.trial_fits import TRIAL_TOLERANCE
from gnss_huber.estimation.noise.variance_components import estimate_noise, nominal_noise
from gnss_huber.estimation.passes import FINAL_TOLERANCE
from gnss_huber.estimation.row_weights import Weights, weigh
from gnss_huber.model.linearise import Linearised
from gnss_huber.solver.minimum import minimise

SPACINGS_S = (300.0, 60.0, 10.0, 2.0)  # the long arcs first, which then sharpen the short ones
STEP = "Fixing ambiguities"


@dataclass(frozen=True)
class Resolution:
    stage: Stage
    evidence: Evidence
    released: Mask  # (A,) were constrained, and did not fit
    doubtful: Mask  # (A,) belong to an ambiguity group that does not look whole


def resolve_session(
    problem: Linearised, fit: Fit, weights: Weights, ambiguity_groups: AmbiguityGroups, progress: Progress
) -> Resolution:
    count, datum = problem.arcs.count, problem.arcs.reference < 0
    errors, evidence = arc_errors(problem, weights), Evidence.none(count)
    stage = Stage(IntegerConstraints.none(count), problem, fit, np.zeros(len(problem.model.epoch), dtype=bool))
    released, refuted, doubtful = np.zeros((3, count), dtype=bool)
    for done, spacing_s in enumerate(SPACINGS_S):
        progress(STEP, done / (len(SPACINGS_S) + 1))
        ambiguity_group = np.where((released & ~stage.constraints.constrained) | refuted, NONE, ambiguity_groups.of_arc)
        constraints, evidence = run_round(
            stage, ambiguity_group, ambiguity_groups.unproven, errors, spacing_s, evidence
        )
        refuted, doubtful = doubtful_groups(ambiguity_groups, evidence)
        constraints = constraints.without(doubtful | released, datum)
        if not np.array_equal(constraints.pivot, stage.constraints.pivot):
            stage = solve_constrained(problem, constraints, weights, stage, TRIAL_TOLERANCE)
            released |= misfitting_arcs(stage)
    if stage.position_fixed.any():
        progress(STEP, len(SPACINGS_S) / (len(SPACINGS_S) + 1))
        nominal = nominal_noise(problem.measurements, weights.noise.priors_m)
        weights = replace(weights, noise=estimate_noise(stage.problem, stage.fit, nominal))
        stage = solve_constrained(problem, stage.constraints.without(released, datum), weights, stage, FINAL_TOLERANCE)
    return Resolution(stage, evidence, released, doubtful)


def solve_constrained(
    problem: Linearised, constraints: IntegerConstraints, weights: Weights, near: Stage, tolerance: float
) -> Stage:
    """`problem` is the float one."""
    constrained = constrain_model(problem, constraints)
    session = weigh(constrained, weights)
    fit = assess(constrained, weights, session, minimise(session, _start(problem, near), tolerance=tolerance))
    return Stage(constraints, constrained, fit, find_support(constrained, fit, constraints).determined)


def _start(problem: Linearised, near: Stage) -> tuple[Floats, Floats]:
    """With a value for every arc, since any may now be a pivot."""
    minimum, constraints, wavelength_m = near.fit.minimum, near.constraints, problem.arcs.wavelength_m
    cycles = (
        take_or(minimum.gamma, near.problem.model.arc_entry, 0.0) / wavelength_m[constraints.pivot] + constraints.cycles
    )
    gamma, entry = minimum.gamma.copy(), problem.model.arc_entry
    gamma[entry[entry >= 0]] = (cycles * wavelength_m)[entry >= 0]
    return minimum.beta, gamma
