"""The recursion for blocks that keep arriving, at a cost for each that does not grow, and its run over a session."""

from collections.abc import Hashable, Iterable, KeysView, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ._blocks import BlockFactors
from ._loss import first_weights
from ._recursion import FOLDED_THETA, Iterate
from ._types import Indices, Mask, Matrix, Vector
from .session import LANES, Session, padded

START_TOLERANCE, START_ITERATIONS = 1.0, 6  # of a new block's fit on its own, which need only be rough
THAW_AFTER = 3  # iterations of an update until all blocks in the window are refactored


class Eliminated(NamedTuple):
    """Ended entries as they leave. Whatever the others turn out to be, theirs are offset − gain @ those."""

    keys: list[Any]
    offset: Vector
    gain: Matrix
    others: list[Any]


@dataclass(frozen=True)
class Step:
    """Of the blocks that an update took in."""

    beta: Vector
    residuals: Vector  # y − X β − Z γ, not scaled
    iterations: int
    converged: bool
    eliminated: list[Eliminated]


class Window:
    """The modified Newton method over the last blocks. Whenever `length` of them are held, the older half is folded.

    An update ends when no residual changes by the share `tolerance` of its c. What it leaves undone stays in the next
    one's gradient. The entries of γ go by keys of the caller's choice: one begins when an update first names it, and
    lives until it is ended.
    """

    def __init__(self, length: int = 8, tolerance: float = 0.5, max_iterations: int = 10) -> None:
        self.length, self.tolerance, self.max_iterations = length, tolerance, max_iterations
        self._slot: dict[Hashable, int] = {}  # of the live entries
        self._holder: dict[int, Hashable] = {}  # of each slot in use, also by an ended entry that recent rows hold
        self._iterate = Iterate(BlockFactors.blank(Session.empty(), 0), np.empty(0), LANES)

    @property
    def keys(self) -> KeysView[Any]:
        """The live entries, oldest first."""
        return self._slot.keys()

    @property
    def recent(self) -> tuple[Vector, Vector]:
        """β and the scaled residuals of all blocks in the window, end to end. The next update overwrites them."""
        return self._iterate.beta, self._iterate.r

    @property
    def held(self) -> dict[Any, float]:
        """The value of every entry that has not been eliminated, whether it is live or ended."""
        return {key: self._iterate.gamma[slot] for slot, key in self._holder.items()}

    def update(self, session: Session, keys: Sequence[Hashable]) -> Step:
        """Take in a block, or several at once. `keys` name the columns of Z. A refused block changes nothing."""
        _check(session, keys)
        border, x, eliminated = session.survey()[2], self._iterate, []
        while (held := x.blocks.session.blocks) and held + session.blocks > self.length:
            x.fold(min((self.length + 1) // 2, held))
            eliminated += self._eliminate_ended()
            x.refreeze()
        slots = self._slots_for(keys)
        newborn = x.frozen.diagonal[slots] == 0.0
        r = session.residuals(np.zeros(session.X.shape[1]), x.gamma[slots]) * session.scale
        start = _fitted_alone(session, border, r, newborn)
        x.gamma[slots[newborn]] += start.gamma[: newborn.sum()]
        in_slots = replace(session, Z=session.Z.renumbered(slots, len(x.gamma)))
        x.append(BlockFactors.blank(in_slots, border), start.r, start.beta)
        iterations, converged = x.descend(held, self.tolerance, self.max_iterations, THAW_AFTER)
        beta, r = x.beta[len(x.beta) - len(start.beta) :], x.r[len(x.r) - len(r) :]
        return Step(beta.copy(), r / session.scale, iterations, converged, eliminated)

    def end(self, keys: Iterable[Hashable]) -> None:
        """No later row holds these entries. What they told of the others is kept, and their keys are free at once."""
        for key in keys:
            self._slot.pop(key, None)

    def values(self, keys: Iterable[Hashable]) -> Vector:
        return self._iterate.gamma[[self._slot[key] for key in keys]]

    def covariance(self, keys: Iterable[Hashable], again: Vector | None = None) -> Matrix:
        """Of these entries, by the last Newton matrix. A variance near 1e30 marks an open unknown.

        For this answer alone, the newest block's rows count once more with the weights `again`.
        """
        return self._iterate.covariance(np.array([self._slot[key] for key in keys], np.int64), again)

    def _slots_for(self, keys: Sequence[Hashable]) -> Indices:
        """New entries take the lowest free slots."""
        new = [key for key in keys if key not in self._slot]
        if (more := padded(len(self._holder) + len(new)) - len(self._iterate.gamma)) > 0:
            self._iterate.widen(more)
        free = (slot for slot in range(len(self._iterate.gamma)) if slot not in self._holder)
        for key, slot in zip(new, free, strict=False):
            self._slot[key], self._holder[slot] = slot, key
        return np.array([self._slot[key] for key in keys], np.int32)

    def _eliminate_ended(self) -> list[Eliminated]:
        ended = sorted(self._holder.keys() - self._slot.values())
        rows = np.bincount(self._iterate.blocks.session.Z.indices, minlength=len(self._iterate.gamma))
        if not (leaving := [slot for slot in ended if not rows[slot]]):
            return []
        offset, gain = self._iterate.eliminate(np.array(leaving))
        keys = [self._holder.pop(slot) for slot in leaving]
        return [Eliminated(keys, offset, gain[:, list(self._holder)], list(self._holder.values()))]


def _check(session: Session, keys: Sequence[Hashable]) -> None:
    """One NaN would stay in the window for good."""
    if not session.blocks or not len(keys) == len(set(keys)) == session.Z.shape[1]:
        raise ValueError(
            f"An update needs a block, and a key of its own for each of the {session.Z.shape[1]} columns of Z."
        )
    if not np.isfinite(session.y.sum() + session.X.data.sum() + session.Z.data.sum() + session.scale.sum()):
        raise ValueError("y, X, Z and the scales must be finite. Leave the other rows out.")
    if not (session.scale.min(initial=1.0) > 0.0 and session.c.min(initial=1.0) > 0.0):
        raise ValueError("The scales and the thresholds must be above 0.")


def _fitted_alone(session: Session, border: int, r: Vector, newborn: Mask) -> Iterate:
    """Section 3.2: fit β and the entries that begin here to the residuals r, with the rest of γ held."""
    width = padded(int(newborn.sum()))
    Z = session.Z.renumbered(np.where(newborn, np.cumsum(newborn) - 1, -1), width)
    start = Iterate(BlockFactors.blank(replace(session, Z=Z.without(Z.indices < 0)), border), r, width)
    start.least_squares()
    start.descend(0, START_TOLERANCE, START_ITERATIONS)
    return start


def recurse(session: Session, length: int = 8) -> tuple[Vector, Vector]:
    """A `Window`'s last word on all of β and γ. It takes half its length at a time, and is told as entries end."""
    last, row_start, beta_start = session.pattern.last, session.row_start, session.beta_start
    window, eliminated, column = Window(length), [], np.zeros(len(last), np.int32)
    beta, r = np.empty(session.X.shape[1]), np.empty(len(session.y))
    for k0, k1 in pairwise([*range(0, session.blocks, (length + 1) // 2), session.blocks]):
        part = session.part(k0, k1)
        entries = np.unique(part.Z.indices)
        column[entries] = np.arange(len(entries))
        eliminated += window.update(
            replace(part, Z=part.Z.renumbered(column, len(entries))), entries.tolist()
        ).eliminated
        recent_beta, recent_r = window.recent
        beta[beta_start[k1] - len(recent_beta) : beta_start[k1]] = recent_beta
        r[row_start[k1] - len(recent_r) : row_start[k1]] = recent_r
        window.end(entries[last[entries] < k1].tolist())
    gamma = np.zeros(len(last))
    gamma[list(window.held)] = list(window.held.values())
    for gone in reversed(eliminated):
        gamma[gone.keys] = gone.offset - gone.gain @ gamma[gone.others]
    folded = int(row_start.searchsorted(len(session.y) - len(window.recent[1])))
    return _refitted(session, folded, beta, r, gamma), gamma


def _refitted(session: Session, folded: int, beta: Vector, r: Vector, gamma: Vector) -> Vector:
    """Fit the β of the first blocks to the final γ, with the weights that they were folded with at the residuals r."""
    blocks, h = BlockFactors.blank(session, session.pattern.border), np.zeros(len(beta))
    first_weights(r, session.c, blocks.w, FOLDED_THETA)
    blocks.refactor(0, folded)
    blocks.reduce(0, folded, session.residuals(beta, gamma) * session.scale * blocks.w, h)
    return beta + h
