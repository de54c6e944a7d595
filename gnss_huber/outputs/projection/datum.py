"""The way from the base's frame to a grid's datum.

Where the user names the base's frame, or types a shift, PROJ chooses. Otherwise a grid on a satellite frame (ETRS89,
NAD83, GDA2020, JGD2011...) is taken to be in the base's own, so it gets the projection alone and keeps every
millimetre. Any other datum is one that GNSS cannot deliver, and gets PROJ's most accurate transformation at the base.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError
from pyproj.transformer import AreaOfInterest, TransformerGroup

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import cartesian
from gnss_huber.settings.parsing.coordinates import frame_and_epoch

Place = tuple[float, float]  # latitude and longitude in degrees

WGS84 = "EPSG:4326"
_GRS80_AXES_M = (6_378_137.0, 6_356_752.314)
_NO_SHIFT_M = 0.001
_REALISATIONS_M = 2.0  # a fixed shift below this only links two realisations of a satellite frame


@dataclass(frozen=True)
class Frame:
    """A frame that the base's coordinates are in."""

    crs: CRS  # latitude and longitude
    epoch: float | None = None  # a decimal year

    @classmethod
    def open(cls, typed: str) -> Self:
        name, epoch = frame_and_epoch(typed)
        geodetic = _geographic_crs(name)
        if geodetic is None:
            raise UsageError(Finding("unknown-frame", setting="base_frame", name=name))
        if not _has_grs80_axes(geodetic):
            raise UsageError(Finding("not-a-satellite-frame", setting="base_frame", name=geodetic.name))
        return cls(geodetic, epoch)


@dataclass(frozen=True)
class Route:
    transformer: Transformer  # longitude, latitude and height to easting and northing
    frame: Frame | None = None  # where its datum shift starts; None if it has none
    better_grids: tuple[str, ...] = ()  # files that a more accurate shift would need

    @property
    def name(self) -> str:
        return " + ".join(_shifts(self.transformer))

    def transform(self, x: ArrayLike, y: ArrayLike, height_m: ArrayLike, direction: str = "FORWARD") -> Floats:
        """(2, ...) A datum shift turns and scales about the Earth's centre, so its effect depends on the height."""
        epoch = self.frame.epoch if self.frame and self.frame.epoch else np.inf
        given = np.array(np.broadcast_arrays(x, y, height_m, epoch), dtype=float)
        xs, ys, heights_m, epochs = given.reshape(4, -1).tolist()
        found = self.transformer.transform(xs, ys, heights_m, epochs, direction=direction)
        return np.reshape(found[:2], given[:2].shape)


def find_route(grid: CRS, base_frame: Frame | None, place: Place) -> Route:
    # The parameters of a typed shift lead from whatever the user takes for WGS 84
    frame = base_frame if base_frame and not grid.is_bound else Frame(CRS(WGS84))
    if base_frame is None and not grid.is_bound and _has_grs80_axes(grid):
        parent = _parent_frame(grid, place)
        if parent is None:
            return Route(projection_alone(grid))
        frame = Frame(parent)

    group = _operations(frame.crs, grid, place)
    usable = [each for each in group.transformers if np.isfinite(each.transform(*place[::-1])).all()]
    best = min(usable, key=lambda each: each.accuracy if each.accuracy >= 0 else np.inf, default=None)
    best = best or _detour(frame.crs, grid, place)
    missing = tuple(
        file.short_name for each in group.unavailable_operations[:1] for file in each.grids if not file.available
    )
    if best is None:
        remedy = Finding("install-grids", files=missing) if missing else Finding("check-crs-and-base")
        raise GnssHuberError(
            Finding(
                "no-transformation",
                frame=frame.crs.name,
                target=grid.name,
                lat_deg=place[0],
                lon_deg=place[1],
                remedy=remedy,
            )
        )
    if _drifts(best) and frame.epoch is None:
        raise UsageError(Finding("shift-needs-epoch", frame=frame.crs.name, target=grid.name))
    typed = grid.coordinate_operation.towgs84 if grid.is_bound and grid.coordinate_operation else []
    typed_zeros = bool(typed) and not any(typed) and _has_grs80_axes(grid)
    if typed_zeros or not _shifts(best):
        return Route(best)
    return Route(best, frame, () if group.best_available else missing)


def projection_alone(grid: CRS) -> Transformer:
    unbound = grid.source_crs if grid.is_bound else grid
    return Transformer.from_crs(grid.geodetic_crs, unbound, always_xy=True)


def _parent_frame(grid: CRS, place: Place) -> CRS | None:
    """The satellite frame from which a shift defines a datum on GRS 80, as in Greece, Cyprus and Israel.

    None if the datum is a satellite frame itself: one that EPSG equates with WGS 84, or one that has heights and lies
    by no larger fixed shift from another than their realisations do.
    """
    wgs84, datum = CRS(WGS84), CRS(grid.geodetic_crs)
    known = _operations(wgs84, datum, None)
    if any(_size_m(each, place) < _NO_SHIFT_M for each in known.transformers):
        return None
    if "id" not in datum.to_3d().to_json_dict():  # EPSG has a three-dimensional form of each datum with heights
        return wgs84 if known.transformers or known.unavailable_operations else None
    for frame in [wgs84] if known.transformers else _national_frames(place):
        for each in _operations(frame, datum, place).transformers:
            if len(_shifts(each)) == 1 and not _drifts(each) and _REALISATIONS_M < _size_m(each, place) < np.inf:
                return frame
    return None


def _national_frames(place: Place) -> Iterator[CRS]:
    """The satellite frames that are used at a place but not the world over."""
    for each in query_crs_info("EPSG", PJType.GEOGRAPHIC_3D_CRS, _area(place)):
        if each.area_of_use and each.area_of_use.north - each.area_of_use.south < 45:
            frame = CRS.from_epsg(each.code).to_2d()
            if _has_grs80_axes(frame):
                yield frame


def _area(place: Place) -> Any:
    """pyproj's stubs give this class two types."""
    return AreaOfInterest(*place[::-1], *place[::-1])


def _operations(frame: CRS, grid: CRS, place: Place | None) -> TransformerGroup:
    area = _area(place) if place else None
    with warnings.catch_warnings(
        action="ignore"
    ):  # that a better transformation is not installed is told with the route
        return TransformerGroup(frame, grid, always_xy=True, area_of_interest=area, allow_ballpark=False)


def _detour(frame: CRS, grid: CRS, place: Place) -> Transformer | None:
    """By way of a third datum, which PROJ lists only once it has set aside the grid files that it lacks."""
    try:
        way = Transformer.from_crs(
            frame.to_3d(), grid, always_xy=True, area_of_interest=_area(place), allow_ballpark=False
        )
        way.transform(*place[::-1], errcheck=True)
        return way if way.operations else way.get_last_used_operation()
    except ProjError:
        return None


def _geographic_crs(name: str) -> CRS | None:
    """By its exact name or by a code of any of its forms. PROJ's own search by name takes near misses."""

    def listed(name: str) -> CRS | None:
        spelled = name.upper().replace(" ", "")
        for each in query_crs_info("EPSG", PJType.GEOGRAPHIC_2D_CRS):
            if each.name.upper().replace(" ", "") == spelled:
                return CRS.from_epsg(each.code)
        return None

    if not name.rpartition(":")[2].isdigit():
        return listed(name)
    try:
        geodetic = CRS.from_user_input(name).geodetic_crs
    except ProjError:
        return None
    return listed(geodetic.name) if geodetic else None


def _shifts(transformer: Transformer) -> list[str]:
    if not transformer.operations:
        return [transformer.description] * (transformer.to_json_dict()["type"] != "Conversion")
    steps = (step.name for step in transformer.operations if step.type_name != "Conversion")
    return [name for name in steps if not name.startswith("Null geographic offset")]  # which only drops the height


def _drifts(transformer: Transformer) -> bool:
    return any(word in transformer.definition for word in ("t_epoch", "defmodel", "proj=deformation"))


def _size_m(shift: Transformer, place: Place) -> float:
    """How far it moves a place on the ellipsoid; infinite where it does not reach."""
    lon, lat = shift.transform(*place[::-1])
    if not np.isfinite(lat + lon):
        return np.inf
    return float(np.linalg.norm(cartesian(lat, lon, 0.0) - cartesian(*place, 0.0)))


def _has_grs80_axes(crs: CRS) -> bool:
    """WGS 84's differ from them by 0.1 mm."""
    ellipsoid, meridian = crs.ellipsoid, crs.prime_meridian
    if not ellipsoid or (meridian and meridian.longitude):
        return False
    return np.allclose((ellipsoid.semi_major_metre, ellipsoid.semi_minor_metre), _GRS80_AXES_M, 0, 0.01)
