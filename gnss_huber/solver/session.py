"""The block-angular model (1) of Chang (2006), stored as sparse rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from gnss_huber._runtime.compiled import kernel
from gnss_huber._runtime.cores import side_by_side

from ._blocks import Rows, residuals_of
from ._front import Slots, assign_slots
from ._types import Indices, Mask, Matrix, Vector

Result = TypeVar("Result")

SHARED_ROWS = 20_000  # a smaller session is not worth a second thread


class SparseRows(NamedTuple):
    """A matrix in compressed sparse rows. SciPy's csr_array serves too, but is slow to import."""

    data: Vector
    indices: Indices
    indptr: Indices
    shape: tuple[int, int]

    def without(self, unwanted: Mask) -> "SparseRows":
        """Less these entries."""
        pointer = self.indptr - np.searchsorted(np.flatnonzero(unwanted), self.indptr).astype(self.indptr.dtype)
        return SparseRows(self.data[~unwanted], self.indices[~unwanted], pointer, self.shape)


@dataclass(frozen=True)
class Pattern:
    """What follows from the places of a session's entries alone."""

    source: tuple[Indices, ...]  # the index arrays that it was worked out from
    first: Indices  # (q,) the first block with a row on each entry of γ
    last: Indices  # (q,) and the last; −1 if there is none
    border: int  # no row of an X_k has more than one entry before this many last columns
    slots: Slots


@dataclass(frozen=True)
class Session:
    """Minimise Σ ρ(scale · (y − X β − Z γ)), where each row's ρ has its own threshold c.

    It is fastest if each X_k starts with its indicator columns and ends with its dense ones.
    """

    y: Vector  # (N,)
    X: SparseRows  # (N, Σ p_k) with all β_k end to end; sorted indices, no duplicates
    Z: SparseRows  # (N, q) likewise
    row_start: Indices  # (K + 1,) block k has the rows from row_start[k] up to row_start[k + 1]
    beta_start: Indices  # (K + 1,) and likewise these entries of β, which may be none
    scale: Vector  # (N,) positive
    threshold: Vector  # (N,) c on the scaled residual, or (N, 2) below and above zero; inf for a quadratic row
    _patterns: list[Pattern] = field(default_factory=list, repr=False, compare=False)  # survives dataclasses.replace

    @property
    def blocks(self) -> int:
        return len(self.row_start) - 1

    def residuals(self, beta: Vector, gamma: Vector) -> Vector:
        """y − X β − Z γ, not scaled."""
        r, y, beta, gamma = np.empty(len(self.y)), _floats(self.y), _floats(beta), _floats(gamma)
        self.by_halves(lambda k0, k1: residuals_of(self.rows, k0, k1, y, beta, gamma, r))
        return r

    def by_halves(self, function: Callable[[int, int], Result]) -> list[Result]:
        """Of the first block and the end of each half, side by side. A small session is one piece."""
        middle = int(np.searchsorted(self.row_start, len(self.y) // 2)) if len(self.y) > SHARED_ROWS else 0
        bounds = pairwise([0, *[middle] * (0 < middle < self.blocks), self.blocks])
        return side_by_side(*(partial(function, *each) for each in bounds))

    @cached_property
    def c(self) -> Matrix:
        """The thresholds, laid out as the kernels need them."""
        return _floats(self.threshold if self.threshold.ndim == 2 else np.column_stack([self.threshold] * 2))

    @cached_property
    def rows(self) -> Rows:
        X, Z = self.X, self.Z
        starts = (np.require(start, np.int64, ["C", "W"]) for start in (self.row_start, self.beta_start))
        x = _unsigned(X.indptr), _unsigned(X.indices), _floats(X.data)
        z = _unsigned(Z.indptr), _unsigned(Z.indices), _floats(Z.data)
        return Rows._make((*x, *z, *starts, _floats(self.scale)))

    @cached_property
    def pattern(self) -> Pattern:
        source = (self.X.indices, self.X.indptr, self.Z.indices, self.Z.indptr, self.row_start, self.beta_start)
        for known in self._patterns:
            if all(a is b for a, b in zip(known.source, source, strict=True)):
                return known
        first, last = np.full((2, self.Z.shape[1]), -1, np.int64)
        border = _survey(self.rows, first, last)
        if border < 0:
            raise ValueError(f"X of block {-border - 1} has unsorted entries, or entries in another block's columns.")
        self._patterns[:] = [Pattern(source, first, last, border, assign_slots(first, last, last + 1, self.blocks))]
        return self._patterns[0]


def _floats(values: Vector) -> Vector:
    return np.require(values, np.float64, ["C", "W"])


def _unsigned(indices: Indices) -> Indices:
    return np.require(indices, np.int32, ["C", "W"]).view(np.uint32)


@kernel
def _survey(rows: Rows, first: Indices, last: Indices) -> int:
    """Fill in each entry's span and return the border's width, or −1 − k if block k is malformed."""
    x_start, x_column, _, z_start, z_column, _, row_start, beta_start, _ = rows
    border = 0
    for k in range(len(row_start) - 1):
        for i in range(row_start[k], row_start[k + 1]):
            lowest = beta_start[k]
            for n in range(x_start[i], x_start[i + 1]):
                if not lowest <= x_column[n] < beta_start[k + 1]:
                    return -1 - k
                if lowest > beta_start[k] and beta_start[k + 1] - x_column[n] > border:
                    border = beta_start[k + 1] - x_column[n]
                lowest = x_column[n] + 1
        for n in range(z_start[row_start[k]], z_start[row_start[k + 1]]):
            if last[z_column[n]] < 0:
                first[z_column[n]] = k
            last[z_column[n]] = k
    return border
