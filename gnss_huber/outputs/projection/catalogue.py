"""The EPSG's map grids, found by their names or by where they are used."""

import re
from functools import cache
from typing import Any

from pyproj.aoi import AreaOfUse
from pyproj.database import CRSInfo, query_crs_info
from pyproj.enums import PJType

LISTED = 30


def find_grids(text: str, lat_lon_deg: tuple[float, float] | None = None) -> list[dict[str, str]]:
    """Those with every word of `text` in their code, name or area. Those that cover the place come first."""
    words = [_beginning(word) for word in re.findall(r"\w+", text)]
    found = []
    for grid, area in _grids():
        code, is_here = f"EPSG:{grid.code}", lat_lon_deg is not None and covers(area, *lat_lon_deg)
        if all(word.search(f"{code} {grid.name} {area.name}") for word in words) and (words or is_here):
            named = all(word.search(f"{code} {grid.name}") for word in words)
            size_deg2 = _width_deg(area) * (area.north - area.south)
            rank = (not is_here, not named, size_deg2 if is_here else 0, -int(grid.code))  # newer codes first
            found.append((rank, {"code": code, "name": grid.name, "area": area.name or ""}))
    return [grid for _, grid in sorted(found, key=lambda each: each[0])[:LISTED]]


def covers(area: Any, lat_deg: float, lon_deg: float, margin_deg: float = 0.0) -> bool:
    """`area` is an AreaOfUse, to which pyproj's stubs give two types."""
    in_longitude = (lon_deg - area.west + margin_deg) % 360 <= _width_deg(area) + 2 * margin_deg
    return in_longitude and area.south - margin_deg <= lat_deg <= area.north + margin_deg


def _beginning(word: str) -> re.Pattern[str]:
    """It matches where a word begins, or a number, as the 2011 of JGD2011."""
    return re.compile((r"(?<!\d)" if word[0].isdigit() else r"\b") + word, re.IGNORECASE)


@cache
def _grids() -> list[tuple[CRSInfo, AreaOfUse]]:
    return [(grid, grid.area_of_use) for grid in query_crs_info("EPSG", PJType.PROJECTED_CRS) if grid.area_of_use]


def _width_deg(area: AreaOfUse) -> float:
    """An area may cross the date line."""
    return (area.east - area.west) % 360 or 360
