"""Fewer points for a plot, with none of the extremes lost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.solution import Table

MOST_POINTS = 4000  # of a line; several for each pixel
GAP_INTERVALS = 3.5  # a line is not drawn across a longer pause
SECOND = np.timedelta64(1_000_000_000, "ns")


def extreme_rows(*columns: Floats, most: int = MOST_POINTS) -> Ints:
    """In order: the first and last row, and in each stretch of rows the lowest and highest of every column."""
    count = len(columns[0])
    if count <= most:
        return np.arange(count)
    size = -(-count // ((most - 2) // (2 * len(columns))))
    kept = [np.array([0, count - 1])]
    for column in columns:
        stretches = np.pad(column, (0, -count % size), mode="edge").reshape(-1, size)
        missing, starts = np.isnan(stretches), np.arange(0, count, size)
        kept.append(starts + np.where(missing, np.inf, stretches).argmin(axis=1))
        kept.append(starts + np.where(missing, -np.inf, stretches).argmax(axis=1))
    return np.unique(np.concatenate(kept))


def largest_of_each(group: Ints, size: Floats) -> Ints:
    """For each group, in their order, the row with the largest size."""
    order = np.lexsort((-size, group))
    return order[np.diff(group[order], prepend=group.min(initial=0) - 1) != 0]


def unbroken_runs(times: NDArray[Any], interval_s: float) -> Ints:
    """A label for each time, which changes at every gap."""
    return np.cumsum(np.diff(times, prepend=times[:1]) / SECOND > GAP_INTERVALS * interval_s)


def broken(values: NDArray[Any], run: Ints) -> NDArray[Any]:
    """With a missing value wherever `run` changes, so that a line through them has a gap there."""
    values = values if values.dtype.kind in "fM" else values.astype(np.float32)
    missing = np.array("NaT" if values.dtype.kind == "M" else np.nan, dtype=values.dtype)
    return np.insert(values, np.flatnonzero(np.diff(run)) + 1, missing)


def rows_of(table: Table, rows: Any, names: Sequence[str] = ()) -> Table:
    return {name: table[name][rows] for name in names or table}


def thinning_note(count: int, noun: str, most: int = MOST_POINTS) -> str:
    if count <= most:
        return ""
    return f" Thinned from {count:,} {noun} to at most {most:,}, keeping the highest and lowest of each stretch."
