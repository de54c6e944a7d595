"""The R-factor (13) of a whole session, and what it gives: solutions, and selected parts of the inverse."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ._blocks import add_terms, expand_blocks, factor_blocks, reduce_blocks
from ._front import Slots, eliminate, restore, set_aside, substitute_back, substitute_forward
from ._inverse import block_leverages, trailing_gain
from ._types import Indices, Matrix, UndeterminedError, Vector
from .session import Session

__all__ = ["Covariance", "Factor", "UndeterminedError", "factorise"]

SHARED_ENTRIES = 1000  # with fewer entries of Z to a stage, two threads would mostly wait for the interpreter
OWN_SHARE = 0.46  # of the blocks, for the thread that also eliminates


@dataclass(frozen=True)
class Covariance:
    """Parts of the inverse of the normal matrix. own + shared is the covariance of the last t entries of each β_k."""

    gamma_variance: Vector  # (q,)
    own: Matrix  # (K, t, t) as if γ were known; NaN where β_k has fewer than t entries
    shared: Matrix  # (K, t, t) what the uncertainty of γ adds
    leverage: Vector  # (N,) the diagonal of the weighted hat matrix; empty if not asked for


@dataclass(frozen=True)
class Factor:
    """The factor of the rows scale · √w · [X Z]."""

    session: Session
    w: Vector  # (N,)
    R: Matrix  # every R_k, laid out as `_blocks` describes
    L: Matrix  # R̃, laid out as `_front` describes
    D: Vector

    def solve(self, values: Vector) -> tuple[Vector, Vector]:
        """The β and γ that fit these unscaled values best, by weighted least squares."""
        psi = values * self.session.rows.scale
        psi *= self.w
        return self.solve_normal(psi)

    def solve_normal(self, psi: Vector) -> tuple[Vector, Vector]:
        """Solve Aᵀ W A h = Aᵀ ψ, which is equation (7), for the scaled rows A. ψ is overwritten by A h."""
        session = self.session
        h, g = np.zeros(session.X.shape[1]), np.zeros(session.Z.shape[1])
        reduce_blocks(session.rows, 0, session.blocks, self.w, self.R, psi, h, g)
        h_gamma = self._solve_one(g)
        expand_blocks(session.rows, 0, session.blocks, self.w, self.R, h_gamma, h, psi)
        return h, h_gamma

    def solve_gamma(self, rhs: Matrix) -> Matrix:
        """The covariance of γ times rhs, which is (q, m)."""
        product = np.empty(rhs.shape)
        for j in range(rhs.shape[1]):
            product[:, j] = self._solve_one(rhs[:, j])
        return product

    def covariance(self, trailing: int = 3, leverages: bool = True) -> Covariance:
        """The selective inverse, by one backward sweep."""
        session, slots = self.session, self.session.pattern.slots
        rows, sizes = session.rows, np.diff(session.beta_start)
        own, shared = np.full((2, session.blocks, trailing, trailing), np.nan)
        leverage = np.empty(len(session.y) if leverages else 0)
        variance, gain = np.empty(len(slots.order)), np.empty((trailing, slots.width))
        for k, S in self._backward(range(session.blocks - 1, -1, -1), variance):
            if 0 < trailing <= sizes[k]:
                trailing_gain(rows, k, self.w, self.R, slots.slot, own[k], gain)
                shared[k] = gain @ S @ gain.T
            if leverages:
                block_leverages(rows, k, self.w, self.R, slots.slot, S, leverage)
        gamma_variance = np.full(session.Z.shape[1], np.inf)
        gamma_variance[slots.order] = variance
        return Covariance(gamma_variance, own, shared, leverage)

    def sweep(self, blocks: Iterable[int]) -> Iterator[tuple[int, Indices, Matrix]]:
        """For each of these blocks, last first: the entries of γ alive at it, and their whole-session covariance."""
        pattern = self.session.pattern
        for k, S in self._backward(sorted(map(int, blocks), reverse=True), np.empty(len(self.D))):
            entries = np.flatnonzero((pattern.first <= k) & (k <= pattern.last))
            places = pattern.slots.slot[entries]
            yield k, entries, S[np.ix_(places, places)]

    def _backward(self, blocks: Iterable[int], variance: Vector) -> Iterator[tuple[int, Matrix]]:
        """The covariance of γ by slot at each of these descending blocks. Empty slots hold stale numbers."""
        slots = self.session.pattern.slots
        S, end = np.zeros((slots.width, slots.width)), len(slots.order)
        for k in blocks:
            start = slots.retired[k]
            if start < end:
                restore(S, slots.order_slot[start:end], self.L[start:end], self.D[start:end], variance[start:end])
            end = start
            yield k, S

    def _solve_one(self, g: Vector) -> Vector:
        slots = self.session.pattern.slots
        u, h = g[slots.order].astype(np.float64), np.zeros(len(g))
        substitute_forward(slots.order_slot, self.L, self.D, u, np.zeros(slots.width))
        substitute_back(slots.order_slot, self.L, u, np.zeros(slots.width))
        h[slots.order] = u
        return h


def factorise(session: Session, weights: Vector | None = None, *, complete: bool = False) -> Factor:
    """Factor the rows scale · √weights · [X Z] by equations (9) and (12).

    If they leave an unknown open, raise UndeterminedError, or with `complete` make up the missing rank.
    """
    slots = session.pattern.slots
    w = np.ones(len(session.y)) if weights is None else np.require(weights, np.float64, ["C", "W"])
    R = np.empty((session.X.shape[1], session.pattern.border + 1))
    factor = Factor(session, w, R, np.zeros((len(slots.order), slots.width)), np.zeros(len(slots.order)))
    # A stage ends with each block after which entries retire, and with the last
    stops = np.union1d(np.flatnonzero(np.diff(slots.retired)) + 1, [0, session.blocks]).tolist()
    middle = len(stops) - 1
    if session.Z.nnz > SHARED_ENTRIES * len(stops):
        middle = bisect_left(stops, session.blocks * OWN_SHARE)
    early, late = stops[: middle + 1], stops[middle:]

    front, diagonal = np.zeros((slots.width, slots.width)), np.zeros(slots.width)
    with ThreadPoolExecutor(1) as other_core:
        prepared = other_core.submit(_prepare, factor, late) if len(late) > 1 else None
        block = factor_blocks(session.rows, 0, early[-1], w, R)
        open_entries = np.flatnonzero(slots.slot < 0).tolist()
        for k0, k1, part in _stages(slots, early):
            add_terms(session.rows, k0, k1, w, R, slots.slot, front, diagonal)
            open_entries += _retire(factor, front, diagonal, part)
        block = max(block, prepared.result()) if prepared else block
    for _, _, part in _stages(slots, late):
        open_entries += _retire(factor, front, diagonal, part)

    if block >= 0 and not complete:
        raise UndeterminedError(f"The rows of block {block} do not determine its β.", block=block)
    if open_entries and not complete:
        raise UndeterminedError(f"The rows do not determine entry {open_entries[0]} of γ.", entry=open_entries[0])
    return factor


def _stages(slots: Slots, stops: list[int]) -> Iterator[tuple[int, int, slice]]:
    """Each stage's first block and end, and the part of the order of elimination that retires after it."""
    for (k0, start), (k1, end) in pairwise(zip(stops, slots.retired[stops].tolist(), strict=True)):
        yield k0, k1, slice(start, end)


def _prepare(factor: Factor, stops: list[int]) -> int:
    """Factor these stages' blocks and sum their terms, which needs no earlier block. Return one without rank, or −1."""
    rows, slots = factor.session.rows, factor.session.pattern.slots
    block = factor_blocks(rows, stops[0], stops[-1], factor.w, factor.R)
    front, diagonal = np.zeros((slots.width, slots.width)), np.zeros(slots.width)
    for k0, k1, part in _stages(slots, stops):
        add_terms(rows, k0, k1, factor.w, factor.R, slots.slot, front, diagonal)
        set_aside(front, diagonal, slots.order_slot[part], factor.L[part], factor.D[part])
    return block


def _retire(factor: Factor, front: Matrix, diagonal: Vector, part: slice) -> list[int]:
    """Eliminate this part of the entries, and return one that is undetermined if there is any."""
    slots = factor.session.pattern.slots
    lost = eliminate(front, diagonal, slots.order_slot[part], factor.L[part], factor.D[part])
    return [int(slots.order[part][lost])] if lost >= 0 else []
