"""The R-factor (13) of a whole session, and what it gives: solutions, and selected parts of the inverse."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnss_huber._runtime.compiled import kernel, vector_kernel

from ._blocks import Rows, add_terms, expand_blocks, factor_blocks, reduce_blocks
from ._front import eliminate, restore, set_aside, substitute_back, substitute_forward
from ._inverse import block_leverages, trailing_gain
from ._types import Indices, Matrices, Matrix, UndeterminedError, Vector
from .session import Session

__all__ = ["Covariance", "Factor", "UndeterminedError", "factorise"]


@dataclass(frozen=True)
class Covariance:
    """Parts of the inverse of the normal matrix. own + shared is the covariance of the last t entries of each β_k."""

    gamma_variance: Vector  # (q,)
    own: Matrices  # (K, t, t) as if γ were known; NaN where β_k has fewer than t entries
    shared: Matrices  # (K, t, t) what the uncertainty of γ adds
    leverage: Vector  # (N,) the diagonal of the weighted hat matrix; empty if not asked for


@dataclass(frozen=True)
class Factor:
    """The factor of the rows scale · √w · [X Z]."""

    session: Session
    w: Vector  # (N,)
    R: Matrix  # every R_k, laid out as `_blocks` describes
    L: Matrix  # R̃, laid out as `_front` describes
    D: Vector

    def solve(self, values: Vector) -> tuple[Vector, Vector]:
        """The β and γ that fit these unscaled values best, by weighted least squares."""
        psi = values * self.session.rows.scale
        psi *= self.w
        return self.solve_normal(psi)

    def solve_normal(self, psi: Vector, pull: Vector | float = 0.0) -> tuple[Vector, Vector]:
        """Solve Aᵀ W A h = Aᵀ ψ, which is equation (7), for the scaled rows A. ψ is overwritten by A h.

        `pull` is added to γ's part of the right side.
        """
        session = self.session
        rows, h = session.rows, np.zeros(session.X.shape[1])

        def reduced(k0: int, k1: int) -> Vector:
            g = np.zeros(session.Z.shape[1])
            reduce_blocks(rows, k0, k1, self.w, self.R, psi, h, g)
            return g

        h_gamma = self._solve_one(np.sum(session.by_halves(reduced), axis=0) + pull)
        session.by_halves(lambda k0, k1: expand_blocks(rows, k0, k1, self.w, self.R, h_gamma, h, psi))
        return h, h_gamma

    def renew_blocks(self) -> None:
        """Factor each block again after w was changed in place. R̃, which costs most, stays frozen."""
        self.session.by_halves(lambda k0, k1: factor_blocks(self.session.rows, k0, k1, self.w, self.R))

    def solve_gamma(self, rhs: Matrix) -> Matrix:
        """The covariance of γ times rhs, which is (q, m)."""
        product = np.empty(rhs.shape)
        for j in range(rhs.shape[1]):
            product[:, j] = self._solve_one(rhs[:, j])
        return product

    def covariance(self, trailing: int = 3, leverages: bool = True) -> Covariance:
        """The selective inverse, by one backward sweep."""
        session, slots = self.session, self.session.pattern.slots
        own, shared = np.full((2, session.blocks, trailing, trailing), np.nan)
        leverage = np.empty(len(session.y) if leverages else 0)

        def swept(k0: int, k1: int) -> Vector:
            variance = np.empty(len(slots.order))
            _sweep(session.rows, k0, k1, self._parts, own, shared, leverage, variance)
            return variance

        variance = session.by_halves(swept)[0]
        gamma_variance = np.full(session.Z.shape[1], np.inf)
        gamma_variance[slots.order] = variance
        return Covariance(gamma_variance, own, shared, leverage)

    def sweep(self, blocks: Iterable[int]) -> Iterator[tuple[int, Indices, Matrix]]:
        """For each of these blocks, last first: the entries of γ alive at it, and their whole-session covariance."""
        pattern, slots = self.session.pattern, self.session.pattern.slots
        S, end, variance = np.zeros((slots.width, slots.width)), len(slots.order), np.empty(len(slots.order))
        for k in sorted(map(int, blocks), reverse=True):
            part, end = slice(slots.retired[k], end), slots.retired[k]
            restore(S, slots.order_slot[part], self.L[part], self.D[part], variance[part])
            entries = np.flatnonzero((pattern.first <= k) & (k <= pattern.last))
            places = slots.slot[entries]
            yield k, entries, S[np.ix_(places, places)]

    @property
    def _parts(self) -> "_Parts":
        slots = self.session.pattern.slots
        return _Parts(self.w, self.R, self.L, self.D, slots.slot, slots.order_slot, slots.retired)

    def _solve_one(self, g: Vector) -> Vector:
        slots = self.session.pattern.slots
        u, h = g[slots.order].astype(np.float64), np.zeros(len(g))
        substitute_forward(slots.order_slot, self.L, self.D, u, np.zeros(slots.width))
        substitute_back(slots.order_slot, self.L, u, np.zeros(slots.width))
        h[slots.order] = u
        return h


def factorise(session: Session, weights: Vector | None = None, *, complete: bool = False) -> Factor:
    """Factor the rows scale · √weights · [X Z] by equations (9) and (12).

    If they leave an unknown open, raise UndeterminedError, or with `complete` make up the missing rank.
    """
    slots = session.pattern.slots
    w = np.ones(len(session.y)) if weights is None else np.require(weights, np.float64, ["C", "W"])
    R = np.empty((session.X.shape[1], session.pattern.border + 1))
    factor = Factor(session, w, R, np.zeros((len(slots.order), slots.width)), np.zeros(len(slots.order)))
    parts = factor._parts

    def gathered(k0: int, k1: int) -> tuple[int, int, int, tuple[Matrix, Vector]]:
        front = np.zeros((slots.width, slots.width)), np.zeros(slots.width)
        block = factor_blocks(session.rows, k0, k1, w, R)
        return block, _stages(session.rows, k0, k1, parts, *front, True, k0 == 0), k1, front

    halves = session.by_halves(gathered)
    block, (_, lost, middle, front) = max(half[0] for half in halves), halves[0]
    lost = max(lost, _stages(session.rows, middle, session.blocks, parts, *front, False, True))
    open_entries = [*np.flatnonzero(slots.slot < 0).tolist(), *slots.order[lost:][: int(lost >= 0)].tolist()]
    if block >= 0 and not complete:
        raise UndeterminedError(f"The rows of block {block} do not determine its β.", block=block)
    if open_entries and not complete:
        raise UndeterminedError(f"The rows do not determine entry {open_entries[0]} of γ.", entry=open_entries[0])
    return factor


class _Parts(NamedTuple):
    """A factor and its slots as the kernels take them."""

    w: Vector
    R: Matrix
    L: Matrix
    D: Vector
    slot: Indices
    order_slot: Indices
    retired: Indices


@kernel
def _stages(
    rows: Rows, k0: int, k1: int, parts: _Parts, front: Matrix, diagonal: Vector, adding: bool, eliminating: bool
) -> int:
    """Add the blocks' terms, and after each eliminate the entries that retire. Return one without a pivot, or −1.

    The later half of a session needs no earlier block for its terms. It sets them aside, and is eliminated later.
    """
    w, R, L, D, slot, order_slot, retired = parts
    lost, start = -1, k0
    for k in range(k0, k1):
        a, b = retired[k], retired[k + 1]
        if a == b and k + 1 < k1:
            continue
        if adding:
            add_terms(rows, start, k + 1, w, R, slot, front, diagonal)
        start = k + 1
        if not eliminating:
            set_aside(front, diagonal, order_slot[a:b], L[a:b], D[a:b])
            continue
        n = eliminate(front, diagonal, order_slot[a:b], L[a:b], D[a:b])
        lost = a + n if n >= 0 else lost
    return lost


@vector_kernel
def _sweep(
    rows: Rows, k0: int, k1: int, parts: _Parts, own: Matrices, shared: Matrices, leverage: Vector, variance: Vector
) -> None:
    """Carry the covariance of γ back from the last block to k0, and use it at those before k1."""
    w, R, L, D, slot, order_slot, retired = parts
    width, t = L.shape[1], own.shape[1]
    S, gain = np.zeros((width, width)), np.zeros((t, width))
    for k in range(len(retired) - 2, k0 - 1, -1):
        a, b = retired[k], retired[k + 1]
        restore(S, order_slot[a:b], L[a:b], D[a:b], variance[a:b])
        if k < k1 and 0 < t <= rows.beta_start[k + 1] - rows.beta_start[k]:
            trailing_gain(rows, k, w, R, slot, own[k], gain)
            for u in range(t):
                for v in range(t):
                    shared[k, u, v] = 0.0
                for i in range(width):
                    value = 0.0
                    for j in range(width):
                        value += S[i, j] * gain[u, j]
                    for v in range(t):
                        shared[k, u, v] += value * gain[v, i]
        if k < k1 and len(leverage):
            block_leverages(rows, k, w, R, slot, S, leverage)
