"""The dense orthogonal factorisations of section 3 of Chang (2006), and their updating and downdating."""

from functools import cache

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.lapack import dgeqrf, dpotrf

from gnss_huber._runtime.compiled import vector_kernel

from ._model import CheckedBlock
from ._types import Indices, Mask, Matrix, UndeterminedError, Vector

DEPENDENT = 1e-10  # a column is dependent if less than this share of its length stands out from the others
WEAK = 1e-6  # active rows lack rank if a pivot of theirs is below this share of the pivot from all rows
ROUNDING = 1e-13  # or below this share of its column's length
CHOLESKY = 1e-5  # the share of a column's length down to which Cholesky's pivots are trusted


def r_factor(A: Matrix) -> Matrix:
    """The square R of A = Q R, with rows of zeros if A is short."""
    n, p = A.shape
    R = np.zeros((p, p))
    if n and p:
        R[:n] = dgeqrf(A)[0][:p]
        R *= _upper(p)
    return R


@cache
def _upper(p: int) -> Mask:
    return ~np.tri(p, k=-1, dtype=bool)


def null_vector(R: Matrix, least: Vector) -> Vector | None:
    """A v with R v ≈ 0, taken at the first pivot that does not exceed `least`. None if there is no such pivot."""
    sound = np.abs(R.diagonal()) > least
    if sound.all():
        return None
    j, v = int(np.argmin(sound)), np.zeros(len(R))
    v[j] = 1.0
    if j:
        v[:j] = -solve_triangular(R[:j, :j], R[:j, j])
    return v


def completing_row(r: Vector, along: Vector, spare: Mask) -> int | None:
    """The rank completion of section 2: the spare row with the smallest residual, of those that add to the rank.

    `along` is each row times a null vector of the active matrix. In a general matrix every spare row adds to it.
    """
    size = np.abs(along) * spare
    helpful = np.flatnonzero(size > 1e-3 * size.max(initial=0.0))
    return int(helpful[np.argmin(np.abs(r[helpful]))]) if len(helpful) else None


class BlockFactor:
    """Q T = the rows of [X Z] that are in use, where T = [R R̂; 0 R̄]: equation (16) at first, later (9) and (17)."""

    def __init__(self, block: CheckedBlock, k: int, keep_q: bool) -> None:
        n, p = block.X.shape
        self.p, self.columns = p, block.columns
        self.A = np.ascontiguousarray(np.concatenate([block.X, block.Z], axis=1))
        self.w = np.zeros(n)  # each row's weight in the factor; 0 if it is not in use
        self.Qt, self.T = np.zeros((n, n * keep_q)), np.zeros((max(n, p), self.A.shape[1]))
        self.R, self.R_hat, self.R_bar = self.T[:p, :p], self.T[:p, p:], self.T[p : self.T.shape[1], p:]
        change_rows(self.A, self.Qt, self.T, self.w, np.ones(n))
        self.lengths = np.sqrt((self.A * self.A).sum(axis=0))  # of the columns
        pivots = np.abs(self.R.diagonal())
        if not (sound := pivots > DEPENDENT * self.lengths[:p]).all():
            cause = f"it has {n} rows for {p} columns" if n < p else f"column {sound.argmin()} depends on the others"
            message = f"Block {k}: X lacks full column rank: {cause}. Add rows or drop a column."
            raise UndeterminedError(message, block=k)
        self.least = np.maximum(WEAK * pivots, ROUNDING * self.lengths[:p])

    def use(self, active: Vector, r: Vector) -> None:
        """Update and downdate until the factor holds the rows marked 1, and as few others as give X full rank."""
        change_rows(self.A, self.Qt, self.T, self.w, active)
        while (v := null_vector(self.R, self.least)) is not None:
            row = completing_row(r, self.A[:, : self.p] @ v, self.w == 0.0)
            if row is None:
                break
            self.insert(row)

    def insert(self, row: int) -> None:
        wanted = self.w.copy()
        wanted[row] = 1.0
        change_rows(self.A, self.Qt, self.T, self.w, wanted)

    def reweigh(self, w: Vector) -> None:
        """Factor anew with these weights, as the W-algorithm must."""
        self.T[:] = self.Qt[:] = self.w[:] = 0.0
        change_rows(self.A, self.Qt, self.T, self.w, w)


class GammaFactor:
    """The factor R̃ of γ from the R̄ of every block, by QR (11) or by Cholesky (12)."""

    def __init__(self, cholesky: bool) -> None:
        self.frozen = np.zeros((0, 0))  # R̃ of the blocks that will not change again
        self.live: dict[int, Matrix] = {}  # R̄ of the others, as wide as γ
        self.total = np.zeros((0, 0)) if cholesky else None  # the left side of (12)

    def widen(self, entries: int) -> None:
        if more := entries - len(self.frozen):
            self.frozen = np.pad(self.frozen, (0, more))
            self.live = {k: np.pad(R_bar, ((0, 0), (0, more))) for k, R_bar in self.live.items()}
            self.total = None if self.total is None else np.pad(self.total, (0, more))

    def replace(self, k: int, R_bar: Matrix, columns: Indices) -> None:
        """Renew block k's part. No other term of (12) is recomputed."""
        if len(columns) == len(self.frozen):
            wide = R_bar.copy()
        else:
            wide = np.zeros((len(R_bar), len(self.frozen)))
            wide[:, columns] = R_bar
        if self.total is not None:
            old = self.live.get(k, wide[:0])
            self.total += wide.T @ wide - old.T @ old
        self.live[k] = wide

    def freeze(self) -> None:
        """Merge all parts into one triangle for good: equation (19)."""
        self.frozen, self.live = r_factor(np.concatenate([self.frozen, *self.live.values()])), {}

    def R_tilde(self, free: Indices, lengths: Vector) -> Matrix:
        """The factor of the entries `free`. Where Cholesky's pivots are too small to tell the rank, QR takes over."""
        part = slice(None) if len(free) == len(lengths) else free
        if self.total is not None and len(free):
            R, failed = dpotrf(self.total[part][:, part])
            if not failed and (R.diagonal() > CHOLESKY * lengths[part]).all():
                return R
        return r_factor(np.concatenate([self.frozen, *self.live.values()])[:, part])


class GammaRank:
    """Which entries of γ the blocks so far determine, from the factor R̃ of all their rows."""

    def __init__(self) -> None:
        self.R, self.lengths = np.zeros((0, 0)), np.zeros(0)  # the second are those of Z's columns
        self.free: Indices = np.arange(0)  # as many entries as can be solved for, with the others held
        self.null = np.zeros((0, 0))  # its columns are the directions of γ that no row sees
        self.least = np.zeros(0)  # the pivots of the free entries that active rows must exceed

    def add(self, factor: BlockFactor) -> None:
        """Take in a block whose factor still holds all its rows."""
        q, columns = max(len(self.R), int(factor.columns.max(initial=-1)) + 1), factor.columns
        stacked, lengths = np.zeros((q + len(factor.R_bar), q)), np.zeros(q)
        stacked[: len(self.R), : len(self.R)], lengths[: len(self.R)] = self.R, self.lengths
        stacked[q:, columns] = factor.R_bar
        lengths[columns] = np.hypot(lengths[columns], factor.lengths[factor.p :])
        self.R, self.lengths = r_factor(stacked), lengths
        if len(self.free) < q:
            self._find_rank()
        R = self.R if len(self.free) == q else r_factor(self.R[:, self.free])
        self.least = np.maximum(WEAK * np.abs(R.diagonal()), ROUNDING * lengths[self.free])

    def _find_rank(self) -> None:
        unit = np.where(self.lengths > 0.0, self.lengths, 1.0)
        R, order = qr(self.R / unit, mode="r", pivoting=True)
        rank = int(np.sum(np.abs(R.diagonal()) > DEPENDENT))
        self.free, self.null = np.sort(order[:rank]), np.zeros((len(R), len(R) - rank))
        self.null[order[rank:]] = np.eye(len(R) - rank)
        if 0 < rank < len(R):
            self.null[order[:rank]] = -solve_triangular(R[:rank, :rank], R[:rank, rank:])
        self.null[np.abs(self.null) < 1e-8] = 0.0
        self.null /= unit[:, None]


@vector_kernel
def change_rows(A: Matrix, Qt: Matrix, T: Matrix, w: Vector, wanted: Vector) -> None:
    """Bring the weights w of the rows in the factor to those wanted, where one of each pair that differs is 0.

    This is updating and downdating of A = Q T by Givens rotations (Björck, Numerical Methods for Least Squares
    Problems, 3.2). With m rows in use, T is upper trapezoidal in its first m rows and zero below. Qt is Qᵀ in its first
    m rows, with zeros in the columns of the rows not in use. If no row will ever be removed, it may have no columns.
    """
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
