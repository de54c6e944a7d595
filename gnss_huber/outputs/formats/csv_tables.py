"""Tables as UTF-8 CSV."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats
from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.formats.text import cells, decimals, printable
from gnss_huber.outputs.tables import in_order, in_parts, row_count, rows_of


def write_table(solution: Solution, path: Path) -> None:
    """The one that the file is named for."""
    write_csv(path, in_order(solution.tables[path.stem], path.stem))


def write_outliers(solution: Solution, path: Path) -> None:
    measurements = in_order(solution.tables["measurements"], "measurements")
    flagged = np.flatnonzero(measurements.pop("outlier"))
    write_csv(path, rows_of(measurements, flagged))


def write_csv(path: Path, table: Table) -> None:
    with path.open("wb") as stream:
        stream.write(",".join(table).encode() + b"\n")
        stream.writelines(map(csv_rows, in_parts(table)))


def csv_rows(table: Table) -> bytes:
    comma = np.full((row_count(table), 1), ord(","), np.uint8)
    rows = np.hstack([each for name, values in table.items() for each in (_characters(name, values), comma)])
    rows[:, -1] = ord("\n")
    return rows.tobytes().replace(b"\0", b"")


def _characters(name: str, values: NDArray[Any]) -> NDArray[np.uint8]:
    """A row of bytes for each cell, in which zeros stand for nothing."""
    if values.dtype.kind == "f" and (found := _digits(name, values)) is not None:
        return found
    texts = np.array([text.encode() for text in _fields(name, values)], "S")
    return texts.view(np.uint8).reshape(len(texts), -1)


def _digits(column: str, values: Floats) -> NDArray[np.uint8] | None:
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


def _fields(name: str, values: NDArray[Any]) -> list[str]:
    texts = cells(name, values)
    if values.dtype.kind not in "SUOT":
        return texts
    guarded = {text: _guarded(text) for text in set(texts)}
    return [guarded[text] for text in texts]


def _guarded(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    text = printable(text)
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text
    # The semicolon parts the columns where the comma is the decimal mark
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"') else text
