"""One step of the modified Newton method (sections 3.2 and 3.3 of Chang, 2006) over a bounded window of blocks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsymv
from scipy.linalg.lapack import dpotrf, dpotrs

from gnss_huber._compiled import vector_kernel

from ._blocks import Rows, add_terms, expand_blocks, factor_blocks, reduce_blocks
from ._front import padded
from ._loss import advance, first_weights, influence, next_weights
from ._newton import LONGEST, Line, descend
from ._types import Indices, Matrix, Vector

# The curvature θ that inactive rows lend (see `next_weights`). A frozen factor keeps it, so it stays well above zero.
FIRST_THETA, SHRINK, LEAST_THETA = 0.5, 0.3, 0.1
FOLD_THETA = 0.25  # θ in a folded block
START_TOLERANCE, START_ITERATIONS = 1.0, 6
REFACTOR = 4.0  # after a step smaller than so many tolerances, the newest block's factor is still good enough
THAW_AFTER, THAWED_THETA = 3, 0.01  # iterations of a step until the whole window is refactored, and the least θ then
RIDGE = 1e-13  # times the diagonal: the rank completion of the factor of γ


@dataclass
class Iterate:
    """The blocks, the estimate and the work arrays beside them."""

    rows: Rows
    y: Vector  # (N,)
    c: Matrix  # (N, 2)
    r: Vector  # scaled residuals; current only within the window
    w: Vector  # the weights in each block's factor
    d: Vector
    beta: Vector  # (Σ p_k,)
    h: Vector
    R: Matrix
    gamma: Vector  # (q,)
    h_gamma: Vector  # zero between steps
    g: Vector


class Front:
    """A sum of terms of equation (12), by slot."""

    def __init__(self, width: int) -> None:
        self.matrix = np.zeros((width, width))  # only the lower triangle counts
        self.diagonal = np.zeros(width)  # that of Zᵀ W Z

    def copy_from(self, other: "Front") -> None:
        self.matrix[:], self.diagonal[:] = other.matrix, other.diagonal

    def add(self, x: Iterate, k0: int, k1: int, slot: Indices) -> None:
        add_terms(x.rows, k0, k1, x.w, x.R, slot, self.matrix, self.diagonal)

    def cholesky(self, places: Indices, room: Vector) -> Matrix:
        """R̃ᵀ of these descending slots, in the lower triangle, with the least ridge that makes it exist."""
        packed, ridge = room[: len(places) ** 2].reshape(len(places), len(places)), RIDGE
        while True:
            _pack(self.matrix, self.diagonal, places, ridge, packed)
            factor, failed = dpotrf(packed.T, 1, 0, 1)  # lower, not cleaned, in place
            if not failed or ridge > 1.0:
                return factor
            ridge *= 100.0


class Window:
    """The recursion's memory: at most `length` recent blocks row by row, and the earlier ones as a quadratic in γ.

    It works either on a whole session (`lay_out`) or on one that is still growing (`widen`). A step ends when
    no residual changes by the share `tolerance` of its c. What it leaves undone stays in the next step's gradient.
    """

    def __init__(self, length: int, tolerance: float, max_iterations: int) -> None:
        self.tolerance, self.max_iterations = tolerance, max_iterations
        self.length, self.stride = length, (length + 1) // 2
        self.oldest = 0  # the first block that is not folded
        self.folded = Front(0)  # the quadratic's Hessian
        self.pull = np.zeros(0)  # and minus its gradient at the present γ
        self.frozen = Front(0)  # that Hessian plus the terms of the window's finished blocks
        self.holder = np.zeros(0, np.int64)  # the entry of γ in each slot, or −1

    def lay_out(self, x: Iterate, slot: Indices, width: int) -> None:
        self.x, self.slot, self.new_slot = x, slot, np.full(len(slot), -1, np.int64)
        if more := width - len(self.pull):
            for front in self.folded, self.frozen:
                front.matrix, front.diagonal = np.pad(front.matrix, (0, more)), np.pad(front.diagonal, (0, more))
            self.pull, self.holder = np.pad(self.pull, (0, more)), np.pad(self.holder, (0, more), constant_values=-1)
            self.spare, self.room = Front(width), np.empty(width * width)

    def widen(self, x: Iterate, entries: Indices) -> Indices:
        """Give every entry of γ a slot for good, and return those of these entries that are new."""
        self.lay_out(x, np.arange(len(x.gamma), dtype=np.int64), padded(len(x.gamma)))
        return entries[self.holder[entries] < 0]

    def step(self, k: int, born: Indices, retire: Callable[["Window"], None] | None = None) -> tuple["Step", int, bool]:
        """Take in block k, which is the first with rows on the entries `born`, and freeze its factor."""
        if k - self.oldest == self.length:
            self._fold(self.oldest + self.stride)
            if retire:
                retire(self)
            self.frozen.copy_from(self.folded)
            self.frozen.add(self.x, self.oldest, k, self.slot)
        self._start(k, born)
        self.holder[self.slot[born]] = born
        places = (self.holder >= 0).nonzero()[0][::-1].copy()
        step = _WindowStep(self, self.oldest, k, self.holder[places], places)
        iterations, converged = descend(step, self.tolerance, self.max_iterations, LONGEST)
        self.frozen, self.spare = self.spare, self.frozen
        self.x.h_gamma[step.entries] = 0.0
        return step, iterations, converged

    def _start(self, k: int, born: Indices) -> None:
        """Section 3.2: fit β_k and the new entries to block k alone with γ held, by least squares and then robustly."""
        x, places = self.x, np.arange(len(born) - 1, -1, -1, dtype=np.int64)
        self.new_slot[born] = places
        step = Step(self, k, k, born, places)
        _residuals(x.rows, k, x.y, x.gamma, x.r)
        step.least_squares()
        descend(step, START_TOLERANCE, START_ITERATIONS, LONGEST)
        self.new_slot[born] = -1

    def _fold(self, end: int) -> None:
        """Replace the blocks before `end` by a quadratic that has the gradient of their loss here.

        Their weights are taken afresh, so that a wrong first impression is not kept. An inactive row keeps some
        curvature, because with Newton's weight of 0 it would pull for ever, however far γ followed it.
        """
        x, k0 = self.x, self.oldest
        part = slice(x.rows.row_start[k0], x.rows.row_start[end])
        first_weights(x.r[part], x.c[part], x.w[part], FOLD_THETA)
        factor_blocks(x.rows, k0, end, x.w, x.R)
        self.folded.add(x, k0, end, self.slot)
        influence(x.r[part], x.c[part], x.d[part])
        places = (self.holder >= 0).nonzero()[0]
        self.pull[places] += _reduce(x, k0, end, self.holder[places])
        self.oldest = end


class Step:
    """The iteration on block k alone, for its β and some entries of γ."""

    def __init__(self, window: Window, k0: int, k: int, entries: Indices, places: Indices) -> None:
        self.window, self.k0, self.k, self.entries, self.places = window, k0, k, entries, places
        self.x = x = window.x
        row_start, beta_start = x.rows.row_start, x.rows.beta_start
        part, betas = slice(row_start[k0], row_start[k + 1]), slice(beta_start[k0], beta_start[k + 1])
        self.r, self.d, self.c, self.w = x.r[part], x.d[part], x.c[part], x.w[part]
        self.beta, self.h = x.beta[betas], x.h[betas]
        part = slice(row_start[k], row_start[k + 1])
        self.newest = x.r[part], x.d[part], x.c[part], x.w[part]
        self.alpha: float | None = None
        self.size = 0.0

    def least_squares(self) -> None:
        self.w[:] = 1.0
        self.d[:] = self.r
        self._factor()
        self._solve()
        self.move(1.0)
        self.alpha = None

    def direction(self) -> Line:
        r, d, c, w = self.newest
        if self.alpha is None:
            first_weights(r, c, w, FIRST_THETA)
            self._factor()
        elif self.size > REFACTOR * self.window.tolerance:
            next_weights(r, d, c, w, self.alpha, SHRINK, LEAST_THETA)
            self._factor()
        influence(self.r, self.c, self.d)
        return self._solve()

    def move(self, alpha: float) -> float:
        self.beta += alpha * self.h
        self.x.gamma[self.entries] += alpha * self.h_gamma
        self.alpha, self.size = alpha, advance(self.r, self.d, self.c, self.w, alpha)[0]
        return self.size

    def _factor(self) -> None:
        """Equation (17)."""
        x = self.x
        factor_blocks(x.rows, self.k, self.k + 1, x.w, x.R)
        if len(self.places):
            front = Front(padded(len(self.places)))
            front.add(x, self.k, self.k + 1, self.window.new_slot)
            self.lower = front.cholesky(self.places, self.window.room)

    def _solve(self) -> Line:
        self._substitute(0.0)
        return Line(self.r, self.d, self.c)

    def _substitute(self, pull: Vector | float) -> None:
        """Equation (7), with ψ taken from d. It leaves the matrix times h there."""
        x = self.x
        g = _reduce(x, self.k0, self.k + 1, self.entries) + pull
        x.h_gamma[self.entries] = self.h_gamma = dpotrs(self.lower, g, 1)[0] if len(g) else g
        expand_blocks(x.rows, self.k0, self.k + 1, x.w, x.R, x.h_gamma, x.h, x.d)


class _WindowStep(Step):
    """Section 3.3: the iteration on the whole window and all living entries. As a rule only block k is refactored."""

    iteration = 0

    def direction(self) -> Line:
        """Thaw the window if the step drags on: a precise row frozen as active holds γ like a stiff spring."""
        self.iteration += 1
        if self.alpha is None or self.iteration <= THAW_AFTER:
            return super().direction()
        next_weights(self.r, self.d, self.c, self.w, self.alpha, SHRINK, THAWED_THETA)
        self._factor_from(self.k0, self.window.folded)
        influence(self.r, self.c, self.d)
        return self._solve()

    def move(self, alpha: float) -> float:
        self.window.pull -= alpha * self.bend
        return super().move(alpha)

    def _factor(self) -> None:
        self._factor_from(self.k, self.window.frozen)

    def _factor_from(self, k0: int, earlier: Front) -> None:
        """Equations (17) and (19), for the blocks from k0 on."""
        x, window = self.x, self.window
        factor_blocks(x.rows, k0, self.k + 1, x.w, x.R)
        window.spare.copy_from(earlier)
        window.spare.add(x, k0, self.k + 1, window.slot)
        if len(self.places):
            self.lower = window.spare.cholesky(self.places, window.room)

    def _solve(self) -> Line:
        window = self.window
        self._substitute(window.pull[self.places])
        h = np.zeros(len(window.pull))
        h[self.places] = self.h_gamma
        self.bend = dsymv(1.0, window.folded.matrix.T, h)
        ridge = (
            RIDGE * window.folded.diagonal * h
        )  # outweighs rounding in the directions that the quadratic leaves open
        return Line(self.r, self.d, self.c, -float(window.pull @ h), max(float((self.bend + ridge) @ h), 0.0))


def _reduce(x: Iterate, k0: int, k1: int, entries: Indices) -> Vector:
    """The right side for these entries of γ once the blocks' β are eliminated, with ψ taken from d."""
    x.h[x.rows.beta_start[k0] : x.rows.beta_start[k1]] = 0.0
    x.g[entries] = 0.0
    reduce_blocks(x.rows, k0, k1, x.w, x.R, x.d, x.h, x.g)
    return x.g[entries]


@vector_kernel
def _pack(front: Matrix, diagonal: Vector, places: Indices, ridge: float, packed: Matrix) -> None:
    for i in range(len(places)):
        s, rest, row = places[i], places[i:], packed[i, i:]
        for j in range(len(rest)):
            row[j] = front[s, np.uint64(rest[j])]
        row[0] += ridge * diagonal[s] if diagonal[s] > 0.0 else 1.0


@vector_kernel
def _residuals(rows: Rows, k: int, y: Vector, gamma: Vector, r: Vector) -> None:
    """The scaled residuals of block k while its β is zero."""
    _, _, _, z_start, z_column, z_value, row_start, _, scale = rows
    for i in range(row_start[k], row_start[k + 1]):
        value = y[i]
        for n in range(z_start[i], z_start[i + 1]):
            value -= z_value[n] * gamma[z_column[n]]
        r[i] = value * scale[i]
