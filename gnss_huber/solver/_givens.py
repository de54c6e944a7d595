"""Updating and downdating of A = Q T by Givens rotations (Björck, Numerical Methods for Least Squares Problems, 3.2).

Of the n rows of A, m are in use. T has n rows, of which the first m are upper trapezoidal and the rest zero. Qt is Qᵀ
in its first m rows, with zeros in the columns of the rows not in use. If no row will ever be removed, Qt may have no
columns at all.
"""

import numpy as np

from gnss_huber._runtime.compiled import vector_kernel

from ._types import Matrix, Vector


@vector_kernel
def change_rows(A: Matrix, Qt: Matrix, T: Matrix, w: Vector, wanted: Vector) -> None:
    """Bring the weights w of the rows in the factor to those wanted, where one of each pair that differs is 0."""
    m = 0
    for i in range(len(A)):
        m += w[i] != 0.0
    for i in range(len(A)):
        if w[i] == 0.0 and wanted[i] != 0.0:
            _update(A[i], np.sqrt(wanted[i]), Qt, T, i, m)
            w[i], m = wanted[i], m + 1
    for i in range(len(A)):
        if w[i] != 0.0 and wanted[i] == 0.0:
            _downdate(Qt, T, i, m)
            w[i], m = 0.0, m - 1


@vector_kernel
def _update(row: Vector, factor: float, Qt: Matrix, T: Matrix, i: int, m: int) -> None:
    """Put row i beneath T, and rotate it into the triangle."""
    for j in range(len(row)):
        T[m, j] = factor * row[j]
    if Qt.shape[1]:
        Qt[m, i] = 1.0
    for j in range(min(m, len(row))):
        _rotate(Qt, T, j, m, T[j, j], T[m, j])
        T[m, j] = 0.0


@vector_kernel
def _downdate(Qt: Matrix, T: Matrix, i: int, m: int) -> None:
    """Rotate row i of Q into the first unit vector. T's first row is then row i of A, and the rest is the new T."""
    for j in range(m - 2, -1, -1):
        _rotate(Qt, T, j, j + 1, Qt[j, i], Qt[j + 1, i])
    for j in range(m):
        for a in range(T.shape[1]):
            T[j, a] = T[j + 1, a] if j + 1 < m else 0.0
        for a in range(Qt.shape[1]):
            Qt[j, a] = Qt[j + 1, a] if j + 1 < m else 0.0
        Qt[j, i] = 0.0


@vector_kernel
def _rotate(Qt: Matrix, T: Matrix, top: int, bottom: int, x: float, y: float) -> None:
    """Turn two rows of Qt and of T by the rotation that takes (x, y) to (length, 0)."""
    length = np.sqrt(x * x + y * y)
    if y != 0.0 and length > 0.0:
        c, s = x / length, y / length
        for a in range(T.shape[1]):
            T[top, a], T[bottom, a] = c * T[top, a] + s * T[bottom, a], c * T[bottom, a] - s * T[top, a]
        for a in range(Qt.shape[1]):
            Qt[top, a], Qt[bottom, a] = c * Qt[top, a] + s * Qt[bottom, a], c * Qt[bottom, a] - s * Qt[top, a]
