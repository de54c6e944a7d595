"""What users hand in and get back: a block of equation (1), and an estimate."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._types import Indices, Mask, Matrix, Vector

LARGEST = 1e120  # sums of squares of anything larger may overflow


@dataclass(frozen=True, eq=False)
class Block:
    """One step of the model y = X β + Z γ[columns] + ε, with rows of equal variance."""

    y: ArrayLike  # (n,)
    X: ArrayLike  # (n, p) of full column rank; p may be 0
    Z: ArrayLike  # (n, q)
    columns: ArrayLike | None = None  # (q,) the entries of γ that this step observes; all by default
    quadratic: ArrayLike | None = None  # (n,) rows that are never down-weighted, such as priors


@dataclass(frozen=True, eq=False)
class Estimate:
    """The estimate from all blocks so far. Unknowns that those blocks leave open are NaN."""

    gamma: Vector
    objective: float  # F of equation (3)
    iterations: int
    converged: bool
    determined: bool  # whether the blocks so far determine all of γ
    _beta: Vector = field(repr=False)
    _residuals: Vector = field(repr=False)
    _active: Mask = field(repr=False)
    _row_start: Indices = field(repr=False)
    _beta_start: Indices = field(repr=False)

    @property
    def beta(self) -> Vector:
        """β_{k|k}, that of the newest block."""
        return self._beta[self._beta_start[-2] :]

    @cached_property
    def betas(self) -> list[Vector]:
        """β_{j|k} for each block j."""
        return _split(self._beta, self._beta_start)

    @cached_property
    def residuals(self) -> list[Vector]:
        """y − X β − Z γ for each block."""
        return _split(self._residuals, self._row_start)

    @cached_property
    def active(self) -> list[Mask]:
        """For each block, the rows in the quadratic part of the loss. The others are down-weighted."""
        return _split(self._active, self._row_start)


def _split(values: NDArray[Any], starts: Indices) -> list[NDArray[Any]]:
    return [values[a:b] for a, b in pairwise(starts.tolist())]


@dataclass(frozen=True)
class CheckedBlock:
    """A block whose arrays are sound, and are copies."""

    y: Vector
    X: Matrix
    Z: Matrix
    columns: Indices  # ascending
    quadratic: Mask


def check_block(block: Block, k: int, entries: int, exactly: bool) -> CheckedBlock:
    """Check block number k. Without `columns`, its Z must be at least, or exactly, as wide as γ is long."""
    if not isinstance(block, Block):
        raise TypeError(f"Block {k} is a {type(block).__name__}. Pass Block(y, X, Z).")
    y, X, Z = _numbers(block.y, "y", 1, k), _numbers(block.X, "X", 2, k), _numbers(block.Z, "Z", 2, k)
    n, q = len(y), Z.shape[1]
    if not n == len(X) == len(Z):
        raise ValueError(f"Block {k}: y has {n} rows, X has {len(X)} and Z has {len(Z)}. They must be equal.")

    quadratic = np.zeros(n, bool) if block.quadratic is None else np.array(block.quadratic)
    if quadratic.shape != (n,) or (n and quadratic.dtype != bool):
        raise ValueError(f"Block {k}: quadratic must hold True or False for each of the {n} rows.")

    if block.columns is None:
        if q < entries or (exactly and q > entries):
            raise ValueError(
                f"Block {k}: Z has {q} columns, but γ has {entries} entries. Say in `columns` which ones it observes."
            )
        return CheckedBlock(y, X, Z, np.arange(q), quadratic.astype(bool))
    columns = np.array(block.columns)
    if columns.shape != (q,) or (q and (columns.dtype.kind not in "iu" or columns.min() < 0)):
        raise ValueError(f"Block {k}: columns must hold a whole number from 0 up for each of the {q} columns of Z.")
    if len(np.unique(columns)) < q:
        raise ValueError(f"Block {k}: columns names an entry of γ twice. Add those columns of Z together.")
    order = np.argsort(columns)
    return CheckedBlock(y, X, Z[:, order], columns[order].astype(np.int64), quadratic.astype(bool))


def _numbers(values: ArrayLike, name: str, dimensions: int, k: int) -> NDArray[np.float64]:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"Block {k}: {name} is not a dense array of real numbers.") from None
    if array.ndim != dimensions:
        wanted = "(n,)" if dimensions == 1 else "(n, columns), even with one column or none"
        raise ValueError(f"Block {k}: {name} has the shape {array.shape}. It must be {wanted}.")
    if isinstance(values, np.ma.MaskedArray):
        array[np.ma.getmaskarray(values)] = np.nan
    if not np.abs(array).max(initial=0.0) <= LARGEST:
        place = tuple(np.argwhere(~(np.abs(array) <= LARGEST))[0].tolist())
        advice = "Rescale the problem" if np.isfinite(array[place]) else "Leave that row out"
        raise ValueError(f"Block {k}: {name}{list(place)} is {array[place]}. {advice}.")
    return array
