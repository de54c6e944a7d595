"""The methods of Chang (2006) as published. They differ only in the matrix on the left of equation (7).

newton     section 3.1: the active rows of every block
modified   section 3.3: the active rows of the newest block, and of each earlier one as they were at its own step
h          Huber and Dutter's H-algorithm: all rows
w          the W-algorithm: all rows, the inactive ones weighted by c / |r|
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.linalg.lapack import dpotrs

from ._blocks import BlockFactors, store_factor
from ._loss import Line, first_weights, influence
from ._types import Indices, Vector
from ._updating import BlockFactor, GammaFactor, GammaRank, completing_row, null_vector
from .session import Session

Method = Literal["newton", "modified", "h", "w"]

PATIENCE = 200  # iterations of one step after which directions are made conjugate


class Published:
    """The iterate β_[k|k] with the R-factor (13) of its active matrix."""

    def __init__(self, c: float, rank: GammaRank, method: Method, cholesky: bool, absolute: bool) -> None:
        self.c, self.rank, self.method, self.absolute = c, rank, method, absolute
        self.blocks = BlockFactors.blank(Session.empty(), 0)
        self.beta, self.gamma, self.r = np.zeros((3, 0))
        self.factors: dict[int, BlockFactor] = {}  # of the blocks that are not frozen; no other Q is kept
        self.gamma_factor = GammaFactor(cholesky)
        self.R_tilde = np.zeros((0, 0))
        self.stale = True  # whether some R̄ has changed since R̃ was computed

    def admit(self, sessions: Sequence[Session], factors: Sequence[BlockFactor]) -> None:
        """Section 3.2: add these blocks, with all their rows and with β = 0."""
        first, entries = self.blocks.session.blocks, len(self.rank.lengths)
        self.blocks = self.blocks.extended([BlockFactors.blank(each, max(each.X.shape[1] - 1, 0)) for each in sessions])
        self.beta = np.append(self.beta, np.zeros(len(self.blocks.R) - len(self.beta)))
        self.gamma = np.append(self.gamma, np.zeros(entries - len(self.gamma)))
        self.r = np.concatenate([self.r, *(each.residuals(np.zeros(each.X.shape[1]), self.gamma) for each in sessions)])
        self.gamma_factor.widen(entries)
        for k, factor in enumerate(factors, first):
            self.factors[k] = factor
            self._publish(k)

    def start(self, k0: int, hold_gamma: bool) -> None:
        """The first iterate: fit the residuals of the blocks from k0 on by least squares."""
        self.d = self.r.copy()
        self.d[: self.blocks.session.row_start[k0]] = 0.0
        if not hold_gamma:
            self._factor_gamma()
        self._solve(self.rank.free[:0] if hold_gamma else self.rank.free)
        self._add(1.0)
        self.iteration = 0
        self.previous: tuple[Vector, ...] = ()

    def direction(self) -> Line:
        self._follow_residuals()
        influence(self.r, self.blocks.session.c, self.d)
        self.unit = float(np.abs(self.d).max(initial=self.c))  # c, unless a quadratic row pulls harder
        self.iteration += 1
        if self.iteration <= PATIENCE:
            self._solve(self.rank.free)
        else:
            self._solve_conjugate()
        return Line(self.r, self.d, self.blocks.session.c)

    def move(self, alpha: float) -> float:
        self._add(alpha)
        if self.absolute:  # the rule of section 4
            return alpha * float(np.sqrt(self.h @ self.h + self.h_gamma @ self.h_gamma))
        return max(alpha, 1.0) * float(np.abs(self.d).max(initial=0.0)) / self.unit if alpha else 0.0

    def end_step(self) -> None:
        """Section 3.3: freeze the factors as they are at the estimate, equations (14) and (15)."""
        if self.method == "modified":
            self._follow_residuals()
        if self.method in ("modified", "h"):
            self.gamma_factor.freeze()
            self.factors.clear()

    def _follow_residuals(self) -> None:
        """Bring the factors that are not frozen into line with the residuals."""
        if self.method != "h":
            first, w = self._first_live_row(), np.empty(len(self.r))
            first_weights(self.r[first:], self.blocks.session.c[first:], w[first:], float(self.method == "w"))
            for k in self._blocks_of(first + np.flatnonzero(w[first:] != self.blocks.w[first:])):
                if self.method == "w":
                    self.factors[k].reweigh(w[self._rows_of(k)])
                else:
                    self.factors[k].use(w[self._rows_of(k)], self.r[self._rows_of(k)])
                self._publish(k)
        self._factor_gamma()

    def _factor_gamma(self) -> None:
        """Compute R̃. While it is singular, complete the rank as for a block, from any rows that are not frozen."""
        blocks, rank = self.blocks, self.rank
        while self.stale:
            self.R_tilde, self.stale = self.gamma_factor.R_tilde(rank.free, rank.lengths), False
            if (v := null_vector(self.R_tilde, rank.least)) is None:
                return
            h_gamma, along, first = np.zeros(len(self.gamma)), np.empty(len(self.r)), self._first_live_row()
            h_gamma[rank.free] = v
            blocks.expand(0, blocks.session.blocks, h_gamma, np.zeros(len(self.beta)), along)
            row = completing_row(self.r[first:], along[first:], blocks.w[first:] == 0.0)
            if row is None:  # only weights or rounding hide the rank
                weak = np.flatnonzero(np.abs(self.R_tilde.diagonal()) < rank.least)
                self.R_tilde[weak, weak] = rank.least[weak]
            else:
                (k,) = self._blocks_of(np.array([first + row]))
                self.factors[k].insert(first + row - self._rows_of(k).start)
                self._publish(k)

    def _solve(self, free: Indices) -> None:
        """Solve equation (7) for β and these entries of γ, with ψ taken from d. Leave the matrix times h there."""
        self.h, self.h_gamma = np.zeros(len(self.beta)), np.zeros(len(self.gamma))
        g = self.blocks.reduce(0, self.blocks.session.blocks, self.d, self.h)
        if len(free):
            self.h_gamma[free] = dpotrs(self.R_tilde, g[free])[0]
        self.blocks.expand(0, self.blocks.session.blocks, self.h_gamma, self.h, self.d)

    def _solve_conjugate(self) -> None:
        """Add Polak and Ribière's share of the last direction to this one.

        A matrix that is far from the Hessian can zigzag for tens of thousands of iterations. This ends that with the
        same factors, and after an exact line search the sum is still a descent direction.
        """
        psi = self.d.copy()
        self._solve(self.rank.free)
        descent = psi @ self.d
        if self.previous:
            last_psi, last_d, last_h, last_h_gamma = self.previous
            last_descent = last_psi @ last_d
            share = (descent - last_psi @ self.d) / last_descent if last_descent > 0.0 else 0.0
            if share > 0.0 and descent + share * (psi @ last_d) > 0.5 * descent:
                self.d += share * last_d
                self.h += share * last_h
                self.h_gamma += share * last_h_gamma
        self.previous = psi, self.d.copy(), self.h, self.h_gamma

    def _add(self, alpha: float) -> None:
        self.beta += alpha * self.h
        self.gamma += alpha * self.h_gamma
        self.r -= alpha * self.d

    def _publish(self, k: int) -> None:
        """Hand block k's R to the substitutions, in their layout, and its R̄ to the factor of γ."""
        factor, beta_start = self.factors[k], self.blocks.session.beta_start
        self.blocks.w[self._rows_of(k)] = factor.w
        store_factor(factor.T, self.blocks.R[beta_start[k] : beta_start[k + 1]])
        self.gamma_factor.replace(k, factor.R_bar, factor.columns)
        self.stale = True

    def _first_live_row(self) -> int:
        return int(self.blocks.session.row_start[next(iter(self.factors), -1)])

    def _rows_of(self, k: int) -> slice:
        return slice(*self.blocks.session.row_start[k : k + 2].tolist())

    def _blocks_of(self, rows: Indices) -> list[int]:
        return sorted(set((self.blocks.session.row_start.searchsorted(rows, "right") - 1).tolist()))
