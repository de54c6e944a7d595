"""Easting and northing in a map grid, with any change of datum named.

Results are in the base coordinate's frame, which we are not told. A grid on a satellite-era datum (ETRS89, NAD83,
GDA2020, JGD2011...) is taken to be in that same frame, so it gets the projection alone and keeps every millimetre. A
classical datum lies up to hundreds of metres from any frame that GNSS can use. It gets PROJ's most accurate
transformation at the base, and a warning that names it.
"""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.frames import cartesian
from gnss_huber.core.solution import Table

if TYPE_CHECKING:
    import pyproj

_WGS84 = "EPSG:4326"
_GRS80_AXES_M = (6_378_137.0, 6_356_752.314)
_SAME_FRAME_M = 5.0  # plate motion and the offsets between satellite-era frames stay within this
_AREA_MARGIN_DEG = 0.5


@dataclass(frozen=True)
class Projection:
    """The way into a grid near one place."""

    transformer: "pyproj.Transformer"  # longitude and latitude to easting and northing
    unit: str
    summary: dict[str, Any]
    warnings: tuple[str, ...]

    def columns(self, lat_deg: Floats, lon_deg: Floats) -> Table:
        easting, northing = np.array(self.transformer.transform(lon_deg.tolist(), lat_deg.tolist()))
        if np.any(np.isfinite(lat_deg) & ~np.isfinite(easting + northing)):
            raise GnssHuberError(f"Part of the survey lies outside {self.summary['name']}. Choose another --crs.")
        placed = np.isfinite(lat_deg)
        return {
            f"easting_{self.unit}": np.where(placed, easting, np.nan),
            f"northing_{self.unit}": np.where(placed, northing, np.nan),
        }


@dataclass(frozen=True)
class MapGrid:
    code: str  # as typed
    crs: "pyproj.CRS"
    unit: str  # m or ft

    @classmethod
    def open(cls, code: str, has_geoid: bool) -> Self:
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
        crs = crs.to_2d()
        unit = crs.axis_info[0].unit_name
        if unit != "metre" and "foot" not in unit:
            raise UsageError(f"--crs: the unit of {code} is the {unit}. Give a grid in metres or feet.")
        return cls(code, crs, "m" if unit == "metre" else "ft")

    def locate(self, easting: float, northing: float) -> tuple[float, float]:
        """Latitude and longitude, by the same way that results take into the grid."""
        import pyproj

        lon, lat = pyproj.Transformer.from_crs(self.crs, _WGS84, always_xy=True).transform(easting, northing)
        if np.isfinite(lat + lon):
            transformer = self.near(lat, lon).transformer
            lon, lat = transformer.transform(easting, northing, direction="INVERSE")
            # A transformation's inverse may miss by a millimetre, which would shift every result
            again = transformer.transform(*transformer.transform(lon, lat), direction="INVERSE")
            lon, lat = 2 * lon - again[0], 2 * lat - again[1]
        if not np.isfinite(lat + lon):
            raise UsageError(f"--base-grid: {easting} {northing} is outside {self.crs.name}. Easting comes first.")
        return lat, lon

    def near(self, lat_deg: float, lon_deg: float) -> Projection:
        import pyproj

        notes = self._area_warnings(lat_deg, lon_deg)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a better transformation that is not installed is reported below
            area = pyproj.transformer.AreaOfInterest(lon_deg, lat_deg, lon_deg, lat_deg)
            group = pyproj.transformer.TransformerGroup(
                _WGS84, self.crs, always_xy=True, area_of_interest=area, allow_ballpark=False
            )
        usable = [each for each in group.transformers if np.isfinite(each.transform(lon_deg, lat_deg)).all()]
        best = min(usable, key=lambda each: each.accuracy if each.accuracy >= 0 else np.inf, default=None)
        transformer, shift = self._projection_alone(best, lat_deg, lon_deg), None
        if transformer is None:
            if best is None:
                raise GnssHuberError(
                    f"PROJ has no transformation to the datum of {self.crs.name} at latitude {lat_deg:.3f}, longitude "
                    f"{lon_deg:.3f}. Check --crs and the base, or install the datum's grid file for PROJ."
                )
            transformer = best
            steps = (step.name for step in best.operations or () if step.type_name != "Conversion")
            shift = {
                "name": " + ".join(steps) or best.description,
                "accuracy_m": best.accuracy if best.accuracy >= 0 else None,
            }
            notes.append(self._shift_warning(shift, group))
        directions = {axis.direction for axis in self.crs.axis_info}
        if "west" in directions:
            first, second = (axis.name.lower() for axis in self.crs.axis_info)
            notes.append(
                f"{self.crs.name} counts westwards. Read the easting column as its {first} and the northing column "
                f"as its {second}."
            )
        summary = {
            "crs": self.code,
            "name": self.crs.name,
            "unit": self.crs.axis_info[0].unit_name,
            "datum_shift": shift,
        }
        return Projection(transformer, self.unit, summary, tuple(notes))

    def _projection_alone(
        self, best: "pyproj.Transformer | None", lat_deg: float, lon_deg: float
    ) -> "pyproj.Transformer | None":
        """None on a classical datum."""
        import pyproj

        ellipsoid = self.crs.ellipsoid
        if not ellipsoid or not np.allclose(
            (ellipsoid.semi_major_metre, ellipsoid.semi_minor_metre), _GRS80_AXES_M, 0, 0.01
        ):
            return None
        alone = pyproj.Transformer.from_crs(self.crs.geodetic_crs, self.crs, always_xy=True)
        if best is not None:  # a few classical datums, such as Greece's, use the modern ellipsoid
            lon, lat = alone.transform(*best.transform(lon_deg, lat_deg), direction="INVERSE")
            if not np.linalg.norm(cartesian(lat, lon, 0.0) - cartesian(lat_deg, lon_deg, 0.0)) < _SAME_FRAME_M:
                return None
        return alone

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

    def _shift_warning(self, shift: dict[str, Any], group: "pyproj.transformer.TransformerGroup") -> str:
        accuracy = "of unknown accuracy" if shift["accuracy_m"] is None else f"good to {shift['accuracy_m']:g} m"
        missing = [
            grid.short_name for each in group.unavailable_operations[:1] for grid in each.grids if not grid.available
        ]
        remedy = (
            f"For a better one, install {' and '.join(missing)} for PROJ."
            if missing and not group.best_available
            else "Check them on a known point."
        )
        return (
            f"Easting and northing in {self.crs.name} include a datum shift, '{shift['name']}', {accuracy}, which "
            f"takes the base coordinate for WGS 84. {remedy}"
        )
