"""A table of marks in a site's own grid: each with a position, a height or both."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, grouped
from gnss_huber.core.errors import BadValueError, GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.readers.tables import ABOVE_TITLES, NAME_TITLES, Columns, Row, find_columns, read_table
from gnss_huber.settings.parsing.scalars import METRES, number, plain

_AXES = ("easting", "northing", "height")
_TITLES = {
    "name": NAME_TITLES,
    "easting": "site easting, local easting, easting, eastings, east, e, x",
    "northing": "site northing, local northing, northing, northings, north, n, y",
    "height": "site height, local height, elevation, elev, level, reduced level, rl, orthometric height, height, z, h",
    "unit": "units, unit",
}
_PNEZD = ("point", "northing", "easting", "height", "description")  # as CAD programs write points, with no titles

Length = tuple[float, float | None]  # a number, and the metres of its unit if one was named


@dataclass(frozen=True)
class Marks:
    file: str
    names: list[str]
    listed: Floats  # (n, 3) easting, northing and height; NaN where a mark has none
    plane_unit_m: float | None  # of the first two; None if the table names none
    height_unit_m: float | None
    unused_columns: list[str]
    skipped: dict[str, list[int]]  # every other line with text, by the reason
    warnings: tuple[Finding, ...]


def read_marks(file: str, text: str) -> Marks:
    table = read_table(text, _columns, _untitled)
    if table is None:
        raise GnssHuberError(Finding("not-a-table-of-marks", file))
    skipped = [(reason, line) for (line, _), reason in table.skipped]
    marks, faults = [], {}
    for row in table.rows:
        try:
            marks.append((row["name"], _lengths(row)))
        except BadValueError as error:
            faults[row.line] = Finding("bad-row", file, line=row.line, problem=error)
    if not marks:
        raise GnssHuberError(next(iter(faults.values()), Finding("not-a-table-of-marks", file)))

    plane, plane_unit_m = _in_one_unit([length for _, lengths in marks for length in lengths[:2]])
    heights, height_unit_m = _in_one_unit([lengths[2] for _, lengths in marks])
    if len(heights) > 1 and not heights.any():  # as a drawing in two dimensions has them
        heights[:] = np.nan
    warnings = [Finding("rows-left-out", lines=faults, count=len(faults), problems=faults.values())] if faults else []
    if above := [line for (line, cells), reason in table.skipped if reason == ABOVE_TITLES and _untitled(cells)]:
        warnings.append(Finding("marks-above-titles", file, lines=above))
    return Marks(
        file,
        [name for name, _ in marks],
        np.column_stack([plane.reshape(-1, 2), heights]),
        plane_unit_m,
        height_unit_m,
        table.unused_columns,
        grouped([*skipped, *(("cannot be read", line) for line in faults)]),
        tuple(warnings),
    )


def _columns(cells: list[str]) -> Columns | None:
    columns = find_columns(cells, _TITLES)
    has_plane = [axis in columns for axis in _AXES[:2]]
    return columns if "name" in columns and (all(has_plane) or ("height" in columns and not any(has_plane))) else None


def _untitled(cells: list[str]) -> Sequence[str]:
    is_mark = len(cells) in (3, 4, 5) and all(re.fullmatch(r"[-+]?\d+([.,]\d*)?", cell) for cell in cells[1:3])
    return _PNEZD if is_mark else ()


def _lengths(row: Row) -> list[Length]:
    row.check_width()
    easting, northing, height = (row.has(axis) for axis in _AXES)
    if not row["name"]:
        raise BadValueError(Finding("row-lacks", column="name"))
    if easting != northing or not (easting or height):
        raise BadValueError(Finding("row-lacks", column="northing" if easting else "easting"))
    return [_length(row.length(axis)) if row.has(axis) else (np.nan, None) for axis in _AXES]


def _length(text: str) -> Length:
    unit = re.search(r"[a-z][a-z-]*$", plain(text).lower())
    unit_m = METRES.get(unit[0]) if unit else None
    return number(text, METRES) / (unit_m or 1.0), unit_m


def _in_one_unit(lengths: list[Length]) -> tuple[Floats, float | None]:
    """The first that is named, which also serves for numbers that name none."""
    first_m = next((unit_m for _, unit_m in lengths if unit_m), None)
    return np.array([value * unit_m / first_m if unit_m and first_m else value for value, unit_m in lengths]), first_m
