"""The modified Newton method (sections 3.2 and 3.3 of Chang, 2006) on a few recent blocks and a memory of the rest.

Here the entries of γ are slots of a dense front, as in `_front`. `window` decides which entry holds which.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsymv, dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from ._blocks import BlockFactors
from ._front import add_terms
from ._loss import LONGEST, advance, first_weights, influence, line_search, next_weights
from ._types import Indices, Matrix, Vector
from .session import Slots

# The curvature θ that inactive rows lend (see `next_weights`). A frozen factor keeps it, so it stays well above zero.
FIRST_THETA, SHRINK, LEAST_THETA = 0.5, 0.3, 0.1
THAWED_THETA, FOLDED_THETA = 0.01, 0.25  # the least once all blocks are refactored, and θ in a folded block
REFACTOR = 4.0  # after a step smaller than so many tolerances, the newest factors are still good enough
RIDGE = 1e-13  # times the diagonal, a few hundred rounding errors: the rank completion of the factor of γ
OPEN_VARIANCE = 1e30  # stands for infinity, where no row says anything of an unknown


class Terms(NamedTuple):
    """A sum of terms of equation (12)."""

    front: Matrix  # only the lower triangle counts
    diagonal: Vector  # that of Zᵀ W Z

    @staticmethod
    def zero(width: int) -> "Terms":
        return Terms(np.zeros((width, width)), np.zeros(width))

    def plus(self, blocks: BlockFactors, k0: int, k1: int, slot: Indices | None = None) -> "Terms":
        """With these blocks' terms. Each entry of γ has the `slot` given, or else that of its own number."""
        total, width = Terms(self.front.copy(), self.diagonal.copy()), len(self.front)
        staying = Slots(np.arange(width) if slot is None else slot, np.arange(0), np.zeros(k1 + 1, np.int64))
        add_terms(blocks.session.rows, k0, k1, blocks.w, blocks.R, staying, *total, np.empty((0, width)), np.empty(0))
        return total

    def cholesky(self) -> Matrix:
        """The upper factor, with the ridge added, or as much more as makes it exist."""
        ridge = RIDGE
        while True:
            matrix = self.front.copy()
            matrix.ravel()[:: len(matrix) + 1] += ridge * self.diagonal + 1 / OPEN_VARIANCE
            factor, failed = dpotrf(matrix.T, overwrite_a=True, clean=False)
            if not failed or ridge > 1.0:
                return factor
            ridge *= 100.0


class Iterate:
    """The recent blocks with their estimate. The folded blocks are a quadratic in γ."""

    def __init__(self, blocks: BlockFactors, r: Vector, width: int) -> None:
        self.blocks, self.r = blocks, r  # the residuals are scaled
        self.beta, self.gamma = np.zeros(len(blocks.R)), np.zeros(width)
        self.folded = Terms.zero(width)
        self.pull = np.zeros(width)  # minus the quadratic's gradient at the present γ
        self.frozen = self.folded  # the terms of the folded blocks and of the finished recent ones
        self.factor = np.empty((0, 0))  # R̃ of the last iteration

    def widen(self, more: int) -> None:
        self.gamma, self.pull = np.pad(self.gamma, (0, more)), np.pad(self.pull, (0, more))
        self.folded, self.frozen = (
            Terms(np.pad(terms.front, (0, more)), np.pad(terms.diagonal, (0, more)))
            for terms in (self.folded, self.frozen)
        )

    def append(self, blocks: BlockFactors, r: Vector, beta: Vector) -> None:
        self.blocks = self.blocks.extended([blocks])
        self.r, self.beta = np.concatenate([self.r, r]), np.concatenate([self.beta, beta])

    def least_squares(self) -> None:
        """Fit all blocks, with the weights that they have."""
        self._refactor(0, self.folded)
        d = self.r.copy()
        h, h_gamma = self._direction(d)
        self.r -= d
        self.beta += h
        self.gamma += h_gamma

    def descend(self, newest: int, tolerance: float, limit: int, thaw_after: float = math.inf) -> tuple[int, bool]:
        """Iterate with the blocks before `newest` frozen, and then freeze the others. Count, and say if it converged.

        All thaw if the step drags on: a precise row frozen as active holds γ like a stiff spring.
        """
        r, c, w, d = self.r, self.blocks.session.c, self.blocks.w, np.empty(len(self.r))
        terms, alpha, size, iteration = self.frozen, 0.0, math.inf, 0
        while iteration < limit and size >= tolerance:
            iteration += 1
            thawed = iteration > thaw_after
            if thawed or size > REFACTOR * tolerance:
                i = 0 if thawed else self.blocks.session.row_start[newest]
                if iteration == 1:
                    first_weights(r[i:], c[i:], w[i:], FIRST_THETA)
                else:
                    next_weights(r[i:], d[i:], c[i:], w[i:], alpha, SHRINK, THAWED_THETA if thawed else LEAST_THETA)
                terms = self._refactor(0, self.folded) if thawed else self._refactor(newest, self.frozen)
            influence(r, c, d)
            alpha = self._move(*self._direction(d), d)
            size, _ = advance(r, d, c, w, alpha)
        self.frozen = terms
        return iteration, size < tolerance

    def _refactor(self, k0: int, earlier: Terms) -> Terms:
        """Equations (17) and (19) for the blocks from k0 on."""
        self.blocks.refactor(k0, self.blocks.session.blocks)
        terms = earlier.plus(self.blocks, k0, self.blocks.session.blocks)
        self.factor = terms.cholesky()
        return terms

    def _direction(self, psi: Vector) -> tuple[Vector, Vector]:
        """Solve equation (7). ψ is overwritten by the model's matrix times the direction."""
        K, h = self.blocks.session.blocks, np.zeros(len(self.beta))
        h_gamma, _ = dpotrs(self.factor, self.blocks.reduce(0, K, psi, h) + self.pull)
        self.blocks.expand(0, K, h_gamma, h, psi)
        return h, h_gamma

    def _move(self, h: Vector, h_gamma: Vector, d: Vector) -> float:
        """To the minimum along this direction, of the recent rows' loss and the quadratic. Return α."""
        bend = dsymv(1.0, self.folded.front.T, h_gamma)
        # The ridge outweighs rounding in the directions that the quadratic leaves open
        curvature = max((bend + RIDGE * self.folded.diagonal * h_gamma) @ h_gamma, 0.0)
        alpha = min(line_search(self.r, d, self.blocks.session.c, -float(self.pull @ h_gamma), curvature), LONGEST)
        self.beta += alpha * h
        self.gamma += alpha * h_gamma
        self.pull -= alpha * bend
        return alpha

    def fold(self, count: int) -> None:
        """Replace the oldest blocks by a quadratic that has the gradient of their loss here.

        Their weights are taken afresh, so that a wrong first impression is not kept. An inactive row keeps some
        curvature, because with Newton's weight of 0 it would pull for ever, however far γ followed it.
        """
        blocks, session = self.blocks, self.blocks.session
        i, j = session.row_start[count], session.beta_start[count]
        psi = np.empty(i)
        first_weights(self.r[:i], session.c[:i], blocks.w[:i], FOLDED_THETA)
        influence(self.r[:i], session.c[:i], psi)
        blocks.refactor(0, count)
        self.folded = self.folded.plus(blocks, 0, count)
        self.pull += blocks.reduce(0, count, psi, np.zeros(j))
        self.blocks = BlockFactors(session.part(count, session.blocks), blocks.w[i:], blocks.R[j:])
        self.r, self.beta = self.r[i:], self.beta[j:]

    def eliminate(self, slots: Indices) -> tuple[Vector, Matrix]:
        """Minimise the quadratic over entries that no recent row holds. They are then `offset − gain @ γ`."""
        front, diagonal = self.folded
        coupling = np.where(np.arange(len(front)) <= slots[:, None], front[slots], front[:, slots].T)
        factor = Terms(coupling[:, slots], diagonal[slots]).cholesky()
        coupling[:, slots] = 0.0
        half, _ = dtrtrs(factor, np.column_stack([coupling, self.pull[slots]]), trans=1)
        solved, _ = dtrtrs(factor, half)
        offset = self.gamma[slots] + solved[:, -1] + solved[:, :-1] @ self.gamma
        dsyrk(-1.0, half[:, :-1], beta=1.0, c=front.T, trans=1, overwrite_c=True)
        self.pull -= half[:, -1] @ half[:, :-1]
        front[slots] = front[:, slots] = diagonal[slots] = self.pull[slots] = self.gamma[slots] = 0.0
        return offset, solved[:, :-1]

    def refreeze(self) -> None:
        """After the quadratic has changed."""
        self.frozen = self.folded.plus(self.blocks, 0, self.blocks.session.blocks)

    def covariance(self, slots: Indices, again: Vector | None) -> Matrix:
        factor, session = self.factor, self.blocks.session
        if again is not None:
            w = np.concatenate([self.blocks.w[: session.row_start[-2]], again])
            repeated = BlockFactors(session, w, np.empty_like(self.blocks.R))
            repeated.refactor(session.blocks - 1, session.blocks)
            factor = self.frozen.plus(repeated, session.blocks - 1, session.blocks).cholesky()
        root, _ = dtrtrs(factor, np.eye(len(factor))[slots].T, trans=1)
        return root.T @ root
