"""The recursion over a session, at a cost that grows only with its length."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gnss_huber._runtime.compiled import kernel

from ._blocks import reduce_blocks
from ._dense import solve_lower
from ._front import assign_slots, padded, substitute_back
from ._inverse import trailing_gain
from ._recursion import Iterate, Memory, fold, take_block
from ._types import Indices, Matrices, Matrix, Progress, Vector
from .session import Session

PROGRESS_BLOCKS = 256


@dataclass(frozen=True)
class Recursion:
    """What was known at each step k. The covariances are those of that step's last Newton matrix."""

    beta: Vector  # β_{k|k}, end to end
    own: Matrices  # (K, t, t) the covariance of the last t entries of β_{k|k} if γ were known; NaN if it has fewer
    shared: Matrices  # (K, t, t) what the uncertainty of γ_k adds
    iterations: Indices  # (K,)
    start: tuple[Vector, Vector]  # the recursion's last word on all of β and γ


class Lives(NamedTuple):
    """When the entries of γ enter the window and leave it."""

    births: Indices  # the entries, by their first block
    born: Indices  # (K + 1,) how many of them come before each block
    leaving: Indices  # the slots of the entries, by their last block
    left: Indices  # (K + 1,) likewise
    L: Matrix  # with `constant`, each that has left as a linear function of those that outlived it
    constant: Vector


def recurse(
    session: Session,
    *,
    window: int = 8,
    trailing: int = 3,
    watch: Iterable[int] = (),
    on_watch: Callable[[int, Indices, Vector, Matrix], None] | None = None,
    tolerance: float = 0.5,
    max_iterations: int = 10,
    progress: Progress | None = None,
) -> Recursion:
    """Run the modified Newton method through the blocks. Whenever the window is full, its older half is folded.

    A step ends when no residual changes by the share `tolerance` of its c. What it leaves undone stays in the next
    step's gradient. After each watched block k, `on_watch` is given k, the entries of γ alive at it in ascending
    order, their values and their covariance.
    """
    K, pattern, x, stride = session.blocks, session.pattern, _blank_iterate(session), (window + 1) // 2
    slots = assign_slots(pattern.first, pattern.last, pattern.last // stride * stride + window, K)
    memory = _blank_memory(slots.slot, slots.width)
    births = np.argsort(pattern.first, kind="stable")
    born, count = np.searchsorted(pattern.first[births], np.arange(K + 1)), len(slots.order)
    lives = Lives(births, born, slots.order_slot, slots.retired, np.zeros((count, slots.width)), np.zeros(count))

    beta, iterations, oldest = np.empty_like(x.beta), np.zeros(K, np.int64), 0
    own, shared = np.full((2, K, trailing, trailing), np.nan)
    watched = set(map(int, watch)) if on_watch else set()
    stops = {*range(0, K, 1 if trailing else PROGRESS_BLOCKS), *(k + 1 for k in watched), K}
    for k0, k1 in pairwise(sorted(stops)):
        oldest, _ = _run(x, memory, lives, oldest, k0, k1, window, tolerance, max_iterations, beta, iterations)
        k, places = k1 - 1, np.flatnonzero(memory.holder >= 0)
        if 0 < trailing <= session.beta_start[k1] - session.beta_start[k]:
            gain = np.empty((trailing, slots.width))
            trailing_gain(x.rows, k, x.w, x.R, memory.slot, own[k], gain)
            root = gain.take(places, axis=1)
            _whiten(memory.factor, root)
            shared[k] = root @ root.T
        if on_watch and k in watched:
            entries = memory.holder[places]
            alive = np.flatnonzero(pattern.last[entries] >= k)
            alive = alive[np.argsort(entries[alive])]
            root = np.eye(len(places))[alive]
            _whiten(memory.factor, root)
            on_watch(k, entries[alive], x.gamma[entries[alive]], root @ root.T)
        if progress:
            progress(k1 / K)

    if gone := slots.retired[oldest]:
        substitute_back(lives.leaving[:gone], lives.L[:gone], lives.constant[:gone], x.gamma[memory.holder])
        x.gamma[slots.order[:gone]] = lives.constant[:gone]
    _refit_folded(session, x, oldest)
    return Recursion(beta, own, shared, iterations, (x.beta, x.gamma))


class GrowingWindow:
    """The same recursion for blocks that are still arriving. Every entry of γ keeps a slot for good."""

    def __init__(self, length: int, tolerance: float, max_iterations: int) -> None:
        self.length, self.tolerance, self.max_iterations = length, float(tolerance), max_iterations
        self.oldest = 0  # the first block that is not folded
        self.memory = _blank_memory(np.zeros(0, np.int64), 0)

    def step(self, x: Iterate, k: int, entries: Indices) -> tuple[int, bool]:
        """Take in block k, which has rows on these entries. Return its iterations, and whether they converged."""
        memory = _widened(self.memory, padded(len(x.gamma)))._replace(slot=np.arange(len(x.gamma), dtype=np.int64))
        births, (born, left, iterations) = entries[memory.holder[entries] < 0], np.zeros((3, k + 2), np.int64)
        born[-1], self.memory = len(births), memory
        lives = Lives(births, born, births[:0], left, np.zeros((0, len(memory.pull))), np.zeros(0))
        limits = self.length, self.tolerance, self.max_iterations
        self.oldest, converged = _run(x, memory, lives, self.oldest, k, k + 1, *limits, x.beta, iterations)
        return int(iterations[k]), converged


@kernel
def _run(
    x: Iterate,
    memory: Memory,
    lives: Lives,
    oldest: int,
    k0: int,
    k1: int,
    window: int,
    tolerance: float,
    limit: int,
    beta: Vector,
    iterations: Indices,
) -> tuple[int, bool]:
    """Take in these blocks. Return the first that is then not folded, and whether the last step converged."""
    converged = False
    for k in range(k0, k1):
        if k - oldest == window:
            end = oldest + (window + 1) // 2
            a, b = lives.left[oldest], lives.left[end]
            fold(x, memory, oldest, end, k, lives.leaving[a:b], lives.L[a:b], lives.constant[a:b])
            oldest = end
        born = lives.births[lives.born[k] : lives.born[k + 1]]
        iterations[k], converged = take_block(x, memory, oldest, k, born, tolerance, limit)
        for j in range(x.rows.beta_start[k], x.rows.beta_start[k + 1]):
            beta[j] = x.beta[j]
    return oldest, converged


@kernel
def _whiten(factor: Matrix, rows: Matrix) -> None:
    for n in range(len(rows)):
        solve_lower(factor, rows[n])


def _blank_iterate(session: Session) -> Iterate:
    N, p, q = len(session.y), session.X.shape[1], session.Z.shape[1]
    y, R = np.require(session.y, np.float64, "C"), np.zeros((p, session.pattern.border + 1))
    r, w, d, beta, h, gamma, h_gamma, g = (np.zeros(size) for size in (N, N, N, p, p, q, q, q))
    return Iterate(session.rows, y, session.c, r, w, d, beta, h, R, gamma, h_gamma, g)


def _blank_memory(slot: Indices, width: int) -> Memory:
    square = width, width
    return Memory(
        slot, np.full(width, -1), np.zeros((3, *square)), np.zeros((3, width)), np.zeros(width), np.zeros(square)
    )


def _widened(memory: Memory, width: int) -> Memory:
    if width == len(memory.pull):
        return memory
    wider = _blank_memory(memory.slot, width)
    for old, new in zip(memory, wider, strict=True):
        new[tuple(map(slice, old.shape))] = old
    return wider


def _refit_folded(session: Session, x: Iterate, end: int) -> None:
    """Fit the β of the blocks before `end` to the final γ, with the weights that they were folded with."""
    psi = session.residuals(x.beta, x.gamma)
    psi *= session.scale
    psi *= x.w
    x.h[:] = 0.0
    reduce_blocks(x.rows, 0, end, x.w, x.R, psi, x.h, x.g)
    x.beta[:] += x.h
