"""The tables as the variables of one Dataset, in memory and in solution.nc alike.

The file follows the conventions that xarray decodes. Writing it through xarray would add a second to every run.
"""

import errno
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.solution import COLUMNS, Solution, Table
from gnss_huber.core.version import FORMAT_VERSION, PROGRAM
from gnss_huber.outputs.folder import recover
from gnss_huber.outputs.formats.text import plain_data, printable
from gnss_huber.outputs.tables import as_text, in_order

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
# numpy's own origin, so that times are written from memory as they are
_TIME = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_PROBE_BYTES = 1 << 20  # more than is left in the last block of a file on a full disk
_REQUIRED_TABLES = ("positions", "measurements", "ambiguities")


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

    def held(each: Variable) -> xarray.Variable:
        if each.values.dtype.kind == "S":  # with the encoding by which xarray notes text that a file has as bytes
            return xarray.Variable(each.dimension, as_text(each.values), each.attributes, {"dtype": "S1"})
        return xarray.Variable(each.dimension, each.values, each.attributes)

    return xarray.Dataset({each.name: held(each) for each in variables(solution)}, attrs=global_attributes(solution))


def from_dataset(dataset: "xarray.Dataset") -> Solution:
    """The way back, also from a selection of its rows."""
    if "summary" not in getattr(dataset, "attrs", {}):
        raise UsageError(Finding("not-a-result"))
    tables: dict[str, Table] = {}
    for table, dimension in DIMENSIONS.items():
        found = {
            str(name).removeprefix(prefix(table)): _stored(each.to_numpy(), each.encoding.get("dtype") == "S1")
            for name, each in dataset.variables.items()
            if each.dims == (dimension,)
        }
        if found:
            tables[table] = in_order(found, table)
    return Solution(tables, json.loads(dataset.attrs["summary"]))


def _stored(values: NDArray[Any], as_bytes: bool) -> NDArray[Any]:
    values = values.astype(str) if values.dtype == object else values
    if not as_bytes:
        return values
    try:
        return values.astype("S")
    except UnicodeEncodeError:
        return np.char.encode(values, "utf-8")


def write_netcdf(solution: Solution, path: Path) -> None:
    by_name = _library_can_name(path)
    try:
        file = netCDF4.Dataset(path.absolute(), "w") if by_name else netCDF4.Dataset("solution.nc", "w", memory=1)
        try:
            file.set_fill_off()
            attributes = global_attributes(solution)
            for name in ("summary", "warnings"):  # as strings of any length; plain attributes may be held to 64 kB
                file.setncattr_string(name, attributes.pop(name))
            file.setncatts(attributes)
            # All are defined first, as the library writes its index anew at each turn from defining to storing.
            for stored, values in [_defined(file, variable) for variable in variables(solution)]:
                if len(values):
                    stored[:] = values
        finally:
            image = file.close()
    except (RuntimeError, PermissionError) as error:  # the library's words for any trouble, even for a full disk
        with path.open("ab") as stream:  # so that the system gives its own reason
            stream.write(bytes(_PROBE_BYTES))
        raise OSError(errno.EIO, f"{path.name} could not be completed ({error})") from error
    if not by_name:
        path.write_bytes(image)


def read_solution(folder: Path) -> Solution:
    """The stored solution of a results folder, or of a solution.nc under any name."""
    path = folder if folder.is_file() else folder / "solution.nc"
    try:
        recover(path.parent)
        if not path.is_file():
            raise UsageError(Finding("results-missing", path))
        image = None if _library_can_name(path) else path.read_bytes()
        with netCDF4.Dataset(path.absolute() if image is None else "solution.nc", memory=image) as file:
            _check_format(path, file)
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            present = [name for name in DIMENSIONS if name in _REQUIRED_TABLES or DIMENSIONS[name] in file.dimensions]
            return Solution({name: _read_table(file, name) for name in present}, json.loads(file.summary))
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise GnssHuberError(Finding("results-unreadable", path, cause=cause)) from None


def _library_can_name(path: Path) -> bool:
    """The C library garbles accented paths on Windows, and backslashes elsewhere. Those files pass through memory."""
    return bool(re.fullmatch(r"[ -\[\]-~]*", path.absolute().as_posix()))


def _defined(file: netCDF4.Dataset, variable: Variable) -> tuple[Any, NDArray[Any]]:
    """Its place in the file, and its values as they are stored."""
    values, dimensions, attributes = variable.values, [variable.dimension], dict(variable.attributes)
    if variable.dimension not in file.dimensions:
        file.createDimension(variable.dimension, len(values))
    if values.dtype.kind == "M":
        values, attributes = values.astype("datetime64[ns]", copy=False).view(np.int64), attributes | _TIME
    elif values.dtype.kind == "b":
        values, attributes = values.view(np.int8), attributes | {"dtype": "bool"}
    elif values.dtype.kind == "S":
        dimensions.append(f"string{values.itemsize}")
        if dimensions[1] not in file.dimensions:
            file.createDimension(dimensions[1], values.itemsize)
        values = np.ascontiguousarray(values).view("S1").reshape(-1, values.itemsize)
        attributes["_Encoding"] = "utf-8"
    elif values.dtype.kind in "UOT":
        values = np.array([printable(text) for text in values.tolist()], dtype=object)
    stored = file.createVariable(variable.name, str if values.dtype == object else values.dtype, dimensions)
    stored.set_auto_maskandscale(False)
    stored.set_auto_chartostring(False)
    stored.setncatts(attributes)
    return stored, values


def _check_format(path: Path, file: netCDF4.Dataset) -> None:
    source = str(getattr(file, "source", ""))
    if not source.startswith("gnss-huber"):
        raise GnssHuberError(Finding("results-foreign", path))
    if (found := int(file.format_version)) > FORMAT_VERSION:
        raise GnssHuberError(
            Finding("results-too-new", path, found=found, source=source, program=PROGRAM, newest=FORMAT_VERSION)
        )


def _read_table(file: netCDF4.Dataset, table: str) -> Table:
    found = {
        name.removeprefix(prefix(table)): _read_values(stored)
        for name, stored in file.variables.items()
        if stored.dimensions[:1] == (DIMENSIONS[table],)
    }
    return in_order(found, table)


def _read_values(stored: Any) -> NDArray[Any]:
    values, attributes = stored[:], stored.__dict__
    if stored.dtype is str:
        return np.array(values.tolist(), dtype=str)
    if values.ndim == 2:
        return np.ascontiguousarray(values).view(f"S{values.shape[1]}").reshape(-1)
    if attributes.get("dtype") == "bool":
        return values.view(bool)
    if "calendar" in attributes:
        if attributes["units"] != _TIME["units"]:
            raise ValueError("another program has rewritten its times")
        return values.view("datetime64[ns]")
    return values
