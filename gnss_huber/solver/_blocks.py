"""The orthogonal factorisation (9) of sparse blocks, and the products with it.

R_k is kept free of square roots, as R_kᵀ R_k = Uᵀ D U with a unit diagonal in U. The last t columns of X_k are its
border, and no row has more than one entry before them, so U is the identity outside the border's columns. Row j of
the array `R` holds those t entries of U and then 1 / D_j. Neither Q nor R̂ = R⁻ᵀ Xᵀ Z is stored.

The kernels work on the blocks from k0 up to k1, with each row multiplied by its scale and weighted by w.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss_huber._runtime.compiled import kernel

from ._types import Matrix, Vector
from .session import Rows, Session, join

DEPENDENT = 1e-20  # a column of X has no rank of its own if less than this share of its squared length is left


@dataclass(frozen=True)
class BlockFactors:
    """Every R_k of the rows scale · √w · X. They eliminate β from equation (7), and give it back once γ is known."""

    session: Session
    w: Vector  # (N,)
    R: Matrix  # (Σ p_k, t + 1)

    @staticmethod
    def blank(session: Session, border: int) -> "BlockFactors":
        return BlockFactors(session, np.ones(len(session.y)), np.zeros((session.X.shape[1], border + 1)))

    def extended(self, others: Sequence["BlockFactors"]) -> "BlockFactors":
        parts = [self, *others]
        width = max(part.R.shape[1] for part in parts)
        R = [
            part.R if part.R.shape[1] == width else np.pad(part.R, ((0, 0), (width - part.R.shape[1], 0)))
            for part in parts
        ]
        w = np.concatenate([part.w for part in parts])
        return BlockFactors(join([part.session for part in parts]), w, np.concatenate(R))

    def refactor(self, k0: int, k1: int) -> int:
        """Follow a change in w. Return a block whose X lacks rank, or −1."""
        return _factor_blocks(self.session.rows, k0, k1, self.w, self.R)

    def reduce(self, k0: int, k1: int, psi: Vector, h: Vector) -> Vector:
        """The forward half of a solve: h becomes (Rᵀ R)⁻¹ (h + Xᵀ ψ). Return γ's right side, Zᵀ (ψ − W X h)."""
        g = np.zeros(self.session.Z.shape[1])
        _reduce_blocks(self.session.rows, k0, k1, self.w, self.R, psi, h, g)
        return g

    def expand(self, k0: int, k1: int, h_gamma: Vector, h: Vector, d: Vector) -> None:
        """The backward half: take R⁻¹ R̂ h_gamma off h, and set d to the scaled X h + Z h_gamma."""
        _expand_blocks(self.session.rows, k0, k1, self.w, self.R, h_gamma, h, d, np.zeros(len(h)))


@kernel
def _factor_blocks(rows: Rows, k0: int, k1: int, w: Vector, R: Matrix) -> int:
    """By Gentleman's form of Givens rotations. A column without rank gets 1 / D = 0, which holds its unknown still."""
    x_start, x_column, x_value, _, _, _, row_start, beta_start, scale = rows
    t = R.shape[1] - 1
    x, length = np.empty(t), np.empty(t)  # a row's entries in the border, and those columns' squared lengths
    deficient = -1
    for k in range(k0, k1):
        border = beta_start[k + 1] - t
        R[beta_start[k] : beta_start[k + 1]] = 0.0
        length[:] = 0.0
        for i in range(row_start[k], row_start[k + 1]):
            weight = w[i] * scale[i] * scale[i]
            lead, value = 0, 0.0
            x[:] = 0.0
            for n in range(x_start[i], x_start[i + 1]):
                if x_column[n] >= border:
                    x[x_column[n] - border] = x_value[n]
                    length[x_column[n] - border] += weight * x_value[n] * x_value[n]
                else:
                    lead, value = x_column[n], x_value[n]
            for a in range(-1, t):
                j, pivot = (lead, value) if a < 0 else (border + a, x[a])
                if weight * pivot == 0.0:
                    continue
                D = R[j, t] + weight * pivot * pivot
                if a >= 0 and DEPENDENT * length[a] >= D:
                    continue
                inverse = 1.0 / D
                cosine, sine = R[j, t] * inverse, weight * pivot * inverse
                R[j, t] = D
                weight *= cosine
                for b in range(a + 1, t):
                    x[b], R[j, b] = x[b] - pivot * R[j, b], cosine * R[j, b] + sine * x[b]
        for j in range(beta_start[k], beta_start[k + 1]):
            if R[j, t] > (DEPENDENT * length[j - border] if j >= border else 0.0):
                R[j, t] = 1.0 / R[j, t]
            else:
                R[j, t], deficient = 0.0, k
    return deficient


@kernel
def store_factor(T: Matrix, R: Matrix) -> None:
    """Fill one block's rows of R from the ordinary triangle R_k that T begins with."""
    p, t = len(R), R.shape[1] - 1
    for j in range(p):
        for b in range(j + 1, p):
            R[j, t - p + b] = T[j, b] / T[j, j]
        R[j, t] = 1.0 / (T[j, j] * T[j, j])


@kernel
def _solve_block(R: Matrix, b0: int, b1: int, h: Vector) -> None:
    """Replace the entries of h from b0 up to b1, which are one block's, by (Rᵀ R)⁻¹ times them."""
    t = R.shape[1] - 1
    border = b1 - t
    for j in range(b0, b1):
        for a in range(max(j - border + 1, 0), t):
            h[border + a] -= R[j, a] * h[j]
        h[j] *= R[j, t]
    for j in range(b1 - 1, b0 - 1, -1):
        for a in range(max(j - border + 1, 0), t):
            h[j] -= R[j, a] * h[border + a]


@kernel
def _reduce_blocks(rows: Rows, k0: int, k1: int, w: Vector, R: Matrix, psi: Vector, h: Vector, g: Vector) -> None:
    x_start, x_column, x_value, z_start, z_column, z_value, row_start, beta_start, scale = rows
    for k in range(k0, k1):
        for i in range(row_start[k], row_start[k + 1]):
            value = psi[i] * scale[i]
            for n in range(x_start[i], x_start[i + 1]):
                h[x_column[n]] += x_value[n] * value
        _solve_block(R, beta_start[k], beta_start[k + 1], h)
        for i in range(row_start[k], row_start[k + 1]):
            value = 0.0
            for n in range(x_start[i], x_start[i + 1]):
                value += x_value[n] * h[x_column[n]]
            value = (psi[i] - w[i] * scale[i] * value) * scale[i]
            for n in range(z_start[i], z_start[i + 1]):
                g[z_column[n]] += z_value[n] * value


@kernel
def _expand_blocks(
    rows: Rows, k0: int, k1: int, w: Vector, R: Matrix, h_gamma: Vector, h: Vector, d: Vector, pull: Vector
) -> None:
    """`pull` comes in as zeros, and gathers R⁻¹ R̂ h_gamma."""
    x_start, x_column, x_value, z_start, z_column, z_value, row_start, beta_start, scale = rows
    for k in range(k0, k1):
        for i in range(row_start[k], row_start[k + 1]):
            value = 0.0
            for n in range(z_start[i], z_start[i + 1]):
                value += z_value[n] * h_gamma[z_column[n]]
            d[i] = value
            value *= w[i] * scale[i] * scale[i]
            for n in range(x_start[i], x_start[i + 1]):
                pull[x_column[n]] += x_value[n] * value
        _solve_block(R, beta_start[k], beta_start[k + 1], pull)
        for j in range(beta_start[k], beta_start[k + 1]):
            h[j] -= pull[j]
        for i in range(row_start[k], row_start[k + 1]):
            value = d[i]
            for n in range(x_start[i], x_start[i + 1]):
                value += x_value[n] * h[x_column[n]]
            d[i] = value * scale[i]
