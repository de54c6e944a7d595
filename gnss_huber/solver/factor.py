"""The R-factor (13) of a whole session, and what it gives: solutions, and selected parts of the inverse."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrs

from ._blocks import BlockFactors
from ._front import add_terms, eliminate, substitute
from ._inverse import restore, sweep_blocks
from ._recursion import Terms
from ._types import Indices, Matrices, Matrix, UndeterminedError, Vector
from .session import Session


@dataclass(frozen=True)
class Covariance:
    """Parts of the inverse of the normal matrix. own + shared is the covariance of the last t entries of each β_k."""

    gamma_variance: Vector  # (q,)
    own: Matrices  # (K, t, t) as if γ were known; NaN where β_k has fewer than t entries
    shared: Matrices  # (K, t, t) what the uncertainty of γ adds
    leverage: Vector  # (N,) the diagonal of the weighted hat matrix; empty if not asked for


@dataclass(frozen=True)
class Factor(BlockFactors):
    """The factor of the rows scale · √w · [X Z]."""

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
        h = np.zeros(len(self.R))
        halves = self.session.by_halves(lambda k0, k1: self.reduce(k0, k1, psi, h))
        h_gamma = self._solve_one(np.sum(halves, axis=0) + pull)
        self.session.by_halves(lambda k0, k1: self.expand(k0, k1, h_gamma, h, psi))
        return h, h_gamma

    def solve_gamma(self, rhs: Matrix) -> Matrix:
        """The covariance of γ times rhs, which is (q, m)."""
        product = np.empty(rhs.shape)
        for j in range(rhs.shape[1]):
            product[:, j] = self._solve_one(rhs[:, j])
        return product

    def covariance(self, trailing: int = 3, leverages: bool = True) -> Covariance:
        """The selective inverse, by one backward sweep."""
        session, slots, width = self.session, self.session.pattern.slots, self.session.pattern.width
        own, shared = np.full((2, session.blocks, trailing, trailing), np.nan)
        leverage = np.empty(len(session.y) if leverages else 0)

        def swept(k0: int, k1: int) -> Vector:
            S, variance = np.zeros((width, width)), np.full(session.Z.shape[1], np.inf)
            restore(slots, k1, session.blocks, self.L, self.D, S, variance)
            sweep_blocks(
                session.rows, k0, k1, self.w, self.R, slots, self.L, self.D, S, variance, own, shared, leverage
            )
            return variance

        return Covariance(session.by_halves(swept)[0], own, shared, leverage)

    def sweep(self, blocks: Iterable[int]) -> Iterator[tuple[int, Indices, Matrix]]:
        """For each of these blocks, last first: the entries of γ alive at it, and their whole-session covariance."""
        pattern, end = self.session.pattern, self.session.blocks
        S, variance = np.zeros((pattern.width, pattern.width)), np.empty(len(pattern.first))
        for k in sorted(map(int, blocks), reverse=True):
            restore(pattern.slots, k, end, self.L, self.D, S, variance)
            entries, end = np.flatnonzero((pattern.first <= k) & (k <= pattern.last)), k
            places = pattern.slots.slot[entries]
            yield k, entries, S.take(places, 0).take(places, 1)

    def forward(self, blocks: Iterable[int], residuals: Vector) -> Iterator[tuple[int, Indices, Vector, Matrix]]:
        """For each of these blocks in rising order, what the blocks up to it alone say, at this factor's weights.

        That is the entries of γ alive at it, how far they lie from the values that left these `residuals`, and
        their covariance.
        """
        pattern, rows, (slot, order, retired) = self.session.pattern, self.session.rows, self.session.pattern.slots
        psi, L, D = residuals * rows.scale * self.w, np.empty_like(self.L), np.empty_like(self.D)
        past, g, carried, start = Terms.zero(pattern.width), np.zeros(len(slot)), np.zeros(pattern.width), 0
        for k in sorted(map(int, blocks)):
            new = Terms.zero(pattern.width)
            add_terms(rows, start, k, self.w, self.R, pattern.slots, *new, L, D)
            eliminate(pattern.slots, start, k, *past, L, D)
            past = Terms(past.front + new.front, past.diagonal + new.diagonal)
            g += self.reduce(start, k, psi, np.zeros(len(self.R)))
            for n in range(retired[start], retired[k]):  # the forward half of `substitute`
                value, carried[slot[order[n]]] = g[order[n]] + carried[slot[order[n]]], 0.0
                carried -= value * L[n]
            entries, start = np.flatnonzero((pattern.first <= k) & (k <= pattern.last)), k
            right = carried[slot[entries]] + (g + self.reduce(k, k + 1, psi, np.zeros(len(self.R))))[entries]
            inverse, _ = dpotrs(past.plus(self, k, k + 1, slot).cholesky(), np.eye(pattern.width)[:, slot[entries]])
            yield k, entries, inverse[slot[entries]] @ right, inverse[slot[entries]]

    def _solve_one(self, g: Vector) -> Vector:
        slots = self.session.pattern.slots
        h = np.where(slots.slot >= 0, g, 0.0)
        substitute(slots, self.L, self.D, h)
        return h


def factorise(session: Session, weights: Vector | None = None, *, complete: bool = False) -> Factor:
    """Factor the rows scale · √weights · [X Z] by equations (9) and (12).

    If they leave an unknown open, raise UndeterminedError, or with `complete` make up the missing rank.
    """
    slots, width = session.pattern.slots, session.pattern.width
    w = np.ones(len(session.y)) if weights is None else np.require(weights, np.float64, ["C", "W"])
    R = np.empty((session.X.shape[1], session.pattern.border + 1))
    L, D = np.empty((len(slots.order), width)), np.empty(len(slots.order))
    factor = Factor(session, w, R, L, D)

    def gathered(k0: int, k1: int) -> tuple[int, int, Matrix, Vector]:
        """The terms of a half need no other block, and its front keeps those of the entries that outlive it."""
        front, diagonal = np.zeros((width, width)), np.zeros(width)
        block = factor.refactor(k0, k1)
        add_terms(session.rows, k0, k1, w, R, slots, front, diagonal, L, D)
        return block, k1, front, diagonal

    block, entry, start = -1, -1, 0
    front, diagonal = np.zeros((width, width)), np.zeros(width)
    for deficient, end, left_front, left_diagonal in session.by_halves(gathered):
        block, entry = max(block, deficient), max(entry, eliminate(slots, start, end, front, diagonal, L, D))
        start, front, diagonal = end, front + left_front, diagonal + left_diagonal
    if complete:
        return factor
    if block >= 0:
        raise UndeterminedError(f"The rows of block {block} do not determine its β.", block=block)
    if (entry := int(next(iter(np.flatnonzero(slots.slot < 0)), entry))) >= 0:
        raise UndeterminedError(f"The rows do not determine entry {entry} of γ.", entry=entry)
    return factor
