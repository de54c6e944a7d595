"""Sparse matrices put together a run of rows at a time, so that a long session needs no copy of them."""

from collections.abc import Iterable

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.solver.session import SparseRows

# Rows in their order, the column of each or −1 for none, and the coefficient of each.
Entries = tuple[Ints, Ints, Floats | float]


def assemble(runs: Iterable[tuple[slice, list[Entries]]], shape: tuple[int, int]) -> SparseRows:
    """`runs` cover the rows in order. Each has as many sets of entries, in rising order of column for any row."""
    pointer = np.zeros(shape[0] + 1, dtype=np.int32)
    index, data = np.empty(0, dtype=np.int32), np.empty(0)
    for run, sets in runs:
        column = np.full((run.stop - run.start, len(sets)), -1, dtype=np.int32)
        value = np.empty(column.shape)
        for place, (rows, columns, coefficients) in enumerate(sets):
            column[rows - run.start, place], value[rows - run.start, place] = columns, coefficients
        filled, start = column >= 0, pointer[run.start]
        pointer[run.start + 1 : run.stop + 1] = start + np.cumsum(filled.sum(axis=1))
        for array, new in ((index, column[filled]), (data, value[filled])):
            array.resize(pointer[run.stop], refcheck=False)
            array[start:] = new
    return SparseRows(data, index, pointer, shape)
