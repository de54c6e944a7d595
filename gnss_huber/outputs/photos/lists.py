"""geo.txt for OpenDroneMap, and photos.csv for Pix4D and Metashape. Both hold only photos that have a position."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.formats.csv_tables import write_csv
from gnss_huber.outputs.formats.text import cells, printable

if TYPE_CHECKING:
    import pyproj


def write_geo_txt(solution: Solution, path: Path) -> None:
    table = _columns(solution, ("lon_deg", "lat_deg"), height_column(solution.tables["photos"]))
    rows = zip(*(cells(name, values) for name, values in table.items()), strict=True)
    lines = [solution.summary["photos"]["projection"], *(" ".join(row) for row in rows if fits_geo_txt(row[0]))]
    path.write_bytes("".join(printable(line) + "\n" for line in lines).encode())


def write_photos_csv(solution: Solution, path: Path) -> None:
    """Pix4D takes exactly these nine columns, and a header only as a comment. Heights are in the grid's unit."""
    photos = solution.tables["photos"]
    height = height_column(photos)
    table = _columns(solution, ("lat_deg", "lon_deg"), height[:-1] + "ft" if "height_ft" in photos else height)
    write_csv(path, {"#name": table.pop("name")} | table)


def projection_line(crs: "pyproj.CRS | None") -> str:
    """OpenDroneMap reads an EPSG code or a PROJ string."""
    if crs is None:
        return "EPSG:4326"
    if not crs.is_bound and (code := crs.to_epsg(min_confidence=100)):
        return f"EPSG:{code}"
    with warnings.catch_warnings(action="ignore"):  # that such a string says less than the grid's full definition
        return crs.to_proj4()


def fits_geo_txt(name: str) -> bool:
    return name.split() == [name] and not name.startswith("#")


def height_column(photos: Table) -> str:
    return "orthometric_height_m" if "orthometric_height_m" in photos else "height_m"


def _columns(solution: Solution, geographic: tuple[str, str], height: str) -> Table:
    """Both layouts need angles before they take accuracies, and unknown ones are written as 0."""
    photos = solution.tables["photos"]
    placed = photos["status"] != "none"
    grid = [name for axis in ("easting_", "northing_") for name in photos if name.startswith(axis)]
    numbers = [*(grid or geographic), height, "yaw_deg", "pitch_deg", "roll_deg"]
    numbers += ["sd_horizontal_m", "sd_vertical_m"]
    return {"name": photos["name"][placed]} | {name: np.nan_to_num(photos[name][placed]) for name in numbers}
