"""Simulated surveys as files, and the command that is run on them."""

import csv
import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from gnss_huber.cli import main
from gnss_huber.core.frames import enu_axes
from gnss_huber.jobs.simulate import Receiver, Scenario, broadcast, observe, write_navigation, write_observations

PLACES_M = {
    **{"A": (0, 0), "B": (2100, 300), "C": (3900, 1500), "D": (1200, 2200)},
    **{"E": (-900, 1700), "F": (2800, 3600), "G": (300, 4100), "H": (4700, -600)},
}


def visit(station, start_s=0, duration_s=1200, **more):
    east_m, north_m = PLACES_M[station]
    return Receiver(station, east_m, north_m, east_m / 100, start_s=start_s, duration_s=duration_s, **more)


@dataclass(frozen=True)
class Run:
    status: int
    text: str
    folder: Path

    def rows(self, name):
        with (self.folder / f"{name}.csv").open(encoding="utf-8", newline="") as stream:
            return list(csv.DictReader(stream))

    @property
    def summary(self):
        return json.loads((self.folder / "campaign.json").read_bytes())

    @property
    def xyz_m(self):
        solved = (row for row in self.rows("stations") if row["x_m"])
        return {row["station"]: np.array([float(row[f"{axis}_m"]) for axis in "xyz"]) for row in solved}


def run(file, folder, *flags):
    result = CliRunner().invoke(main, ["campaign", str(file), "-o", str(folder), *flags], catch_exceptions=False)
    assert "fault of its own" not in result.output
    return Run(result.exit_code, result.output, Path(folder))


class Field:
    """A folder of observations, named as A_3600.obs for a visit to A from second 3600."""

    def __init__(self, folder, visits, interval_s=60, **scenario):
        self.folder, self.true_m = folder, {}
        duration_s = max(each.start_s + each.duration_s for each in visits)
        self.scenario = Scenario(duration_s=duration_s, interval_s=interval_s, **{"systems": "GE"} | scenario)
        folder.mkdir(exist_ok=True)
        write_navigation(folder / "brdc.nav", broadcast(self.scenario))
        for each in visits:
            self.record(each)

    def record(self, receiver, header_off_m=(0, 0, 0)):
        observations, truth = observe(self.scenario, receiver)
        self.true_m[receiver.marker] = truth.xyz_m[0]
        header_m = None if header_off_m is None else tuple(truth.xyz_m[0] + header_off_m)
        path = self.folder / f"{receiver.marker}_{receiver.start_s}.obs"
        write_observations(path, replace(observations, header_xyz_m=header_m))

    def file(self, top="", control="A", **extra):
        """The campaign file, with more lines at its top and under the named stations."""
        lines = ['nav = ["*.nav"]', top if "report" in top else f"report = false\n{top}"]
        for name, xyz_m in self.true_m.items():
            lines.append(f"[stations.{name}]")
            lines += [f'obs = ["{name}_*.obs"]'] * ("obs =" not in extra.get(name, ""))
            lines += [f"xyz_m = {xyz_m.tolist()}"] * (name in control) + [extra.get(name, "")]
        (self.folder / "campaign.toml").write_text("\n".join(lines), encoding="utf-8")
        return self.folder / "campaign.toml"

    def errors_m(self, result):
        return {name: enu_axes(xyz_m) @ (xyz_m - self.true_m[name]) for name, xyz_m in result.xyz_m.items()}
