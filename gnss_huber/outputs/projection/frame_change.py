"""From the frame of the base's coordinates to the client's, in three dimensions."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import AXES, cartesian, enu_axes, geodetic
from gnss_huber.core.solution import Table
from gnss_huber.outputs.projection.datum import Frame, Place, best_route, operations_between
from gnss_huber.outputs.tables import place_columns

_ANY_EPOCH = 2020.0  # where only heights matter: between any two frames they drift by under 3 mm a year


@dataclass(frozen=True)
class FrameChange:
    source: Frame
    target: Frame  # with the epoch that results really have
    asked_epoch: float | None = None
    name: str = ""  # of PROJ's operations
    accuracy_m: float | None = 0.0  # as EPSG states it
    shift: Transformer | None = None  # of longitude, latitude and height, at the source's epoch
    motion: Transformer | None = None  # of x, y and z, from that epoch to the target's
    warnings: tuple[Finding, ...] = ()

    @classmethod
    @cache  # PROJ's search is slow
    def near(cls, source: Frame, asked: Frame, place: Place) -> Self:
        change = cls(source, asked.at(source.epoch), asked.epoch)
        if not source.realises(asked.crs):
            if asked.realisations:
                raise UsageError(Finding("ambiguous-frame", setting="frame", name=asked.name, known=asked.realisations))
            route = best_route(replace(source, crs=source.crs.to_3d()), asked.crs.to_3d(), place)
            change = replace(change, name=route.name, accuracy_m=route.accuracy_m, shift=route.transformer)
        if asked.epoch is None or asked.epoch == source.epoch:
            return change
        if source.epoch is None:
            raise UsageError(Finding("shift-needs-epoch", frame=source.name, target=str(asked)))
        return change._carried(asked, asked.epoch - source.epoch, place)

    def _carried(self, asked: Frame, years: float, place: Place) -> Self:
        """By a velocity grid. PROJ lists one as an operation from a frame to itself, and never as available."""
        listed = operations_between(asked.crs.to_3d(), asked.crs.to_3d(), place).unavailable_operations
        files = {file.short_name: max(each.accuracy, 0.0) for each in listed for file in each.grids}
        for file, own_m in files.items():
            with suppress(ProjError):
                motion = Transformer.from_pipeline(f"+proj=deformation +dt={years} +grids={file} +ellps=GRS80")
                name = " + ".join(filter(None, [self.name, file]))
                accuracy_m = None if self.accuracy_m is None else self.accuracy_m + own_m
                return replace(self, target=asked, name=name, accuracy_m=accuracy_m, motion=motion)
        remedy = Finding("install-grids", files=files) if files else Finding("give-base-at-epoch", epoch=asked.epoch)
        warning = Finding(
            "epoch-not-reached", frame=asked.name, asked=asked.epoch, epoch=self.source.epoch, remedy=remedy
        )
        return replace(self, warnings=(warning,))

    def forward(self, xyz_m: Floats) -> Floats:
        """(n, 3), with NaN where there is no position."""
        moved_m, placed = xyz_m.astype(float), np.isfinite(xyz_m).all(axis=1)
        epochs = [self.source.epoch or np.inf] * placed.sum()
        if self.shift:
            lat_deg, lon_deg, height_m = (values.tolist() for values in geodetic(moved_m[placed]))
            lon_deg, lat_deg, height_m, _ = self.shift.transform(lon_deg, lat_deg, height_m, epochs)
            with np.errstate(invalid="ignore"):
                moved_m[placed] = cartesian(lat_deg, lon_deg, np.array(height_m))
        if self.motion:
            x_m, y_m, z_m = moved_m[placed].T.tolist()
            moved_m[placed] = np.transpose(self.motion.transform(x_m, y_m, z_m, epochs)[:3])
        if not np.isfinite(moved_m[placed]).all():
            raise GnssHuberError(Finding("survey-outside-frame", name=self.name))
        return moved_m

    def back(self, xyz_m: Floats) -> Floats:
        """One place. A change of frame is all but constant over the metres that it moves a place."""
        return 2 * xyz_m - self.forward(xyz_m[None])[0]

    def turn(self, xyz_m: Floats) -> Floats:
        """(3, 3) what becomes of a vector from this place: it turns by up to 2 cm in 100 km."""
        step_m = 1000.0
        moved_m = self.forward(xyz_m + np.vstack([np.zeros(3), step_m * np.eye(3)]))
        return (moved_m[1:] - moved_m[0]).T / step_m

    def columns(self, table: Table, base_m: Floats) -> Table:
        """Those that change."""
        xyz_m = self.forward(cartesian(table["lat_deg"], table["lon_deg"], table["height_m"]))
        columns = place_columns(xyz_m)
        if "east_m" in table:
            turn = enu_axes(self.forward(base_m[None])[0]) @ self.turn(base_m) @ enu_axes(base_m).T
            names = [f"{axis}_m" for axis in AXES]
            columns |= dict(zip(names, turn @ np.array([table[name] for name in names]), strict=True))
        return columns

    def summary(self, base_m: Floats) -> dict[str, Any]:
        moved_m = enu_axes(base_m) @ (self.forward(base_m[None])[0] - base_m)
        change = {"from": str(self.source), "name": self.name, "accuracy_m": self.accuracy_m, "shift_enu_m": moved_m}
        return self.target.summary | {"asked_epoch": self.asked_epoch, "change": change if self.name else None}


def height_difference_m(frame: Frame, other: CRS, place: Place) -> float:
    """Of one place in two frames; zero where PROJ knows no way between them."""
    if frame.realises(other):
        return 0.0
    try:
        route = best_route(Frame(frame.crs.to_3d(), frame.epoch or _ANY_EPOCH), other.to_3d(), place)
    except GnssHuberError:
        return 0.0
    return float(route.transformer.transform(*place[::-1], 0.0, frame.epoch or _ANY_EPOCH)[2])
