"""Least squares for each epoch alone, with faulty rows excluded one by one, as in receiver integrity monitoring."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.model.by_label import starts

RIDGE = 1e-12  # of each column's weight: an unknown that no row determines keeps a huge, finite variance
MOST_EXCLUDED = 0.4  # of an epoch's rows
CHUNK = 1024  # epochs at a time, which bounds the padded arrays


@dataclass(frozen=True)
class RaimFit:
    value: Floats  # (K, p)
    covariance: Floats  # (K, p, p) for the standard deviations as given
    redundancy: Ints  # (K,) of the rows that were kept
    scatter: Floats  # (K,) their residuals' root mean square in standard deviations; 0 with no redundancy
    excluded: Ints  # (K,) how many rows were not
    residual: Floats  # (n,) of every row

    def sd(self, columns: slice) -> Floats:
        """(K,) of the length of these unknowns."""
        return np.sqrt(np.abs(np.trace(self.covariance[:, columns, columns], axis1=1, axis2=2)))


def clock_columns(satellite: Ints) -> Floats:
    """(n, systems) a clock for each system that is present."""
    system = satellite // 100
    return (system[:, None] == np.flatnonzero(np.bincount(system, minlength=1))).astype(float)


def fit_excluding(
    epoch: Ints, count: int, design: Floats, y: Floats, sd: Floats, limit: float, most: int | None = None
) -> RaimFit:
    """Rows are sorted by epoch. The one with the largest studentised residual goes while that exceeds `limit`."""
    bounds, width = starts(epoch, count), design.shape[1]
    slot = np.arange(len(epoch)) - bounds[epoch]
    whitened = np.column_stack([design, y]) / sd[:, None]
    parts = []
    for first in range(0, max(count, 1), CHUNK):
        last = min(first + CHUNK, count)
        rows = slice(bounds[first], bounds[last])
        padded = np.zeros((last - first, slot[rows].max(initial=0) + 1, width + 1))
        padded[epoch[rows] - first, slot[rows]] = whitened[rows]
        parts.append(_fit_padded(padded, np.diff(bounds[first : last + 1]), limit, most))
    value, covariance, redundancy, scatter, excluded = map(np.concatenate, zip(*parts, strict=True))
    return RaimFit(value, covariance, redundancy, scatter, excluded, y - np.einsum("ij,ij->i", design, value[epoch]))


def _fit_padded(
    padded: Floats, rows: Ints, limit: float, most: int | None
) -> tuple[Floats, Floats, Ints, Floats, Ints]:
    """`padded` (K, slots, p + 1) ends with the observations. A row is excluded by setting it to zero."""
    count, width = len(padded), padded.shape[2] - 1
    value, covariance = np.zeros((count, width)), np.zeros((count, width, width))
    redundancy, scatter, excluded = np.zeros(count, dtype=int), np.zeros(count), np.zeros(count, dtype=int)
    allowed = np.floor(MOST_EXCLUDED * rows) if most is None else np.full(count, most)
    active = np.arange(count)
    while len(active):
        design, y = padded[active, :, :-1], padded[active, :, -1:]
        normal = design.transpose(0, 2, 1) @ design
        weight = np.einsum("kii->ki", normal)  # a view of the diagonals
        redundancy[active] = rows[active] - excluded[active] - (weight > 0).sum(axis=1)
        weight += RIDGE * weight + 1e-20
        covariance[active] = np.linalg.inv(normal)
        gain = design @ covariance[active]
        solution = gain.transpose(0, 2, 1) @ y
        residual = (y - design @ solution)[..., 0]
        value[active] = solution[..., 0]
        scatter[active] = np.sqrt((residual**2).sum(axis=1) / redundancy[active].clip(min=1)) * (redundancy[active] > 0)
        size = np.abs(residual) / np.sqrt((1 - np.einsum("kij,kij->ki", gain, design)).clip(min=1e-3))
        faulty: Mask = (size.max(axis=1) > limit) & (redundancy[active] > 1) & (excluded[active] < allowed[active])
        active = active[faulty]
        padded[active, size.argmax(axis=1)[faulty]] = 0.0
        excluded[active] += 1
    return value, covariance, redundancy, scatter, excluded
