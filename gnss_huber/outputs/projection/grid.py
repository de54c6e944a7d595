"""Easting and northing in a map grid, with any change of datum named."""

import warnings
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.solution import Summary, Table
from gnss_huber.outputs.projection.catalogue import covers
from gnss_huber.outputs.projection.datum import Frame, Place, Route, find_route, has_grs80_axes, projection_alone
from gnss_huber.settings.parsing.scalars import US_SURVEY_FOOT_M

_AREA_MARGIN_DEG = 0.5  # surveys commonly carry a zone this far into the next


@dataclass(frozen=True)
class Projection:
    """The way into a grid near one place."""

    route: Route
    unit: str
    summary: Summary
    warnings: tuple[Finding, ...]

    def columns(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | float) -> Table:
        easting, northing = self.route.transform(lon_deg, lat_deg, height_m)
        placed = np.isfinite(lat_deg)
        if np.any(placed & ~np.isfinite(easting + northing)):
            raise GnssHuberError(Finding("survey-outside-grid", grid=self.summary["name"]))
        return {
            f"easting_{self.unit}": np.where(placed, easting, np.nan),
            f"northing_{self.unit}": np.where(placed, northing, np.nan),
        }


@dataclass(frozen=True)
class MapGrid:
    code: str  # as typed
    crs: CRS
    unit: str  # m or ft
    base_frame: Frame | None = None
    _found: dict[Place, Projection] = field(default_factory=dict, compare=False)  # PROJ's search is slow

    @classmethod
    def open(cls, code: str, has_geoid: bool, base_frame: Frame | None = None) -> Self:
        try:
            crs = CRS.from_user_input(code.strip())
        except (ProjError, UnicodeError):
            raise UsageError(Finding("unknown-grid", setting="crs", typed=code)) from None
        if not crs.is_projected:
            raise UsageError(Finding("not-a-map-grid", setting="crs", typed=code, name=crs.name))
        if crs.is_compound and not has_geoid:
            plane, heights = crs.sub_crs_list[0].to_string(), crs.sub_crs_list[-1].name
            raise UsageError(Finding("grid-needs-geoid", setting="crs", typed=code, heights=heights, plane=plane))
        crs = CRS(crs.to_2d().to_wkt()) if len(crs.axis_info) > 2 else crs
        unit = crs.axis_info[0].unit_name
        if crs.axis_info[0].unit_conversion_factor != 1 and "foot" not in unit.lower():
            raise UsageError(Finding("grid-in-odd-unit", setting="crs", typed=code, unit=unit))
        try:
            projection_alone(crs)
        except ProjError:
            raise UsageError(Finding("grid-not-computable", setting="crs", typed=code, name=crs.name)) from None
        return cls(code, crs, "ft" if "foot" in unit.lower() else "m", base_frame)

    @property
    def name(self) -> str:
        return "the typed grid" if self.crs.name == "unknown" else self.crs.name

    @property
    def unit_m(self) -> float:
        return self.crs.axis_info[0].unit_conversion_factor

    @property
    def satellite_frame(self) -> CRS | None:
        """Its datum, if that can be one."""
        return self.crs.geodetic_crs if has_grs80_axes(self.crs) and not self.crs.is_bound else None

    @property
    def northing_first(self) -> bool:
        """Whether the grid's own axes stand in the other order than our columns."""
        first, second = self.crs.axis_info
        if first.direction == second.direction:  # a polar grid
            return first.name.lower() == "northing"
        return (first.direction, second.direction) == ("north", "east")

    @property
    def definition(self) -> str:
        """An EPSG code, or else a PROJ string."""
        if not self.crs.is_bound and (code := self.crs.to_epsg(min_confidence=100)):
            return f"EPSG:{code}"
        with warnings.catch_warnings(action="ignore"):  # that such a string says less than the grid's full definition
            return self.crs.to_proj4()

    def bare_height_warning(self, height: float) -> Finding:
        foot = "usft" if abs(self.unit_m - US_SURVEY_FOOT_M) < 1e-9 else "ft"
        return Finding("bare-height-in-feet", setting="base_grid", height=height, foot=foot, grid=self.name)

    def locate(self, easting: float, northing: float, height_m: float) -> Place:
        """Latitude and longitude, by the same way that results take into the grid."""
        lon, lat = Transformer.from_crs(self.crs, "EPSG:4326", always_xy=True).transform(easting, northing)
        if np.isfinite(lat + lon):
            route = self.near(lat, lon).route
            lon, lat = route.transform(easting, northing, height_m, "INVERSE")
            # A transformation's inverse may miss by a millimetre, which would shift every result
            there = route.transform(lon, lat, height_m)
            again = route.transform(there[0], there[1], height_m, "INVERSE")
            lon, lat = 2 * lon - again[0], 2 * lat - again[1]
        if not np.isfinite(lat + lon):
            raise UsageError(
                Finding("outside-grid", setting="base_grid", easting=easting, northing=northing, grid=self.crs.name)
            )
        return float(lat), float(lon)

    def near(self, lat_deg: float, lon_deg: float) -> Projection:
        if (lat_deg, lon_deg) not in self._found:
            self._found[lat_deg, lon_deg] = self._projection(lat_deg, lon_deg)
        return self._found[lat_deg, lon_deg]

    def _projection(self, lat_deg: float, lon_deg: float) -> Projection:
        route = find_route(self.crs, self.base_frame, (lat_deg, lon_deg))
        notes, shift = [], None
        if (area := self.crs.area_of_use) and not covers(area, lat_deg, lon_deg, _AREA_MARGIN_DEG):
            notes.append(
                Finding("base-outside-grid", grid=self.crs.name, lat_deg=lat_deg, lon_deg=lon_deg, area_deg=area.bounds)
            )
        if route.frame:
            shift = {
                "name": "as typed" if self.crs.is_bound else route.name,
                "accuracy_m": route.accuracy_m,
                "from": route.frame.crs.name,
            }
            notes.append(self._shift_warning(shift, route))
        if "west" in {axis.direction for axis in self.crs.axis_info}:
            first, second = (axis.name.lower() for axis in self.crs.axis_info)
            notes.append(Finding("grid-counts-westwards", grid=self.crs.name, first=first, second=second))
        summary = {
            "crs": self.code,
            "name": self.name,
            "unit": self.crs.axis_info[0].unit_name,
            "unit_m": self.unit_m,
            "northing_first": self.northing_first,
            "datum_shift": shift,
        }
        return Projection(route, self.unit, summary, tuple(notes))

    def _shift_warning(self, shift: dict[str, Any], route: Route) -> Finding:
        accuracy = Finding("good-to" if shift["accuracy_m"] else "no-stated-accuracy", accuracy_m=shift["accuracy_m"])
        if self.crs.is_bound:
            start = Finding("shift-from-base-as-given")
        else:
            start = Finding("heights-not-shifted" if self.base_frame else "base-frame-assumed", frame=shift["from"])
        remedy = Finding(
            "install-better-grids" if route.better_grids else "check-on-known-point", files=route.better_grids
        )
        return Finding("datum-shift", grid=self.name, name=shift["name"], accuracy=accuracy, remedy=remedy, start=start)
