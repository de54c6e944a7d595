"""The modified Newton method (sections 3.2 and 3.3 of Chang, 2006) over a bounded window of blocks."""

from typing import NamedTuple

import numpy as np

from gnss_huber._runtime.compiled import kernel, vector_kernel

from ._blocks import Rows, add_terms, expand_blocks, factor_blocks, reduce_blocks, residuals_of
from ._dense import cholesky, solve_lower, solve_upper, symmetric_product
from ._front import LANES, eliminate, substitute_forward
from ._loss import advance, first_weights, influence, line_search, next_weights
from ._newton import LONGEST
from ._types import Indices, Matrices, Matrix, Vector

# The curvature θ that inactive rows lend (see `next_weights`). A frozen factor keeps it, so it stays well above zero.
FIRST_THETA, SHRINK, LEAST_THETA = 0.5, 0.3, 0.1
FOLD_THETA = 0.25  # θ in a folded block
START_TOLERANCE, START_ITERATIONS = 1.0, 6
REFACTOR = 4.0  # after a step smaller than so many tolerances, the newest block's factor is still good enough
THAW_AFTER, THAWED_THETA = 3, 0.01  # iterations of a step until the whole window is refactored, and the least θ then
RIDGE = 1e-13  # times the diagonal: the rank completion of the factor of γ

# Three sums of terms of equation (12): of the folded blocks, of those and the window's finished ones, and of all.
FOLDED, FROZEN, NEWEST = range(3)


class Iterate(NamedTuple):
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


class Memory(NamedTuple):
    """What is known of the living entries of γ, by slot. The folded blocks are a quadratic in them."""

    slot: Indices  # (q,)
    holder: Indices  # (width,) the entry in each slot, or −1
    fronts: Matrices  # (3, width, width) only the lower triangles count
    diagonals: Matrix  # (3, width) those of Zᵀ W Z
    pull: Vector  # (width,) minus the quadratic's gradient at the present γ
    factor: Matrix  # (width, width) R̃ of the held slots, in their order


@kernel
def take_block(
    x: Iterate, memory: Memory, oldest: int, k: int, born: Indices, tolerance: float, limit: int
) -> tuple[int, bool]:
    """Take in block k, which is the first with rows on the entries `born`, and freeze its factor.

    Section 3.2 fits β_k and the new entries to block k alone, with the rest of γ held. Then section 3.3 iterates on
    the window and all living entries. Return how many iterations that took, and whether it converged.
    """
    width = (len(born) // LANES + 1) * LANES
    alone = Memory(
        memory.slot,
        np.zeros(width, np.int64),
        np.zeros((3, width, width)),
        np.zeros((3, width)),
        np.zeros(width),
        np.zeros((width, width)),
    )
    residuals_of(x.rows, k, k + 1, x.y, x.beta, x.gamma, x.r)
    for i in range(x.rows.row_start[k], x.rows.row_start[k + 1]):
        x.r[i] *= x.rows.scale[i]
    # For the start, the new entries borrow the first slots, and the others have none.
    for n in range(len(born)):
        memory.holder[memory.slot[born[n]]] = born[n]
    for s in range(len(memory.holder)):
        if memory.holder[s] >= 0:
            memory.slot[memory.holder[s]] = -1
    for s in range(width):
        alone.holder[s] = born[s] if s < len(born) else -1
    _mark_slots(alone)
    _descend(x, alone, k, k, 0, START_TOLERANCE, START_ITERATIONS)
    _mark_slots(memory)
    outcome = _descend(x, memory, oldest, k, 1, tolerance, limit)
    _copy(memory, NEWEST, FROZEN)
    return outcome


@kernel
def _mark_slots(memory: Memory) -> None:
    for s in range(len(memory.holder)):
        if memory.holder[s] >= 0:
            memory.slot[memory.holder[s]] = s


@vector_kernel
def _copy(memory: Memory, source: int, target: int) -> None:
    for i in range(len(memory.holder)):
        memory.diagonals[target, i] = memory.diagonals[source, i]
        row, other = memory.fronts[target, i], memory.fronts[source, i]
        for j in range(len(row)):
            row[j] = other[j]


@kernel
def _descend(x: Iterate, memory: Memory, k0: int, k: int, first: int, tolerance: float, limit: int) -> tuple[int, bool]:
    """Iterate on the blocks from k0 to k. Iteration 0 is least squares. As a rule only block k is refactored.

    The window thaws if the step drags on: a precise row frozen as active holds γ like a stiff spring.
    """
    rows, holder, width = x.rows, memory.holder, len(memory.holder)
    i0, i1 = rows.row_start[k0], rows.row_start[k + 1]
    r, d, c, w = x.r[i0:i1], x.d[i0:i1], x.c[i0:i1], x.w[i0:i1]
    places, work, n = np.zeros(width, np.int64), np.zeros((3, width)), 0
    for s in range(width):
        places[n] = s
        n += holder[s] >= 0
    u, h, bend = work[0, :n], work[1], work[2]
    alpha, size, iteration = 0.0, np.inf, first - 1
    while iteration < limit and not (iteration > 0 and size < tolerance):
        iteration += 1
        thawed = first > 0 and iteration > THAW_AFTER
        start = k0 if thawed else k
        i = rows.row_start[start] - i0
        if iteration < 2 or thawed or size > REFACTOR * tolerance:
            if iteration == 0:
                for row in range(len(w)):
                    w[row] = 1.0
            elif iteration == 1:
                first_weights(r[i:], c[i:], w[i:], FIRST_THETA)
            else:
                next_weights(r[i:], d[i:], c[i:], w[i:], alpha, SHRINK, THAWED_THETA if thawed else LEAST_THETA)
            factor_blocks(rows, start, k + 1, x.w, x.R)  # equation (17)
            if n:  # and (19)
                _copy(memory, FOLDED if thawed else FROZEN, NEWEST)
                add_terms(rows, start, k + 1, x.w, x.R, memory.slot, memory.fronts[NEWEST], memory.diagonals[NEWEST])
                cholesky(memory.fronts[NEWEST], memory.diagonals[NEWEST], places[:n], RIDGE, memory.factor)
        if iteration == 0:
            for row in range(len(r)):
                d[row] = r[row]
        else:
            influence(r, c, d)

        _reduce(x, holder, k0, k + 1)  # equation (7)
        for j in range(n):
            u[j] = x.g[holder[places[j]]] + memory.pull[places[j]]
        solve_lower(memory.factor, u)
        solve_upper(memory.factor, u)
        for j in range(n):
            x.h_gamma[holder[places[j]]] = h[places[j]] = u[j]
        expand_blocks(rows, k0, k + 1, x.w, x.R, x.h_gamma, x.h, x.d)

        symmetric_product(memory.fronts[FOLDED], h, bend)
        slope = curvature = 0.0
        for s in range(width):  # the ridge outweighs rounding in the directions that the quadratic leaves open
            slope -= memory.pull[s] * h[s]
            curvature += (bend[s] + RIDGE * memory.diagonals[FOLDED, s] * h[s]) * h[s]
        alpha = min(line_search(r, d, c, slope, max(curvature, 0.0)), LONGEST) if iteration else 1.0
        for j in range(rows.beta_start[k0], rows.beta_start[k + 1]):
            x.beta[j] += alpha * x.h[j]
        for s in range(width):
            memory.pull[s] -= alpha * bend[s]
            if holder[s] >= 0:
                x.gamma[holder[s]] += alpha * h[s]
                x.h_gamma[holder[s]] = 0.0
        size = advance(r, d, c, w, alpha)[0]
    return iteration, size < tolerance


@kernel
def _reduce(x: Iterate, holder: Indices, k0: int, k1: int) -> None:
    """Leave in g the right side for these entries of γ once the blocks' β are eliminated, with ψ taken from d."""
    for j in range(x.rows.beta_start[k0], x.rows.beta_start[k1]):
        x.h[j] = 0.0
    for entry in holder:
        if entry >= 0:
            x.g[entry] = 0.0
    reduce_blocks(x.rows, k0, k1, x.w, x.R, x.d, x.h, x.g)


@kernel
def fold(x: Iterate, memory: Memory, k0: int, end: int, k: int, leaving: Indices, L: Matrix, u: Vector) -> None:
    """Replace the blocks from k0 up to `end` by a quadratic that has the gradient of their loss here.

    Their weights are taken afresh, so that a wrong first impression is not kept. An inactive row keeps some
    curvature, because with Newton's weight of 0 it would pull for ever, however far γ followed it.

    The entries in the slots `leaving` are eliminated. Each is then u less L times those that outlive it.
    """
    rows, holder, front, diagonal = x.rows, memory.holder, memory.fronts[FOLDED], memory.diagonals[FOLDED]
    i0, i1 = rows.row_start[k0], rows.row_start[end]
    first_weights(x.r[i0:i1], x.c[i0:i1], x.w[i0:i1], FOLD_THETA)
    factor_blocks(rows, k0, end, x.w, x.R)
    add_terms(rows, k0, end, x.w, x.R, memory.slot, front, diagonal)
    influence(x.r[i0:i1], x.c[i0:i1], x.d[i0:i1])
    _reduce(x, holder, k0, end)
    for s in range(len(holder)):
        memory.pull[s] += x.g[holder[s]] if holder[s] >= 0 else 0.0

    D = np.zeros(len(leaving))
    eliminate(front, diagonal, leaving, L, D)
    substitute_forward(leaving, L, D, u, memory.pull)
    for n in range(len(leaving)):
        u[n] += x.gamma[holder[leaving[n]]]
        for s in range(len(holder)):
            u[n] += L[n, s] * x.gamma[holder[s]] if holder[s] >= 0 else 0.0
    for s in leaving:
        holder[s] = -1
    _copy(memory, FOLDED, FROZEN)
    add_terms(rows, end, k, x.w, x.R, memory.slot, memory.fronts[FROZEN], memory.diagonals[FROZEN])
