"""Partial fixing of the ambiguities that are alive at one epoch."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.integers.decorrelation import Decorrelated, decorrelate
from gnss_huber.integers.validation import Verdict, judge

FAILURE_RATE = 1e-2  # the largest odds against a set that is accepted; the residuals check it again
LEAST_SUCCESS_RATE = 0.8  # of bootstrapping (Teunissen 1998), under which a search is not worth its time
SHRINK = 0.85  # a subset that fails gives way to this share of it

MISFIT_SD = 3.5  # Baarda's test at a false-alarm rate of 1 in 2,000
MISFIT_CYCLES = 0.1  # a smaller misfit is harmless, however significant
MAX_MISFIT_CYCLES = 0.2  # short of a quarter cycle, the smallest shift between tracking modes
SCREENINGS = 4  # rounds of leaving out the worst members
WORST_SHARE = 0.8  # of the largest test statistic, from which a member goes with the worst
MISFIT_ODDS = 20.0  # against any one ambiguity being biased, so that leaving some out cannot make a fit out of noise


@dataclass(frozen=True)
class FloatSet:
    """Only differences within an ambiguity group mean anything."""

    ambiguity_group: Ints  # (n,)
    cycles: Floats  # (n,)
    covariance: Floats  # (n, n)
    halved: Mask  # (n,) whole only in half cycles


@dataclass(frozen=True)
class Resolved:
    verdict: Verdict | None  # the last; None if the set was too weak to search
    links: list[tuple[int, int, float]]  # one member less another is so many cycles; empty unless accepted
    misfit_cycles: Floats  # (n,) of each member from the integers that the others give it; NaN where unknown
    misfit_sd_cycles: Floats  # (n,)


def resolve(floats: FloatSet, prior_odds: float, chosen: Mask | None = None) -> Resolved:
    """Fix as many decorrelated combinations as pass, and return the differences that follow from them.

    On a long line the first combinations are the wide lanes. `prior_odds` are that the phases are no integers.
    """
    chosen = np.ones(len(floats.ambiguity_group), dtype=bool) if chosen is None else chosen
    kept, verdict = chosen.copy(), None
    misfit, misfit_sd = np.full((2, len(kept)), np.nan)
    for screening in range(SCREENINGS + 1):
        differences = _differences(floats, kept)
        if not len(differences):
            break
        try:
            problem = decorrelate(differences @ floats.cycles, differences @ floats.covariance @ differences.T)
        except np.linalg.LinAlgError:  # the rows leave some of these ambiguities open
            break
        count = int((problem.success_rates >= LEAST_SUCCESS_RATE).sum())
        if not count:
            break
        odds = prior_odds * MISFIT_ODDS ** int((chosen & ~kept).sum())
        verdict = judge(problem, count, FAILURE_RATE, odds)
        off, sd = _misfits(problem, differences, verdict)
        if screening < SCREENINGS and count > 1 and (worst := _worst(off, sd)).any():
            kept[worst], misfit[worst], misfit_sd[worst] = False, off[worst], sd[worst]
            continue
        misfit[kept], misfit_sd[kept] = off[kept], sd[kept]
        while not verdict.accepted and (count := int(count * SHRINK)):
            verdict = judge(problem, count, FAILURE_RATE, odds)
        if verdict.accepted:
            off, sd = _misfits(problem, differences, verdict)
            sound = kept & ~(np.abs(off) > np.maximum(MAX_MISFIT_CYCLES, 2 * sd))
            return Resolved(verdict, _links(floats, sound, problem, differences, verdict), misfit, misfit_sd)
        break
    return Resolved(verdict, [], misfit, misfit_sd)


def _differences(floats: FloatSet, kept: Mask) -> Floats:
    """(m, n) each kept member less the first of its ambiguity group, in the unit in which that is whole."""
    members = np.flatnonzero(kept)
    members = members[np.lexsort((floats.halved[members], floats.ambiguity_group[members]))]
    first = np.diff(floats.ambiguity_group[members], prepend=-1) != 0
    pivots = members[first][np.cumsum(first) - 1]
    unit = np.eye(len(kept))
    return (unit[members[~first]] - unit[pivots[~first]]) * (1 + floats.halved[members[~first], None])


def _misfits(problem: Decorrelated, differences: Floats, verdict: Verdict) -> tuple[Floats, Floats]:
    """Baarda's test: the bias on each member alone that would best explain the distance, and its deviation."""
    count = len(verdict.integers)
    white = problem.whiten(np.column_stack([problem.z[:count] - verdict.integers, problem.T[:count] @ differences]))
    information = (white[:, 1:] ** 2).sum(axis=0)
    information[information == 0] = np.nan
    return white[:, 0] @ white[:, 1:] / information, information**-0.5


def _worst(misfit: Floats, sd: Floats) -> Mask:
    """The members that stand out most, if any do. The two of a pair cannot be told apart, and go together."""
    size = np.where(np.abs(misfit) > MISFIT_CYCLES, np.abs(misfit) / sd, 0.0)
    if size.max() <= MISFIT_SD:
        return size > MISFIT_SD
    usual = float(np.median((np.abs(misfit) / sd)[np.isfinite(sd)]))
    return size > max(MISFIT_SD, MISFIT_SD * usual, WORST_SHARE * size.max())


def _links(
    floats: FloatSet, sound: Mask, problem: Decorrelated, differences: Floats, verdict: Verdict
) -> list[tuple[int, int, float]]:
    """Two members differ by a known integer if they depend alike on the combinations that stayed float."""
    count = len(verdict.integers)
    parts = np.rint((differences > 0).T @ problem.inverse).astype(np.int64) * (
        2 - floats.halved[:, None]
    )  # half cycles
    cycles = (parts[:, :count] @ verdict.integers / 2).tolist()
    firsts: dict[tuple[int, bytes], int] = {}
    links = []
    for member in np.flatnonzero(sound).tolist():
        first = firsts.setdefault((int(floats.ambiguity_group[member]), parts[member, count:].tobytes()), member)
        if first != member:
            links.append((member, first, cycles[member] - cycles[first]))
    return links
