"""The parts of the inverse of the normal matrix that are worth having, by one sweep from the last block back."""

import numpy as np

from gnss_huber._runtime.compiled import vector_kernel

from ._types import Matrices, Matrix, Vector
from .session import Rows, Slots


@vector_kernel
def restore(slots: Slots, k0: int, k1: int, L: Matrix, D: Vector, S: Matrix, variance: Vector) -> None:
    """Bring the entries that end in these blocks back into S, the living ones' covariance by slot."""
    slot, order, retired = slots
    width = len(S)
    column = np.empty(width)
    for n in range(retired[k1] - 1, retired[k0] - 1, -1):
        s, own = slot[order[n]], 1.0 / D[n]
        for i in range(width):
            value = 0.0
            for j in range(width):
                value -= S[i, j] * L[n, j]
            column[i] = value
            own -= value * L[n, i]
        column[s] = variance[order[n]] = own
        for j in range(width):
            S[s, j] = S[j, s] = column[j]


@vector_kernel
def sweep_blocks(
    rows: Rows,
    k0: int,
    k1: int,
    w: Vector,
    R: Matrix,
    slots: Slots,
    L: Matrix,
    D: Vector,
    S: Matrix,
    variance: Vector,
    own: Matrices,
    shared: Matrices,
    leverage: Vector,
) -> None:
    """Carry S back from block k1 to k0, and fill in these blocks' parts of a `Covariance`.

    With the gain H = (Rᵀ R)⁻¹ Xᵀ W Z, β has the covariance (Rᵀ R)⁻¹ + H S Hᵀ, and −H S with γ.
    """
    x_start, x_column, x_value, z_start, z_column, z_value, row_start, beta_start, scale = rows
    slot, trailing = slots.slot, own.shape[1]
    for k in range(k1 - 1, k0 - 1, -1):
        restore(slots, k, k + 1, L, D, S, variance)
        b0, p = beta_start[k], np.int64(beta_start[k + 1] - beta_start[k])
        H, given_gamma = np.zeros((p, len(S))), np.zeros((p, p))
        for j in range(p):
            given_gamma[j, j] = 1.0
        for i in range(row_start[k], row_start[k + 1]):
            for n in range(z_start[i], z_start[i + 1]):
                s, z = np.uint32(slot[z_column[n]]), w[i] * scale[i] * scale[i] * z_value[n]
                for m in range(x_start[i], x_start[i + 1]):
                    H[x_column[m] - b0, s] += z * x_value[m]
        _solve_rows(R[b0 : b0 + p], H)
        _solve_rows(R[b0 : b0 + p], given_gamma)
        HS, added = np.zeros((p, len(S))), np.zeros((p, p))
        _add_row_products(H, S, HS)
        _add_row_products(HS, H, added)
        for u in range(trailing if trailing <= p else 0):
            for v in range(trailing):
                corner = p - trailing + u, p - trailing + v
                own[k, u, v], shared[k, u, v] = given_gamma[corner], added[corner]
        if not len(leverage):
            continue
        for i in range(row_start[k], row_start[k + 1]):
            value = 0.0
            for n in range(x_start[i], x_start[i + 1]):
                a = x_column[n] - b0
                for m in range(x_start[i], x_start[i + 1]):
                    b = x_column[m] - b0
                    value += x_value[n] * x_value[m] * (given_gamma[a, b] + added[a, b])
            for n in range(z_start[i], z_start[i + 1]):
                s = np.uint32(slot[z_column[n]])
                half = 0.5 * z_value[n] * S[s, s]
                for m in range(z_start[i], n):
                    half += z_value[m] * S[s, np.uint32(slot[z_column[m]])]
                for m in range(x_start[i], x_start[i + 1]):
                    half -= x_value[m] * HS[x_column[m] - b0, s]
                value += 2.0 * z_value[n] * half
            leverage[i] = value * w[i] * scale[i] * scale[i]


@vector_kernel
def _add_row_products(A: Matrix, B: Matrix, product: Matrix) -> None:
    """Add A Bᵀ. `np.dot` is no faster at these sizes, and takes seconds to compile."""
    for i in range(len(A)):
        for j in range(len(B)):
            value = 0.0
            for n in range(A.shape[1]):
                value += A[i, n] * B[j, n]
            product[i, j] += value


@vector_kernel
def _solve_rows(R: Matrix, A: Matrix) -> None:
    """Replace A by (Rᵀ R)⁻¹ A, for one block's R."""
    p, t = len(R), R.shape[1] - 1
    for j in range(p):
        for a in range(max(j - p + t + 1, 0), t):
            row, factor = A[p - t + a], R[j, a]
            for s in range(len(row)):
                row[s] -= factor * A[j, s]
    for j in range(p - 1, -1, -1):
        row, inverse = A[j], R[j, t]
        for s in range(len(row)):
            row[s] *= inverse
        for a in range(max(j - p + t + 1, 0), t):
            later, factor = A[p - t + a], R[j, a]
            for s in range(len(row)):
                row[s] -= factor * later[s]
