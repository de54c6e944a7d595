"""gnss-huber on an unpacked case, as a whole process and with its defaults."""

import csv
import sys
from pathlib import Path

from ..processes import Cost, cost_of
from .cases import Case
from .scoring import Positions

PROGRAM = [sys.executable, "-m", "gnss_huber"]


def process(case: Case, work: Path, mode: str = "kinematic", fix: bool = False) -> tuple[Positions, Cost]:
    command = [*PROGRAM, "process", "rover.obs", "base.obs", "--no-report", "-o", "results", "--mode", mode]
    command += ["--base-xyz", *(str(metres) for metres in case.facts["base_xyz_m"])]
    if fix:
        command.append("--fix")
    if (work / "antennas.atx").exists():
        command += ["--antex", "antennas.atx"]
    cost = cost_of(command, work, GNSS_HUBER_DATA=str(work / "empty"))  # calibrations that the user keeps stay out
    with (work / "results/positions.csv").open(newline="", encoding="utf-8") as file:
        columns = {name: values for name, *values in zip(*csv.reader(file), strict=True)}
    return Positions.of_table(columns), cost
