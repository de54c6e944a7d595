"""One baseline, from observations to solution."""

from numpy.typing import ArrayLike

from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.observations import Observations
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.solution import Solution
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.checks.diagnostics import gather_warnings
from gnss_huber.estimation.describing.solution import describe
from gnss_huber.estimation.estimate import estimate_trajectory
from gnss_huber.estimation.preparation import prepare
from gnss_huber.physics.orbits import Orbits
from gnss_huber.settings import Settings


def solve_baseline(
    rover: Observations,
    base: Observations,
    orbits: Orbits,
    settings: Settings,
    *,
    base_xyz_m: ArrayLike | None = None,
    calibrations: Calibrations | None = None,
    progress: Progress = silent,
) -> Solution:
    data = BaselineData(rover, base, orbits, settings, base_xyz_m, calibrations)
    prepared = prepare(data, progress)
    estimate = estimate_trajectory(data, prepared, progress)
    progress("Describing the result", 0.0)
    return describe(data, prepared, estimate, gather_warnings(data, prepared, estimate))
