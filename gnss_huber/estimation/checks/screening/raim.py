"""Least squares for each epoch alone, with faulty rows excluded one by one, as in receiver integrity monitoring."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_huber._runtime.compiled import kernel
from gnss_huber._runtime.cores import in_parts
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.model.by_label import starts

RIDGE = 1e-12  # of each column's weight: an unknown that no row determines keeps a huge, finite variance
MOST_EXCLUDED = 0.4  # of an epoch's rows
LEAST_CHECKED = 1e-3  # the share of its own error that a row's residual is taken to show, at the least
EPOCHS_AT_A_TIME = 512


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
    design, y, weight = np.ascontiguousarray(design, np.float64), np.ascontiguousarray(y, np.float64), 1 / sd**2
    allowed = np.floor(MOST_EXCLUDED * np.diff(bounds)) if most is None else np.full(count, float(most))
    solution, scatter, residual = np.zeros((count, width, width + 1)), np.zeros(count), np.empty(len(y))
    redundancy, excluded = np.zeros((2, count), dtype=np.int64)

    def fit(part: slice) -> None:
        by_epoch = allowed[part], solution[part], redundancy[part], scatter[part], excluded[part]
        _fit(bounds[part.start :], design, y, weight, residual, float(limit), *by_epoch)

    in_parts(fit, count, EPOCHS_AT_A_TIME)
    return RaimFit(solution[:, :, width].copy(), solution[:, :, :width], redundancy, scatter, excluded, residual)


@kernel
def _fit(
    bounds: Ints,
    design: Floats,
    y: Floats,
    weight: Floats,
    residual: Floats,
    limit: float,
    allowed: Floats,
    solution: Floats,
    redundancy: Ints,
    scatter: Floats,
    excluded: Ints,
) -> None:
    """`solution` (K, p, p + 1) is the covariance and then the values. A row is excluded by clearing its weight."""
    p = solution.shape[1]
    for k in range(len(solution)):
        first, end = bounds[k], bounds[k + 1]
        while True:
            determined = _solve(design, y, weight, first, end, solution[k])
            redundancy[k] = end - first - excluded[k] - determined
            squares, largest, worst = 0.0, limit * limit, -1
            for i in range(first, end):
                left = y[i]
                for a in range(p):
                    left -= design[i, a] * solution[k, a, p]
                residual[i], square = left, weight[i] * left * left
                squares += square
                if square > largest * LEAST_CHECKED:
                    variance = 0.0
                    for a in range(p):
                        for b in range(p):
                            variance += design[i, a] * solution[k, a, b] * design[i, b]
                    square /= max(1 - weight[i] * variance, LEAST_CHECKED)
                    if square > largest:
                        largest, worst = square, i
            scatter[k] = math.sqrt(squares / redundancy[k]) if redundancy[k] > 0 else 0.0
            if worst < 0 or redundancy[k] <= 1 or excluded[k] >= allowed[k]:
                break
            weight[worst] = 0.0
            excluded[k] += 1


@kernel
def _solve(design: Floats, y: Floats, weight: Floats, first: int, end: int, normal: Floats) -> int:
    """Form the normal equations, and turn them in place into their inverse and solution. Counts the unknowns met."""
    p, met = len(normal), 0
    for a in range(p):
        for b in range(a, p + 1):
            total = 0.0
            for i in range(first, end):
                total += weight[i] * design[i, a] * (design[i, b] if b < p else y[i])
            normal[a, b] = total
            if b < p:
                normal[b, a] = total
        met += normal[a, a] > 0
        normal[a, a] += RIDGE * normal[a, a] + 1e-20
    for a in range(p):  # Gauss-Jordan elimination
        pivot, normal[a, a] = 1 / normal[a, a], 1.0
        for b in range(p + 1):
            normal[a, b] *= pivot
        for row in range(p):
            if row != a:
                factor, normal[row, a] = normal[row, a], 0.0
                for b in range(p + 1):
                    normal[row, b] -= factor * normal[a, b]
    return met
