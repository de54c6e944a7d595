"""A rover that is held at a known place, checked against where its own measurements put it."""

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.estimation.checks.stillness import LEAST_MOVE_M, MOVED_SD, FloatTrajectory

HOPELESS_M = 100.0  # beyond it and the data's own doubt, residuals say nothing of the measurements


def held_warnings(name: str, held_m: Floats, trajectory: FloatTrajectory, antenna_sd_m: float) -> tuple[str, ...]:
    solved = np.isfinite(trajectory.sd_3d_m)
    distance_m = float(np.linalg.norm(np.median(trajectory.position_m[solved], axis=0) - held_m))
    doubt_m = LEAST_MOVE_M + MOVED_SD * float(np.hypot(np.median(trajectory.sd_3d_m[solved]), antenna_sd_m))
    found = f"The measurements of {name} put the rover {distance_m:.2f} m from the place where it is held"
    advice = "Check --rover-xyz or --rover-llh, that it is in the base position's frame, and the antenna heights."
    if distance_m > HOPELESS_M + doubt_m:
        raise GnssHuberError(f"{found}. {advice}")
    return (f"{found}, and the residuals hold that distance. {advice}",) if distance_m > doubt_m else ()
