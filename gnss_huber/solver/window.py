"""The recursion over a whole session, at a cost that grows only with its length."""

from collections.abc import Iterable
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
    history_block: Indices  # a row for each entry of γ_k that is alive at a watched block
    history_entry: Indices
    history_value: Vector
    history_variance: Vector
    start: tuple[Vector, Vector]  # the recursion's last word on all of β and γ


def recurse(
    session: Session,
    *,
    window: int = 4,
    trailing: int = 3,
    watch: Iterable[int] = (),
    tolerance: float = 0.1,
    max_iterations: int = 6,
    progress: Progress | None = None,
) -> Recursion:
    """Run the modified Newton method through the blocks. Whenever the window is full, its older half is folded.

    A step ends when no scaled residual changes by the tolerance. What it leaves undone stays in the next one's gradient.
    """
    K, pattern, stride = session.blocks, session.pattern, (window + 1) // 2
    slots = assign_slots(pattern.first, pattern.last, pattern.last // stride * stride + window, K)
    births = np.argsort(pattern.first, kind="stable")
    born = np.searchsorted(pattern.first[births], np.arange(K + 1)).tolist()
    x = _blank_iterate(session)
    memory, retired = Window(x, slots.slot, slots.width), _Retired(slots)

    beta, iterations, beta_start = np.empty_like(x.beta), np.zeros(K, np.int64), session.beta_start.tolist()
    own, shared = np.full((2, K, trailing, trailing), np.nan)
    gain, watched = np.empty((trailing, slots.width)), set(map(int, watch))
    history = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))]
    for k in range(K):
        if k - memory.oldest == window:
            memory.fold(memory.oldest + stride)
            retired.take(memory)
            memory.refreeze(k)
        step, iterations[k], _ = memory.step(k, births[born[k] : born[k + 1]], tolerance, max_iterations)
        b0, b1 = beta_start[k : k + 2]
        beta[b0:b1] = x.beta[b0:b1]
        if 0 < trailing <= b1 - b0:
            trailing_gain(x.rows, k, x.w, x.R, slots.slot, own[k], gain)
            root = dtrtrs(step.R_tilde, gain[:, step.places].T, trans=1)[0] if len(step.places) else gain.T[:0]
            shared[k] = root.T @ root
        if k in watched and len(step.places):
            alive = pattern.last[step.entries] >= k
            entries, root = step.entries[alive], np.triu(dtrtri(step.R_tilde)[0])[alive]
            history.append((np.full(len(entries), k), entries, x.gamma[entries], np.einsum("ij,ij->i", root, root)))
        if progress and (k % 64 == 0 or k == K - 1):
            progress((k + 1) / K)

    retired.substitute(memory)
    _refit_folded(session, x, memory.oldest)
    block, entry, value, variance = (np.concatenate(column) for column in zip(*history, strict=True))
    return Recursion(beta, own, shared, iterations, block, entry, value, variance, (x.beta, x.gamma))


def _blank_iterate(session: Session) -> Iterate:
    N, p, q = len(session.y), session.X.shape[1], session.Z.shape[1]
    y, R = np.require(session.y, np.float64, "CW"), np.zeros((p, session.pattern.border + 1))
    r, w, d, beta, h, gamma, h_gamma, g = (np.zeros(size) for size in (N, N, N, p, p, q, q, q))
    return Iterate(session.rows, y, session.c, r, w, d, beta, h, R, gamma, h_gamma, g)


class _Retired:
    """Entries of γ whose blocks have all been folded, each as a linear function of those that outlived it."""

    def __init__(self, slots: Slots) -> None:
        self.slots, self.count = slots, 0
        self.L, self.constant = np.empty((len(slots.order), slots.width)), np.zeros(len(slots.order))

    def take(self, memory: Window) -> None:
        part = slice(self.count, self.slots.retired[memory.oldest])
        places, L, u = self.slots.order_slot[part], self.L[part], self.constant[part]
        if len(places):
            D, gamma = np.empty(len(places)), memory.x.gamma[memory.holder]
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
    """Move the β of the blocks before `end` to where their quadratics put it for the final γ."""
    x.r = x.d = np.empty(0)  # room for the residuals
    psi = session.residuals(x.beta, x.gamma)
    psi *= session.scale
    psi *= x.w
    x.h[:] = 0.0
    reduce_blocks(x.rows, 0, end, x.w, x.R, psi, x.h, x.g)
    x.beta += x.h
