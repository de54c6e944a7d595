"""What the estimator is given."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.observations import Observations
from gnss_huber.physics.orbits import Orbits
from gnss_huber.settings import Settings


@dataclass(frozen=True)
class BaselineData:
    rover: Observations
    base: Observations
    orbits: Orbits
    settings: Settings
    base_xyz_m: ArrayLike | None  # as the user gave it
    calibrations: Calibrations | None
