"""Integers on top of the float estimate. They are held beside the window, so that wrong ones can be dropped."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Columns, Floats, Ints, Mask
from gnss_huber.estimation.fixing.rounds import (
    FIRST_FIX_COVARIANCE_SCALE,
    FIXED_POSITION_PRIOR_ODDS,
    PARTIAL_FIX_PRIOR_ODDS,
    first_fix,
)
from gnss_huber.estimation.fixing.stage import LARGEST_RATIO
from gnss_huber.estimation.fixing.support import (
    FITTING_CYCLES,
    LEAST_DIFFERENCES,
    LEAST_FITTING_SHARE,
    MAX_SUPPORT_SD_3D_M,
)
from gnss_huber.integers.partial_fixing import MISFIT_SD, FloatSet, Resolved, resolve
from gnss_huber.model.design.session_parameters import LOWER_BANDS_M
from gnss_huber.model.epoch_fit import Design, precision_m2, sd_3d_m

SEARCH_EVERY_S = 0.95  # ambiguities change little within a second
FIRST_FIX_ODDS = 30.0
WRONG_SET = 4.0


@dataclass(frozen=True)
class Phases(Columns):
    """The phases of one epoch under the float estimate."""

    arc: Ints
    ambiguity_group: Ints
    column: Ints  # of its ambiguity in γ
    wavelength_m: Floats
    half_cycle: Mask
    unproven: Mask  # as in AmbiguityGroups
    residual_m: Floats
    sd_m: Floats  # at the weight that the loss left it
    systematic_m2: Floats  # of the error that lasts the whole arc
    Z: Floats  # (n, q), with the position first


@dataclass(frozen=True)
class Conditioned:
    """The estimate under the integers that are held."""

    gamma: Floats  # (q,) in metres
    covariance: Floats  # (q, q)
    pivot: Ints  # (n,) the phase that each is tied to by an integer, or itself
    residual_m: Floats  # (n,)
    misfit_cycles: Floats  # (n,) of each held ambiguity from what the others make of it
    misfit_sd_cycles: Floats  # (n,)
    distance: float  # squared, for each integer

    @property
    def held(self) -> Mask:
        return np.bincount(self.pivot)[self.pivot] > 1


class HeldIntegers:
    def __init__(self) -> None:
        self.sets: dict[int, tuple[int, float]] = {}  # by arc: a label of its constrained set, and its cycles within it
        self.ratio = 0.0  # of the test that last fixed a position
        self.searches: list[Resolved] = []  # those of the last epoch
        self._since_search_s = np.inf
        self._labels = 0

    def update(self, phases: Phases, gamma: Floats, covariance: Floats, lapse_s: float) -> Conditioned | None:
        """Release what no longer fits, and search for more. Answer only if the integers determine the position."""
        self.sets = {arc: self.sets[arc] for arc in phases.arc.tolist() if arc in self.sets}
        covariance, self.searches = covariance.copy(), []
        covariance[phases.column, phases.column] += phases.systematic_m2
        best = self._checked(phases, gamma, covariance)
        determined = _determines(phases, best)
        self._since_search_s += lapse_s
        if self._since_search_s >= SEARCH_EVERY_S:
            self._since_search_s = 0.0
            if self._search(phases, best, determined):
                best = self._checked(phases, gamma, covariance)
                determined = _determines(phases, best)
        return best if determined else None

    def _checked(self, phases: Phases, gamma: Floats, covariance: Floats) -> Conditioned:
        while True:
            best = self._condition(phases, gamma, covariance)
            size = np.abs(best.misfit_cycles) / best.misfit_sd_cycles * (np.abs(best.misfit_cycles) > FITTING_CYCLES)
            if size.max(initial=0.0) > MISFIT_SD:
                del self.sets[int(phases.arc[np.argmax(size)])]
            elif best.distance > WRONG_SET:
                self.sets.clear()
            else:
                return best

    def _condition(self, phases: Phases, gamma: Floats, covariance: Floats) -> Conditioned:
        count, first = len(phases.arc), dict[int, int]()
        held = [self.sets.get(arc, (-1 - row, 0.0)) for row, arc in enumerate(phases.arc.tolist())]
        pivot = np.array([first.setdefault(label, row) for row, (label, _) in enumerate(held)], np.int64)
        tied = np.flatnonzero(pivot != np.arange(count))
        if not len(tied):
            return Conditioned(gamma, covariance, pivot, phases.residual_m, np.zeros(count), np.ones(count), 0.0)
        differences = np.eye(count)[tied] - np.eye(count)[pivot[tied]]
        off = differences @ (gamma[phases.column] / phases.wavelength_m - np.array([cycles for _, cycles in held]))
        cross = differences @ (covariance[phases.column] / phases.wavelength_m[:, None])
        inverse = np.linalg.inv(cross[:, phases.column] / phases.wavelength_m @ differences.T)
        step = -(inverse @ off) @ cross
        # Baarda's test for a bias on each member alone
        weighted = inverse @ differences
        information = np.einsum("ij,ij->j", differences, weighted).clip(min=1e-12)

        residual_m, weight = phases.residual_m - phases.Z @ step, phases.sd_m**-2
        residual_m -= np.bincount(pivot, weight * residual_m)[pivot] / np.bincount(pivot, weight)[pivot]
        return Conditioned(
            gamma + step,
            covariance - cross.T @ inverse @ cross,
            pivot,
            residual_m,
            off @ weighted / information,
            information**-0.5,
            float(off @ inverse @ off) / max(len(tied), LEAST_DIFFERENCES),
        )

    def _search(self, phases: Phases, best: Conditioned, determined: bool) -> bool:
        """Among the pivots. Say whether any integer was accepted."""
        own = phases.take(np.unique(best.pivot))
        if len(np.unique(own.ambiguity_group)) == len(own.arc):
            return False
        covariance = best.covariance[np.ix_(own.column, own.column)] / np.outer(own.wavelength_m, own.wavelength_m)
        floats = FloatSet(own.ambiguity_group, best.gamma[own.column] / own.wavelength_m, covariance, own.half_cycle)
        if determined:
            resolved = resolve(floats, FIXED_POSITION_PRIOR_ODDS)
        else:
            partly_fixed = len(phases.arc) - len(own.arc) >= LEAST_DIFFERENCES
            odds, share = (
                (PARTIAL_FIX_PRIOR_ODDS, 1.0) if partly_fixed else (FIRST_FIX_ODDS, FIRST_FIX_COVARIANCE_SCALE)
            )
            floats = replace(floats, covariance=share * covariance)
            resolved = first_fix(floats, own.wavelength_m < LOWER_BANDS_M, ~(own.unproven | own.half_cycle), odds)
        self.searches.append(resolved)
        for member, other, cycles in resolved.links:
            self._join(int(own.arc[member]), int(own.arc[other]), cycles)
        if resolved.links and resolved.verdict and not determined:
            self.ratio = min(resolved.verdict.ratio, LARGEST_RATIO)
        return bool(resolved.links)

    def _join(self, arc: int, other: int, cycles: float) -> None:
        """The ambiguity of `arc` less that of the `other` is so many cycles."""
        for each in arc, other:
            if each not in self.sets:
                self.sets[each], self._labels = (self._labels, 0.0), self._labels + 1
        (label, own), (new_label, theirs) = self.sets[arc], self.sets[other]
        for each, (its_label, its_cycles) in self.sets.items():
            if its_label == label:
                self.sets[each] = new_label, its_cycles - own + theirs + cycles


def _determines(phases: Phases, best: Conditioned) -> bool:
    """Whether the fixed phases fit, and give the position by themselves, as `fixing/support.py` asks of a session."""
    held = best.held
    fitting = held & (np.abs(best.residual_m) <= FITTING_CYCLES * phases.wavelength_m)
    sets, clock = np.unique(best.pivot[fitting], return_inverse=True)
    if len(clock) - len(sets) < LEAST_DIFFERENCES or len(clock) < LEAST_FITTING_SHARE * held.sum():
        return False
    design = Design(np.zeros(len(clock), np.int32), 1, clock, phases.Z[fitting, :3])
    return bool(
        sd_3d_m(precision_m2(design, np.sqrt(phases.sd_m**2 + phases.systematic_m2)[fitting])) <= MAX_SUPPORT_SD_3D_M
    )
