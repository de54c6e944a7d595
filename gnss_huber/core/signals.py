"""Satellite systems, their numbering here, and their carrier frequencies."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gnss_huber.core.arrays import Floats

LIGHT_M_S = 299_792_458.0

SYSTEMS = "GRECJ"
SYSTEM_NAMES = {"G": "GPS", "R": "GLONASS", "E": "Galileo", "C": "BeiDou", "J": "QZSS"}
SATELLITE_LIMIT = 100 * len(SYSTEMS)  # every satellite number is below this

# By system and RINEX band digit, from RINEX 3.05, section 5.1. GLONASS bands 1 and 2 are those of channel 0.
BAND_HZ = {
    "G": {"1": 1575.42e6, "2": 1227.60e6, "5": 1176.45e6},
    "R": {"1": 1602.0e6, "2": 1246.0e6, "3": 1202.025e6, "4": 1600.995e6, "6": 1248.06e6},
    "E": {"1": 1575.42e6, "5": 1176.45e6, "7": 1207.14e6, "8": 1191.795e6, "6": 1278.75e6},
    "C": {"2": 1561.098e6, "1": 1575.42e6, "5": 1176.45e6, "7": 1207.14e6, "8": 1191.795e6, "6": 1268.52e6},
    "J": {"1": 1575.42e6, "2": 1227.60e6, "5": 1176.45e6, "6": 1278.75e6},
}
CHANNEL_STEP_HZ = {("R", "1"): 562.5e3, ("R", "2"): 437.5e3}


def satellite_number(name: str) -> int:
    """`G05` is 5, `R05` 105, `E05` 205, and so on in the order of SYSTEMS."""
    return 100 * SYSTEMS.index(name[0]) + int(name[1:])


def satellite_name(number: int) -> str:
    return f"{SYSTEMS[number // 100]}{number % 100:02}"


def satellite_names(numbers: ArrayLike) -> NDArray[np.bytes_]:
    """Names as three bytes each, which suits millions of rows."""
    return np.array([satellite_name(number) for number in range(SATELLITE_LIMIT)], dtype="S3")[np.asarray(numbers)]


def frequency_hz(system: str, band: str, channel: ArrayLike = 0) -> Floats:
    """The carrier of a band. `channel` matters on GLONASS bands 1 and 2 only."""
    return BAND_HZ[system][band] + CHANNEL_STEP_HZ.get((system, band), 0.0) * np.asarray(channel, dtype=float)


def wavelengths_m(system: str, band: str, channels: dict[int, int]) -> Floats:
    """(100,) by PRN. NaN for a GLONASS satellite whose channel is needed and not among `channels`."""
    channel = [channels.get(prn, np.nan) if (system, band) in CHANNEL_STEP_HZ else 0 for prn in range(100)]
    return LIGHT_M_S / frequency_hz(system, band, channel)
