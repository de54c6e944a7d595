"""Columns as text, with the same digits in every format, and summaries as JSON."""

import json
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.solution import Solution
from gnss_huber.outputs.tables import as_text

# By the end of a column's name; the first match wins. 1e-9 degrees is 0.1 mm.
_DECIMALS = {"lat_deg": 9, "lon_deg": 9, "heading_deg": 3, "pitch_deg": 3, "_deg": 1, "_dbhz": 1, "_m2": 10, "_s": 3}
_DECIMALS |= {"ratio": 1, "dop": 2, "fixed_cycles": 1}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def decimals(column: str) -> int:
    if column.startswith("sd_") and column.endswith("_m"):
        return 5
    return next((count for ending, count in _DECIMALS.items() if column.endswith(ending)), 4)


def printable(text: str) -> str:
    """Without the control characters that XML forbids and terminals obey."""
    return _UNPRINTABLE.sub("\ufffd", text)


def to_millisecond(times: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
    return (times + np.timedelta64(500, "us")).astype("datetime64[ms]")


def cells(column: str, values: NDArray[Any]) -> list[str]:
    """One column's values. One that does not exist is empty, and times are rounded to the millisecond."""
    if values.dtype.kind == "M":
        return np.where(np.isnat(values), "", np.datetime_as_string(to_millisecond(values))).tolist()
    if values.dtype.kind != "f":
        return as_text(values).tolist()
    count = decimals(column)
    texts = list(map(f"%.{count}f".__mod__, (np.round(values.astype(float), count) + 0.0).tolist()))  # never -0.0
    for row in np.flatnonzero(~np.isfinite(values)).tolist():
        texts[row] = ""
    return [text.removesuffix(".0") for text in texts] if column == "fixed_cycles" else texts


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
