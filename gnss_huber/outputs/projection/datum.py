"""The way from the base's frame to a grid's datum.

Where the user names the base's frame, or types a shift, PROJ chooses. Otherwise a grid on a satellite frame (ETRS89,
NAD83, GDA2020, JGD2011...) is taken to be in the base's own, so it gets the projection alone and keeps every
millimetre. Any other datum is one that GNSS cannot deliver, and gets PROJ's most accurate transformation at the base.
"""

import difflib
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer
from pyproj.database import CRSInfo, query_crs_info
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
    """A satellite frame, with the epoch of the coordinates in it."""

    crs: CRS  # latitude and longitude
    epoch: float | None = None  # a decimal year

    @classmethod
    def open(cls, typed: str, setting: str) -> Self:
        name, epoch = frame_and_epoch(typed)
        geodetic = _geographic_crs(name)
        if geodetic is None:
            raise UsageError(Finding("unknown-frame", setting=setting, name=name, known=_frames_like(name)))
        if not has_grs80_axes(geodetic):
            raise UsageError(Finding("not-a-satellite-frame", setting=setting, name=geodetic.name))
        return cls(geodetic, epoch)

    def __str__(self) -> str:
        return f"{self.name}@{self.epoch}" if self.epoch else self.name

    def at(self, epoch: float | None) -> Self:
        return replace(self, epoch=epoch)

    @property
    def name(self) -> str:
        return self.crs.name

    @property
    def summary(self) -> dict[str, Any]:
        return {"name": self.name, "code": f"EPSG:{self.crs.to_epsg()}", "epoch": self.epoch}

    @property
    def is_global(self) -> bool:
        """Whether it is fixed to no plate, so that all coordinates in it change by centimetres a year."""
        return bool((area := self.crs.area_of_use) and area.north - area.south == 180)

    @property
    def realisations(self) -> list[str]:
        """The frames that this name may stand for, the last that EPSG listed first. Empty if it is one frame."""
        if ensemble := self.crs.to_json_dict().get("datum_ensemble"):
            members = {each["name"] for each in ensemble["members"]}
            kin = (_geographic_crs(name) for name in _frames_like(self.name[:3]))
            return [each.name for each in kin if each and each.datum and each.datum.name in members]
        longer = [name for name in _frames_like(self.name) if name != self.name and name.startswith(self.name)]
        return longer if not _has_heights(self.crs) or any(re.search(r"\)v\d+$", name) for name in longer) else []

    def realises(self, other: CRS) -> bool:
        """Whether its coordinates are those of the other's datum as they stand, as ETRF2000's are ETRS89's."""
        datum = Frame(CRS(other.geodetic_crs))
        is_version = re.fullmatch(rf"{re.escape(datum.name)}(v\d+)?", self.name)  # NAD83(CSRS)v8, which EPSG leaves out
        return bool(is_version) or ("datum_ensemble" in datum.crs.to_json_dict() and self.name in datum.realisations)


@dataclass(frozen=True)
class Route:
    transformer: Transformer  # longitude, latitude and height to easting and northing
    frame: Frame | None = None  # where its datum shift starts; None if it has none
    better_grids: tuple[str, ...] = ()  # files that a more accurate shift would need

    @property
    def name(self) -> str:
        return " + ".join(_shifts(self.transformer))

    @property
    def accuracy_m(self) -> float | None:
        return self.transformer.accuracy if self.transformer.accuracy >= 0 else None

    @property
    def pipeline(self) -> str:
        """For PROJ's own programs, which may be given no epoch. It leaves the height as it is."""
        steps = self.transformer.to_proj4().removeprefix("+proj=pipeline ")
        epoch = f"+step +proj=set +v_4={self.frame.epoch} " if self.frame and _drifts(self.transformer) else ""
        kept = f"+step +proj=push +v_3 {steps} +step +proj=pop +v_3" if self.frame else steps
        return f"+proj=pipeline {epoch}{kept}"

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
    if base_frame and not grid.is_bound and base_frame.realises(grid):
        return Route(projection_alone(grid))
    if base_frame is None and not grid.is_bound and has_grs80_axes(grid):
        parent = _parent_frame(grid, place)
        if parent is None:
            return Route(projection_alone(grid))
        frame = Frame(parent)
    return best_route(frame, grid, place)


def best_route(frame: Frame, grid: CRS, place: Place) -> Route:
    """PROJ's most accurate one that is installed, to a grid or to another frame."""
    group = operations_between(frame.crs, grid, place)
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
    typed_zeros = bool(typed) and not any(typed) and has_grs80_axes(grid)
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
    known = operations_between(wgs84, datum, None)
    if any(_size_m(each, place) < _NO_SHIFT_M for each in known.transformers):
        return None
    if not _has_heights(datum):
        return wgs84 if known.transformers or known.unavailable_operations else None
    for frame in [wgs84] if known.transformers else _national_frames(place):
        for each in operations_between(frame, datum, place).transformers:
            if len(_shifts(each)) == 1 and not _drifts(each) and _REALISATIONS_M < _size_m(each, place) < np.inf:
                return frame
    return None


def _national_frames(place: Place) -> Iterator[CRS]:
    """The satellite frames that are used at a place but not the world over."""
    for each in query_crs_info("EPSG", PJType.GEOGRAPHIC_3D_CRS, _area(place)):
        if each.area_of_use and each.area_of_use.north - each.area_of_use.south < 45:
            frame = CRS.from_epsg(each.code).to_2d()
            if has_grs80_axes(frame):
                yield frame


def _area(place: Place) -> Any:
    """pyproj's stubs give this class two types."""
    return AreaOfInterest(*place[::-1], *place[::-1])


def operations_between(frame: CRS, grid: CRS, place: Place | None) -> TransformerGroup:
    area = _area(place) if place else None
    with warnings.catch_warnings(action="ignore"):  # the route tells if a better transformation is not installed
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


@cache
def _frames(kind: PJType = PJType.GEOGRAPHIC_2D_CRS) -> dict[str, CRSInfo]:
    """EPSG's, by their names as `_spelled` gives them."""
    return {_spelled(each.name): each for each in reversed(query_crs_info("EPSG", kind))}


def _spelled(name: str) -> str:
    return re.sub(r"[\s_()-]", "", name.upper())


def _frames_like(name: str) -> list[str]:
    """The frames with heights whose names start so, or else are nearest."""
    known = _frames(PJType.GEOGRAPHIC_3D_CRS)
    found = [each for each in known if each.startswith(_spelled(name))]
    found = found or difflib.get_close_matches(_spelled(name), known, n=5, cutoff=0)
    return [each.name for each in sorted((known[each] for each in found), key=lambda each: -int(each.code))]


def _geographic_crs(name: str) -> CRS | None:
    """By its exact name or by a code of any of its forms. PROJ's own search by name takes near misses."""
    if name.rpartition(":")[2].isdigit():
        try:
            geodetic = CRS.from_user_input(name).geodetic_crs
        except ProjError:
            return None
        name = geodetic.name if geodetic else ""
    listed = _frames().get(_spelled(name))
    return CRS.from_epsg(listed.code) if listed else None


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


def _has_heights(crs: CRS) -> bool:
    """EPSG has a three-dimensional form of each datum with heights."""
    return "id" in crs.to_3d().to_json_dict()


def has_grs80_axes(crs: CRS) -> bool:
    """WGS 84's differ from them by 0.1 mm."""
    ellipsoid, meridian = crs.ellipsoid, crs.prime_meridian
    if not ellipsoid or (meridian and meridian.longitude):
        return False
    return np.allclose((ellipsoid.semi_major_metre, ellipsoid.semi_minor_metre), _GRS80_AXES_M, 0, 0.01)
