"""What the estimator is given."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber.core.antennas import Calibrations, is_unnamed
from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.frames import cartesian
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS
from gnss_huber.model.differencing.pairing import wanted_satellites
from gnss_huber.physics.orbits import Orbits
from gnss_huber.settings import Settings

ROLES = ("rover", "base")
ToGrid = Callable[[Floats], Floats]  # from x, y, z to the three values of the setting base_grid


@dataclass(frozen=True)
class BaselineData:
    rover: Observations
    base: Observations
    orbits: Orbits
    settings: Settings
    base_xyz_m: ArrayLike | None  # as the user gave it
    calibrations: Calibrations | None
    to_grid: ToGrid | None = None  # lets a wrong position in a grid be answered in its own terms

    @property
    def stated_base_m(self) -> Floats | None:
        """The base's marker, by the user or else by its file."""
        stated = self.base.header_xyz_m if self.base_xyz_m is None else self.base_xyz_m
        return None if stated is None else np.asarray(stated, dtype=float)

    @property
    def held_m(self) -> Floats | None:
        return held_marker_m(self.settings)

    @property
    def common_systems(self) -> str:
        """Of those that were chosen."""
        return "".join(
            each for each in self.rover.systems if each in self.base.systems and each in self.settings.systems
        )

    @property
    def wanted(self) -> Mask:
        """By satellite: of a common system, and not excluded."""
        common = np.isin(np.arange(SATELLITE_LIMIT) // 100, [SYSTEMS.index(each) for each in self.common_systems])
        return common & wanted_satellites(self.settings)

    @property
    def receivers_alike(self) -> bool:
        return are_alike(self.rover, self.base)


def held_marker_m(settings: Settings) -> Floats | None:
    """The rover's marker, if the user holds it."""
    xyz_m, llh = settings.rover_xyz_m, settings.rover_llh
    return cartesian(*llh) if llh else np.array(xyz_m) if xyz_m else None


def are_alike(rover: Observations, base: Observations) -> bool:
    """Both files name one type of receiver."""
    return rover.receiver.upper().split() == base.receiver.upper().split() and not is_unnamed(base.receiver)
