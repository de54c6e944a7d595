"""What the page to sign, the point files, the maps and the terminal's table are made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Mask
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.solution import Summary, Table
from gnss_huber.outputs.points.bounds import within
from gnss_huber.outputs.tables import delivered_height, xyz_of

CONTROL = "control"  # the status of a point that was held, and so is not judged


@dataclass(frozen=True)
class PointList:
    """Named points, and the few facts that they rest on.

    `points` has `point`, `status`, `x_m`, `y_m`, `z_m`, `lat_deg`, `lon_deg`, `height_m`, `sd_east_m`, `sd_north_m`,
    `sd_up_m` and what a grid and a geoid add; NaN where a point has no position. It may have `cov_east_north_m2`,
    `description`, `visits`, `spread_horizontal_m`, `spread_up_m`, and `doubt`: a text on why a point cannot pass.
    """

    points: Table
    summary: Summary  # of the job, for its settings, warnings, frame, grid, geoid and site
    span_gpst: tuple[str, str]
    base: Mapping[str, Any] | None = None  # a known point that is not among them, with its columns as keys
    basis: Mapping[str, str] = field(default_factory=dict)  # more lines for the page to sign, by their labels
    reservations: tuple[str, ...] = ()  # sentences that keep the whole from passing, whatever its bounds

    @property
    def settings(self) -> Mapping[str, Any]:
        return self.summary["settings"]

    @property
    def grid(self) -> Mapping[str, Any] | None:
        return self.summary.get("grid")

    @property
    def height_above(self) -> str:
        if self.summary.get("site", {}).get("height_fit", "none") != "none":
            return "site datum"
        return "geoid" if self.settings.get("geoid") else "ellipsoid"

    def texts(self, column: str) -> list[str]:
        """Empty where the column is absent."""
        count = len(self.points["point"])
        return self.points[column].astype(str).tolist() if column in self.points else [""] * count

    @property
    def judged(self) -> Mask:
        return self.points["status"] != CONTROL

    def meets(self, limits_m: tuple[float, float]) -> Mask:
        return within(self.points, limits_m) & (np.array(self.texts("doubt")) == "")

    def verdicts(self) -> list[str]:
        """`fail`, or else `pass` unless there is a reservation. Empty for control, and if there is no tolerance."""
        if not (tolerance_m := self.settings.get("tolerance")):
            return [""] * len(self.judged)
        met = "unconfirmed" if self.reservations else "pass"
        return np.where(self.judged, np.where(self.meets(tolerance_m), met, "fail"), "").tolist()

    @property
    def unit(self) -> str:
        return "ft" if "easting_ft" in self.points else "m"

    @property
    def unit_m(self) -> float:
        return float(self.grid["unit_m"]) if self.grid and self.unit == "ft" else 1.0

    @property
    def plane_name(self) -> str:
        return self.grid["name"] if self.grid else f"local, from {self._origin['point'] or 'the base'}"

    def on_plane(self, rows: Mapping[str, Any]) -> Table:
        """`northing`, `easting` and `height`, all in `unit`. With no grid, in the horizon of the first known point."""
        height = rows[delivered_height(rows)]
        if self.grid:
            return {name: rows[f"{name}_{self.unit}"] for name in ("northing", "easting")} | {"height": height}
        place_m, origin_m = xyz_of(rows), xyz_of(self._origin)
        east_m, north_m, _ = ((place_m - origin_m) @ enu_axes(origin_m).T).T
        return {"northing": north_m, "easting": east_m, "height": height}

    @property
    def _origin(self) -> Mapping[str, Any]:
        placed = np.flatnonzero(np.isfinite(self.points["x_m"]))
        row = placed[np.argmin(self.judged[placed])] if len(placed) else 0
        return self.base or {name: values[row] for name, values in self.points.items()}
