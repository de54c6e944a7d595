"""The factor R̃ of γ by the Cholesky factorisation (12), for a γ of which few entries are alive at once.

Each living entry holds a slot in a small dense matrix, the front, of which only the lower triangle counts. When its
last block has been added, the entry is eliminated and its row of R̃ is stored by slot, free of square roots:
R̃ᵀ R̃ = Lᵀ D L. A row is zero in every slot that was empty at the time, so the substitutions need not know who held
which slot when.
"""

import numpy as np

from gnss_huber._runtime.compiled import vector_kernel

from ._types import Matrix, Vector
from .session import LANES, Rows, Slots

AT_ONCE = 6  # vectors in a product, whose factors then fit in the processor's registers
DENSE = 0.2  # a row of R̂ that fills more than this share of the front is faster as a dense one
LOST = 1e-13  # a pivot below this share of its column's squared length is rounding error
COMPLETED = 1e-8  # the share that takes its place


@vector_kernel
def add_terms(
    rows: Rows,
    k0: int,
    k1: int,
    w: Vector,
    R: Matrix,
    slots: Slots,
    front: Matrix,
    diagonal: Vector,
    L: Matrix,
    D: Vector,
) -> None:
    """Add each block's term of equation (12), R̄ᵀ R̄ = Zᵀ Z − R̂ᵀ R̂, to the front, and the diagonal of Zᵀ Z to `diagonal`.

    After an entry's last block, its column moves to L and its part of the diagonal to D, for `eliminate`.
    """
    x_start, x_column, x_value, z_start, z_column, z_value, row_start, beta_start, scale = rows
    slot, order, retired = slots
    t, width = R.shape[1] - 1, len(front)
    places = np.empty(width + 1, np.uint32)
    for k in range(k0, k1):
        b0, p = beta_start[k], np.int64(beta_start[k + 1] - beta_start[k])
        G, inverse = np.zeros((p, width)), np.empty(p)  # Xᵀ W Z and then U⁻ᵀ times that; 1 / D
        for i in range(row_start[k], row_start[k + 1]):
            weight = w[i] * scale[i] * scale[i]
            for n in range(z_start[i], z_start[i + 1]):
                s, z = np.uint32(slot[z_column[n]]), weight * z_value[n]
                places[n - z_start[i]] = s
                diagonal[s] += z * z_value[n]
                for m in range(z_start[i], n + 1):
                    other = places[m - z_start[i]]
                    front[max(s, other), min(s, other)] += z * z_value[m]
                for m in range(x_start[i], x_start[i + 1]):
                    G[x_column[m] - b0, s] += z * x_value[m]
        dense = 0  # rows of G that are nearly empty are taken off entry by entry, and the others together
        for j in range(p):
            filled = 0
            for u in range(width):
                places[filled] = u
                filled += G[j, u] != 0.0
            for a in range(max(j - p + t + 1, 0), t):
                for u in range(filled):
                    G[p - t + a, places[u]] -= R[b0 + j, a] * G[j, places[u]]
            if filled > DENSE * width:
                for u in range(width):
                    G[dense, u] = G[j, u]
                inverse[dense] = R[b0 + j, t]
                dense += 1
                continue
            for u in range(filled):
                z = R[b0 + j, t] * G[j, places[u]]
                for v in range(u + 1):
                    front[places[u], places[v]] -= z * G[j, places[v]]
        _subtract_products(front, G[:dense], inverse)
        for n in range(retired[k], retired[k + 1]):
            s = slot[order[n]]
            D[n], diagonal[s] = diagonal[s], 0.0
            for u in range(width):
                L[n, u] = front[max(s, u), min(s, u)]
                front[s, u] = front[u, s] = 0.0


@vector_kernel
def _subtract_products(front: Matrix, V: Matrix, factor: Vector) -> None:
    """Take Σ factor_a v_a v_aᵀ off the front.

    Copies of some vectors at a time serve two rows at once, and show the compiler that they do not overlap the front.
    """
    width = len(front)
    plain, scaled = np.empty((AT_ONCE, width)), np.empty((AT_ONCE, width))
    for first in range(0, len(V), AT_ONCE):
        for a in range(AT_ONCE):
            source, own = min(first + a, len(V) - 1), factor[first + a] if first + a < len(V) else 0.0
            for j in range(width):
                plain[a, j], scaled[a, j] = V[source, j], own * V[source, j]
        for i in range(0, width, 2):
            upper, lower = front[i], front[i + 1]
            for j in range((i // LANES + 1) * LANES):
                above = below = 0.0
                for a in range(AT_ONCE):
                    above += scaled[a, i] * plain[a, j]
                    below += scaled[a, i + 1] * plain[a, j]
                upper[j] -= above
                lower[j] -= below


@vector_kernel
def eliminate(slots: Slots, k0: int, k1: int, front: Matrix, diagonal: Vector, L: Matrix, D: Vector) -> int:
    """Finish the rows of L and D for the entries that end in these blocks. Return one that lost its pivot, or −1.

    The front holds what the blocks before k0 have left. A lost pivot is replaced, which completes the rank as if a
    weak row on that entry alone had been added.
    """
    slot, order, retired = slots
    width, lost = len(front), -1
    for k in range(k0, k1):
        first, end = retired[k], retired[k + 1]
        for n in range(first, end):
            s = slot[order[n]]
            for j in range(width):
                L[n, j] += front[max(s, j), min(s, j)]
            for m in range(first, n):
                factor = L[m, s] * D[m]
                for j in range(width):
                    L[n, j] -= factor * L[m, j]
            length, D[n], diagonal[s] = D[n] + diagonal[s], L[n, s], 0.0
            if not D[n] > LOST * length:
                D[n], lost = abs(D[n]) + COMPLETED * length if length > 0.0 else 1.0, order[n]
            for m in range(first, n + 1):
                L[n, slot[order[m]]] = 0.0
            factor = 1.0 / D[n]
            for j in range(width):
                L[n, j] *= factor
        _subtract_products(front, L[first:end], D[first:end])
        for n in range(first, end):
            s = slot[order[n]]
            for j in range(width):
                front[s, j] = front[j, s] = 0.0
    return lost


@vector_kernel
def substitute(slots: Slots, L: Matrix, D: Vector, g: Vector) -> None:
    """Replace g by (Lᵀ D L)⁻¹ g."""
    slot, order, _ = slots
    carried = np.zeros(L.shape[1])  # by slot: what the right side has gathered, and on the way back the solution
    for n in range(len(order)):
        value, carried[slot[order[n]]] = g[order[n]] + carried[slot[order[n]]], 0.0
        for j in range(len(carried)):
            carried[j] -= value * L[n, j]
        g[order[n]] = value / D[n]
    for n in range(len(order) - 1, -1, -1):
        value = g[order[n]]
        for j in range(len(carried)):
            value -= L[n, j] * carried[j]
        g[order[n]] = carried[slot[order[n]]] = value
