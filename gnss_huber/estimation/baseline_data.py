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

    @property
    def receivers_alike(self) -> bool:
        """Both files name one type of receiver."""
        return _type(self.rover.receiver) == _type(self.base.receiver) != ""


def _type(receiver: str) -> str:
    """Empty where the header holds a placeholder."""
    name = " ".join(receiver.upper().split())
    return "" if "UNKN" in name or name.strip("-_?*0 ") in ("", "NONE", "N/A") else name
