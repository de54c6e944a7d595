"""Rounds of fixing and solving again, until no more integers come and all that came fit."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.arrays import Floats, Mask
from gnss_huber.baseline.calibration import TRIAL_TOLERANCE
from gnss_huber.baseline.fitting import Fit, assess
from gnss_huber.baseline.fixing.arc_errors import arc_errors
from gnss_huber.baseline.fixing.checks import doubtful_families, misfitting_arcs
from gnss_huber.baseline.fixing.families import NONE, Families
from gnss_huber.baseline.fixing.rounds import Evidence, Stage, run_round
from gnss_huber.baseline.fixing.support import find_support
from gnss_huber.baseline.fixing.ties import Ties, tie_model
from gnss_huber.baseline.noise import estimate_noise, nominal_noise
from gnss_huber.baseline.passes import FINAL_TOLERANCE
from gnss_huber.baseline.weighing import Weights, weigh
from gnss_huber.model.linearise import Linearised
from gnss_huber.progress import Progress
from gnss_huber.solver.minimum import minimise

SPACINGS_S = (300.0, 60.0, 10.0, 2.0)  # the long arcs first, which then sharpen the short ones
STEP = "Fixing ambiguities"


@dataclass(frozen=True)
class Resolution:
    stage: Stage
    evidence: Evidence
    released: Mask  # (A,) were tied, and did not fit
    doubtful: Mask  # (A,) belong to a family that does not look whole


def resolve_session(
    problem: Linearised, fit: Fit, weights: Weights, families: Families, progress: Progress
) -> Resolution:
    count, datum = problem.arcs.count, problem.arcs.reference < 0
    errors, evidence = arc_errors(problem, weights), Evidence.none(count)
    stage = Stage(Ties.none(count), problem, fit, np.zeros(len(problem.model.epoch), dtype=bool))
    released, refuted, doubtful = np.zeros((3, count), dtype=bool)
    for done, spacing_s in enumerate(SPACINGS_S):
        progress(STEP, done / (len(SPACINGS_S) + 1))
        family = np.where((released & ~stage.ties.tied) | refuted, NONE, families.of_arc)
        ties, evidence = run_round(stage, family, families.unproven, errors, spacing_s, evidence)
        refuted, doubtful = doubtful_families(families, evidence)
        ties = ties.without(doubtful | released, datum)
        if not np.array_equal(ties.head, stage.ties.head):
            stage = solve_tied(problem, ties, weights, stage, TRIAL_TOLERANCE)
            released |= misfitting_arcs(stage)
    if stage.anchored.any():
        progress(STEP, len(SPACINGS_S) / (len(SPACINGS_S) + 1))
        nominal = nominal_noise(problem.measurements, weights.noise.priors_m)
        weights = replace(weights, noise=estimate_noise(stage.problem, stage.fit, nominal))
        stage = solve_tied(problem, stage.ties.without(released, datum), weights, stage, FINAL_TOLERANCE)
    return Resolution(stage, evidence, released, doubtful)


def solve_tied(problem: Linearised, ties: Ties, weights: Weights, near: Stage, tolerance: float) -> Stage:
    """`problem` is the float one."""
    tied = tie_model(problem, ties)
    session = weigh(tied, weights)
    fit = assess(tied, weights, session, minimise(session, _start(problem, near), tolerance=tolerance))
    return Stage(ties, tied, fit, find_support(tied, fit, ties).determined)


def _start(problem: Linearised, near: Stage) -> tuple[Floats, Floats]:
    """With a value for every arc, since any may now be a head."""
    minimum, ties, wavelength_m = near.fit.minimum, near.ties, problem.arcs.wavelength_m
    cycles = np.append(minimum.gamma, 0.0)[near.problem.model.arc_entry] / wavelength_m[ties.head] + ties.cycles
    gamma, entry = minimum.gamma.copy(), problem.model.arc_entry
    gamma[entry[entry >= 0]] = (cycles * wavelength_m)[entry >= 0]
    return minimum.beta, gamma
