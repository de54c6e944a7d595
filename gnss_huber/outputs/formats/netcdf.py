"""solution.nc, in the conventions that xarray decodes. Going through xarray would add a second to every run."""

import errno
import json
import re
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.solution import COLUMNS, Solution, Table
from gnss_huber.core.version import FORMAT_VERSION, PROGRAM
from gnss_huber.outputs.folder import recover
from gnss_huber.outputs.formats.dataset import DIMENSIONS, Variable, global_attributes, prefix, variables
from gnss_huber.outputs.formats.text import printable

# numpy's own origin, so that times are written from memory as they are
_TIME = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_REQUIRED_TABLES = ("positions", "measurements", "ambiguities")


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
    except RuntimeError as error:  # the library does not pass on the system's reason
        raise OSError(errno.EIO, f"{path.name} could not be completed ({error})") from error
    if not by_name:
        path.write_bytes(image)


def read_solution(folder: Path) -> Solution:
    """The stored solution of a results folder, or of a solution.nc under any name."""
    path = folder if folder.is_file() else folder / "solution.nc"
    try:
        recover(path.parent)
        if not path.is_file():
            raise UsageError(f"{path} does not exist. Name the folder that `gnss-huber process` wrote.")
        by_name = _library_can_name(path)
        with (
            netCDF4.Dataset(path.absolute())
            if by_name
            else netCDF4.Dataset("solution.nc", memory=path.read_bytes()) as file
        ):
            _check_format(path, file)
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            present = [name for name in DIMENSIONS if name in _REQUIRED_TABLES or DIMENSIONS[name] in file.dimensions]
            return Solution({name: _read_table(file, name) for name in present}, json.loads(file.summary))
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise GnssHuberError(f"{path} cannot be read ({cause}). Run `gnss-huber process` again to renew it.") from None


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
        raise GnssHuberError(f"{path} was not written by gnss-huber. Name the folder that `gnss-huber process` wrote.")
    if int(file.format_version) > FORMAT_VERSION:
        raise GnssHuberError(
            f"{path} is in format {file.format_version}, from {source}, and {PROGRAM} reads formats up to "
            f"{FORMAT_VERSION}. Upgrade gnss-huber, or process the observations again."
        )


def _read_table(file: netCDF4.Dataset, table: str) -> Table:
    found = {
        name.removeprefix(prefix(table)): _read_values(stored)
        for name, stored in file.variables.items()
        if stored.dimensions[:1] == (DIMENSIONS[table],)
    }
    return {column: found[column] for column in COLUMNS[table] if column in found} | found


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
