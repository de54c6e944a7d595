"""What a receiver antenna's calibration adds to a range."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber.core.antennas import Antenna
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.findings import Finding
from gnss_huber.core.signals import BAND_HZ, SYSTEM_NAMES, SYSTEMS


def range_correction_m(
    antenna: Antenna, system: str, band: str, azimuth_rad: ArrayLike, elevation_rad: ArrayLike
) -> Floats:
    """Add this to the range to the reference point of a level antenna. Angles in float32 are worked in it."""
    pattern = antenna.patterns[_nearest(antenna, system, band)]
    azimuth, elevation = np.asarray(azimuth_rad) - float(antenna.azimuth_rad), np.asarray(elevation_rad)
    east, north, up, first, last = map(float, (*pattern.offset_enu_m, *pattern.zenith_rad))
    towards = np.cos(elevation) * (east * np.sin(azimuth) + north * np.cos(azimuth)) + up * np.sin(elevation)
    grid, turns = pattern.variation_m.astype(towards.dtype), azimuth / (2 * np.pi)
    i, u = _cell(turns - np.floor(turns), grid.shape[0])
    j, v = _cell((np.pi / 2 - elevation - first) / (last - first), grid.shape[1])
    corner = i * grid.shape[1] + j
    before, after = ((1 - v) * grid.take(at) + v * grid.take(at + 1) for at in (corner, corner + grid.shape[1]))
    return (1 - u) * before + u * after - towards


def phase_centre_height_m(antenna: Antenna | None) -> float:
    """Above the reference point, on L1. Without a calibration the two are taken to be one."""
    return float(antenna.patterns[_nearest(antenna, "G", "1")].offset_enu_m[2]) if antenna else 0.0


def fallback_notes(antenna: Antenna, bands: Iterable[tuple[str, str]]) -> list[Finding]:
    """The fallbacks that these bands need. Another system on the same carrier is not one."""
    borrowed = [
        Finding("band-borrowed", band=_label(*band), nearest=_label(*nearest))
        for band in sorted(bands, key=lambda band: (SYSTEMS.index(band[0]), band[1]))
        if _hertz(nearest := _nearest(antenna, *band)) != _hertz(band)
    ]
    notes = [Finding("calibration-lacks-bands", antenna=antenna.name, bands=borrowed)] if borrowed else []
    return [*antenna.substitutions, *notes]


def _nearest(antenna: Antenna, system: str, band: str) -> tuple[str, str]:
    wanted_hz = BAND_HZ[system][band]
    return min(
        antenna.patterns, key=lambda key: (abs(_hertz(key) - wanted_hz), key[0] != system, SYSTEMS.index(key[0]))
    )


def _hertz(band: tuple[str, str]) -> float:
    return BAND_HZ[band[0]][band[1]]


def _label(system: str, band: str) -> str:
    return f"{SYSTEM_NAMES[system]} band {band}"


def _cell(share: Floats, count: int) -> tuple[Ints, Floats]:
    """The cell of an even grid over 0 to 1, and the place within it. Beyond the grid, its edge holds."""
    place = np.clip(share, 0, 1) * (count - 1)
    cell = np.fmin(np.floor(place), count - 2)
    return cell.astype(np.intp), place - cell
