"""The one chain for every coordinate that leaves: frame and epoch, then projection and geoid, then the site's grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import UsageError
from gnss_huber.core.events import Events
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import AXES, cartesian, geodetic
from gnss_huber.core.solution import Solution, Summary, Table
from gnss_huber.outputs.events import place_events
from gnss_huber.outputs.points.visits import combine_visits
from gnss_huber.outputs.tables import GEODETIC
from gnss_huber.settings import Settings
from gnss_huber.settings.parsing.coordinates import Metres

if TYPE_CHECKING:  # PROJ takes long to load, so these are imported only when a setting asks for them
    from gnss_huber.outputs.projection.calibration import Calibration
    from gnss_huber.outputs.projection.datum import Frame, Place
    from gnss_huber.outputs.projection.frame_change import FrameChange
    from gnss_huber.outputs.projection.geoid import Geoid
    from gnss_huber.outputs.projection.grid import MapGrid

_SAME_HEIGHT_M = 0.005  # less than any geoid's own error

Tables = dict[str, Table]


@dataclass(frozen=True)
class Georeferencing:
    grid: "MapGrid | None" = None
    geoid: "Geoid | None" = None
    base_frame: "Frame | None" = None
    frame: "Frame | None" = None  # the one that was asked for
    site: "Calibration | None" = None
    bare_height: float = 0.0  # of the base, where it was typed in a grid in feet with no unit

    @classmethod
    def prepare(cls, settings: Settings) -> Self:
        """Open what the settings name, so that a mistake in it shows before the solve."""
        if not (settings.crs or settings.geoid or settings.base_frame or settings.frame or settings.site):
            return cls()
        from gnss_huber.outputs.projection.calibration import Calibration
        from gnss_huber.outputs.projection.datum import Frame
        from gnss_huber.outputs.projection.geoid import Geoid
        from gnss_huber.outputs.projection.grid import MapGrid

        try:
            base_frame = Frame.open(settings.base_frame, "base_frame") if settings.base_frame else None
        except UsageError:
            if settings.crs or settings.frame:
                raise
            base_frame = None  # nothing is computed from it, so any name will do for the page to sign
        frame = Frame.open(settings.frame, "frame") if settings.frame else None
        if frame and not base_frame:
            raise UsageError(Finding("frame-needs-base-frame"))
        of_results = frame.at(frame.epoch or base_frame.epoch) if frame and base_frame else base_frame
        grid = MapGrid.open(settings.crs, bool(settings.geoid), of_results) if settings.crs else None
        geoid = Geoid.open(Path(settings.geoid)) if settings.geoid else None
        site = Calibration.open(settings.site, grid, of_results, settings.geoid) if settings.site else None
        chain = cls(grid, geoid, base_frame, frame, site)
        return replace(chain, bare_height=chain.if_bare(settings.base_grid[2])) if settings.base_grid else chain

    def if_bare(self, height: float) -> float:
        """A height that was typed with no unit in a grid in feet, or else zero."""
        return height if self.grid and self.grid.unit == "ft" and not isinstance(height, Metres) else 0.0

    def base_xyz_m(self, settings: Settings) -> Floats | None:
        """The base marker as the user gave it, if they did, in the base's frame."""
        if settings.base_grid and self.grid:
            easting, northing, height_m = settings.base_grid
            if self.geoid:
                lat_deg, lon_deg = self.grid.locate(easting, northing, height_m)
                height_m += float(self.geoid.undulation_m(np.array([lat_deg]), np.array([lon_deg]))[0])
            place = self.grid.locate(easting, northing, height_m)
            change = self._change(place)
            return change.back(cartesian(*place, height_m)) if change else cartesian(*place, height_m)
        if settings.base_llh:
            return cartesian(*settings.base_llh)
        return np.array(settings.base_xyz_m) if settings.base_xyz_m else None

    def as_base_grid(self, xyz_m: Floats) -> Floats:
        """The three values that --base-grid would take for this place."""
        columns = self.check_near(xyz_m)
        unit, height_m = self.grid.unit if self.grid else "m", columns.get("orthometric_height_m", columns["height_m"])
        return np.concatenate([columns[f"easting_{unit}"], columns[f"northing_{unit}"], height_m])

    def levelled(self, xyz_m: Floats, level_m: float) -> Floats:
        """The place on this one's vertical that lies so high above the geoid."""
        lat_deg, lon_deg, height_m = geodetic(xyz_m)
        return cartesian(lat_deg, lon_deg, height_m + level_m - self.check_near(xyz_m)["orthometric_height_m"][0])

    def check_near(self, xyz_m: Floats) -> Table:
        """One place's coordinates. Fails if the frame, the grid or the geoid does not reach it."""
        place = dict(zip(GEODETIC, geodetic(xyz_m[None]), strict=True))
        return place | self.columns(place, {name: values.item() for name, values in place.items()})

    def columns(self, table: Table, base: dict[str, Any]) -> Table:
        """What the chain changes and adds, short of the site. The place of `base` chooses the shifts."""
        place = base["lat_deg"], base["lon_deg"]
        change = self._change(place)
        columns = change.columns(table, cartesian(*place, 0.0)) if change else {}
        lat_deg, lon_deg, height_m = (columns.get(name, table[name]) for name in GEODETIC)
        if self.grid:
            columns |= self.grid.near(*place).columns(lat_deg, lon_deg, height_m)
        if self.geoid:
            columns["orthometric_height_m"] = height_m - self.geoid.undulation_m(lat_deg, lon_deg)
        if self.grid and self.grid.unit == "ft":
            heights_m = {"height": height_m, "orthometric_height": columns.get("orthometric_height_m")}
            columns |= {f"{name}_ft": each / self.grid.unit_m for name, each in heights_m.items() if each is not None}
        return columns

    def turned(self, vectors_m: Floats, base: dict[str, Any]) -> Floats:
        """(n, 3) Earth-fixed vectors near the base, in the frame of the results."""
        change = self._change(place := (base["lat_deg"], base["lon_deg"]))
        return vectors_m @ change.turn(cartesian(*place, 0.0)).T if change else vectors_m

    def add_to(self, solution: Solution, events: Events | None = None) -> Solution:
        """For a baseline, whose camera events are placed first."""
        tables, summary, warnings = dict(solution.tables), dict(solution.summary), list(solution.findings)
        if events:
            tables["events"], summary["events"], event_warnings = place_events(events, solution)
            warnings += event_warnings
        base = summary["base"]
        placed: Tables = {name: tables[name] for name in ("positions", "events") if name in tables}
        placed["base"] = {name: np.array([base[name]]) for name in GEODETIC}
        placed, parts, more = self.delivered(placed, base, lambda each: _surveyed(each, summary), base.get("source"))

        at_base = {name: values.item() for name, values in placed.pop("base").items()}
        if self.frame:
            at_base["given_in"] = str(self.base_frame)
            at_base["xyz_m"] = [at_base.pop(f"{axis}_m") for axis in "xyz"]
            turned_m = self.turned(np.reshape([each["vector_xyz_m"] for each in summary["vectors"]], (-1, 3)), base)
            pairs = zip(summary["vectors"], turned_m.tolist(), strict=True)
            summary["vectors"] = [vector | {"vector_xyz_m": each} for vector, each in pairs]
        if self.grid and self.bare_height:
            at_base["lower_if_feet_m"] = self.bare_height * (1 - self.grid.unit_m)
            more.append(self.grid.bare_height_warning(self.bare_height))
        if self.geoid:
            parts["geoid"]["undulation_at_base_m"] = at_base["height_m"] - at_base["orthometric_height_m"]
        return Solution(tables | placed, summary | parts | {"base": base | at_base}, (*warnings, *more))

    def delivered(
        self, tables: Tables, base: dict[str, Any], points_in: Callable[[Tables], Table], source: str | None = "given"
    ) -> tuple[Tables, dict[str, Any], list[Finding]]:
        """The tables, of which the first holds the results; parts of the summary; and warnings.

        `points_in` gives the named points, among which a site's marks are looked for. `source` is that of the base.
        """
        place = base["lat_deg"], base["lon_deg"]
        tables = {name: table | self.columns(table, base) for name, table in tables.items()}
        parts, warnings = self._described(place)
        if self.site:
            site = self.site.solved(points_in(tables), place, source == "given")
            parts["site"], more = site.described(site.placed(next(iter(tables.values()))))
            under = site.grid.near(*place).summary
            parts["grid"] = under | {"name": "the site's grid", "northing_first": False}
            parts["grid"] |= {"unit": site.site.unit, "unit_m": site.site.unit_m}
            tables = {name: site.columns(table) for name, table in tables.items()}
            warnings += more
        return tables, parts, warnings

    def _change(self, place: "Place") -> "FrameChange | None":
        if not (self.frame and self.base_frame):
            return None
        from gnss_huber.outputs.projection.frame_change import FrameChange

        return FrameChange.near(self.base_frame, self.frame, place)

    def _described(self, place: "Place") -> tuple[dict[str, Any], list[Finding]]:
        parts: dict[str, Any] = {}
        warnings: list[Finding] = []
        frame = self.base_frame
        if change := self._change(place):
            frame, parts["frame"] = change.target, change.summary(cartesian(*place, 0.0))
            warnings += change.warnings
        elif frame:
            parts["frame"] = frame.summary
        if self.grid:
            parts["grid"] = self.grid.near(*place).summary
            warnings += self.grid.near(*place).warnings
        if self.geoid:
            parts["geoid"] = {"file": str(self.geoid.path)}
        if self.geoid and frame and (own := self.geoid.crs or (self.grid.satellite_frame if self.grid else None)):
            from gnss_huber.outputs.projection.frame_change import height_difference_m

            if (off_m := abs(height_difference_m(frame, own, place))) > _SAME_HEIGHT_M:
                parts["geoid"] |= {"frame": own.name, "frame_error_m": off_m}
                warnings.append(
                    Finding("geoid-of-another-frame", self.geoid.path, own=own.name, frame=frame.name, off_m=off_m)
                )
        return parts, warnings


def _surveyed(tables: Tables, summary: Summary) -> Table:
    """A baseline's points and its base, less the error of uncalibrated antennas, which they share."""
    base = tables["base"] | {f"sd_{axis}_m": np.zeros(1) for axis in AXES}
    base |= {"point": np.array([summary["base"]["marker"]]), "doubt": np.array([""])}
    if summary["mode"] != "static":
        return base
    points = combine_visits(tables["positions"])
    points["sd_up_m"] = np.sqrt((points["sd_up_m"] ** 2 - summary.get("uncalibrated_height_sd_m", 0) ** 2).clip(min=0))
    return {name: np.append(points[name], values) for name, values in base.items()}
