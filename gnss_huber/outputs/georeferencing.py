"""What is added to a solved baseline on request: camera events, grid coordinates and heights above a geoid."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.events import Events
from gnss_huber.core.frames import cartesian, geodetic
from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.events import place_events
from gnss_huber.settings import Settings
from gnss_huber.settings.parsing.coordinates import Metres

if TYPE_CHECKING:
    from gnss_huber.outputs.projection.geoid import Geoid
    from gnss_huber.outputs.projection.grid import MapGrid

_GEODETIC = ("lat_deg", "lon_deg", "height_m")


@dataclass(frozen=True)
class Georeferencing:
    grid: "MapGrid | None"
    geoid: "Geoid | None"
    bare_height: float = 0.0  # of the base, where it was typed in a grid in feet with no unit

    @classmethod
    def prepare(cls, settings: Settings) -> Self:
        """Open what the settings name, so that a mistake in it shows before the solve."""
        if not (settings.crs or settings.geoid):
            return cls(None, None)
        from gnss_huber.outputs.projection.geoid import Geoid
        from gnss_huber.outputs.projection.grid import MapGrid

        grid = MapGrid.open(settings.crs, bool(settings.geoid), settings.base_frame) if settings.crs else None
        height = settings.base_grid[2] if settings.base_grid and grid and grid.unit == "ft" else 0.0
        geoid = Geoid.open(Path(settings.geoid)) if settings.geoid else None
        return cls(grid, geoid, 0.0 if isinstance(height, Metres) else height)

    def base_xyz_m(self, settings: Settings) -> Floats | None:
        """The base marker as the user gave it, if they did."""
        if settings.base_grid and self.grid:
            easting, northing, height_m = settings.base_grid
            if self.geoid:
                lat_deg, lon_deg = self.grid.locate(easting, northing, height_m)
                height_m += float(self.geoid.undulation_m(np.array([lat_deg]), np.array([lon_deg]))[0])
            return cartesian(*self.grid.locate(easting, northing, height_m), height_m)
        if settings.base_llh:
            return cartesian(*settings.base_llh)
        return np.array(settings.base_xyz_m) if settings.base_xyz_m else None

    def as_base_grid(self, xyz_m: Floats) -> Floats:
        """The three values that --base-grid would take for this place."""
        columns = self.check_near(xyz_m)
        unit, height_m = self.grid.unit if self.grid else "m", columns.get("orthometric_height_m", columns["height_m"])
        return np.concatenate([columns[f"easting_{unit}"], columns[f"northing_{unit}"], height_m])

    def check_near(self, xyz_m: Floats) -> Table:
        """One place's coordinates. Fails if the grid or the geoid does not reach it."""
        place = dict(zip(_GEODETIC, geodetic(xyz_m[None]), strict=True))
        return place | self.columns(place, {name: values.item() for name, values in place.items()})

    def add_to(self, solution: Solution, events: Events | None = None) -> Solution:
        tables, summary = dict(solution.tables), dict(solution.summary)
        warnings = list(solution.findings)
        if events:
            tables["events"], summary["events"], event_warnings = place_events(events, solution)
            warnings += event_warnings

        base = summary["base"]
        at_base = {name: np.array([base[name]]) for name in _GEODETIC}
        summary["base"] = base | {name: values[0] for name, values in self.columns(at_base, base).items()}
        for name in tables.keys() & {"positions", "events"}:
            tables[name] = tables[name] | self.columns(tables[name], base)
        if self.grid:
            projection = self.grid.near(base["lat_deg"], base["lon_deg"])
            summary["grid"] = projection.summary
            warnings += projection.warnings
        if self.grid and self.bare_height:
            summary["base"]["lower_if_feet_m"] = self.bare_height * (1 - self.grid.unit_m)
            warnings.append(self.grid.bare_height_warning(self.bare_height))
        if self.geoid:
            undulation_m = base["height_m"] - summary["base"]["orthometric_height_m"]
            summary["geoid"] = {"file": str(self.geoid.path), "undulation_at_base_m": undulation_m}
        return Solution(tables, summary, tuple(warnings))

    def columns(self, table: Table, base: dict[str, Any]) -> Table:
        """What the grid and the geoid add to a table. The latitude and longitude of `base` choose the datum shift."""
        lat_deg, lon_deg, height_m = table["lat_deg"], table["lon_deg"], table["height_m"]
        columns: Table = {}
        if self.grid:
            columns |= self.grid.near(base["lat_deg"], base["lon_deg"]).columns(lat_deg, lon_deg, height_m)
        if self.geoid:
            columns["orthometric_height_m"] = height_m - self.geoid.undulation_m(lat_deg, lon_deg)
        if self.grid and self.grid.unit == "ft":
            heights_m = {"height": height_m, "orthometric_height": columns.get("orthometric_height_m")}
            columns |= {f"{name}_ft": each / self.grid.unit_m for name, each in heights_m.items() if each is not None}
        return columns
