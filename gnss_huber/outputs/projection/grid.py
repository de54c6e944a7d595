"""Easting and northing in a map grid, with any change of datum named."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.solution import Table
from gnss_huber.outputs.projection.datum import Frame, Place, Route, find_route, projection_alone

if TYPE_CHECKING:
    import pyproj

_AREA_MARGIN_DEG = 0.5


@dataclass(frozen=True)
class Projection:
    """The way into a grid near one place."""

    route: Route
    unit: str
    summary: dict[str, Any]
    warnings: tuple[str, ...]

    def columns(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | float) -> Table:
        easting, northing = self.route.transform(lon_deg, lat_deg, height_m)
        placed = np.isfinite(lat_deg)
        if np.any(placed & ~np.isfinite(easting + northing)):
            raise GnssHuberError(f"Part of the survey lies outside {self.summary['name']}. Choose another --crs.")
        return {
            f"easting_{self.unit}": np.where(placed, easting, np.nan),
            f"northing_{self.unit}": np.where(placed, northing, np.nan),
        }


@dataclass(frozen=True)
class MapGrid:
    code: str  # as typed
    crs: "pyproj.CRS"
    unit: str  # m or ft
    base_frame: Frame | None = None
    _found: dict[Place, Projection] = field(default_factory=dict, compare=False)  # PROJ's search is slow

    @classmethod
    def open(cls, code: str, has_geoid: bool, base_frame: str | None = None) -> Self:
        import pyproj

        try:
            crs = pyproj.CRS.from_user_input(code.strip())
        except (pyproj.exceptions.CRSError, UnicodeError):
            raise UsageError(f"--crs: PROJ knows no grid '{code}'. Give its code, as EPSG:32633.") from None
        if not crs.is_projected:
            raise UsageError(
                f"--crs: {code} ({crs.name}) is no map grid. Give a projected system, as EPSG:32633. "
                "Latitude, longitude and x, y, z are always written."
            )
        if crs.is_compound and not has_geoid:
            raise UsageError(
                f"--crs: {code} has heights in {crs.sub_crs_list[-1].name}. Name that datum's geoid with --geoid, "
                f"or give the grid alone: {crs.sub_crs_list[0].to_string()}."
            )
        crs = pyproj.CRS(crs.to_2d().to_wkt()) if len(crs.axis_info) > 2 else crs
        unit = crs.axis_info[0].unit_name
        if crs.axis_info[0].unit_conversion_factor != 1 and "foot" not in unit.lower():
            raise UsageError(f"--crs: the unit of {code} is the {unit}. Give a grid in metres or feet.")
        try:
            projection_alone(crs)
        except pyproj.exceptions.ProjError:
            raise UsageError(
                f"--crs: PROJ cannot compute the projection of {code} ({crs.name}). Choose another grid, or a single "
                "zone if this is a system of zones."
            ) from None
        return cls(code, crs, "ft" if "foot" in unit.lower() else "m", Frame.open(base_frame) if base_frame else None)

    @property
    def name(self) -> str:
        return "the typed grid" if self.crs.name == "unknown" else self.crs.name

    @property
    def unit_m(self) -> float:
        return self.crs.axis_info[0].unit_conversion_factor

    def locate(self, easting: float, northing: float, height_m: float) -> Place:
        """Latitude and longitude, by the same way that results take into the grid."""
        import pyproj

        lon, lat = pyproj.Transformer.from_crs(self.crs, "EPSG:4326", always_xy=True).transform(easting, northing)
        if np.isfinite(lat + lon):
            route = self.near(lat, lon).route
            lon, lat = route.transform(easting, northing, height_m, "INVERSE")
            # A transformation's inverse may miss by a millimetre, which would shift every result
            there = route.transform(lon, lat, height_m)
            again = route.transform(there[0], there[1], height_m, "INVERSE")
            lon, lat = 2 * lon - again[0], 2 * lat - again[1]
        if not np.isfinite(lat + lon):
            raise UsageError(f"--base-grid: {easting} {northing} is outside {self.crs.name}. Easting comes first.")
        return float(lat), float(lon)

    def near(self, lat_deg: float, lon_deg: float) -> Projection:
        if (lat_deg, lon_deg) not in self._found:
            self._found[lat_deg, lon_deg] = self._projection(lat_deg, lon_deg)
        return self._found[lat_deg, lon_deg]

    def _projection(self, lat_deg: float, lon_deg: float) -> Projection:
        route = find_route(self.crs, self.base_frame, (lat_deg, lon_deg))
        notes, shift = self._area_warnings(lat_deg, lon_deg), None
        if route.frame:
            accuracy_m = route.transformer.accuracy if route.transformer.accuracy >= 0 else None
            shift = {
                "name": "as typed" if self.crs.is_bound else route.name,
                "accuracy_m": accuracy_m,
                "from": route.frame.crs.name,
            }
            notes.append(self._shift_warning(shift, route))
        if "west" in {axis.direction for axis in self.crs.axis_info}:
            first, second = (axis.name.lower() for axis in self.crs.axis_info)
            notes.append(
                f"{self.crs.name} counts westwards. Read the easting column as its {first} and the northing column "
                f"as its {second}."
            )
        summary = {
            "crs": self.code,
            "name": self.name,
            "unit": self.crs.axis_info[0].unit_name,
            "unit_m": self.unit_m,
            "datum_shift": shift,
        }
        return Projection(route, self.unit, summary, tuple(notes))

    def _area_warnings(self, lat_deg: float, lon_deg: float) -> list[str]:
        area = self.crs.area_of_use
        if area is None:
            return []
        width_deg = (area.east - area.west) % 360 or 360
        if (
            area.south - _AREA_MARGIN_DEG <= lat_deg <= area.north + _AREA_MARGIN_DEG
            and (lon_deg - area.west + _AREA_MARGIN_DEG) % 360 <= width_deg + 2 * _AREA_MARGIN_DEG
        ):
            return []
        return [
            f"The base, at latitude {lat_deg:.2f} and longitude {lon_deg:.2f}, is outside the area of {self.crs.name} "
            f"(latitude {area.south:g} to {area.north:g}, longitude {area.west:g} to {area.east:g}). Check --crs."
        ]

    def _shift_warning(self, shift: dict[str, Any], route: Route) -> str:
        accuracy = f"good to {shift['accuracy_m']:g} m" if shift["accuracy_m"] else "of no stated accuracy"
        if self.crs.is_bound:
            frame = "It starts from the base coordinate as that was given."
        elif self.base_frame:
            frame = f"Heights are not shifted, so a geoid must be one for {self.base_frame.crs.name}."
        else:
            frame = f"It takes the base coordinate for {shift['from']}: --base-frame names another frame."
        remedy = (
            f"For a better one, install {' and '.join(route.better_grids)} for PROJ."
            if route.better_grids
            else "Check them on a known point."
        )
        return (
            f"Easting and northing in {self.name} include a datum shift, '{shift['name']}', {accuracy}. "
            f"{remedy} {frame}"
        )
