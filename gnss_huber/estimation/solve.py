"""One baseline, from observations to solution. The folders here are its stages."""

from dataclasses import dataclass, field, replace

from numpy.typing import ArrayLike

from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.observations import Observations
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.solution import Solution
from gnss_huber.estimation.baseline_data import BaselineData, ToGrid
from gnss_huber.estimation.causal.stage import solve_forward
from gnss_huber.estimation.concluding.stage import conclude
from gnss_huber.estimation.describing.measurements import MeasurementColumns
from gnss_huber.estimation.describing.stage import describe
from gnss_huber.estimation.fixing.stage import fix_ambiguities
from gnss_huber.estimation.preparing.stage import prepare
from gnss_huber.estimation.screening.stage import Screened, screen
from gnss_huber.estimation.solving.passes import solve_float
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
    progress("Pairing the receivers", 0.0)
    channels = base.glonass_channels | rover.glonass_channels | orbits.glonass_channels
    rover, base = replace(rover, glonass_channels=channels), replace(base, glonass_channels=channels)
    screened = screen(BaselineData(rover, base, orbits, settings, base_xyz_m, calibrations, to_grid))
    solution, measurements = (solve_forward if settings.forward else _estimate)(screened, progress)
    tables = {"positions": solution.tables["positions"], "measurements": measurements.table()} | solution.tables
    return SolvedBaseline(tables, solution.summary, solution.findings, rover=screened.data.rover)


def _estimate(screened: Screened, progress: Progress) -> tuple[Solution, MeasurementColumns]:
    """The longest table is laid out after this returns, when the model's memory is free."""
    data = screened.data
    prepared = prepare(screened, progress)
    floating = solve_float(prepared, data.settings, progress)
    fixed = fix_ambiguities(prepared, floating, data.receivers_alike, progress) if data.settings.fix else None
    estimate = conclude(screened, prepared, floating, fixed)
    progress("Describing the result", 0.0)
    return describe(screened, prepared, floating, estimate)
