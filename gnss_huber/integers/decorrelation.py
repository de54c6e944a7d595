"""The reduction step of Teunissen's LAMBDA method: integer Gauss transformations and swaps of neighbours."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnss_huber._runtime.compiled import kernel
from gnss_huber.core.arrays import Floats

SWAP_GAIN = 0.999  # a swap must shrink a variance to this share, so that rounding errors cannot make a cycle


@dataclass(frozen=True)
class Decorrelated:
    """z = T a has the covariance L diag(D) Lᵀ. It is whole exactly when a is, and its precise entries come first."""

    z: Floats  # (n,)
    L: Floats  # (n, n) unit lower triangular
    D: Floats  # (n,) the variance of each entry, given those before it
    T: Floats  # (n, n) whole numbers
    inverse: Floats  # (n, n) of T, whole numbers too

    @cached_property
    def success_rates(self) -> Floats:
        """(n,) how often rounding in sequence gets the first 1, 2, … entries right: a lower bound for the search."""
        return np.cumprod([math.erf(1 / math.sqrt(8 * variance)) for variance in self.D.tolist()])

    def whiten(self, values: Floats) -> Floats:
        """Columns (m, k) of changes to the first m entries of z, in units in which those have unit covariance."""
        count = len(values)
        return np.linalg.solve(self.L[:count, :count] * np.sqrt(self.D[:count]), values)


def decorrelate(a: Floats, covariance: Floats) -> Decorrelated:
    """Raises numpy's LinAlgError unless the covariance is positive definite."""
    order = np.argsort(np.diagonal(covariance))
    root = np.linalg.cholesky(covariance[np.ix_(order, order)])
    L, D = np.ascontiguousarray(root / np.diagonal(root)), np.diagonal(root) ** 2
    T, inverse_transposed = np.eye(len(a))[order], np.eye(len(a))[order]
    _reduce(L, D, T, inverse_transposed)
    return Decorrelated(T @ a, L, D, T, inverse_transposed.T)


@kernel
def _reduce(L: Floats, D: Floats, T: Floats, inverse_transposed: Floats) -> None:
    n, k = len(D), 1
    while k < n:
        for j in range(k - 1, -1, -1):
            whole = np.rint(L[k, j])
            if whole != 0.0:
                for i in range(j + 1):
                    L[k, i] -= whole * L[j, i]
                for i in range(n):
                    T[k, i] -= whole * T[j, i]
                    inverse_transposed[j, i] += whole * inverse_transposed[k, i]
        j, slope = k - 1, L[k, k - 1]
        first = D[k] + slope * slope * D[j]  # the variance that entry k would have in place j
        if not first < SWAP_GAIN * D[j]:
            k += 1
            continue
        new_slope, rest = slope * D[j] / first, D[k] / first
        D[j], D[k], L[k, j] = first, D[j] * rest, new_slope
        for i in range(j):
            L[j, i], L[k, i] = L[k, i], L[j, i]
        for i in range(k + 1, n):
            L[i, j], L[i, k] = new_slope * L[i, j] + rest * L[i, k], L[i, j] - slope * L[i, k]
        for i in range(n):
            T[j, i], T[k, i] = T[k, i], T[j, i]
            inverse_transposed[j, i], inverse_transposed[k, i] = inverse_transposed[k, i], inverse_transposed[j, i]
        k = max(j, 1)
