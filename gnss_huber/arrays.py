"""Names for the kinds of array that the stages hand each other."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # float64 unless a comment says otherwise
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
