"""One step of the modified Newton method (sections 3.2 and 3.3 of Chang, 2006) over a bounded window of blocks."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsymv
from scipy.linalg.lapack import dpotrf, dpotrs

from ._blocks import Rows, add_terms, expand_blocks, factor_blocks, reduce_blocks
from ._compiled import vector_kernel
from ._front import padded
from ._loss import advance, first_weights, influence, next_weights
from ._newton import Line, descend
from ._types import Indices, Matrix, Vector

# The curvature θ that inactive rows lend (see `next_weights`). A frozen factor keeps it, so it stays well above zero.
FIRST_THETA, SHRINK, LEAST_THETA = 0.5, 0.3, 0.1
RIDGE = 1e-13  # times the diagonal: the rank completion of the factor of γ
START_ITERATIONS = 4


@dataclass
class Iterate:
    """The blocks, the estimate and the work arrays beside them."""

    rows: Rows
    y: Vector  # (N,)
    c: Vector
    r: Vector  # scaled residuals; current only within the window
    w: Vector  # the weights in each block's factor
    d: Vector
    beta: Vector  # (Σ p_k,)
    h: Vector
    R: Matrix
    gamma: Vector  # (q,)
    h_gamma: Vector  # zero between steps, as is g
    g: Vector


@dataclass
class Front:
    """A sum of terms of equation (12), by slot."""

    matrix: Matrix  # only the lower triangle counts
    diagonal: Vector  # that of Zᵀ W Z

    @classmethod
    def empty(cls, width: int) -> "Front":
        return cls(np.zeros((width, width)), np.zeros(width))

    def copy(self) -> "Front":
        return Front(self.matrix.copy(), self.diagonal.copy())

    def add(self, x: Iterate, k0: int, k1: int, slot: Indices) -> None:
        """Factor these blocks with their present weights, and add their terms."""
        factor_blocks(x.rows, k0, k1, x.w, x.R)
        add_terms(x.rows, k0, k1, x.w, x.R, slot, self.matrix, self.diagonal)

    def cholesky(self, places: Indices) -> Matrix:
        """The upper triangular R̃ of these slots, with the least ridge that makes it exist."""
        packed, ridge = np.empty((len(places), len(places))), RIDGE
        while True:
            _pack(self.matrix, self.diagonal, places, ridge, packed)
            factor, failed = dpotrf(packed.T, lower=0, clean=0, overwrite_a=1)
            if not failed or ridge > 1.0:
                return factor
            ridge *= 100.0


class Window:
    """The recursion's memory: blocks from `oldest` on count row by row, earlier ones as a quadratic in γ."""

    def __init__(self, x: Iterate, slot: Indices, width: int) -> None:
        self.x, self.slot = x, slot
        self.oldest = 0
        self.folded = Front.empty(width)  # the quadratic's Hessian
        self.pull = np.zeros(width)  # and minus its gradient at the present γ
        self.frozen = Front.empty(width)  # that Hessian plus the terms of the window's finished blocks
        self.holder = np.full(width, -1, np.int64)  # the entry of γ in each slot
        self.new_slot = np.full(len(slot), -1, np.int64)

    def step(self, k: int, born: Indices, tolerance: float, max_iterations: int) -> tuple["Step", int, bool]:
        """Take in block k, which is the first with rows on the entries `born`, and freeze its factor."""
        self._start(k, born, tolerance)
        self.holder[self.slot[born]] = born
        places = np.flatnonzero(self.holder >= 0)
        step = Step(self.x, self.oldest, k, self.holder[places], places, self.slot, self.frozen, self)
        iterations, converged = descend(step, tolerance, max_iterations)
        step.finish()
        self.frozen = step.front
        return step, iterations, converged

    def _start(self, k: int, born: Indices, tolerance: float) -> None:
        """Section 3.2: fit β_k and the new entries to block k alone with γ held, by least squares and then robustly."""
        x, places = self.x, np.arange(len(born))
        self.new_slot[born] = places
        step = Step(x, k, k, born, places, self.new_slot, Front.empty(padded(len(born))), None)
        _residuals(x.rows, k, x.y, x.gamma, x.r)
        step.least_squares()
        descend(step, tolerance, START_ITERATIONS)
        step.finish()
        self.new_slot[born] = -1

    def fold(self, end: int) -> None:
        """Replace the blocks before `end` by the quadratic that touches their loss here and nowhere lies below it.

        Their weights are taken afresh, as c / |r|. With Newton's weight of 0 an outlier would pull for ever.
        """
        x, k0 = self.x, self.oldest
        part = slice(x.rows.row_start[k0], x.rows.row_start[end])
        first_weights(x.r[part], x.c[part], x.w[part], 1.0)
        self.folded.add(x, k0, end, self.slot)
        influence(x.r[part], x.c[part], x.d[part])
        x.h[x.rows.beta_start[k0] : x.rows.beta_start[end]] = 0.0
        reduce_blocks(x.rows, k0, end, x.w, x.R, x.d, x.h, x.g)
        places = np.flatnonzero(self.holder >= 0)
        self.pull[places] += x.g[self.holder[places]]
        x.g[self.holder[places]] = 0.0
        self.oldest = end

    def refreeze(self, k: int) -> None:
        """After a fold, put the frozen terms of the blocks before k back on top of the quadratic."""
        x = self.x
        self.frozen = self.folded.copy()
        add_terms(x.rows, self.oldest, k, x.w, x.R, self.slot, self.frozen.matrix, self.frozen.diagonal)


class Step:
    """The iteration at step k on the blocks from k0 on and some entries of γ. Only block k is ever refactored."""

    def __init__(
        self,
        x: Iterate,
        k0: int,
        k: int,
        entries: Indices,
        places: Indices,
        slot: Indices,
        frozen: Front,
        past: Window | None,
    ) -> None:
        self.x, self.k0, self.k, self.entries, self.places = x, k0, k, entries, places
        self.slot, self.frozen, self.past = slot, frozen, past
        row_start, beta_start = x.rows.row_start, x.rows.beta_start
        part, betas = slice(row_start[k0], row_start[k + 1]), slice(beta_start[k0], beta_start[k + 1])
        self.r, self.d, self.c, self.w = x.r[part], x.d[part], x.c[part], x.w[part]
        self.beta, self.h = x.beta[betas], x.h[betas]
        self.newest = slice(row_start[k] - row_start[k0], None)
        self.alpha: float | None = None

    def least_squares(self) -> None:
        self.w[:] = 1.0
        self.d[:] = self.r
        self._factor()
        self._solve()
        self.move(1.0)
        self.alpha = None

    def direction(self) -> Line:
        new = self.newest
        if self.alpha is None:
            first_weights(self.r[new], self.c[new], self.w[new], FIRST_THETA)
        else:
            next_weights(self.r[new], self.d[new], self.c[new], self.w[new], self.alpha, SHRINK, LEAST_THETA)
        self._factor()
        influence(self.r, self.c, self.d)
        self._solve()
        if self.past is None:
            return Line(self.r, self.d, self.c)
        h = np.zeros(len(self.past.pull))
        h[self.places] = self.h_gamma
        self.bend = dsymv(1.0, self.past.folded.matrix.T, h)
        return Line(self.r, self.d, self.c, -float(self.past.pull @ h), max(float(self.bend @ h), 0.0))

    def move(self, alpha: float) -> float:
        self.alpha = alpha
        self.beta += alpha * self.h
        self.x.gamma[self.entries] += alpha * self.h_gamma
        if self.past is not None:
            self.past.pull -= alpha * self.bend
        return advance(self.r, self.d, self.w, alpha)

    def finish(self) -> None:
        """Leave the work arrays zero."""
        rows = self.x.rows
        self.x.h_gamma[self.entries] = 0.0
        self.x.g[rows.z_column[rows.z_start[rows.row_start[self.k]] : rows.z_start[rows.row_start[self.k + 1]]]] = 0.0

    def _factor(self) -> None:
        """Equations (17) and (19)."""
        self.front = self.frozen.copy()
        self.front.add(self.x, self.k, self.k + 1, self.slot)
        self.R_tilde = self.front.cholesky(self.places) if len(self.places) else np.empty((0, 0))

    def _solve(self) -> None:
        """Equation (7), with ψ taken from d. It leaves the matrix times h there."""
        x = self.x
        self.h[:] = 0.0
        reduce_blocks(x.rows, self.k0, self.k + 1, x.w, x.R, x.d, x.h, x.g)
        g = x.g[self.entries]
        x.g[self.entries] = 0.0
        if self.past is not None:
            g += self.past.pull[self.places]
        x.h_gamma[self.entries] = self.h_gamma = dpotrs(self.R_tilde, g)[0] if len(g) else g
        expand_blocks(x.rows, self.k0, self.k + 1, x.w, x.R, x.h_gamma, x.h, x.d)


@vector_kernel
def _pack(front: Matrix, diagonal: Vector, places: Indices, ridge: float, packed: Matrix) -> None:
    for i in range(len(places)):
        s = places[i]
        for j in range(i + 1):
            packed[i, j] = front[s, np.uint64(places[j])]
        packed[i, i] += ridge * diagonal[s] if diagonal[s] > 0.0 else 1.0


@vector_kernel
def _residuals(rows: Rows, k: int, y: Vector, gamma: Vector, r: Vector) -> None:
    """The scaled residuals of block k while its β is zero."""
    _, _, _, z_start, z_column, z_value, row_start, _, scale = rows
    for i in range(row_start[k], row_start[k + 1]):
        value = y[i]
        for n in range(z_start[i], z_start[i + 1]):
            value -= z_value[n] * gamma[z_column[n]]
        r[i] = value * scale[i]
