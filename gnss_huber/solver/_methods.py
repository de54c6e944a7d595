"""The methods of Chang (2006) as published. They differ only in the matrix on the left of equation (7).

newton     section 3.1: the active rows of every block
modified   section 3.3: the active rows of the newest block, and of each earlier one as they were at its own step
h          Huber and Dutter's H-algorithm: all rows
w          the W-algorithm: all rows, the inactive ones weighted by c / |r|
"""

from typing import Literal

import numpy as np
from scipy.linalg.lapack import dpotrs

from ._blocks import expand_blocks, reduce_blocks, store_factor
from ._loss import first_weights, influence
from ._model import CheckedBlock
from ._newton import Line
from ._stack import Stack
from ._types import Indices, Vector
from ._updating import BlockFactor, GammaFactor, GammaRank, completing_row, null_vector

Method = Literal["newton", "modified", "h", "w"]

PATIENCE = 200  # iterations of one step after which directions are made conjugate


class Published:
    """The iterate β_[k|k] with the R-factor (13) of its active matrix."""

    def __init__(self, stack: Stack, rank: GammaRank, method: Method, cholesky: bool, absolute: bool) -> None:
        self.stack, self.rank, self.method, self.absolute = stack, rank, method, absolute
        self.factors: dict[int, BlockFactor] = {}  # of the blocks that are not frozen; no other Q is kept
        self.gamma_factor = GammaFactor(cholesky)
        self.R_tilde = np.zeros((0, 0))
        self.stale = True  # whether some R̄ has changed since R̃ was computed

    def admit(self, block: CheckedBlock, factor: BlockFactor) -> None:
        """Section 3.2: add the stack's newest block, with all its rows and with β = 0."""
        x, k = self.stack.x, self.stack.blocks - 1
        self.factors[k] = factor
        self.gamma_factor.widen(self.stack.entries)
        self._publish(k)
        x.r[self.stack.parts[k]] = block.y - block.Z @ x.gamma[block.columns]

    def start(self, k0: int, hold_gamma: bool) -> None:
        """The first iterate: fit the residuals of the blocks from k0 on by least squares."""
        x, K = self.stack.x, self.stack.blocks
        x.d[:] = x.r
        x.d[: x.rows.row_start[k0]] = 0.0
        if hold_gamma:
            x.h[:] = x.h_gamma[:] = 0.0
            reduce_blocks(x.rows, k0, K, x.w, x.R, x.d, x.h, x.g)
            expand_blocks(x.rows, k0, K, x.w, x.R, x.h_gamma, x.h, x.d)
        else:
            self._factor_gamma()
            self._solve()
        self._add(1.0)
        self.iteration = 0
        self.previous: tuple[Vector, ...] = ()

    def direction(self) -> Line:
        x = self.stack.x
        self._follow_residuals()
        influence(x.r, x.c, x.d)
        self.unit = float(np.abs(x.d).max(initial=self.stack.c.max()))  # c, unless a quadratic row pulls harder
        self.iteration += 1
        if self.iteration <= PATIENCE:
            self._solve()
        else:
            self._solve_conjugate()
        return Line(x.r, x.d, x.c)

    def move(self, alpha: float) -> float:
        x = self.stack.x
        self._add(alpha)
        if self.absolute:  # the rule of section 4
            return alpha * float(np.sqrt(x.h @ x.h + x.h_gamma @ x.h_gamma))
        return max(alpha, 1.0) * float(np.abs(x.d).max(initial=0.0)) / self.unit if alpha else 0.0

    def end_step(self) -> None:
        """Section 3.3: freeze the factors as they are at the estimate, equations (14) and (15)."""
        if self.method == "modified":
            self._follow_residuals()
        if self.method in ("modified", "h"):
            self.gamma_factor.freeze()
            self.factors.clear()

    def _follow_residuals(self) -> None:
        """Bring the factors that are not frozen into line with the residuals."""
        x = self.stack.x
        if self.method == "w":
            w = np.empty(len(x.r))
            first_weights(x.r, x.c, w, 1.0)
            for k in self._blocks_of(np.flatnonzero(w != x.w)):
                self.factors[k].reweigh(w[self.stack.parts[k]])
                self._publish(k)
        elif self.method != "h":
            first = self._first_live_row()
            first_weights(x.r[first:], x.c[first:], x.d[first:], 0.0)
            for k in self._blocks_of(first + (x.d[first:] != x.w[first:]).nonzero()[0]):
                self.factors[k].use(x.d[self.stack.parts[k]], x.r[self.stack.parts[k]])
                self._publish(k)
        self._factor_gamma()

    def _factor_gamma(self) -> None:
        """Compute R̃. While it is singular, complete the rank as for a block, from any rows that are not frozen."""
        x, rank = self.stack.x, self.rank
        while self.stale:
            self.R_tilde, self.stale = self.gamma_factor.R_tilde(rank.free, rank.lengths), False
            if (v := null_vector(self.R_tilde, rank.least)) is not None:
                x.h[:] = x.h_gamma[:] = 0.0
                x.h_gamma[rank.free] = v
                along, first = np.empty(len(x.r)), self._first_live_row()
                expand_blocks(x.rows, 0, self.stack.blocks, x.w, x.R, x.h_gamma, x.h, along)
                row = completing_row(x.r[first:], along[first:], x.w[first:] == 0.0)
                if row is None:  # only weights or rounding hide the rank
                    weak = np.flatnonzero(np.abs(self.R_tilde.diagonal()) < rank.least)
                    self.R_tilde[weak, weak] = rank.least[weak]
                else:
                    (k,) = self._blocks_of(np.array([first + row]))
                    self.factors[k].insert(first + row - int(x.rows.row_start[k]))
                    self._publish(k)

    def _solve(self) -> None:
        """Solve equation (7) with ψ taken from d, and leave the model's matrix times h there."""
        x, free = self.stack.x, self.rank.free
        x.h[:] = x.g[:] = x.h_gamma[:] = 0.0
        reduce_blocks(x.rows, 0, self.stack.blocks, x.w, x.R, x.d, x.h, x.g)
        if len(free):
            x.h_gamma[free] = dpotrs(self.R_tilde, x.g[free])[0]
        expand_blocks(x.rows, 0, self.stack.blocks, x.w, x.R, x.h_gamma, x.h, x.d)

    def _solve_conjugate(self) -> None:
        """Add Polak and Ribière's share of the last direction to this one.

        A matrix that is far from the Hessian can zigzag for tens of thousands of iterations. This ends that with the
        same factors, and after an exact line search the sum is still a descent direction.
        """
        x = self.stack.x
        psi = x.d.copy()
        self._solve()
        descent = psi @ x.d
        if self.previous:
            last_psi, last_d, last_h, last_h_gamma = self.previous
            last_descent = last_psi @ last_d
            share = (descent - last_psi @ x.d) / last_descent if last_descent > 0.0 else 0.0
            if share > 0.0 and descent + share * (psi @ last_d) > 0.5 * descent:
                x.d[:] += share * last_d
                x.h[:] += share * last_h
                x.h_gamma[:] += share * last_h_gamma
        self.previous = psi, x.d.copy(), x.h.copy(), x.h_gamma.copy()

    def _add(self, alpha: float) -> None:
        x = self.stack.x
        x.beta[:] += alpha * x.h
        x.gamma[:] += alpha * x.h_gamma
        x.r[:] -= alpha * x.d

    def _publish(self, k: int) -> None:
        """Hand block k's R to the substitutions, in their layout, and its R̄ to the factor of γ."""
        x, factor = self.stack.x, self.factors[k]
        x.w[self.stack.parts[k]] = factor.w
        store_factor(factor.T, x.R[x.rows.beta_start[k] : x.rows.beta_start[k + 1]])
        self.gamma_factor.replace(k, factor.R_bar, factor.columns)
        self.stale = True

    def _first_live_row(self) -> int:
        return int(self.stack.x.rows.row_start[next(iter(self.factors), self.stack.blocks)])

    def _blocks_of(self, rows: Indices) -> list[int]:
        return sorted(set((self.stack.x.rows.row_start.searchsorted(rows, "right") - 1).tolist()))
