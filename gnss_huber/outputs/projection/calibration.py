"""A site's grid from the marks that a job has surveyed, or an earlier job's checked on them, and how far it holds."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any, Self

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.solution import Table
from gnss_huber.outputs.points.bounds import CIRCLE_95, LINE_95
from gnss_huber.outputs.projection import site_fit
from gnss_huber.outputs.projection.datum import Frame, Place
from gnss_huber.outputs.projection.grid import MapGrid
from gnss_huber.outputs.projection.site import (
    CHECK,
    DIFFERS,
    HEIGHT,
    HEIGHT_FITS,
    LEFT_OUT,
    PLANE,
    PLANE_FITS,
    USED,
    Mark,
    Site,
)
from gnss_huber.outputs.projection.site_fit import LIMIT_SD, MARK_SD_M, Fit, Values
from gnss_huber.outputs.tables import height_column, rows_of
from gnss_huber.readers.files import read_text
from gnss_huber.readers.site_marks import Marks, read_marks
from gnss_huber.settings import is_site_file
from gnss_huber.settings.parsing.scalars import FOOT_M, US_SURVEY_FOOT_M

_UNITS = {1.0: "metre", FOOT_M: "foot", US_SURVEY_FOOT_M: "US survey foot"}
_AXES = ("horizontally", "in-height")  # the codes of their words
_EARTH_RADIUS_M = 6_371_000.0
_MAX_SCALE_ERROR = 0.002  # the edge of a UTM zone and a height of 4,000 m make less together
_UNIT_MATCH = 0.02  # how near a scale must be to the ratio of two units
_GEOID_SLOPE = 5e-5  # 10″, which the geoid's slope seldom exceeds outside mountains
_FAR = 2.0  # times the distance of the outermost mark from their middle


@dataclass(frozen=True)
class Calibration:
    """What the setting `site` names, and the steps of the chain before it."""

    file: str
    given: Marks | Site
    grid: MapGrid | None
    frame: Frame | None
    geoid: str

    @classmethod
    def open(cls, file: str, grid: MapGrid | None, frame: Frame | None, geoid: str | None) -> Self:
        geoid = PureWindowsPath(geoid or "").name
        if not is_site_file(file):
            return cls(file, read_marks(file, read_text(file)), grid, frame, geoid)
        site = Site.read(Path(file))
        if site.geoid != geoid:
            raise UsageError(Finding("site-needs-geoid" if site.geoid else "site-has-no-geoid", file, name=site.geoid))
        own = Frame.open(site.frame, "site") if site.frame else None
        if own and frame and (own.name != frame.name or (own.is_global and own.epoch != frame.epoch)):
            raise UsageError(Finding("site-in-another-frame", file, name=site.frame, other=str(frame)))
        return cls(file, site, MapGrid.open(site.crs, True, None if site.is_local else own), frame, geoid)

    def require_a_mark(self, names: list[str]) -> None:
        """Among the names of the job's points."""
        if isinstance(self.given, Marks) and (_rows_named(self.given.names, names) < 0).all():
            surveyed = list(dict.fromkeys(filter(None, names))) or ["none"]
            raise GnssHuberError(Finding("no-mark-surveyed", self.file, marks=self.given.names, points=surveyed))

    def solved(self, points: Table, place: Place, base_was_given: bool) -> "SiteGrid":
        """`points` have been through the frame and the geoid. Their standard deviations are those between them."""
        if isinstance(self.given, Site) and self.grid:
            return SiteGrid(self.file, self.given, self.grid, place).checked(points)
        assert isinstance(self.given, Marks)
        sound = _sound_names(points)
        self.require_a_mark(sound)
        marks, rows = self.given, _rows_named(self.given.names, sound)
        found = rows >= 0
        at_marks, names = rows_of(points, rows[found]), np.array(marks.names)
        grid = self.grid or _local_grid(at_marks)
        blank = Site(self.file, str(self.frame or ""), grid.code, not self.grid, self.geoid, base_was_given)
        used = replace(marks, names=names[found].tolist(), listed=marks.listed[found])
        site, warnings = _fitted(blank, used, _on_grid_m(at_marks, grid, place), _sd_m(at_marks), grid.unit_m)
        site = replace(site, pipeline=f"{grid.near(*place).route.pipeline} {site.affine_step(grid.unit_m)}")
        if not found.all():
            warnings.append(Finding("marks-not-surveyed", self.file, marks=names[~found]))
        account = {"unused_columns": marks.unused_columns, "lines_dropped": marks.skipped}
        return SiteGrid(self.file, site, grid, place, warnings=(*marks.warnings, *warnings), account=account)


@dataclass(frozen=True)
class SiteGrid:
    """A site as one job uses it."""

    file: str
    site: Site
    grid: MapGrid
    place: Place
    checks: tuple[Mark, ...] = ()  # of an earlier job's site
    warnings: tuple[Finding, ...] = ()
    account: dict[str, Any] | None = None  # of the table's other lines and columns, if this job fitted the site

    def placed(self, table: Table) -> Floats:
        return self.site.placed(_on_grid_m(table, self.grid, self.place))

    def columns(self, table: Table) -> Table:
        """The table with the site's coordinates in place of the grid's."""
        unit = "m" if self.site.unit_m == 1 else "ft"
        kept = {name: each for name, each in table.items() if not name.endswith(("easting_m", "northing_m", "_ft"))}
        names = (f"{name}_{unit}" for name in ("easting", "northing", "site_height"))
        return kept | dict(zip(names, self.placed(table).T, strict=True))

    def checked(self, points: Table) -> Self:
        """On each mark of the earlier job that this one has surveyed too."""
        site, rows = self.site, _rows_named([mark.name for mark in self.site.marks], _sound_names(points))
        limits_m = LIMIT_SD * np.hypot(np.hypot(site.sd_m, MARK_SD_M), _sd_m(points))

        def outcome(mark: Mark, axis: int) -> str:
            if mark.part(axis) != USED:
                return ""
            return DIFFERS if site.unit_m * mark.misfit(axis) > limits_m[axis] else CHECK

        surveyed = zip(site.marks, rows, self.placed(points)[rows].tolist(), strict=True)
        checks = [replace(mark, measured=measured) for mark, row, measured in surveyed if row >= 0]
        checks = [replace(mark, in_plane=outcome(mark, PLANE), in_height=outcome(mark, HEIGHT)) for mark in checks]
        off = _misfits(checks, DIFFERS, site.unit_m)
        warnings = (Finding("site-checks-differ", self.file, marks=off),) if off else ()
        return replace(self, checks=tuple(checks), warnings=warnings)

    def described(self, results: Floats) -> tuple[dict[str, Any], list[Finding]]:
        """Its part of the summary, and all its warnings. `results` are in the site's grid."""
        site, places = self.site, _complex(results[np.isfinite(results).all(axis=1)])
        # An error that all this job's points share cancels, or shows, where they are compared with marks
        surveyed = site.marks if self.account else self.checks
        is_anchored = all(any(mark.part(axis) in (USED, CHECK) for mark in surveyed) for axis in (PLANE, HEIGHT))
        reservations = [] if self.account else list(self.warnings)
        if not (self.account or is_anchored or site.base_was_given):
            reservations.append(Finding("site-of-a-rough-base", self.file))
        part = asdict(site) | {
            "file": self.file,
            "checks": [vars(mark) for mark in self.checks],
            "anchored": is_anchored,
            "accuracy_m": [self._accuracy_m(places, axis) for axis in (PLANE, HEIGHT)],
            "reservations": [*site.reservations, *map(str, reservations)],
            **(self.account or {}),
        }
        warnings = list(self.warnings)
        if len(outline := _complex([mark.measured for mark in self._used(PLANE) or self._used(HEIGHT)])) > 1:
            distances_m = site.unit_m * np.abs(places - outline.mean())
            if (far := distances_m > _FAR * site.unit_m * np.abs(outline - outline.mean()).max()).any():
                warnings.append(Finding("far-outside-marks", self.file, count=far.sum(), distance_m=distances_m.max()))
        return part, warnings

    def _used(self, axis: int) -> list[Mark]:
        return [mark for mark in self.site.marks if mark.part(axis) == USED]

    def _accuracy_m(self, places: Values, axis: int) -> float | None:
        """The fit's 95 % error at the place where it is weakest, and no less than a mark's residual."""
        if not (marks := self._used(axis)):
            return None
        site, at_marks = self.site, _complex([mark.measured for mark in marks])
        fits, kind = (PLANE_FITS, site.plane_fit) if axis == PLANE else (HEIGHT_FITS, site.height_fit)
        count = next(count for count, name in fits.items() if name == kind)
        used, rows = (site_fit.design_at(each - at_marks.mean(), count, axis == PLANE) for each in (at_marks, places))
        error_m = (CIRCLE_95, LINE_95)[axis] * site.sd_m[axis] * np.sqrt(site_fit.leverage(used, rows))
        if axis == HEIGHT and count == 1 and not site.geoid:
            to_nearest = np.abs(places[:, None] - at_marks).min(axis=1)
            error_m = np.hypot(error_m, _GEOID_SLOPE * site.unit_m * to_nearest)
        return float(max(error_m.max(initial=0), *(site.unit_m * mark.misfit(axis) for mark in marks)))


def _fitted(
    site: Site, marks: Marks, grid_m: Floats, measured_sd_m: Floats, grid_unit_m: float
) -> tuple[Site, list[Finding]]:
    """`grid_m` is where each of the marks was surveyed."""
    has_plane, has_height = np.isfinite(marks.listed[:, 0]), np.isfinite(marks.listed[:, 2])
    origin_m = _complex(grid_m[has_plane if has_plane.any() else has_height]).mean()
    places_m, sd_m = _complex(grid_m) - origin_m, np.hypot(measured_sd_m, MARK_SD_M)
    taken_m = marks.plane_unit_m or marks.height_unit_m or grid_unit_m
    unit_m = _unit_that_fits(places_m[has_plane], _complex(marks.listed[has_plane]), taken_m)
    listed_m = marks.listed * [unit_m, unit_m, marks.height_unit_m or unit_m]

    plane, is_exchanged, heights = None, None, None
    if has_plane.any():
        plane, is_exchanged = site_fit.fit_plane(places_m[has_plane], _complex(listed_m[has_plane]), sd_m[PLANE])
        listed_m = listed_m[:, [1, 0, 2]] if is_exchanged else listed_m
    if has_height.any():
        heights = site_fit.fit_heights(places_m[has_height], (listed_m - grid_m)[has_height, 2], sd_m[HEIGHT])
    site = _with_fits(site, origin_m, plane, heights, measured_sd_m)
    written_m = grid_unit_m if not (plane or site.is_local) else unit_m if unit_m in _UNITS else 1.0
    site = replace(site, unit=_unit_name(written_m), unit_m=written_m)
    columns = marks.names, (listed_m / written_m).tolist(), site.placed(grid_m).tolist()
    rows = zip(*columns, _parts(plane, has_plane), _parts(heights, has_height), strict=True)
    site = replace(site, marks=[Mark(*row) for row in rows])

    warnings, reservations = list(_fit_warnings(site, (plane, heights), sd_m)), []
    if is_exchanged:
        warnings.append(Finding("site-axes-exchanged", marks.file))
    if unit_m != taken_m:
        warnings.append(Finding("site-unit", marks.file, unit=_unit_name(unit_m), taken=_unit_name(taken_m)))
    if plane and is_exchanged is None:
        code = "site-from-one-mark" if len(plane.parameters) == 1 else "site-unchecked"
        reservations.append(Finding(code, marks.file, unit=site.unit))
    if not heights:
        reservations.append(Finding("site-without-heights", marks.file, titles=marks.unused_columns or ["none"]))
    return replace(site, reservations=list(map(str, reservations))), warnings + reservations


def _unit_that_fits(places_m: Values, listed: Values, taken_m: float) -> float:
    """The one that was taken, unless the distances between the marks show that it is another."""
    distances_m, distances = (np.abs(each[:, None] - each) for each in (places_m, listed))
    apart = (distances_m > 0) & (distances > 0)
    seen_m = np.median(distances_m[apart] / distances[apart]) if apart.any() else taken_m
    return next((each for each in (taken_m, 1.0, FOOT_M, 0.001) if abs(seen_m / each - 1) < _UNIT_MATCH), taken_m)


def _with_fits(site: Site, origin_m: complex, plane: Fit | None, heights: Fit | None, measured_sd_m: Floats) -> Site:
    shift_m, change = [*plane.parameters, 0][:2] if plane else (origin_m, 0)
    lift_m, *tilt = [*(heights.parameters if heights else ()), 0.0, 0.0, 0.0][:3]
    return replace(
        site,
        plane_fit=PLANE_FITS[len(plane.parameters) if plane else 0],
        height_fit=HEIGHT_FITS[len(heights.parameters) if heights else 0],
        origin_m=[origin_m.real, origin_m.imag],
        shift_m=[shift_m.real, shift_m.imag, lift_m],
        scale=float(abs(1 + change)),
        rotation_deg=float(np.angle(1 + change, deg=True)),
        tilt_ppm=[1e6 * each for each in tilt],
        sd_m=np.maximum([fit.sd_m if fit else 0.0 for fit in (plane, heights)], measured_sd_m).tolist(),
    )


def _fit_warnings(site: Site, fits: tuple[Fit | None, Fit | None], sd_m: Floats) -> Iterator[Finding]:
    file = site.marks_file
    if off := _misfits(site.marks, LEFT_OUT, site.unit_m):
        yield Finding("marks-left-out", file, marks=off)
    for axis, fit in enumerate(fits):
        if fit and not fit.agrees:
            names = [mark.name for mark in site.marks if mark.part(axis) == USED]
            largest_m = np.abs(fit.residuals_m[fit.used]).max()
            yield Finding("marks-disagree", file, marks=names, distance_m=largest_m, axis=Finding(_AXES[axis]))
    if not fits[PLANE]:
        yield Finding("site-without-positions", file)
        return
    spread_m = site.unit_m * np.std(_complex([mark.measured for mark in site.marks if mark.in_plane]))
    if (abs(site.scale - 1) - _MAX_SCALE_ERROR) * spread_m > LIMIT_SD * sd_m[PLANE]:
        yield Finding("site-scale", file, scale=site.scale)


def _sound_names(points: Table) -> list[str]:
    """Empty for the other points."""
    return np.where(np.isfinite(points["lat_deg"]) & (points["doubt"] == ""), points["point"], "").tolist()


def _rows_named(names: list[str], among: list[str]) -> Ints:
    """Each name's first row, or −1. A spreadsheet drops leading zeros, and people mix cases."""

    def loosely(name: str) -> str:
        return "".join(name.split()).casefold().lstrip("0")

    exact = {name: among.index(name) for name in among if name}
    loose = {loosely(name): row for name, row in exact.items() if name not in names}
    return np.array([exact.get(name, loose.get(loosely(name), -1)) for name in names], dtype=int)


def _local_grid(points: Table) -> MapGrid:
    """With true north, and distances as on the ground, at the first of these points."""
    lat_deg, lon_deg, height_m = (points[name][0] for name in ("lat_deg", "lon_deg", "height_m"))
    centre = f"+lat_0={lat_deg:.6f} +lon_0={lon_deg:.6f} +k={1 + height_m / _EARTH_RADIUS_M:.9f}"
    return MapGrid.open(f"+proj=tmerc {centre} +ellps=WGS84", has_geoid=True)


def _on_grid_m(table: Table, grid: MapGrid, place: Place) -> Floats:
    plane = grid.near(*place).columns(table["lat_deg"], table["lon_deg"], table["height_m"])
    height_m = table[height_column(table)]
    return np.column_stack([*(grid.unit_m * values for values in plane.values()), height_m])


def _sd_m(points: Table) -> Floats:
    """Of a typical point, along an axis of the plane and in height."""
    across_m = np.hypot(points["sd_east_m"], points["sd_north_m"]) / np.sqrt(2)
    return np.array([np.nanmedian(across_m), np.nanmedian(points["sd_up_m"])])


def _complex(rows: Any) -> Values:
    return np.reshape(rows, (-1, 3))[:, :2] @ np.array([1, 1j])


def _unit_name(unit_m: float) -> str:
    return next((name for known_m, name in _UNITS.items() if abs(known_m - unit_m) < 1e-9), f"{unit_m:g} m")


def _parts(fit: Fit | None, has_value: Mask) -> list[str]:
    parts = np.full(len(has_value), "", dtype=object)
    parts[has_value] = np.where(fit.used, USED, LEFT_OUT).tolist() if fit else []
    return parts.tolist()


def _misfits(marks: Sequence[Mark], part: str, unit_m: float) -> list[Finding]:
    return [
        Finding("mark-off", name=mark.name, distance_m=unit_m * mark.misfit(axis), axis=Finding(code))
        for mark in marks
        for axis, code in enumerate(_AXES)
        if mark.part(axis) == part
    ]
