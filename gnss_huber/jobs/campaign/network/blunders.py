"""Which links hold blunders: the alternative hypothesis for all misfits at once that costs least.

Freeing a link lowers the sum of squared residuals, as in Baarda's test, and has a penalty. So has taking the noise to
be larger than stated. Sets of links are compared, each with the noise that is left without them, so blunders can
neither pass for noise nor hide each other. Costs are −2 ln(likelihood), in which a fall of 16 is 4 σ.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask, grouped
from gnss_huber.jobs.campaign.graphs import DisjointSets
from gnss_huber.jobs.campaign.network.equations import Weighted
from gnss_huber.jobs.campaign.network.links import Link
from gnss_huber.jobs.campaign.network.loops import FOUR_SIGMA
from gnss_huber.jobs.campaign.planning.control import ALL_AXES, HEIGHT, HORIZONTAL
from gnss_huber.model.epoch_fit import MEDIAN_OVER_SD

KINDS = np.array([HEIGHT, HORIZONTAL, ALL_AXES])  # of blunder, by the rows that it spoils
# Of each kind. A whole link costs enough more that either part is preferred
_PENALTIES = np.array([FOUR_SIGMA[1], FOUR_SIGMA[2], 28.0])
_COST_MARGIN = 9.0  # a hypothesis within this of the best cannot be ruled out: the odds are under 90 to 1
_MANY_LINKS = 50  # among more, chance alone reaches 4 σ too often, and the penalties rise
_SCALES = np.append(np.geomspace(1, 30, 150), np.geomspace(40, 1e9, 50))
# The penalty of each. Noise twice as large as stated costs 12, where the two errors of benchmarks/blunders.py balance.
# Beyond that the stated noise is itself a blunder, and the penalty rises slowly.
_SCALE_PENALTIES = np.minimum((np.log(_SCALES) / 0.2) ** 2, FOUR_SIGMA[1] + (np.log(_SCALES) / 0.5) ** 2)
_MAX_SCALE_AS_STATED = 1.5
_MIN_SEPARATION = 0.01  # the sine of the angle under which an error looks the same as those already freed
_STARTS = 4
_MAX_UNPROFITABLE_STEPS = 6  # blunders in a row that do not pay, after which no more are tried

Hypothesis = frozenset[tuple[int, int]]  # each candidate that it blames, with the kind of blunder

_AT_ONCE = 120  # links that are compared with each other. A larger network is screened in rounds
_NEIGHBOURS = 24
_DROPPED_SD_RATIO = 1000.0  # a dropped row's standard deviation, in sizes of its blunder


@dataclass(frozen=True)
class Suspect:
    link: int
    rows: Mask  # (3,) those that are wrong
    error_m: Floats  # (3,) east, north and up, if this is the link at fault


@dataclass(frozen=True)
class Blunder:
    suspects: list[Suspect]  # the likeliest first
    may_be_noise: bool  # setups much rougher than stated would explain it as well

    @property
    def is_identified(self) -> bool:
        return len(self.suspects) == 1 and not self.may_be_noise


def largest_scale(squares: Floats, dof: Ints) -> Floats:
    """(2,) the most that these sums of squares allow the noise to exceed the stated, horizontally and in height."""
    costs = _noise_costs(squares, dof)
    return np.where(costs <= costs.min(axis=-1, keepdims=True) + 4, _SCALES, 1).max(axis=-1)


def _noise_costs(squares: Floats, dof: Ints, penalties: Floats | float = _SCALE_PENALTIES) -> Floats:
    """(..., 2, scales)."""
    return squares[..., None] / _SCALES**2 + 2 * dof[:, None] * np.log(_SCALES) + penalties


def find_blunders(
    weighted: Weighted, kinds: Mapping[int, Mask], dof: Ints, max_scale: Floats, among: int
) -> list[Blunder]:
    """`kinds` says which of KINDS each candidate link can have. They were picked from `among` testable links.

    `dof` and `max_scale` are the redundancy and the largest scale of the noise, horizontally and in height.
    """
    search = _Search(weighted, kinds, dof, max_scale, _PENALTIES + 2 * np.log(max(1.0, among / _MANY_LINKS)))
    optima = {search.stepwise_selection(search.forward_selection(start)) for start in search.starts()}
    best = min(optima | {frozenset()}, key=search.rank)
    rivals = {rival for optimum in optima | {best} for rival in (optimum, *search.swaps(optimum))}
    near = sorted((each for each in rivals if search.cost(each) < search.cost(best) + _COST_MARGIN), key=search.rank)

    blamed, alike = dict(best), DisjointSets[int]()
    suspects = {place: search.suspect(best, place) for place in sorted(blamed)}
    for rival in near:
        gone, come = sorted(blamed.keys() - dict(rival).keys()), sorted(dict(rival).keys() - blamed.keys())
        for place in gone + come if gone and come else ():
            alike.join(gone[0], place)
            if place not in suspects:
                suspects[place] = search.suspect(rival, place)
    groups = grouped((alike.root(place), place) for place in suspects).values()
    return [Blunder([suspects[place] for place in group], search.may_be_noise(best, group[0])) for group in groups]


class _Search:
    """A regression of the residuals on what an error in each candidate would leave in them."""

    def __init__(
        self, weighted: Weighted, kinds: Mapping[int, Mask], dof: Ints, max_scale: Floats, penalties: Floats
    ) -> None:
        self.links, self.allowed = list(kinds), np.array(list(kinds.values()))
        self.dof, self.penalties, self.beyond = dof, penalties, np.where(max_scale[:, None] < _SCALES, np.inf, 0.0)
        rows = np.column_stack([weighted.effects(self.links), weighted.y - weighted.A @ weighted.least_squares_m])
        is_height = weighted.equations.is_height
        horizontal, height = (np.linalg.qr(rows[part], mode="r") for part in (~is_height, is_height))  # fewer rows
        rows = np.vstack([horizontal, height])
        self.parts = np.repeat(np.eye(2), [len(horizontal), len(height)], axis=0)
        self.per_m = np.linalg.norm(rows[:, :-1], axis=0).clip(min=1e-12).reshape(-1, 3)
        self.effects, self.residuals = rows[:, :-1].reshape(len(rows), -1, 3) / self.per_m, rows[:, -1]
        self._squares: dict[Hypothesis, Floats] = {}
        self._additions: dict[Hypothesis, tuple[Floats, Floats]] = {}

    def _columns(self, hypothesis: Hypothesis) -> Floats:
        chosen = (self.effects[:, place, KINDS[kind]] for place, kind in sorted(hypothesis))
        return np.column_stack([np.zeros((len(self.residuals), 0)), *chosen])

    def _unexplained(self, hypothesis: Hypothesis, values: Floats) -> Floats:
        basis, sizes, _ = np.linalg.svd(self._columns(hypothesis), full_matrices=False)
        basis = basis[:, sizes > _MIN_SEPARATION / 2]
        return values - np.tensordot(basis, np.tensordot(basis.T, values, 1), 1)

    def squares(self, hypothesis: Hypothesis) -> Floats:
        if hypothesis not in self._squares:
            self._squares[hypothesis] = self._unexplained(hypothesis, self.residuals) ** 2 @ self.parts
        return self._squares[hypothesis]

    def penalty(self, hypothesis: Hypothesis) -> float:
        return float(sum(self.penalties[kind] for _, kind in hypothesis))

    def _of_noise(self, squares: Floats) -> Floats:
        return (_noise_costs(squares, self.dof) + self.beyond).min(axis=-1).sum(axis=-1)

    def cost(self, hypothesis: Hypothesis) -> float:
        return float(self._of_noise(self.squares(hypothesis))) + self.penalty(hypothesis)

    def rank(self, hypothesis: Hypothesis) -> tuple[float, list[tuple[int, int]]]:
        return round(self.cost(hypothesis), 3), sorted(hypothesis)

    def additions(self, hypothesis: Hypothesis) -> tuple[Floats, Floats]:
        """(candidates, kinds) the cost with one more blunder, and what that gains if the noise is as stated."""
        if hypothesis not in self._additions:
            effects = self._unexplained(hypothesis, self.effects).transpose(1, 0, 2)[:, None] * KINDS[:, None]
            residuals = self._unexplained(hypothesis, self.residuals)
            variances, axes = np.linalg.eigh(effects.mT @ effects)
            separable = np.where(variances > _MIN_SEPARATION**2, variances, np.inf)
            basis = effects @ (axes / separable[..., None, :] ** 0.5)
            explained = basis @ (residuals @ basis)[..., None]
            squares = (residuals - explained[..., 0]) ** 2 @ self.parts
            penalties = np.where(self.allowed, self.penalties, np.inf)
            for place, kind in hypothesis:  # a link that is blamed can only become wholly wrong
                penalties[place] += np.where(KINDS.all(axis=1) & ~KINDS[kind].all(), -self.penalties[kind], np.inf)
            gains = residuals @ residuals - squares.sum(axis=-1) - penalties
            self._additions[hypothesis] = self._of_noise(squares) + self.penalty(hypothesis) + penalties, gains
        return self._additions[hypothesis]

    def starts(self) -> list[Hypothesis]:
        gains = self.additions(frozenset())[1]
        places = np.argsort(-gains.max(axis=1), kind="stable")[:_STARTS].tolist()
        return [frozenset({(place, int(gains[place].argmax()))}) for place in places if gains[place].max() > 0]

    def forward_selection(self, start: Hypothesis) -> Hypothesis:
        """The best on the way on which blunders are added while the stated noise calls for one, whatever they cost."""
        best = last = start
        while len(last) < len(best) + _MAX_UNPROFITABLE_STEPS and (gains := self.additions(last)[1]).max() > 0:
            last = _with(last, gains.argmax())
            best = min(best, last, key=self.rank)
        return best

    def stepwise_selection(self, hypothesis: Hypothesis) -> Hypothesis:
        """Until no blunder that is added, removed or exchanged makes it cheaper."""
        while True:
            bases = [hypothesis, *(hypothesis - {each} for each in hypothesis)]
            better = min([*bases, *(_with(base, self.additions(base)[0].argmin()) for base in bases)], key=self.rank)
            if self.cost(better) > self.cost(hypothesis) - 1e-3:
                return hypothesis
            hypothesis = better

    def swaps(self, hypothesis: Hypothesis) -> list[Hypothesis]:
        """Those with another link in place of one, at nearly the same cost."""
        bases = (hypothesis - {each} for each in hypothesis)
        limit = self.cost(hypothesis) + _COST_MARGIN
        return [_with(base, index) for base in bases for index in np.flatnonzero(self.additions(base)[0] < limit)]

    def suspect(self, hypothesis: Hypothesis, place: int) -> Suspect:
        sizes = np.linalg.lstsq(self._columns(hypothesis), self.residuals, rcond=1e-4)[0]
        places = np.array([each for each, kind in sorted(hypothesis) for _ in range(KINDS[kind].sum())])
        rows, error_m = KINDS[dict(hypothesis)[place]], np.zeros(3)
        error_m[rows] = sizes[places == place] / self.per_m[place, rows]
        return Suspect(self.links[place], rows, error_m)

    def may_be_noise(self, hypothesis: Hypothesis, place: int) -> bool:
        """Not if it stands out whatever the noise, nor if most of the network is left and fits the stated noise."""
        kind = dict(hypothesis)[place]
        parts = KINDS[kind][1:]
        left = self.dof - sum(KINDS[each][1:] * (2, 1) for _, each in hypothesis)
        is_most = len(hypothesis) == 1 or (2 * left >= self.dof).all()
        if is_most and (self.squares(hypothesis) <= _MAX_SCALE_AS_STATED**2 * left.clip(min=1))[parts].all():
            return False
        dof = (left + parts * (2, 1)).clip(min=0)
        without, with_it = (
            _noise_costs(self.squares(each), dof, 0.0).min(axis=-1).sum()
            for each in (hypothesis - {(place, kind)}, hypothesis)
        )
        return bool(without < with_it + self.penalties[kind])


def _with(hypothesis: Hypothesis, index: np.intp) -> Hypothesis:
    """With the blunder at this index of a flattened (candidates, kinds) array."""
    place, kind = divmod(int(index), len(KINDS))
    return frozenset((dict(hypothesis) | {place: kind}).items())


def screen(
    weighted: Weighted, links: Sequence[Link], checked: Mapping[Link, Mask], dof: Ints, max_scale: Floats
) -> tuple[Weighted, list[Blunder]]:
    """A blunder that is identified is dropped. Suspects are weighted down by the size of theirs."""
    testable, found = _testable(links, checked), []
    among = len(testable)
    while testable:
        part, others_aside = _worst(weighted, testable) if len(testable) > _AT_ONCE else (testable, weighted)
        blunders = find_blunders(others_aside, part, dof, max_scale, among)
        found += blunders
        added_m2 = np.zeros((len(links), 3))
        for blunder in blunders:
            for suspect in blunder.suspects:
                sd_m = np.linalg.norm(suspect.error_m) * (_DROPPED_SD_RATIO if blunder.is_identified else 1.0)
                added_m2[suspect.link, suspect.rows] = sd_m**2
        weighted = weighted.loosened(added_m2) if blunders else weighted
        if not blunders or part is testable:
            break
        testable = {index: kinds for index, kinds in testable.items() if not added_m2[index].any()}
    return weighted, found


def _testable(links: Sequence[Link], checked: Mapping[Link, Mask]) -> dict[int, Mask]:
    """The kinds of blunder that each link can have and loops would show.

    A vector is wrong as a whole. An occupation's only one goes untested: no data could tell it from the setup.
    """
    vectors = Counter(end for link in links if link.kind == "vector" for end in (link.tail, link.head))
    testable: dict[int, Mask] = {}
    for index, link in enumerate(links):
        if link in checked and (link.kind != "vector" or min(vectors[link.tail], vectors[link.head]) > 1):
            seen = checked[link]
            testable[index] = np.asarray((seen == KINDS if link.kind == "vector" else seen >= KINDS).all(axis=1))
    return testable


def _worst(weighted: Weighted, testable: dict[int, Mask]) -> tuple[dict[int, Mask], Weighted]:
    """The links with the largest of Huber's residuals, and their neighbours. Other outliers wait for their round."""
    sizes, indices = np.abs(weighted.residuals(weighted.huber_m)), np.array(list(testable))
    part: dict[int, Mask] = {}
    for worst in indices[np.argsort(-np.linalg.norm(sizes[indices], axis=1), kind="stable")].tolist():
        if len(part) > _AT_ONCE - _NEIGHBOURS:
            break
        shown = weighted.effects([worst])[: sizes.size].reshape(-1, 3, 3)
        effect = np.abs(shown.transpose(0, 2, 1) @ weighted.whitening).max(axis=(1, 2))[indices]
        near = indices[np.argsort(-effect, kind="stable")[:_NEIGHBOURS]].tolist()
        part |= {index: testable[index] for index in (worst, *near)}
    # Half of the links are setups, which take most of every misfit
    typical = (np.quantile(sizes[indices], 0.75, axis=0) / MEDIAN_OVER_SD).clip(min=1.0)
    aside = sizes > 4 * typical
    aside[list(part)] = False
    return part, weighted.loosened(aside * weighted.equations.residuals_m(weighted.huber_m) ** 2)
