"""One round over the session: partial fixing at spaced epochs, merged into the constraints that hold so far."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask, take_or
from gnss_huber.estimation.fixing.arc_errors import ArcErrors
from gnss_huber.estimation.fixing.constraints import IntegerConstraints, Joiner
from gnss_huber.estimation.fixing.visits import ConstrainedFit, EpochVisit, Trial
from gnss_huber.estimation.solving.history import places
from gnss_huber.integers.partial_fixing import FloatSet, Resolved, resolve
from gnss_huber.integers.validation import Verdict
from gnss_huber.model.design.session_parameters import LOWER_BANDS_M
from gnss_huber.model.stochastic.weights import VARIANCE_INFLATION

FIXED_POSITION_PRIOR_ODDS = 1e-3  # that a set is no integers, where others already determine the position
PARTIAL_FIX_PRIOR_ODDS = 0.03  # and where they determine a part of it
FIRST_FIX_COVARIANCE_SCALE = 0.5  # on the real baselines, right integers lie at half the expected squared distance


@dataclass(frozen=True)
class Attempt:
    verdict: Verdict
    position_fixed: bool
    arcs: Ints  # alive at its epoch, and constrained by it; none if it was refused
    contradicted: bool  # it passed its tests, and was refused because it disagrees with an earlier one


@dataclass(frozen=True)
class Evidence:
    attempts: tuple[Attempt, ...]
    tried: frozenset[Trial]
    misfit_cycles: Floats  # (A,) from the nearest integer, as the sharpest set showed it; NaN if none did
    misfit_sd_cycles: Floats  # (A,)

    @classmethod
    def none(cls, count: int) -> "Evidence":
        return cls((), frozenset(), np.full(count, np.nan), np.full(count, np.inf))


def run_round(
    stage: ConstrainedFit,
    visits: dict[int, EpochVisit],
    ambiguity_group: Ints,
    unproven: Mask,
    errors: ArcErrors,
    evidence: Evidence,
) -> tuple[IntegerConstraints, Evidence]:
    problem, constraints = stage.problem, stage.constraints
    arcs, joiner, attempts = problem.arcs, Joiner(constraints), list(evidence.attempts)
    misfit, misfit_sd = evidence.misfit_cycles.copy(), evidence.misfit_sd_cycles.copy()
    loose = ~constraints.constrained
    unfixed = int((~stage.position_fixed[list(visits)]).sum())  # each is a chance for noise to look whole
    for block, entries, covariance_m2 in stage.fit.factor.sweep(visits):
        alive = visits[block].arcs
        pivots, member = np.unique(constraints.pivot[alive], return_inverse=True)
        at = places(entries, problem.model.arc_entry[pivots])
        own_m2 = 1 / np.bincount(member, 1 / errors.systematic_m2[alive]) - errors.surplus_m2[pivots] * loose[pivots]
        covariance_m2 = (
            np.pad(covariance_m2, (0, 1))[np.ix_(at, at)] / VARIANCE_INFLATION
        )  # the systematic errors replace it
        wavelength_m = arcs.wavelength_m[pivots]
        floats = FloatSet(
            ambiguity_group[pivots],
            take_or(stage.fit.minimum.gamma[entries], at, 0.0) / wavelength_m,
            (covariance_m2 + np.diag(own_m2)) / np.outer(wavelength_m, wavelength_m),
            arcs.half_cycle[pivots],
        )
        position_fixed = bool(stage.position_fixed[block])
        if position_fixed:
            resolved = resolve(floats, FIXED_POSITION_PRIOR_ODDS)
        else:
            prior_odds = PARTIAL_FIX_PRIOR_ODDS
            if not visits[block].partly_fixed:
                prior_odds, floats = unfixed, replace(floats, covariance=FIRST_FIX_COVARIANCE_SCALE * floats.covariance)
            proven = ~(unproven | arcs.half_cycle)[pivots]
            resolved = first_fix(floats, wavelength_m < LOWER_BANDS_M, proven, prior_odds)
        if resolved.verdict is None:
            continue
        agreed = joiner.join([(pivots[a], pivots[b], cycles) for a, b, cycles in resolved.links])
        linked = np.zeros(len(pivots), dtype=bool)
        linked[[end for link in resolved.links for end in link[:2]]] = agreed
        attempts.append(Attempt(resolved.verdict, position_fixed, alive[linked[member]], not agreed))
        sharper = np.isfinite(resolved.misfit_cycles) & (resolved.misfit_sd_cycles < misfit_sd[pivots])
        sharper &= position_fixed or linked.any()  # refused sets count too, or only the lucky arcs would be heard
        misfit[pivots[sharper]] = resolved.misfit_cycles[sharper]
        misfit_sd[pivots[sharper]] = resolved.misfit_sd_cycles[sharper]
    return joiner.constraints(arcs.reference < 0), Evidence(
        tuple(attempts), evidence.tried | {visit.trial for visit in visits.values()}, misfit, misfit_sd
    )


def first_fix(floats: FloatSet, upper: Mask, proven: Mask, prior_odds: float) -> Resolved:
    """With all arcs, or else without those that may not be whole, or else with their upper band alone.

    The lower bands are weaker, and may mix tracking modes.
    """
    subsets = {chosen.tobytes(): chosen for chosen in (np.ones_like(proven), proven, proven & upper)}
    tries: list[Resolved] = []
    for chosen in subsets.values():
        tries.append(resolve(floats, prior_odds * (len(tries) + 1), chosen))
        if tries[-1].links or tries[-1].verdict is None:
            break
    return tries[-1] if tries[-1].links else tries[0]
