"""One round over the session: partial fixing at spaced epochs, merged into the ties that hold so far."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.arrays import Floats, Ints, Mask
from gnss_huber.baseline.fitting import Fit
from gnss_huber.baseline.fixing.arc_errors import ArcErrors
from gnss_huber.baseline.fixing.families import NONE
from gnss_huber.baseline.fixing.sets import FloatSet, Resolved, resolve
from gnss_huber.baseline.fixing.ties import Joiner, Ties
from gnss_huber.baseline.history import places
from gnss_huber.baseline.weighing import UNSEEN_VARIANCE
from gnss_huber.integers import Verdict
from gnss_huber.model.grouping import changes
from gnss_huber.model.lasting import LOWER_BANDS_M
from gnss_huber.model.linearise import Linearised
from gnss_huber.times import SECOND_NS

ANCHORED_DOUBT = 1e-3  # that a set is not whole, where other integers already hold the position
ANCHORED_SPACING_S = 30.0  # there, an arc too short to be met at this spacing has little to add

Trial = tuple[int, bytes]  # how many integers were known (−1 at an anchored epoch), and the heads of a set


@dataclass(frozen=True)
class Stage:
    """The session solved under some ties."""

    ties: Ties
    problem: Linearised  # with the ties in its model
    fit: Fit
    anchored: Mask  # (B,) the fixed phases determine the position


@dataclass(frozen=True)
class Attempt:
    verdict: Verdict
    anchored: bool
    arcs: Ints  # alive at its epoch, and tied by it; none if it was refused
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
    stage: Stage, family: Ints, unproven: Mask, errors: ArcErrors, spacing_s: float, evidence: Evidence
) -> tuple[Ties, Evidence]:
    """`family` (A,) is NONE for the arcs to leave alone. The `unproven` ones take part only at anchored epochs."""
    problem, ties = stage.problem, stage.ties
    arcs, joiner, attempts = problem.arcs, Joiner(ties), list(evidence.attempts)
    tried = set(evidence.tried)
    misfit, misfit_sd = evidence.misfit_cycles.copy(), evidence.misfit_sd_cycles.copy()
    visits = _visits(stage, family, unproven, spacing_s, tried)
    unanchored = int((~stage.anchored[list(visits)]).sum())  # each is a chance for noise to look whole
    for block, entries, covariance_m2 in stage.fit.factor.sweep(visits):
        alive = visits[block]
        heads, member = np.unique(ties.head[alive], return_inverse=True)
        at = places(entries, problem.model.arc_entry[heads])
        own_m2 = 1 / np.bincount(member, 1 / errors.lasting_m2[alive]) - errors.surplus_m2[heads] * ~ties.tied[heads]
        covariance_m2 = np.pad(covariance_m2, (0, 1))[np.ix_(at, at)] / UNSEEN_VARIANCE  # the lasting errors replace it
        wavelength_m = arcs.wavelength_m[heads]
        floats = FloatSet(
            family[heads],
            np.append(stage.fit.minimum.gamma[entries], 0.0)[at] / wavelength_m,
            (covariance_m2 + np.diag(own_m2)) / np.outer(wavelength_m, wavelength_m),
        )
        anchored = bool(stage.anchored[block])
        resolved = resolve(floats, ANCHORED_DOUBT) if anchored else _found(floats, wavelength_m, unanchored)
        if resolved.verdict is None:
            continue
        agreed = joiner.join([(heads[a], heads[b], cycles) for a, b, cycles in resolved.links])
        linked = np.zeros(len(heads), dtype=bool)
        linked[[end for link in resolved.links for end in link[:2]]] = agreed
        attempts.append(Attempt(resolved.verdict, anchored, alive[linked[member]], not agreed))
        sharper = np.isfinite(resolved.misfit_cycles) & (resolved.misfit_sd_cycles < misfit_sd[heads])
        sharper &= anchored or linked.any()  # refused sets count too, or only the lucky arcs would be heard
        misfit[heads[sharper]] = resolved.misfit_cycles[sharper]
        misfit_sd[heads[sharper]] = resolved.misfit_sd_cycles[sharper]
    return joiner.ties(arcs.reference < 0), Evidence(tuple(attempts), frozenset(tried), misfit, misfit_sd)


def _found(floats: FloatSet, wavelength_m: Floats, doubt: float) -> Resolved:
    """With all bands, or else with the upper one: the lower ones are weaker, and may mix tracking modes."""
    resolved, upper = resolve(floats, doubt), wavelength_m < LOWER_BANDS_M
    if resolved.links or resolved.verdict is None or upper.all():
        return resolved
    second = resolve(floats, 2 * doubt, upper)
    return second if second.links else resolved


def _visits(stage: Stage, family: Ints, unproven: Mask, spacing_s: float, tried: set[Trial]) -> dict[int, Ints]:
    """By block, the arcs to try there: at the block of each spacing with the most bundles, if it has anything new."""
    problem, head, known = stage.problem, stage.ties.head, stage.ties.count
    arcs, epoch, measurements = problem.arcs, problem.model.epoch, problem.measurements
    open_arcs = np.flatnonzero(family != NONE)
    first, last = np.full(arcs.count, measurements.epochs.count), np.full(arcs.count, -1)
    np.minimum.at(first, head[open_arcs], arcs.first[open_arcs])
    np.maximum.at(last, head[open_arcs], arcs.last[open_arcs])
    first, last = np.sort(first[last >= 0]), np.sort(last[last >= 0])
    bundles = np.searchsorted(first, epoch, side="right") - np.searchsorted(last, epoch)
    time_ns = measurements.epochs.time_ns[epoch]
    step_s = np.where(stage.anchored, max(spacing_s, ANCHORED_SPACING_S), spacing_s)
    cell = 2 * ((time_ns - time_ns[0]) / SECOND_NS // step_s) + stage.anchored
    order = np.lexsort((-bundles, cell))
    blocks = np.sort(order[changes(cell[order])])

    visits: dict[int, Ints] = {}
    before: set[int] = set()
    bounds = np.searchsorted(measurements.epoch, np.array([epoch[blocks], epoch[blocks] + 1]))
    for block, start, end in zip(blocks.tolist(), *bounds, strict=True):
        alive = arcs.of_row[start:end]
        alive = alive[alive >= 0]
        alive = alive[(family[alive] != NONE) & (stage.anchored[block] | ~unproven[alive])]
        heads = np.unique(head[alive])
        heads = heads[np.bincount(family[heads])[family[heads]] > 1]
        trial = (-1 if stage.anchored[block] else known, heads.tobytes())
        if trial not in tried and not before.issuperset(heads.tolist()):  # the covariance is the same at any block
            visits[block], before = alive[np.isin(head[alive], heads)], set(heads.tolist())
            tried.add(trial)
    return visits
