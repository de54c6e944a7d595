"""The block-angular model (1) of Chang (2006), stored as sparse rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber._runtime.compiled import kernel
from gnss_huber._runtime.cores import side_by_side

from ._types import Indices, Mask, Matrix, Vector

Result = TypeVar("Result")

SHARED_ROWS = 20_000  # a smaller session is not worth a second thread
LANES = 16  # the front's width is a multiple of this, so that vector loops have no remainder


class SparseRows(NamedTuple):
    """A matrix in compressed sparse rows. SciPy's csr_array serves too, but is slow to import and to slice."""

    data: Vector
    indices: Indices
    indptr: Indices
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: Any) -> "SparseRows":
        """From a dense matrix, or one in compressed sparse rows."""
        if hasattr(matrix, "indptr"):
            return cls(matrix.data, matrix.indices, matrix.indptr, matrix.shape)
        dense = np.asarray(matrix, np.float64)
        row, column = dense.nonzero()
        return cls(dense[row, column], column, row.searchsorted(np.arange(len(dense) + 1)), dense.shape)

    def without(self, unwanted: Mask) -> "SparseRows":
        """Less these entries."""
        pointer = self.indptr - np.searchsorted(np.flatnonzero(unwanted), self.indptr).astype(self.indptr.dtype)
        return SparseRows(self.data[~unwanted], self.indices[~unwanted], pointer, self.shape)

    def renumbered(self, column: Indices, width: int) -> "SparseRows":
        """With column j moved to column[j]."""
        return SparseRows(self.data, column.take(self.indices), self.indptr, (self.shape[0], width))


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


class Slots(NamedTuple):
    """Where each entry of γ stands in the front, and when it leaves. Entries without rows have no part in it."""

    slot: Indices  # (q,) −1 for an entry without rows
    order: Indices  # the entries, in the order of their elimination
    retired: Indices  # (K + 1,) how many of them have their last row before each block


@dataclass(frozen=True)
class Pattern:
    """What follows from the places of a session's entries alone."""

    source: tuple[Indices, ...]  # the index arrays that it was worked out from
    first: Indices  # (q,) the first block with a row on each entry of γ
    last: Indices  # (q,) and the last; −1 if there is none
    border: int  # no row of an X_k has more than one entry before this many last columns
    slots: Slots
    width: int  # of the front


@dataclass(frozen=True)
class Session:
    """Minimise Σ ρ(scale · (y − X β − Z γ)), where each row's ρ has its own threshold c.

    It is fastest if each X_k starts with its indicator columns and ends with its dense ones.
    """

    y: Vector  # (N,)
    X: SparseRows  # (N, Σ p_k) with all β_k end to end; sorted indices, no duplicates
    Z: SparseRows  # (N, q) no duplicates
    row_start: Indices  # (K + 1,) block k has the rows from row_start[k] up to row_start[k + 1]
    beta_start: Indices  # (K + 1,) and likewise these entries of β, which may be none
    scale: Vector  # (N,) positive
    threshold: Vector  # (N,) c on the scaled residual, or (N, 2) below and above zero; inf for a quadratic row
    _patterns: list[Pattern] = field(default_factory=list, repr=False, compare=False)  # survives dataclasses.replace

    @classmethod
    def of_block(cls, y: ArrayLike, X: Any, Z: Any, scale: ArrayLike = 1.0, threshold: ArrayLike = np.inf) -> "Session":
        """One block. X and Z are dense or in compressed sparse rows. One scale or threshold may serve all rows."""
        y, X, Z = np.asarray(y, np.float64), SparseRows.of(X), SparseRows.of(Z)
        if not len(y) == X.shape[0] == Z.shape[0]:
            raise ValueError(f"y has {len(y)} rows, X has {X.shape[0]} and Z has {Z.shape[0]}. They must be equal.")
        threshold = np.full((len(y), 2) if np.ndim(threshold) == 2 else len(y), threshold, np.float64)
        return cls(y, X, Z, np.array([0, len(y)]), np.array([0, X.shape[1]]), np.full(len(y), scale, float), threshold)

    @classmethod
    def empty(cls) -> "Session":
        return cls.of_block([], np.empty((0, 0)), np.empty((0, 0))).part(0, 0)

    @property
    def blocks(self) -> int:
        return len(self.row_start) - 1

    def part(self, k0: int, k1: int) -> "Session":
        """The blocks from k0 up to k1, on the same γ."""
        row_start, beta_start = self.row_start[k0 : k1 + 1], self.beta_start[k0 : k1 + 1]
        i0, i1, b0, b1 = int(row_start[0]), int(row_start[-1]), int(beta_start[0]), int(beta_start[-1])
        X, Z = _cut(self.X, i0, i1, b0, b1), _cut(self.Z, i0, i1, 0, self.Z.shape[1])
        return Session(self.y[i0:i1], X, Z, row_start - i0, beta_start - b0, self.scale[i0:i1], self.c[i0:i1])

    def residuals(self, beta: Vector, gamma: Vector) -> Vector:
        """y − X β − Z γ, not scaled."""
        r, beta, gamma = np.array(self.y, np.float64), _floats(beta), _floats(gamma)
        self.by_halves(lambda k0, k1: _subtract_model(self.rows, k0, k1, beta, gamma, r))
        return r

    def by_halves(self, function: Callable[[int, int], Result]) -> list[Result]:
        """Of the first block and the end of each half, side by side. A small session is one piece."""
        if (
            len(self.y) > SHARED_ROWS
            and 0 < (middle := int(self.row_start.searchsorted(len(self.y) // 2))) < self.blocks
        ):
            return side_by_side(partial(function, 0, middle), partial(function, middle, self.blocks))
        return [function(0, self.blocks)]

    @cached_property
    def c(self) -> Matrix:
        """The thresholds, laid out as the kernels need them."""
        return _floats(self.threshold if self.threshold.ndim == 2 else np.column_stack([self.threshold] * 2))

    @cached_property
    def rows(self) -> Rows:
        x = _unsigned(self.X.indptr), _unsigned(self.X.indices), _floats(self.X.data)
        z = _unsigned(self.Z.indptr), _unsigned(self.Z.indices), _floats(self.Z.data)
        return Rows(*x, *z, _unsigned(self.row_start), _unsigned(self.beta_start), _floats(self.scale))

    def survey(self) -> tuple[Indices, Indices, int]:
        """`first`, `last` and `border` of the pattern."""
        first, last = np.full((2, self.Z.shape[1]), -1, np.int64)
        border = _survey(self.rows, first, last)
        if border < 0:
            raise ValueError(f"X of block {-border - 1} has unsorted entries, or entries in another block's columns.")
        return first, last, border

    @cached_property
    def pattern(self) -> Pattern:
        source = (self.X.indices, self.X.indptr, self.Z.indices, self.Z.indptr, self.row_start, self.beta_start)
        for known in self._patterns:
            if all(a is b for a, b in zip(known.source, source, strict=True)):
                return known
        first, last, border = self.survey()
        slots = _assign_slots(first, last, self.blocks)
        self._patterns[:] = [Pattern(source, first, last, border, slots, padded(int(slots.slot.max(initial=0)) + 1))]
        return self._patterns[0]


def join(parts: Sequence[Session]) -> Session:
    """The blocks of all, in order, on the same γ."""
    row_start, beta_start = _chained([part.row_start for part in parts]), _chained([part.beta_start for part in parts])
    X = _stacked([part.X for part in parts], list(accumulate((part.X.shape[1] for part in parts), initial=0)))
    Z = _stacked([part.Z for part in parts], [0] * len(parts))
    y, scale, c = (np.concatenate([getattr(part, name) for part in parts]) for name in ("y", "scale", "c"))
    return Session(y, X, Z, row_start, beta_start, scale, c)


def padded(width: int) -> int:
    """The width of a front with at least this many slots."""
    return -(-max(width, 1) // LANES) * LANES


def _cut(matrix: SparseRows, i0: int, i1: int, j0: int, j1: int) -> SparseRows:
    """These rows, whose entries all lie in these columns."""
    pointer = matrix.indptr[i0 : i1 + 1]
    own = slice(pointer[0], pointer[-1])
    return SparseRows(matrix.data[own], matrix.indices[own] - j0, pointer - pointer[0], (i1 - i0, j1 - j0))


def _stacked(parts: list[SparseRows], first_columns: list[int]) -> SparseRows:
    placed = list(zip(parts, first_columns, strict=False))
    indices = np.concatenate([part.indices + first for part, first in placed])
    pointer, width = _chained([part.indptr for part in parts]), max(part.shape[1] + first for part, first in placed)
    return SparseRows(np.concatenate([part.data for part in parts]), indices, pointer, (len(pointer) - 1, width))


def _chained(starts: list[Indices]) -> Indices:
    """Arrays that each rise from 0, as one."""
    offsets = accumulate(each[-1] for each in starts)
    return np.concatenate([starts[0], *(each[1:] + offset for each, offset in zip(starts[1:], offsets, strict=False))])


def _floats(values: Vector) -> Vector:
    return (
        np.ascontiguousarray(values, np.float64) if values.flags.writeable else np.array(values, np.float64, order="C")
    )


def _unsigned(indices: Indices) -> Indices:
    return np.ascontiguousarray(indices, np.int32).view(np.uint32)


def _assign_slots(first: Indices, last: Indices, blocks: int) -> Slots:
    """Give each entry the lowest slot that is empty from its first block to its last."""
    used, slot = np.flatnonzero(last >= 0), np.full(len(first), -1, np.int64)
    taken_until = np.full(len(used), -1)
    _lowest_slots(used[np.lexsort((-last[used], first[used]))], first, last, slot, taken_until)
    order = used[np.argsort(last[used], kind="stable")]
    return Slots(slot, order, np.searchsorted(last[order], np.arange(blocks + 1)))


@kernel
def _lowest_slots(births: Indices, first: Indices, last: Indices, slot: Indices, taken_until: Indices) -> None:
    for entry in births:
        s = 0
        while taken_until[s] >= first[entry]:
            s += 1
        slot[entry], taken_until[s] = s, last[entry]


@kernel
def _survey(rows: Rows, first: Indices, last: Indices) -> int:
    """Fill in each entry's span and return the border's width, or −1 − k if block k is malformed."""
    x_start, x_column, _, z_start, z_column, _, row_start, beta_start, _ = rows
    border = 0
    for k in range(len(row_start) - 1):
        b0, b1 = np.int64(beta_start[k]), np.int64(beta_start[k + 1])
        for i in range(row_start[k], row_start[k + 1]):
            lowest = b0
            for n in range(x_start[i], x_start[i + 1]):
                if not lowest <= x_column[n] < b1:
                    return -1 - k
                if lowest > b0:
                    border = max(border, b1 - x_column[n])
                lowest = x_column[n] + 1
        for n in range(z_start[row_start[k]], z_start[row_start[k + 1]]):
            if last[z_column[n]] < 0:
                first[z_column[n]] = k
            last[z_column[n]] = k
    return border


@kernel
def _subtract_model(rows: Rows, k0: int, k1: int, beta: Vector, gamma: Vector, r: Vector) -> None:
    x_start, x_column, x_value, z_start, z_column, z_value, row_start, _, _ = rows
    for i in range(row_start[k0], row_start[k1]):
        value = r[i]
        for n in range(x_start[i], x_start[i + 1]):
            value -= x_value[n] * beta[x_column[n]]
        for n in range(z_start[i], z_start[i + 1]):
            value -= z_value[n] * gamma[z_column[n]]
        r[i] = value
