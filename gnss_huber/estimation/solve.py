"""One baseline, from observations to solution."""

from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.observations import Observations
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.solution import Solution
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.checks.diagnostics import gather_warnings
from gnss_huber.estimation.checks.result import check_result
from gnss_huber.estimation.checks.screening import Screened, screen
from gnss_huber.estimation.checks.typing_slips import ToGrid
from gnss_huber.estimation.describing.measurements import PackedTable, pack_measurements
from gnss_huber.estimation.describing.solution import describe
from gnss_huber.estimation.estimate import estimate_trajectory
from gnss_huber.estimation.preparation import prepare
from gnss_huber.physics.orbits import Orbits
from gnss_huber.settings import Settings


@dataclass(frozen=True)
class SolvedBaseline(Solution):
    rover: Observations = field(kw_only=True)  # as repaired: events are placed by these time tags


def solve_baseline(
    rover: Observations,
    base: Observations,
    orbits: Orbits,
    settings: Settings,
    *,
    base_xyz_m: ArrayLike | None = None,
    calibrations: Calibrations | None = None,
    to_grid: ToGrid | None = None,
    progress: Progress = silent,
) -> SolvedBaseline:
    """`to_grid` lets a wrong --base-grid be answered in its own terms."""
    progress("Pairing the receivers", 0.0)
    screened = screen(BaselineData(rover, base, orbits, settings, base_xyz_m, calibrations), to_grid)
    solution, packed = _solve(screened, progress)
    tables = {"positions": solution.tables["positions"], "measurements": packed.unpack()} | solution.tables
    return SolvedBaseline(tables, solution.summary, solution.findings, rover=screened.data.rover)


def _solve(screened: Screened, progress: Progress) -> tuple[Solution, PackedTable]:
    data = screened.data
    prepared = prepare(data, progress)
    estimate = estimate_trajectory(data, prepared, progress)
    estimate, doubts = check_result(screened, prepared, estimate)
    progress("Describing the result", 0.0)
    solution = describe(data, prepared, estimate, doubts + gather_warnings(data, prepared, estimate))
    problem, residuals, stations = prepared.problem, estimate.residuals, prepared.stations
    del prepared, estimate  # and with them the solver's matrices
    doppler = stations.odometry.doppler if stations.odometry else None
    return solution, pack_measurements(problem, residuals, doppler, stations.receivers.time_ns)
