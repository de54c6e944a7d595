"""Statistics of rows that share a label."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from gnss_huber._runtime.compiled import kernel
from gnss_huber._runtime.cores import side_by_side
from gnss_huber.core.arrays import Floats, Ints, Mask

PART = 30_000  # rows at a time, whose temporary arrays stay in the processor's cache


def starts(sorted_labels: Ints, count: int) -> Ints:
    """(count + 1,) where each label's rows begin."""
    return sorted_labels.searchsorted(np.arange(count + 1, dtype=sorted_labels.dtype)).astype(np.int64)


def changes(values: Ints | Mask) -> Mask:
    """True at the first row, and wherever a row differs from the one before."""
    changed = np.ones(len(values), dtype=bool)
    changed[1:] = values[1:] != values[:-1]
    return changed


def in_runs(function: Callable[[slice, slice], None], sorted_labels: Ints) -> None:
    """Call it side by side with ranges of labels and their rows, in even parts that split no label."""
    if count := len(sorted_labels):
        even = sorted_labels[:: math.ceil(count / math.ceil(count / PART))]
        edges = [*sorted(set(sorted_labels.searchsorted(even).tolist())), count]
        parts = [(slice(int(sorted_labels[a]), int(sorted_labels[b - 1]) + 1), slice(a, b)) for a, b in pairwise(edges)]
        side_by_side(*(partial(function, *part) for part in parts))


def previous(labels: Ints) -> Ints:
    """(n,) int32, the last row before each that has its label, or −1. Labels are under 65 536."""
    rows = np.empty(len(labels), dtype=np.int32)
    _previous(np.ascontiguousarray(labels, np.uint16), np.full(int(labels.max(initial=0)) + 1, -1, np.int32), rows)
    return rows


def running_counts(labels: Ints, flags: Mask) -> Ints:
    """(n,) int32, how many rows of each one's label are flagged, up to and with itself. Labels are under 65 536."""
    counts, totals = np.empty(len(labels), dtype=np.int32), np.zeros(int(labels.max(initial=0)) + 1, dtype=np.int32)
    _running_counts(np.ascontiguousarray(labels, np.uint16), np.ascontiguousarray(flags), totals, counts)
    return counts


def median(values: Floats) -> float:
    """Of some finite values, which it shuffles. numpy's own looks for three ranks at once, and takes far longer."""
    middle = len(values) // 2
    values.partition(middle)
    return (float(values[: (len(values) + 1) // 2].max()) + float(values[middle])) / 2


def medians(labels: Ints, values: Floats, count: int) -> Floats:
    """(count,) the median of each label's finite values, or NaN."""
    labels, values = np.ascontiguousarray(labels, np.int32), np.ascontiguousarray(values, np.float64)
    result = np.full(count, np.nan)
    _medians(labels, values, np.zeros(count + 2, dtype=np.int64), np.empty(len(values)), result)
    return result


def fill_from_neighbours(values: Floats) -> Floats:
    """Rows with NaN take the last whole row before them, or else the first one. All NaN becomes zero."""
    known = np.isfinite(values).reshape(len(values), -1).all(axis=1)
    if not known.any():
        return np.zeros_like(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))]


@kernel
def _previous(labels: Ints, last: Ints, rows: Ints) -> None:
    for i in range(len(labels)):
        rows[i], last[labels[i]] = last[labels[i]], i


@kernel
def _running_counts(labels: Ints, flags: Mask, totals: Ints, counts: Ints) -> None:
    for i in range(len(labels)):
        totals[labels[i]] += flags[i]
        counts[i] = totals[labels[i]]


@kernel
def _medians(labels: Ints, values: Floats, bounds: Ints, pool: Floats, result: Floats) -> None:
    """A counting sort by label, and then a selection among each label's values."""
    for i in range(len(labels)):
        if 0 <= labels[i] < len(result) and math.isfinite(values[i]):
            bounds[labels[i] + 2] += 1
    for label in range(len(result)):
        bounds[label + 2] += bounds[label + 1]
    for i in range(len(labels)):
        if 0 <= labels[i] < len(result) and math.isfinite(values[i]):
            pool[bounds[labels[i] + 1]] = values[i]
            bounds[labels[i] + 1] += 1
    for label in range(len(result)):
        first, end = bounds[label], bounds[label + 1]
        low, high, middle = first, end, (first + end) // 2
        while high - low > 1:
            pivot = pool[low + high * 2_654_435_761 % (high - low)]  # as good as random, so that no order is slow
            below = low
            for i in range(low, high):
                value = pool[i]
                pool[i], pool[below] = pool[below], value
                below += value < pivot
            if middle < below:
                high = below
                continue
            low = below
            for i in range(below, high):
                value = pool[i]
                pool[i], pool[low] = pool[low], value
                low += value == pivot
            if middle < low:
                break
        if end > first:
            lower = pool[(first + end - 1) // 2]
            for i in range(first, middle):
                lower = max(lower, pool[i])
            result[label] = (lower + pool[middle]) / 2
