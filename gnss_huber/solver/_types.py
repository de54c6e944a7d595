"""Names for the kinds of array in this package, and its errors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Matrices = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Progress = Callable[[float], None]  # the share of the work that is done, from 0 to 1


class UndeterminedError(ValueError):
    """The rows do not determine every unknown: β of block number `block`, or else the entry `entry` of γ."""

    def __init__(self, message: str, block: int | None = None, entry: int | None = None) -> None:
        super().__init__(message)
        self.block = block
        self.entry = entry
