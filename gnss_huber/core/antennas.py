"""A receiver antenna's calibration: its phase centre offset (PCO) and variation (PCV) on each band."""

from dataclasses import dataclass
from typing import Protocol

from gnss_huber.core.arrays import Floats


@dataclass(frozen=True)
class Pattern:
    """The calibration of one band."""

    offset_enu_m: Floats  # (3,) from the reference point to the mean phase centre
    zenith_rad: tuple[float, float]  # of the first and the last column
    variation_m: Floats  # (azimuths, zeniths), with rows evenly from north round to north again


@dataclass(frozen=True)
class Antenna:
    name: str  # type and radome of the calibration in use
    patterns: dict[tuple[str, str], Pattern]  # by system and band; never empty
    substitutions: tuple[str, ...] = ()  # how the calibration differs from the antenna that was asked for


class Calibrations(Protocol):
    def find(self, antenna: str) -> Antenna | None:
        """By the name in a RINEX header."""
