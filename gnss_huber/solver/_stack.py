"""Blocks stacked into sparse rows as they arrive, with room for an estimate beside them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._blocks import Rows
from ._model import CheckedBlock
from ._recursion import Iterate
from ._types import Matrix
from .session import Session, SparseRows


class _Growing:
    """An array that is appended to at a constant cost per element."""

    def __init__(self, dtype: DTypeLike = np.float64, start: int = 0, shape: tuple[int, ...] = ()) -> None:
        self.buffer, self.size = np.zeros((64, *shape), dtype), start

    def extend(self, count: int, values: ArrayLike | None = None) -> NDArray[Any]:
        """Append these values, or zeros, and return a view of the whole."""
        end = self.size + count
        if end > len(self.buffer):
            self.buffer = np.concatenate([self.buffer, np.zeros((end, *self.buffer.shape[1:]), self.buffer.dtype)])
        if values is not None:
            self.buffer[self.size : end] = values
        self.size = end
        return self.buffer[:end]


class _GrowingRows:
    def __init__(self) -> None:
        self.start, self.column, self.value = _Growing(np.uint32, 1), _Growing(np.uint32), _Growing()

    def extend(self, dense: Matrix, columns: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        i, j = dense.nonzero()
        ends = self.column.size + i.searchsorted(np.arange(len(dense)), "right")
        return (
            self.start.extend(len(dense), ends),
            self.column.extend(len(j), columns[j]),
            self.value.extend(len(j), dense[i, j]),
        )


class Stack:
    """The model (1) up to the present step, with every row multiplied by `scale`. Each `append` renews `x`."""

    x: Iterate

    def __init__(self, c: tuple[float, float], scale: float) -> None:
        self.c, self.scale = np.array(c), scale
        self.blocks = self.entries = 0
        self.parts: list[slice] = []  # the rows of each block
        self._X, self._Z = _GrowingRows(), _GrowingRows()
        self._row_start, self._beta_start = _Growing(np.int64, 1), _Growing(np.int64, 1)
        self._scale, self._y, self._c, self._R = _Growing(), _Growing(), _Growing(shape=(2,)), _Growing(shape=(1,))
        self._by_row, self._by_beta, self._by_gamma = ([_Growing() for _ in range(count)] for count in (3, 2, 3))

    def append(self, block: CheckedBlock) -> None:
        n, p = block.X.shape
        N, P = self._y.size, self._R.size
        new_entries = max(int(block.columns[-1]) + 1 - self.entries, 0) if len(block.columns) else 0
        if p > self._R.buffer.shape[1]:  # the border takes in all columns of X but the first
            self._R.buffer = np.pad(self._R.buffer, ((0, 0), (p - self._R.buffer.shape[1], 0)))
        sparse = *self._X.extend(block.X, P + np.arange(p)), *self._Z.extend(block.Z, block.columns)
        starts = self._row_start.extend(1, N + n), self._beta_start.extend(1, P + p)
        rows = Rows._make((*sparse, *starts, self._scale.extend(n, self.scale)))
        y, c = (
            self._y.extend(n, block.y),
            self._c.extend(n, np.where(block.quadratic[:, None], np.inf, self.c * self.scale)),
        )
        r, w, d = (array.extend(n) for array in self._by_row)
        beta, h = (array.extend(p) for array in self._by_beta)
        gamma, h_gamma, g = (array.extend(new_entries) for array in self._by_gamma)
        self.x = Iterate(rows, y, c, r, w, d, beta, h, self._R.extend(p), gamma, h_gamma, g)
        self.parts.append(slice(N, N + n))
        self.blocks += 1
        self.entries += new_entries

    def session(self) -> Session:
        x, rows = self.x, self.x.rows
        X = SparseRows(rows.x_value, rows.x_column.view(np.int32), rows.x_start.view(np.int32), (len(x.y), len(x.beta)))
        Z = SparseRows(rows.z_value, rows.z_column.view(np.int32), rows.z_start.view(np.int32), (len(x.y), len(x.g)))
        return Session(x.y, X, Z, rows.row_start, rows.beta_start, rows.scale, x.c)
