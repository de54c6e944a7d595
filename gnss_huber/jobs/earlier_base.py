"""A base that an earlier job has surveyed: its position, with its frame, its covariance and any reservations."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import AXES
from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.formats import read_solution
from gnss_huber.outputs.results import points_of
from gnss_huber.settings import Settings

_COVARIANCES = ("sd_east_m", "sd_north_m", "sd_up_m", "cov_east_north_m2", "cov_east_up_m2", "cov_north_up_m2")


@dataclass(frozen=True)
class EarlierBase:
    file: Path  # that it was read from
    point: str
    xyz_m: Floats
    errors: dict[str, float]  # its standard deviations and covariances, by column
    frame: str | None
    reservations: tuple[str, ...]

    @classmethod
    def read(cls, typed: str) -> Self:
        """From `DIR` or `DIR:POINT`, where the folder and the point's name may have colons of their own."""
        splits = [(typed, ""), *((typed[:at], typed[at + 1 :]) for at, sign in enumerate(typed) if sign == ":")]
        folder, name = next((each for each in splits if each[0] and Path(each[0]).is_dir()), splits[0])
        file, result = _read_result(Path(folder))
        if result.summary["settings"]["mode"] != "static":
            raise UsageError(Finding("base-from-a-track", folder, setting="base_from"))
        # A site's marks may have made up for a rough base, but not in the latitude and longitude that are taken here
        without_site = {key: each for key, each in result.summary.items() if key != "site"}
        listed = points_of(replace(result, summary=without_site))
        names = listed.texts("point")
        if not (name := name.strip()) and len(names) > 1:
            raise UsageError(Finding("base-from-which", folder, setting="base_from", points=names))
        if name and name not in names:
            raise UsageError(Finding("base-from-no-point", folder, setting="base_from", name=name, points=names))
        row = names.index(name) if name else 0
        point = {column: values[row] for column, values in listed.points.items()}
        if doubt := listed.texts("doubt")[row] or ("no position" if np.isnan(point["x_m"]) else ""):
            raise GnssHuberError(Finding("base-from-doubtful", folder, name=names[row], doubt=doubt))
        xyz_m = np.array([point[f"{axis}_m"] for axis in "xyz"])
        errors = {column: float(np.nan_to_num(point.get(column, 0.0))) for column in _COVARIANCES}
        return cls(file, names[row], xyz_m, errors, _frame_of(result.summary), listed.reservations)

    def in_settings(self, settings: Settings) -> Settings:
        """With its frame, which the user may name only where the earlier job did not."""
        if self.frame and settings.base_frame and _spelled(settings.base_frame) != _spelled(self.frame):
            raise UsageError(Finding("base-from-another-frame", self.file.parent, frame=self.frame))
        return replace(settings, base_frame=self.frame or settings.base_frame)

    def add_to(self, solution: Solution) -> Solution:
        """Every position gains the base's covariance. Vectors from the base do not."""
        tables = {
            name: self._widened(solution.tables[name]) for name in solution.tables.keys() & {"positions", "events"}
        }
        summary, positions = solution.summary, tables["positions"]
        earlier: dict[str, Any] = {"folder": str(self.file.parent), "point": self.point, **self.errors}
        added = {
            "base": summary["base"] | {"earlier": earlier | {"reservations": self.reservations}},
            "precision": summary["precision"] | {f"{axis}_m": np.nanmedian(positions[f"sd_{axis}_m"]) for axis in AXES},
        }
        return replace(solution, tables=solution.tables | tables, summary=summary | added)

    def _widened(self, table: Table) -> Table:
        return table | {
            name: np.hypot(table[name], error) if name.startswith("sd_") else table[name] + error
            for name, error in self.errors.items()
            if name in table
        }


def _read_result(folder: Path) -> tuple[Path, Solution]:
    if not (folder / "campaign.json").exists():
        return folder / "solution.nc", read_solution(folder)
    from gnss_huber.jobs.stored import read_results

    return folder / "stations.csv", read_results(folder, "campaign")


def _frame_of(summary: dict[str, Any]) -> str | None:
    """Version 0.2 kept only the setting."""
    if not (frame := summary.get("frame")):
        return summary["settings"].get("base_frame")
    return f"{frame['name']}@{frame['epoch']}" if frame["epoch"] else frame["name"]


def _spelled(frame: str) -> str:
    return "".join(frame.split()).casefold()
