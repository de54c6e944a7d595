"""The factor R̃ of γ by the Cholesky factorisation (12), for a γ of which few entries are alive at once.

Each living entry holds a slot in a small dense matrix, the front. When its last block has been added, the entry is
eliminated and its row of R̃ is stored by slot, free of square roots: R̃ᵀ R̃ = Lᵀ D L. A row is zero in every slot that
was empty at the time, so the substitutions need not know who held which slot when.
"""

from dataclasses import dataclass

import numpy as np

from gnss_huber._runtime.compiled import kernel, vector_kernel

from ._types import Indices, Matrix, Vector

LANES = 16  # the front's width is a multiple of this, so that vector loops have no remainder
AT_ONCE = 6  # vectors in a product, whose factors then fit in the processor's registers
LOST = 1e-13  # a pivot below this share of its column's squared length is rounding error
COMPLETED = 1e-8  # the share that takes its place


def padded(width: int) -> int:
    """The width of a front with at least this many slots."""
    return -(-max(width, 1) // LANES) * LANES


@dataclass(frozen=True)
class Slots:
    """Where each entry of γ stands in the front, and when it leaves. Entries without rows have no part in it."""

    slot: Indices  # (q,) −1 for an entry without rows
    width: int
    order: Indices  # the entries, in the order of their elimination
    order_slot: Indices  # their slots
    retired: Indices  # (K + 1,) how many of them have their last row before each block


def assign_slots(first: Indices, last: Indices, free: Indices, blocks: int) -> Slots:
    """Give each entry the lowest slot that is empty from its block `first` until, but not at, its block `free`."""
    used = np.flatnonzero(last >= 0)
    slot = np.full(len(first), -1, np.int64)
    _lowest_slots(used[np.lexsort((-last[used], first[used]))], first, free, slot, np.zeros(len(used), np.int64))
    order = used[np.argsort(last[used], kind="stable")]
    retired = np.searchsorted(last[order], np.arange(blocks + 1))
    return Slots(slot, padded(int(slot.max(initial=0)) + 1), order, slot[order], retired)


@kernel
def _lowest_slots(births: Indices, first: Indices, free: Indices, slot: Indices, free_at: Indices) -> None:
    for n in range(len(births)):
        entry, s = births[n], 0
        while free_at[s] > first[entry]:
            s += 1
        slot[entry], free_at[s] = s, free[entry]


@vector_kernel
def subtract_products(front: Matrix, V: Matrix, factor: Vector) -> None:
    """Take Σ factor_a v_a v_aᵀ off the lower triangle. What lies above it is never read.

    Copies of some vectors at a time serve two rows at once, and show the compiler that they do not overlap the front.
    """
    width = len(front)
    plain, scaled = np.zeros((AT_ONCE, width)), np.zeros((AT_ONCE, width))
    for first in range(0, len(V), AT_ONCE):
        for a in range(AT_ONCE):
            source, own = V[min(first + a, len(V) - 1)], factor[first + a] if first + a < len(V) else 0.0
            for j in range(width):
                plain[a, j], scaled[a, j] = source[j], own * source[j]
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
def set_aside(front: Matrix, diagonal: Vector, slots: Indices, L: Matrix, D: Vector) -> None:
    """Move these slots' columns of the front to L and their part of the diagonal to D, for a later `eliminate`."""
    for n in range(len(slots)):
        s = slots[n]
        D[n], diagonal[s] = diagonal[s], 0.0
        for j in range(len(front)):
            L[n, j] = front[s, j] if j < s else front[j, s]
            front[s, j] = front[j, s] = 0.0


@vector_kernel
def eliminate(front: Matrix, diagonal: Vector, slots: Indices, L: Matrix, D: Vector) -> int:
    """Eliminate the entries in these slots, writing their rows of L and D. Return one that lost its pivot, or −1.

    L and D come in as zeros, or with what was set aside from another front. A lost pivot is replaced, which completes
    the rank as if a weak row on that entry alone had been added.
    """
    width, lost = len(front), -1
    for n in range(len(slots)):
        s = slots[n]
        diagonal[s] += D[n]
        for j in range(width):
            L[n, j] += front[s, j] if j < s else front[j, s]
        for m in range(n):
            factor = L[m, s] * D[m]
            for j in range(width):
                L[n, j] -= factor * L[m, j]
        D[n] = L[n, s]
        if not D[n] > LOST * diagonal[s]:
            D[n], lost = abs(D[n]) + COMPLETED * diagonal[s] if diagonal[s] > 0.0 else 1.0, n
        for m in range(n + 1):
            L[n, slots[m]] = 0.0
        factor = 1.0 / D[n]
        for j in range(width):
            L[n, j] *= factor
    subtract_products(front, L, D)
    for n in range(len(slots)):
        diagonal[slots[n]] = 0.0
        for j in range(width):
            front[slots[n], j] = front[j, slots[n]] = 0.0
    return lost


@vector_kernel
def substitute_forward(slots: Indices, L: Matrix, D: Vector, u: Vector, carried: Vector) -> None:
    """Replace u by D⁻¹ L⁻ᵀ u. `carried` holds, by slot, what the right-hand side has gathered for living entries."""
    for n in range(len(slots)):
        value = u[n] + carried[slots[n]]
        carried[slots[n]] = 0.0
        for j in range(len(carried)):
            carried[j] -= value * L[n, j]
        u[n] = value / D[n]


@vector_kernel
def substitute_back(slots: Indices, L: Matrix, u: Vector, known: Vector) -> None:
    """Replace u by L⁻¹ u. `known` holds, by slot, the solution for the entries that outlive these."""
    for n in range(len(slots) - 1, -1, -1):
        value = u[n]
        for j in range(len(known)):
            value -= L[n, j] * known[j]
        u[n] = known[slots[n]] = value


@vector_kernel
def restore(covariance: Matrix, slots: Indices, L: Matrix, D: Vector, variance: Vector) -> None:
    """Undo an elimination in the inverse: bring these entries back into the covariance of the living ones."""
    width = len(covariance)
    column = np.zeros(width)
    for n in range(len(slots) - 1, -1, -1):
        variance[n] = 1.0 / D[n]
        for i in range(width):
            value = 0.0
            for j in range(width):
                value -= covariance[i, j] * L[n, j]
            column[i] = value
            variance[n] -= value * L[n, i]
        column[slots[n]] = variance[n]
        for j in range(width):
            covariance[slots[n], j] = covariance[j, slots[n]] = column[j]
