"""Small dense matrices within kernels, where LAPACK is out of reach."""

import math

from gnss_huber._runtime.compiled import vector_kernel

from ._types import Indices, Matrix, Vector


@vector_kernel
def cholesky(lower: Matrix, diagonal: Vector, places: Indices, ridge: float, U: Matrix) -> None:
    """Set the first rows of U to the upper factor of the matrix at these rising places, of which `lower` is half.

    The share `ridge` of `diagonal` is added, or as much more as makes the factor exist.
    """
    n, i = len(places), 0
    while i < n:
        row, s = U[i, i:n], places[i]
        for j in range(len(row)):
            row[j] = lower[places[i + j], s]
        row[0] += ridge * diagonal[s] if diagonal[s] > 0.0 else 1.0
        for k in range(0, i - i % 4, 4):
            a, b, c, d = U[k, i:n], U[k + 1, i:n], U[k + 2, i:n], U[k + 3, i:n]
            fa, fb, fc, fd = a[0], b[0], c[0], d[0]
            for j in range(len(row)):
                row[j] -= fa * a[j] + fb * b[j] + fc * c[j] + fd * d[j]
        for k in range(i - i % 4, i):
            a, fa = U[k, i:n], U[k, i]
            for j in range(len(row)):
                row[j] -= fa * a[j]
        if not row[0] > 0.0 and ridge <= 1.0:
            i, ridge = 0, 100.0 * ridge
            continue
        inverse = 1.0 / math.sqrt(row[0])
        for j in range(len(row)):
            row[j] *= inverse
        i += 1


@vector_kernel
def solve_lower(U: Matrix, u: Vector) -> None:
    """Replace u by U⁻ᵀ u."""
    for i in range(len(u)):
        u[i] = value = u[i] / U[i, i]
        row, rest = U[i, i + 1 :], u[i + 1 :]
        for j in range(len(rest)):
            rest[j] -= value * row[j]


@vector_kernel
def solve_upper(U: Matrix, u: Vector) -> None:
    """Replace u by U⁻¹ u."""
    for i in range(len(u) - 1, -1, -1):
        value, row, rest = u[i], U[i, i + 1 :], u[i + 1 :]
        for j in range(len(rest)):
            value -= row[j] * rest[j]
        u[i] = value / U[i, i]


@vector_kernel
def symmetric_product(lower: Matrix, h: Vector, product: Vector) -> None:
    for i in range(len(h)):
        value, own = lower[i, i] * h[i], h[i]
        for j in range(i):
            value += lower[i, j] * h[j]
            product[j] += lower[i, j] * own
        product[i] = value
