"""The orthogonal factorisation (9) of sparse blocks, and the products with it.

R_k is kept free of square roots, as R_kᵀ R_k = Uᵀ D U with a unit diagonal in U. The last t columns of X_k are its
border, and no row has more than one entry before them, so U is the identity outside the border's columns. Row j of
the array `R` holds those t entries of U and then 1 / D_j. Neither Q nor R̂ = R⁻ᵀ Xᵀ Z is stored.

Every function works on the blocks from k0 up to k1, with each row multiplied by its scale and weighted by w.
"""

from typing import NamedTuple

import numpy as np

from gnss_huber._runtime.compiled import kernel

from ._front import subtract_products
from ._types import Indices, Matrix, Vector

DEPENDENT = 1e-20  # a column of X has no rank of its own if less than this share of its squared length is left
DENSE = 0.2  # a row of R̂ that fills more than this share of the front is faster as a dense one


class Rows(NamedTuple):
    """A session as the kernels take it. Unsigned indices spare them the test for negative ones."""

    x_start: Indices
    x_column: Indices
    x_value: Vector
    z_start: Indices
    z_column: Indices
    z_value: Vector
    row_start: Indices
    beta_start: Indices
    scale: Vector


@kernel
def factor_blocks(rows: Rows, k0: int, k1: int, w: Vector, R: Matrix) -> int:
    """Compute each R_k by Gentleman's form of Givens rotations. Return a block whose X lacks rank, or −1.

    A column without rank gets 1 / D = 0, which holds its unknown still.
    """
    x_start, x_column, x_value, _, _, _, row_start, beta_start, scale = rows
    t = R.shape[1] - 1
    x, length = np.zeros(t), np.zeros(t)
    deficient = -1
    for k in range(k0, k1):
        border = beta_start[k + 1] - t
        for j in range(beta_start[k], beta_start[k + 1]):
            for a in range(t + 1):
                R[j, a] = 0.0
        for a in range(t):
            length[a] = 0.0
        for i in range(row_start[k], row_start[k + 1]):
            weight = w[i] * scale[i] * scale[i]
            lead, value = 0, 0.0
            for a in range(t):
                x[a] = 0.0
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
def add_terms(
    rows: Rows, k0: int, k1: int, w: Vector, R: Matrix, slot: Indices, front: Matrix, diagonal: Vector
) -> None:
    """Add each block's term of equation (12), R̄ᵀ R̄ = Zᵀ Z − R̂ᵀ R̂, to the lower triangle of the front.

    `diagonal` gathers that of Zᵀ Z, the yardstick for pivots. Entries of γ with a negative slot are left out.
    """
    x_start, x_column, x_value, z_start, z_column, z_value, row_start, beta_start, scale = rows
    t, width = R.shape[1] - 1, len(front)
    x, places, values = np.zeros(t), np.zeros(width + 1, np.uint32), np.zeros(width)
    for k in range(k0, k1):
        b0, border = beta_start[k], beta_start[k + 1] - t
        size = t + (border - b0 if border > b0 else 0)
        # U⁻ᵀ Xᵀ W Z and 1 / D, with the border's rows first
        G, inverse = np.zeros((size, width)), np.zeros(size)
        for a in range(size):
            j = border + a if a < t else b0 + a - t
            inverse[a] = R[j, t] if j >= b0 else 0.0
        for i in range(np.uint64(row_start[k]), np.uint64(row_start[k + 1])):
            m = 0
            for n in range(z_start[i], z_start[i + np.uint64(1)]):
                s = slot[z_column[n]]
                if s >= 0:
                    places[np.uint64(m)], values[np.uint64(m)] = s, z_value[n]
                    m += 1
            if m == 0:
                continue
            weight, j, lead = w[i] * scale[i] * scale[i], b0, 0.0
            for a in range(t):
                x[a] = 0.0
            for n in range(x_start[i], x_start[i + np.uint64(1)]):
                if x_column[n] >= border:
                    x[np.uint64(x_column[n] - border)] = x_value[n]
                else:
                    j, lead = x_column[n], x_value[n]
            for a in range(t):  # x becomes U⁻ᵀ x
                value = x[a] - lead * R[np.uint64(j), a] if lead != 0.0 else x[a]
                for b in range(a):
                    if x[b] != 0.0:
                        value -= x[b] * R[np.uint64(border + b), a]
                x[a] = value
            for u in range(m):
                p, z = places[u], weight * values[u]
                diagonal[p] += z * values[u]
                for v in range(u + 1):
                    front[max(p, places[v]), min(p, places[v])] += z * values[v]
                for a in range(t):
                    G[a, p] += z * x[a]
                if lead != 0.0:
                    G[np.uint64(t + j - b0), p] += z * lead
        dense = t  # rows of G that are nearly empty are taken off entry by entry, and the others together
        for a in range(t, size):
            m = 0
            for s in range(width):
                places[np.uint64(m)] = s
                m += G[a, s] != 0.0
            if m > DENSE * width:
                for s in range(width):
                    G[dense, s] = G[a, s]
                inverse[dense] = inverse[a]
                dense += 1
                continue
            for u in range(m):
                z = inverse[a] * G[a, places[u]]
                for v in range(u + 1):
                    front[places[u], places[v]] -= z * G[a, places[v]]
        subtract_products(front, G[:dense], inverse)


@kernel
def solve_block(R: Matrix, b0: int, b1: int, h: Vector) -> None:
    """Replace h, which is as long as the block's β, by (Rᵀ R)⁻¹ h."""
    t = R.shape[1] - 1
    border = b1 - b0 - t
    for j in range(b1 - b0):
        for a in range(j - border + 1 if j >= border else 0, t):
            h[border + a] -= R[b0 + j, a] * h[j]
        h[j] *= R[b0 + j, t]
    for j in range(b1 - b0 - 1, -1, -1):
        for a in range(j - border + 1 if j >= border else 0, t):
            h[j] -= R[b0 + j, a] * h[border + a]


@kernel
def reduce_blocks(rows: Rows, k0: int, k1: int, w: Vector, R: Matrix, psi: Vector, h: Vector, g: Vector) -> None:
    """The forward half of a solve: h becomes (Rᵀ R)⁻¹ (h + Xᵀ ψ), and Zᵀ (ψ − W X h) is added to g."""
    x_start, x_column, x_value, z_start, z_column, z_value, row_start, beta_start, scale = rows
    for k in range(k0, k1):
        for i in range(np.uint64(row_start[k]), np.uint64(row_start[k + 1])):
            value = psi[i] * scale[i]
            for n in range(x_start[i], x_start[i + np.uint64(1)]):
                h[x_column[n]] += x_value[n] * value
        solve_block(R, beta_start[k], beta_start[k + 1], h[beta_start[k] : beta_start[k + 1]])
        for i in range(np.uint64(row_start[k]), np.uint64(row_start[k + 1])):
            value = 0.0
            for n in range(x_start[i], x_start[i + np.uint64(1)]):
                value += x_value[n] * h[x_column[n]]
            value = (psi[i] - w[i] * scale[i] * value) * scale[i]
            for n in range(z_start[i], z_start[i + np.uint64(1)]):
                g[z_column[n]] += z_value[n] * value


@kernel
def expand_blocks(rows: Rows, k0: int, k1: int, w: Vector, R: Matrix, h_gamma: Vector, h: Vector, d: Vector) -> None:
    """The backward half: take R⁻¹ R̂ h_gamma off h, and set d to the scaled X h + Z h_gamma."""
    x_start, x_column, x_value, z_start, z_column, z_value, row_start, beta_start, scale = rows
    for k in range(k0, k1):
        b0, b1 = beta_start[k], beta_start[k + 1]
        pull = np.zeros(b1 - b0)
        for i in range(np.uint64(row_start[k]), np.uint64(row_start[k + 1])):
            value = 0.0
            for n in range(z_start[i], z_start[i + np.uint64(1)]):
                value += z_value[n] * h_gamma[z_column[n]]
            d[i] = value
            value *= w[i] * scale[i] * scale[i]
            for n in range(x_start[i], x_start[i + np.uint64(1)]):
                pull[np.uint64(x_column[n] - b0)] += x_value[n] * value
        solve_block(R, b0, b1, pull)
        for j in range(b1 - b0):
            h[b0 + j] -= pull[j]
        for i in range(np.uint64(row_start[k]), np.uint64(row_start[k + 1])):
            value = d[i]
            for n in range(x_start[i], x_start[i + np.uint64(1)]):
                value += x_value[n] * h[x_column[n]]
            d[i] = value * scale[i]


@kernel
def residuals_of(rows: Rows, k0: int, k1: int, y: Vector, beta: Vector, gamma: Vector, r: Vector) -> None:
    """Set r to y − X β − Z γ, not scaled."""
    x_start, x_column, x_value, z_start, z_column, z_value, row_start, _, _ = rows
    for i in range(np.uint64(row_start[k0]), np.uint64(row_start[k1])):
        value = y[i]
        for n in range(x_start[i], x_start[i + np.uint64(1)]):
            value -= x_value[n] * beta[x_column[n]]
        for n in range(z_start[i], z_start[i + np.uint64(1)]):
            value -= z_value[n] * gamma[z_column[n]]
        r[i] = value
