"""summary.json."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gnss_huber.core.solution import Solution


def write_summary(solution: Solution, path: Path) -> None:
    path.write_bytes(json.dumps(plain_data(solution.summary), indent=2, allow_nan=False).encode("ascii") + b"\n")


def plain_data(value: Any) -> Any:
    """The same in the types of strict JSON: a number that does not exist becomes None."""
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [plain_data(item) for item in value]
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[ms]"))
    if isinstance(value, np.generic | np.ndarray):
        return plain_data(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value
