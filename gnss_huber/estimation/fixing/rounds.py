"""One round over the session: partial fixing at spaced epochs, merged into the constraints that hold so far."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask, take_or
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.fitting import Fit
from gnss_huber.estimation.fixing.ambiguity_groups import NONE
from gnss_huber.estimation.fixing.arc_errors import ArcErrors
from gnss_huber.estimation.fixing.constraints import IntegerConstraints, Joiner
from gnss_huber.estimation.fixing.partial_fixing import FloatSet, Resolved, resolve
from gnss_huber.estimation.history import places
from gnss_huber.estimation.integers import Verdict
from gnss_huber.estimation.row_weights import UNSEEN_VARIANCE
from gnss_huber.model.by_label import changes
from gnss_huber.model.design.session_parameters import LOWER_BANDS_M
from gnss_huber.model.linearise import Linearised

FIXED_POSITION_DOUBT = 1e-3  # that a set is not whole, where other integers already hold the position
FIXED_POSITION_SPACING_S = 30.0  # there, an arc too short to be met at this spacing has little to add

Trial = tuple[int, bytes]  # how many integers were known (−1 at a fixed position), and the pivots of a set


@dataclass(frozen=True)
class Stage:
    """The session solved under some constraints."""

    constraints: IntegerConstraints
    problem: Linearised  # with the constraints in its model
    fit: Fit
    position_fixed: Mask  # (B,) the fixed phases determine the position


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
    stage: Stage, ambiguity_group: Ints, unproven: Mask, errors: ArcErrors, spacing_s: float, evidence: Evidence
) -> tuple[IntegerConstraints, Evidence]:
    """`ambiguity_group` (A,) is NONE for the arcs to leave alone. The `unproven` ones need a fixed position."""
    problem, constraints = stage.problem, stage.constraints
    arcs, joiner, attempts = problem.arcs, Joiner(constraints), list(evidence.attempts)
    tried = set(evidence.tried)
    misfit, misfit_sd = evidence.misfit_cycles.copy(), evidence.misfit_sd_cycles.copy()
    visits = _visits(stage, ambiguity_group, unproven, spacing_s, tried)
    unfixed = int((~stage.position_fixed[list(visits)]).sum())  # each is a chance for noise to look whole
    for block, entries, covariance_m2 in stage.fit.factor.sweep(visits):
        alive = visits[block]
        pivots, member = np.unique(constraints.pivot[alive], return_inverse=True)
        at = places(entries, problem.model.arc_entry[pivots])
        own_m2 = (
            1 / np.bincount(member, 1 / errors.systematic_m2[alive])
            - errors.surplus_m2[pivots] * ~constraints.constrained[pivots]
        )
        covariance_m2 = (
            np.pad(covariance_m2, (0, 1))[np.ix_(at, at)] / UNSEEN_VARIANCE
        )  # the systematic errors replace it
        wavelength_m = arcs.wavelength_m[pivots]
        floats = FloatSet(
            ambiguity_group[pivots],
            take_or(stage.fit.minimum.gamma[entries], at, 0.0) / wavelength_m,
            (covariance_m2 + np.diag(own_m2)) / np.outer(wavelength_m, wavelength_m),
        )
        position_fixed = bool(stage.position_fixed[block])
        resolved = resolve(floats, FIXED_POSITION_DOUBT) if position_fixed else _found(floats, wavelength_m, unfixed)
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
    return joiner.constraints(arcs.reference < 0), Evidence(tuple(attempts), frozenset(tried), misfit, misfit_sd)


def _found(floats: FloatSet, wavelength_m: Floats, doubt: float) -> Resolved:
    """With all bands, or else with the upper one: the lower ones are weaker, and may mix tracking modes."""
    resolved, upper = resolve(floats, doubt), wavelength_m < LOWER_BANDS_M
    if resolved.links or resolved.verdict is None or upper.all():
        return resolved
    second = resolve(floats, 2 * doubt, upper)
    return second if second.links else resolved


def _visits(
    stage: Stage, ambiguity_group: Ints, unproven: Mask, spacing_s: float, tried: set[Trial]
) -> dict[int, Ints]:
    """By block, the arcs to try there: at the block of each spacing with the most sets, if it has anything new."""
    problem, pivot, known = stage.problem, stage.constraints.pivot, stage.constraints.count
    arcs, epoch, measurements = problem.arcs, problem.model.epoch, problem.measurements
    open_arcs = np.flatnonzero(ambiguity_group != NONE)
    first, last = np.full(arcs.count, measurements.epochs.count), np.full(arcs.count, -1)
    np.minimum.at(first, pivot[open_arcs], arcs.first[open_arcs])
    np.maximum.at(last, pivot[open_arcs], arcs.last[open_arcs])
    first, last = np.sort(first[last >= 0]), np.sort(last[last >= 0])
    set_count = np.searchsorted(first, epoch, side="right") - np.searchsorted(last, epoch)
    time_ns = measurements.epochs.time_ns[epoch]
    step_s = np.where(stage.position_fixed, max(spacing_s, FIXED_POSITION_SPACING_S), spacing_s)
    cell = 2 * ((time_ns - time_ns[0]) / SECOND_NS // step_s) + stage.position_fixed
    order = np.lexsort((-set_count, cell))
    blocks = np.sort(order[changes(cell[order])])

    visits: dict[int, Ints] = {}
    before: set[int] = set()
    bounds = np.searchsorted(measurements.epoch, np.array([epoch[blocks], epoch[blocks] + 1]))
    for block, start, end in zip(blocks.tolist(), *bounds, strict=True):
        alive = arcs.of_row[start:end]
        alive = alive[alive >= 0]
        alive = alive[(ambiguity_group[alive] != NONE) & (stage.position_fixed[block] | ~unproven[alive])]
        pivots = np.unique(pivot[alive])
        pivots = pivots[np.bincount(ambiguity_group[pivots])[ambiguity_group[pivots]] > 1]
        trial = (-1 if stage.position_fixed[block] else known, pivots.tobytes())
        if trial not in tried and not before.issuperset(pivots.tolist()):  # the covariance is the same at any block
            visits[block], before = alive[np.isin(pivot[alive], pivots)], set(pivots.tolist())
            tried.add(trial)
    return visits
