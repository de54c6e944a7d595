"""Columns as text, with the same digits in every format."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats
from gnss_huber.core.solution import Table

_ROWS_AT_ONCE = 20_000
# By the end of a column's name; the first match wins. 1e-9 degrees is 0.1 mm.
_DECIMALS = {"lat_deg": 9, "lon_deg": 9, "_deg": 1, "_dbhz": 1, "_m2": 10, "_s": 3, "ratio": 1, "fixed_cycles": 1}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def decimals(column: str) -> int:
    if column.startswith("sd_") and column.endswith("_m"):
        return 5
    return next((count for ending, count in _DECIMALS.items() if column.endswith(ending)), 4)


def printable(text: str) -> str:
    """Without the control characters that XML forbids and terminals obey."""
    return _UNPRINTABLE.sub("\ufffd", text)


def as_text(values: NDArray[Any]) -> NDArray[np.str_]:
    """A column of text, which the long tables hold as bytes."""
    if values.dtype.kind != "S":
        return values.astype(str, copy=False)
    codes = np.ascontiguousarray(values).view(np.uint8)
    if codes.max(initial=0) < 128:  # widening ASCII is many times faster than decoding it
        return codes.astype(np.uint32).view(f"U{values.itemsize}")
    return np.char.decode(values, "utf-8", "replace")


def cells(column: str, values: NDArray[Any]) -> list[str]:
    """One column's values. One that does not exist is empty, and times are rounded to the millisecond."""
    if values.dtype.kind == "M":
        rounded = (values + np.timedelta64(500, "us")).astype("datetime64[ms]")
        return np.where(np.isnat(values), "", np.datetime_as_string(rounded)).tolist()
    if values.dtype.kind != "f":
        return as_text(values).tolist()
    count = decimals(column)
    texts = list(map(f"%.{count}f".__mod__, (np.round(values.astype(float), count) + 0.0).tolist()))  # never -0.0
    for row in np.flatnonzero(~np.isfinite(values)).tolist():
        texts[row] = ""
    return [text.removesuffix(".0") for text in texts] if column == "fixed_cycles" else texts


def digits(column: str, values: Floats) -> NDArray[np.uint8] | None:
    """What `cells` gives, several times faster, as rows of bytes padded with zeros. None where only `cells` can."""
    count, known = decimals(column), np.isfinite(values)
    units = np.rint(np.where(known, values, 0).astype(float) * 10.0**count)  # of the last decimal
    largest = np.abs(units).max(initial=0)
    if column == "fixed_cycles" or largest >= 1e15:
        return None
    rest, width = np.abs(units).astype(np.int64), max(len(str(int(largest))), count + 1)
    places = np.empty((width, len(values)), np.uint8)
    for place in range(width):
        higher = rest // 10
        places[-1 - place] = (rest - 10 * higher + ord("0")) * ((rest > 0) | (place <= count))
        rest = higher
    sign, point = (units < 0) * np.uint8(ord("-")), np.full(len(values), ord("."), np.uint8)
    return (np.vstack([sign, places[:-count], point, places[-count:]]) * known).T


def row_count(table: Table) -> int:
    return len(next(iter(table.values()), ()))


def in_parts(table: Table, rows: int = _ROWS_AT_ONCE) -> Iterator[Table]:
    """Views of a table's rows, so that its text is never all in memory."""
    for first in range(0, row_count(table), rows):
        yield {name: values[first : first + rows] for name, values in table.items()}
