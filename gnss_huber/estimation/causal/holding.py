"""Integers on top of the float estimate. They are held beside the window, so that wrong ones can be dropped."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from gnss_huber.core.arrays import Columns, Floats, Ints, Mask
from gnss_huber.estimation.fixing.rounds import (
    FIRST_FIX_COVARIANCE_SCALE,
    FIXED_POSITION_PRIOR_ODDS,
    PARTIAL_FIX_PRIOR_ODDS,
    first_fix,
)
from gnss_huber.estimation.fixing.stage import LARGEST_RATIO
from gnss_huber.estimation.fixing.support import FITTING_CYCLES, LEAST_DIFFERENCES, Support
from gnss_huber.integers.partial_fixing import MISFIT_SD, FloatSet, resolve
from gnss_huber.integers.validation import Verdict
from gnss_huber.model.design.session_parameters import LOWER_BANDS_M
from gnss_huber.model.epoch_fit import Design, precision_m2, sd_3d_m
from gnss_huber.model.motion.scaled_fit import PRIOR_REDUNDANCY

SEARCH_EVERY_S = 0.95  # ambiguities change little within a second
FIRST_FIX_PRIOR_ODDS = 3.0  # for a test that is repeated. benchmarks/cold_starts.py measures how often it then fails
WRONG_SET = 4.0  # the squared distance from its integers, for each of them, at which a set is dropped; 1 is expected
SELF_CHECKING = 15  # integers. So many are judged by their residuals alone: under trees it is the float that errs
REMEMBERED_S = 60.0  # by then the motion has lost a wavelength many times over


@dataclass(frozen=True)
class Phases(Columns):
    """The phases of one epoch under the float estimate."""

    arc: Ints
    satellite: Ints
    ambiguity_group: Ints
    wavelength_m: Floats
    half_cycle: Mask
    unproven: Mask  # as in AmbiguityGroups
    systematic_m2: Floats  # of the error that lasts the whole arc
    residual_m: Floats
    sd_m: Floats  # at the weight that the loss left it
    Z: Floats  # (n, q), with the position first


@dataclass(frozen=True)
class _Ambiguities(Columns):
    """Those of the epoch's phases, and after them those of ended arcs."""

    arc: Ints
    wavelength_m: Floats
    systematic_m2: Floats


@dataclass(frozen=True)
class Conditioned:
    """The estimate under the integers that are held."""

    gamma: Floats  # (q,) in metres
    covariance: Floats  # (q, q)
    pivot: Ints  # (n,) the phase that each is tied to by an integer, or itself
    residual_m: Floats  # (n,)
    scatter: float = 1.0  # how many times larger than expected the held phases' residuals are, and at least 1

    @property
    def position_m2(self) -> Floats:
        """(3, 3) wider at an epoch that fits badly."""
        return self.scatter**2 * self.covariance[:3, :3]

    @property
    def held(self) -> Mask:
        return np.bincount(self.pivot)[self.pivot] > 1


class HeldIntegers:
    """The arcs of the last fixed position stay for a while after they end: the motion carries what they knew."""

    def __init__(self) -> None:
        self.sets: dict[int, tuple[int, float]] = {}  # by arc: a label of its constrained set, and its cycles within it
        self.verdict: Verdict | None = None  # of the last search that fixed a position, or until then of the last
        self.searched = self.accepted = self.dropped = 0  # sets
        self._since_search_s = self._since_fix_s = np.inf
        self._last_fixed = _Ambiguities(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
        self._labels = count()

    @property
    def ratio(self) -> float:
        return min(self.verdict.ratio, LARGEST_RATIO) if self.verdict else 0.0

    @property
    def remembered(self) -> Ints:
        """The arcs that the next update needs in γ, whether they go on or not."""
        return self._last_fixed.arc

    def forget(self) -> None:
        self._last_fixed = self._last_fixed.take(slice(0))

    def drop(self) -> None:
        self.sets, self.dropped = {}, self.dropped + 1

    def update(
        self, phases: Phases, column: dict[int, int], gamma: Floats, covariance: Floats, lapse_s: float
    ) -> Conditioned | None:
        """Release what no longer fits, and search for more. Answer only if the integers determine the position.

        `column` is each arc's place in γ.
        """
        live = _Ambiguities(phases.arc, phases.wavelength_m, phases.systematic_m2)
        arcs = _Ambiguities.joined([live, self._last_fixed.take(~np.isin(self._last_fixed.arc, phases.arc))])
        self.sets = {arc: self.sets[arc] for arc in arcs.arc.tolist() if arc in self.sets}
        at, covariance = np.array([column[arc] for arc in arcs.arc.tolist()], np.int64), covariance.copy()
        covariance[at, at] += arcs.systematic_m2
        best = self._condition(phases, arcs, at, gamma, covariance)
        determined = _determines(phases, best)
        self._since_search_s, self._since_fix_s = self._since_search_s + lapse_s, self._since_fix_s + lapse_s
        if self._since_search_s >= SEARCH_EVERY_S and self._search(phases, at, best, determined):
            best = self._condition(phases, arcs, at, gamma, covariance)
            determined = _determines(phases, best)
        if determined:
            self._last_fixed, self._since_fix_s = live.take(best.held), 0.0
        elif self._since_fix_s > REMEMBERED_S:
            self.forget()
        return best if determined else None

    def _condition(
        self, phases: Phases, arcs: _Ambiguities, at: Ints, gamma: Floats, covariance: Floats
    ) -> Conditioned:
        """On the held integers, less those that the float ambiguities have left."""
        live, first = len(phases.arc), dict[int, int]()
        held = [self.sets.get(arc, (-1 - row, 0.0)) for row, arc in enumerate(arcs.arc.tolist())]
        pivot = np.array([first.setdefault(label, row) for row, (label, _) in enumerate(held)], np.int64)
        unit, tied = np.eye(len(held)), np.flatnonzero(pivot != np.arange(len(held)))
        if not len(tied):
            return Conditioned(gamma, covariance, pivot[:live], phases.residual_m)
        differences = unit[tied] - unit[pivot[tied]]
        off = differences @ (gamma[at] / arcs.wavelength_m - np.array([cycles for _, cycles in held]))
        cross = differences @ (covariance[at] / arcs.wavelength_m[:, None])
        inverse = np.linalg.inv(cross[:, at] / arcs.wavelength_m @ differences.T)

        # Baarda's test for a bias on each member alone, and then the test of them all
        weighted = inverse @ differences
        information = np.einsum("ij,ij->j", differences, weighted).clip(min=1e-12)
        misfit = np.abs(off @ weighted) / information
        size = misfit * np.sqrt(information) * (misfit > FITTING_CYCLES)
        if size.max() > MISFIT_SD:
            del self.sets[int(arcs.arc[np.argmax(size)])]
        elif len(tied) < SELF_CHECKING and off @ inverse @ off > WRONG_SET * max(len(tied), LEAST_DIFFERENCES):
            self.drop()
        else:
            step, weight, pivot = -(inverse @ off) @ cross, phases.sd_m**-2, pivot[:live]
            residual_m = phases.residual_m - phases.Z @ step
            residual_m -= np.bincount(pivot, weight * residual_m)[pivot] / np.bincount(pivot, weight)[pivot]
            redundancy = max(live - len(np.unique(pivot)) - 3, 0)
            scatter = np.sqrt(max((weight @ residual_m**2 + PRIOR_REDUNDANCY) / (redundancy + PRIOR_REDUNDANCY), 1.0))
            return Conditioned(gamma + step, covariance - cross.T @ inverse @ cross, pivot, residual_m, scatter)
        return self._condition(phases, arcs, at, gamma, covariance)

    def _search(self, phases: Phases, at: Ints, best: Conditioned, determined: bool) -> bool:
        """Among the pivots. Say whether any integer was accepted."""
        pivots = np.unique(best.pivot)
        own, at, self._since_search_s = phases.take(pivots), at[pivots], 0.0
        if len(np.unique(own.ambiguity_group)) == len(pivots):
            return False
        covariance = best.covariance[np.ix_(at, at)] / np.outer(own.wavelength_m, own.wavelength_m)
        floats = FloatSet(own.ambiguity_group, best.gamma[at] / own.wavelength_m, covariance, own.half_cycle)
        if determined:
            resolved = resolve(floats, FIXED_POSITION_PRIOR_ODDS)
        else:
            partly_fixed = len(phases.arc) - len(pivots) >= LEAST_DIFFERENCES or len(self.remembered) > 0
            odds, share = (
                (PARTIAL_FIX_PRIOR_ODDS, 1.0) if partly_fixed else (FIRST_FIX_PRIOR_ODDS, FIRST_FIX_COVARIANCE_SCALE)
            )
            floats = replace(floats, covariance=share * covariance)
            resolved = first_fix(floats, own.wavelength_m < LOWER_BANDS_M, ~(own.unproven | own.half_cycle), odds)
            if resolved.links or not self.accepted:
                self.verdict = resolved.verdict or self.verdict
        self.searched, self.accepted = self.searched + bool(resolved.verdict), self.accepted + bool(resolved.links)
        for member, other, cycles in resolved.links:
            self._join(int(own.arc[member]), int(own.arc[other]), cycles)
        return bool(resolved.links)

    def _join(self, arc: int, other: int, cycles: float) -> None:
        """The ambiguity of `arc` less that of the `other` is so many cycles."""
        for each in arc, other:
            if each not in self.sets:
                self.sets[each] = next(self._labels), 0.0
        (label, own), (new_label, theirs) = self.sets[arc], self.sets[other]
        for each, (its_label, its_cycles) in self.sets.items():
            if its_label == label:
                self.sets[each] = new_label, its_cycles - own + theirs + cycles


def _determines(phases: Phases, best: Conditioned) -> bool:
    """Whether the fixed phases fit, and give the position by themselves."""
    held = best.held
    fitting = held & (np.abs(best.residual_m) <= FITTING_CYCLES * phases.wavelength_m)
    (_, clock), satellites = np.unique(best.pivot[fitting], return_inverse=True), np.unique(phases.satellite[fitting])
    design = Design(np.zeros(len(clock), np.int32), 1, clock, phases.Z[fitting, :3])
    sd_m = np.sqrt(phases.sd_m**2 + phases.systematic_m2)[fitting]
    differences, share = len(satellites) - len(np.unique(satellites // 100)), fitting.sum() / max(held.sum(), 1)
    return bool(Support(best.scatter * sd_3d_m(precision_m2(design, sd_m)), np.array(differences), share).determined[0])
