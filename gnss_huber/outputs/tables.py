"""A result's tables: some of their rows, their columns as vectors, and which height is meant."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats
from gnss_huber.core.frames import AXES, geodetic
from gnss_huber.core.solution import COLUMNS, Table

GEODETIC = ("lat_deg", "lon_deg", "height_m")
_ROWS_AT_ONCE = 20_000


def row_count(table: Table) -> int:
    return len(next(iter(table.values()), ()))


def rows_of(table: Table, rows: Any, names: Sequence[str] = ()) -> Table:
    return {name: table[name][rows] for name in names or table}


def in_order(table: Table, name: str) -> Table:
    """With the columns in the order that COLUMNS has for the table of this name, and then any others."""
    return {column: table[column] for column in COLUMNS.get(name, ()) if column in table} | table


def in_parts(table: Table, rows: int = _ROWS_AT_ONCE) -> Iterator[Table]:
    """Views of a table's rows, so that its text is never all in memory."""
    for first in range(0, row_count(table), rows):
        yield rows_of(table, slice(first, first + rows))


def each_row(table: Table) -> Iterator[dict[str, Any]]:
    """In Python's own types, but for the times."""
    for part in in_parts(table):
        columns = (list(values) if values.dtype.kind == "M" else values.tolist() for values in part.values())
        yield from (dict(zip(part, row, strict=True)) for row in zip(*columns, strict=True))


def as_text(values: NDArray[Any]) -> NDArray[np.str_]:
    """A column of text, which the long tables hold as bytes."""
    if values.dtype.kind != "S":
        return values.astype(str, copy=False)
    codes = np.ascontiguousarray(values).view(np.uint8)
    if codes.max(initial=0) < 128:  # widening ASCII is many times faster than decoding it
        return codes.astype(np.uint32).view(f"U{values.itemsize}")
    return np.char.decode(values, "utf-8", "replace")


def enu_of(rows: Mapping[str, Any], pattern: str = "{}_m") -> Floats:
    """(..., 3) from the columns for east, north and up, such as those of `sd_{}_m`."""
    return np.stack([rows[pattern.format(axis)] for axis in AXES], axis=-1)


def xyz_of(rows: Mapping[str, Any]) -> Floats:
    return np.stack([rows["x_m"], rows["y_m"], rows["z_m"]], axis=-1)


def place_columns(xyz_m: Floats) -> Table:
    """Earth-fixed and geodetic."""
    return dict(zip(("x_m", "y_m", "z_m", *GEODETIC), (*xyz_m.T, *geodetic(xyz_m)), strict=True))


def height_column(columns: Collection[str]) -> str:
    """In metres: above the geoid if there is one, and else ellipsoidal."""
    return "orthometric_height_m" if "orthometric_height_m" in columns else "height_m"


def delivered_height(columns: Collection[str]) -> str:
    """The column of the height that was asked for, in the unit that was."""
    names = (f"{kind}height_{unit}" for kind in ("site_", "orthometric_", "") for unit in ("ft", "m"))
    return next(name for name in names if name in columns)
