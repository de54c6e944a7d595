"""The recursion over a whole session, at a cost that grows only with its length."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri, dtrtrs

from ._blocks import reduce_blocks
from ._front import Slots, assign_slots, eliminate, substitute_back, substitute_forward
from ._inverse import trailing_gain
from ._recursion import Iterate, Window
from ._types import Indices, Matrix, Progress, Vector
from .session import Session


@dataclass(frozen=True)
class Recursion:
    """What was known at each step k. The covariances are those of that step's last Newton matrix."""

    beta: Vector  # β_{k|k}, end to end
    own: Matrix  # (K, t, t) the covariance of the last t entries of β_{k|k} if γ were known; NaN if it has fewer
    shared: Matrix  # (K, t, t) what the uncertainty of γ_k adds
    iterations: Indices  # (K,)
    start: tuple[Vector, Vector]  # the recursion's last word on all of β and γ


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

    After each watched block k, `on_watch` is given k, the entries of γ alive at it in ascending order, their values
    and their covariance.
    """
    K, pattern, x = session.blocks, session.pattern, _blank_iterate(session)
    memory = Window(window, tolerance, max_iterations)
    slots = assign_slots(pattern.first, pattern.last, pattern.last // memory.stride * memory.stride + window, K)
    memory.lay_out(x, slots.slot, slots.width)
    retired = _Retired(slots)
    births = np.argsort(pattern.first, kind="stable")
    born, beta_start = np.searchsorted(pattern.first[births], np.arange(K + 1)).tolist(), session.beta_start.tolist()

    beta, iterations = np.empty_like(x.beta), np.zeros(K, np.int64)
    own, shared = np.full((2, K, trailing, trailing), np.nan)
    gain, watched = np.empty((trailing, slots.width)), set(map(int, watch))
    for k in range(K):
        step, iterations[k], _ = memory.step(k, births[born[k] : born[k + 1]], retired.take)
        b0, b1 = beta_start[k : k + 2]
        beta[b0:b1] = x.beta[b0:b1]
        if 0 < trailing <= b1 - b0:
            trailing_gain(x.rows, k, x.w, x.R, slots.slot, own[k], gain)
            root = dtrtrs(step.lower, gain[:, step.places].T, 1)[0] if len(step.places) else gain.T[:0]
            shared[k] = root.T @ root
        if on_watch and k in watched:
            alive = np.flatnonzero(pattern.last[step.entries] >= k)
            alive = alive[np.argsort(step.entries[alive])]
            root = np.tril(dtrtri(step.lower, 1)[0])[:, alive] if len(alive) else np.empty((0, 0))
            on_watch(k, step.entries[alive], x.gamma[step.entries[alive]], root.T @ root)
        if progress and (k % 64 == 0 or k == K - 1):
            progress((k + 1) / K)

    retired.substitute(memory)
    _refit_folded(session, x, memory.oldest)
    return Recursion(beta, own, shared, iterations, (x.beta, x.gamma))


def _blank_iterate(session: Session) -> Iterate:
    N, p, q = len(session.y), session.X.shape[1], session.Z.shape[1]
    y, R = np.require(session.y, np.float64, ["C", "W"]), np.zeros((p, session.pattern.border + 1))
    r, w, d, beta, h, gamma, h_gamma, g = (np.zeros(size) for size in (N, N, N, p, p, q, q, q))
    return Iterate(session.rows, y, session.c, r, w, d, beta, h, R, gamma, h_gamma, g)


class _Retired:
    """Entries of γ whose blocks have all been folded, each as a linear function of those that outlived it."""

    def __init__(self, slots: Slots) -> None:
        self.slots, self.count = slots, 0
        self.L, self.constant = np.zeros((len(slots.order), slots.width)), np.zeros(len(slots.order))

    def take(self, memory: Window) -> None:
        part = slice(self.count, self.slots.retired[memory.oldest])
        places, L, u = self.slots.order_slot[part], self.L[part], self.constant[part]
        if len(places):
            D, gamma = np.zeros(len(places)), memory.x.gamma[memory.holder]
            eliminate(memory.folded.matrix, memory.folded.diagonal, places, L, D)
            substitute_forward(places, L, D, u, memory.pull)
            u += gamma[places] + L @ gamma
            memory.holder[places] = -1
            self.count = part.stop

    def substitute(self, memory: Window) -> None:
        gamma, part = memory.x.gamma, slice(self.count)
        if self.count:
            substitute_back(self.slots.order_slot[part], self.L[part], self.constant[part], gamma[memory.holder])
            gamma[self.slots.order[part]] = self.constant[part]


def _refit_folded(session: Session, x: Iterate, end: int) -> None:
    """Fit the β of the blocks before `end` to the final γ, with the weights that they were folded with."""
    x.r = x.d = np.empty(0)  # room for the residuals
    psi = session.residuals(x.beta, x.gamma)
    psi *= session.scale
    psi *= x.w
    x.h[:] = 0.0
    reduce_blocks(x.rows, 0, end, x.w, x.R, psi, x.h, x.g)
    x.beta += x.h
