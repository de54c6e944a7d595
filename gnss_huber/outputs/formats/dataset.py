"""The tables as the variables of one Dataset, in memory and in solution.nc alike."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.errors import UsageError
from gnss_huber.core.solution import COLUMNS, Solution, Table
from gnss_huber.core.version import FORMAT_VERSION, PROGRAM
from gnss_huber.outputs.formats.summary import plain_data
from gnss_huber.outputs.formats.text import as_text, printable

if TYPE_CHECKING:
    import xarray

# Each table's dimension. It is also the prefix of the table's variables, except for the positions, which have none.
DIMENSIONS = {
    "positions": "time_gpst",
    "measurements": "measurement",
    "ambiguities": "ambiguity",
    "history": "history",
    "convergence": "convergence",
    "events": "event",
    "photos": "photo",
}
_UNITS = {
    "lat_deg": "degrees_north",
    "lon_deg": "degrees_east",
    "_deg": "degree",
    "_m": "m",
    "_m2": "m2",
    "_ft": "ft",
    "_m_s": "m s-1",
    "_s": "s",
    "_dbhz": "dB-Hz",
    "cycles": "cycle",
}


@dataclass(frozen=True)
class Variable:
    name: str
    dimension: str
    values: NDArray[Any]
    attributes: dict[str, str]


def prefix(table: str) -> str:
    return "" if table == "positions" else DIMENSIONS[table] + "_"


def variables(solution: Solution) -> Iterator[Variable]:
    for table, columns in solution.tables.items():
        for column, values in columns.items():
            attributes = {"long_name": COLUMNS[table].get(column, column)}
            if unit := next((unit for ending, unit in _UNITS.items() if column.endswith(ending)), None):
                attributes["units"] = unit
            yield Variable(prefix(table) + column, DIMENSIONS[table], values, attributes)


def global_attributes(solution: Solution) -> dict[str, Any]:
    return {
        "source": PROGRAM,
        "format_version": FORMAT_VERSION,
        "time_scale": "GPS time, without leap seconds",
        "warnings": "\n".join(printable(" ".join(warning.split())) for warning in solution.summary["warnings"]),
        "summary": json.dumps(plain_data(solution.summary), allow_nan=False),
    }


def to_dataset(solution: Solution) -> "xarray.Dataset":
    """Numbers are shared with the solution, not copied."""
    import xarray

    return xarray.Dataset(
        {
            each.name: (
                each.dimension,
                as_text(each.values) if each.values.dtype.kind == "S" else each.values,
                each.attributes,
                {"dtype": "S1"}
                if each.values.dtype.kind == "S"
                else {},  # as xarray notes text that a file has as bytes
            )
            for each in variables(solution)
        },
        attrs=global_attributes(solution),
    )


def from_dataset(dataset: "xarray.Dataset") -> Solution:
    """The way back, also from a selection of its rows."""
    if "summary" not in getattr(dataset, "attrs", {}):
        raise UsageError("Expected the Dataset that `process` or `open_results` returns, or a results folder.")
    tables: dict[str, Table] = {}
    for table, dimension in DIMENSIONS.items():
        found = {
            str(name).removeprefix(prefix(table)): _stored(each.to_numpy(), each.encoding.get("dtype") == "S1")
            for name, each in dataset.variables.items()
            if each.dims == (dimension,)
        }
        if found:
            tables[table] = {column: found[column] for column in COLUMNS[table] if column in found} | found
    return Solution(tables, json.loads(dataset.attrs["summary"]))


def _stored(values: NDArray[Any], as_bytes: bool) -> NDArray[Any]:
    values = values.astype(str) if values.dtype == object else values
    if not as_bytes:
        return values
    try:
        return values.astype("S")
    except UnicodeEncodeError:
        return np.char.encode(values, "utf-8")
