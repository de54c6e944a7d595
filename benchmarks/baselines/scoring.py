"""How far a solution lies from a case's reference."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.frames import AXES, enu_axes
from gnss_huber.core.times import SECOND_NS, from_datetime

from .cases import Case

Z_95 = 1.96
SAME_TIME_S = 0.05  # more than a receiver's clock is off, and no more than half the shortest interval


@dataclass(frozen=True)
class Positions:
    gps_s: Floats  # (n,) since 1980-01-06, rising
    xyz_m: Floats  # (n, 3) of the rover's marker
    sd_enu_m: Floats  # (n, 3)
    fixed: Mask  # (n,)

    @classmethod
    def of_table(cls, table: Mapping[str, Any]) -> Self:
        """From the columns of positions.csv, as text or as numbers."""
        return cls(
            from_datetime(table["time_gpst"]) / SECOND_NS,
            np.array([table[f"{axis}_m"] for axis in "xyz"], float).T,
            np.array([table[f"sd_{axis}_m"] for axis in AXES], float).T,
            np.array(table["status"], str) == "fixed",
        )


@dataclass(frozen=True)
class Score:
    """The first four are over all epochs that are due, so a program gains nothing by leaving out the hard ones."""

    p50_m: float = np.inf  # of the 3D error, which is infinite where there is no position
    p95_m: float = np.inf
    right_fix: float = 0.0  # the share that is fixed, and within the case's tolerance
    wrong_fix: float = 0.0  # fixed, and beyond it
    covered: float = 0.0  # the share of east, north and up errors in the 95 % interval, widened by the reference's
    z50: float = np.nan  # the median of error / sd, where the stated sd exceeds the reference's; ideally 0.67


def score(case: Case, mode: str, positions: Positions) -> Score:
    rows, error_m, due = errors_enu_m(case, mode, positions)
    if not len(rows):
        return Score()
    distance_m = np.linalg.norm(error_m, axis=1)
    padded_m = np.pad(distance_m, (0, max(due - len(rows), 0)), constant_values=np.inf)
    p50_m, p95_m = np.quantile(padded_m, (0.5, 0.95), method="higher").tolist()

    fixed_m = distance_m[positions.fixed[rows]]
    right = int(np.sum(fixed_m <= case.facts["fix_tolerance_m"]))

    stated_m, reference_sd_m = positions.sd_enu_m[rows], case.facts["reference_sd_m"]
    z = np.abs(error_m) / np.hypot(stated_m, reference_sd_m)
    resolved = z[stated_m > reference_sd_m]
    z50 = float(np.median(resolved)) if len(resolved) else np.nan
    return Score(p50_m, p95_m, right / due, (len(fixed_m) - right) / due, float(np.mean(z <= Z_95)), z50)


def errors_enu_m(case: Case, mode: str, positions: Positions) -> tuple[Ints, Floats, int]:
    """The rows that can be judged, the error of each, and how many a complete solution has."""
    rows, reference_m, due = _references(case, mode, positions.gps_s)
    return rows, np.einsum("nij,nj->ni", enu_axes(reference_m), positions.xyz_m[rows] - reference_m), due


def _references(case: Case, mode: str, gps_s: Floats) -> tuple[Ints, Floats, int]:
    rows = np.arange(len(gps_s))
    if case.facts["motion"] == "static":
        rows, due = (rows[-1:], 1) if mode == "static" else (rows, case.facts["epochs"])  # a filter ends on its answer
        return rows, np.broadcast_to(case.facts["reference_xyz_m"], (len(rows), 3)), due
    reference = np.loadtxt(case.folder / "reference.csv", delimiter=",", skiprows=1, ndmin=2)
    first = np.searchsorted(gps_s, reference[:, 0] - SAME_TIME_S, side="right")
    solved = first < np.searchsorted(gps_s, reference[:, 0] + SAME_TIME_S)
    return first[solved], reference[solved, 1:], len(reference)
