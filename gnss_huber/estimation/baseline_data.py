"""What the estimator is given."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.arrays import Floats
from gnss_huber.core.frames import cartesian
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

    @property
    def held_m(self) -> Floats | None:
        """The rover's marker, if the user holds it."""
        xyz_m, llh = self.settings.rover_xyz_m, self.settings.rover_llh
        return cartesian(*llh) if llh else np.array(xyz_m) if xyz_m else None

    @property
    def receivers_alike(self) -> bool:
        """Both files name one type of receiver."""
        return _type(self.rover.receiver) == _type(self.base.receiver) != ""


def _type(receiver: str) -> str:
    """Empty where the header holds a placeholder."""
    name = " ".join(receiver.upper().split())
    return "" if "UNKN" in name or name.strip("-_?*0 ") in ("", "NONE", "N/A") else name
