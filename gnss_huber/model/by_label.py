"""Statistics of rows that share a label."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask


def starts(sorted_labels: Ints, count: int) -> Ints:
    """(count + 1,) where each label's rows begin."""
    return np.searchsorted(sorted_labels, np.arange(count + 1, dtype=sorted_labels.dtype)).astype(np.int64)


def changes(values: Ints | Mask) -> Mask:
    """True at the first row, and wherever a row differs from the one before."""
    changed = np.ones(len(values), dtype=bool)
    changed[1:] = values[1:] != values[:-1]
    return changed


def medians(labels: Ints, values: Floats, count: int) -> Floats:
    """(count,) the median of each label's finite values, or NaN."""
    finite = np.isfinite(values)
    labels, values = labels[finite], values[finite]
    order = np.argsort(values)
    order = order[np.argsort(labels[order], kind="stable")]
    bounds = starts(labels[order], count)
    filled = bounds[1:] > bounds[:-1]
    first, last = bounds[:-1][filled], bounds[1:][filled] - 1
    result = np.full(count, np.nan)
    result[filled] = (values[order[(first + last) // 2]] + values[order[(first + last + 1) // 2]]) / 2
    return result


def fill_from_neighbours(values: Floats) -> Floats:
    """Rows with NaN take the last whole row before them, or else the first one. All NaN becomes zero."""
    known = np.isfinite(values).reshape(len(values), -1).all(axis=1)
    if not known.any():
        return np.zeros_like(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))]
