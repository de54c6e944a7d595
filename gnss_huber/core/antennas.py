"""A receiver antenna's calibration: its phase centre offset (PCO) and variation (PCV) on each band."""

import re
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.findings import Finding
from gnss_huber.core.signals import BAND_HZ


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
    substitutions: tuple[Finding, ...] = ()  # how the calibration differs from the antenna that was asked for
    azimuth_rad: float = 0.0  # of its north mark, clockwise from true north


_FLAT = Pattern(np.zeros(3), (0.0, np.pi / 2), np.zeros((2, 2)))
NULL_ANTENNA = Antenna("null antenna", {(system, band): _FLAT for system in BAND_HZ for band in BAND_HZ[system]})


class Calibrations(Protocol):
    def find(self, antenna: str, serial: str = "", azimuth_deg: float = 0.0) -> Antenna | None:
        """By the name and the serial number in a RINEX header, and turned as it was set up."""


def type_and_radome(name: str) -> tuple[str, str]:
    """However they are spaced, and both empty where the name only says that nobody knew it."""
    words = name.upper().split()
    if is_unnamed(name):
        return "", ""
    if len(words) > 1 and len(words[-1]) == 4:
        return " ".join(words[:-1]), words[-1]
    model = " ".join(words)
    return (model[:16], model[16:]) if len(model) == 20 else (model, "NONE")


def is_unnamed(name: str) -> bool:
    """Whether a header's name of an antenna or a receiver is a placeholder."""
    first = "".join(name.upper().split()[:1]).strip("-_?*0<>()[].")
    return first in ("", "NONE", "N/A", "NA", "NULL", "DEFAULT") or "UNKN" in first


def is_null(name: str) -> bool:
    """Networks name ADVNULLANTENNA or GPPNULLANTENNA for values that they have reduced to the reference point."""
    return "NULLANT" in re.sub(r"[\W_]", "", name.upper())


def igs_name(text: str) -> str:
    """The IGS's 20 characters, which end with the radome. People often type just one space before that."""
    model, _, radome = text.strip().rpartition(" ")
    if model and len(model.strip()) < 16 and re.fullmatch("[A-Z]{4}", radome):
        return f"{model.strip():16}{radome}"
    return text.strip()[:20].ljust(20) if radome else ""
