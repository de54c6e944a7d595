"""Positions as NMEA 0183 sentences, one epoch at a time, for a finished track and for a live one.

An epoch is a row of the positions table. Only its time, place and status are needed: a field whose column is missing or
NaN stays empty. Minutes have seven decimals, or 0.2 mm, so GGA is longer than the standard's 82 characters, as it is
from every RTK receiver.
"""

import math
from collections.abc import Mapping
from functools import reduce
from operator import xor
from pathlib import Path
from typing import Any

from gnss_huber.core.solution import Solution
from gnss_huber.core.times import to_utc
from gnss_huber.outputs.formats.text import to_millisecond
from gnss_huber.outputs.tables import each_row

Epoch = Mapping[str, Any]

# GGA's quality and RMC's mode. A "single" position was made with no base
_INDICATORS = {"fixed": "4R", "float": "5F", "code": "2D", "bridged": "6E", "single": "1A"}
MAX_HEADING_SD_DEG = 5.0
_KNOT_M_S = 1852 / 3600
_STEPS_PER_MINUTE = 10**7


def write_nmea(solution: Solution, path: Path) -> None:
    with path.open("wb") as stream:
        stream.writelines(map(sentences, each_row(solution.tables["positions"])))


def sentences(epoch: Epoch) -> bytes:
    """RMC comes first, since only it has the date."""
    return rmc(epoch) + gga(epoch) + gst(epoch) + (hdt(epoch) if "heading_deg" in epoch else b"")


def gga(epoch: Epoch, talker: str = "GN") -> bytes:
    """The altitude and the separation add up to the ellipsoidal height. With no geoid the separation is zero."""
    height_m = round(epoch["height_m"], 4)
    altitude_m = round(epoch.get("orthometric_height_m", height_m), 4)
    return _sentence(
        f"{talker}GGA",
        _date_and_time(epoch)[1],
        _place(epoch),
        _INDICATORS[epoch["status"]][0],
        _number(epoch.get("satellites", math.nan), "02.0f"),
        _number(epoch.get("hdop", math.nan), ".1f"),
        f"{altitude_m:.4f},M",
        f"{height_m - altitude_m:.4f},M",
        _number(abs(epoch.get("age_s", math.nan)), ".1f"),
        "",  # the base's number
    )


def rmc(epoch: Epoch) -> bytes:
    date, time = _date_and_time(epoch)
    east_m_s, north_m_s = (epoch.get(f"velocity_{axis}_m_s", math.nan) for axis in ("east", "north"))
    speed = _number(math.hypot(east_m_s, north_m_s) / _KNOT_M_S, ".3f")
    course = _number(round(math.degrees(math.atan2(east_m_s, north_m_s)), 2) % 360, ".2f")
    return _sentence("GNRMC", time, "A", _place(epoch), speed, course, date, "", "", _INDICATORS[epoch["status"]][1])


def gst(epoch: Epoch) -> bytes:
    """The error ellipse and the standard deviations. The RMS of the ranges stays empty."""
    base_m = epoch.get("base_sd_m", 0.0)
    north_m, east_m, up_m = (
        math.hypot(epoch.get(f"sd_{axis}_m", math.nan), base_m) for axis in ("north", "east", "up")
    )
    cross_m2, half_difference_m2 = epoch.get("cov_east_north_m2", math.nan), (north_m**2 - east_m**2) / 2
    mean_m2, radius_m2 = (north_m**2 + east_m**2) / 2, math.hypot(half_difference_m2, cross_m2)
    axes = (_number(math.sqrt(abs(mean_m2 + sign * radius_m2)), ".4f") for sign in (1, -1))
    azimuth = _number(round(math.degrees(math.atan2(cross_m2, half_difference_m2)) / 2, 1) % 180, ".1f")
    deviations = (_number(sd_m, ".4f") for sd_m in (north_m, east_m, up_m))
    return _sentence("GNGST", _date_and_time(epoch)[1], "", *axes, azimuth, *deviations)


def hdt(epoch: Epoch) -> bytes:
    """It has no field for quality, so a heading that is too vague to steer by stays empty."""
    known = epoch["sd_heading_deg"] <= MAX_HEADING_SD_DEG
    return _sentence("GNHDT", f"{round(epoch['heading_deg'], 3) % 360:.3f}" if known else "", "T")


def _sentence(*fields: str) -> bytes:
    body = ",".join(fields).encode("ascii")
    return b"$%s*%02X\r\n" % (body, reduce(xor, body))


def _date_and_time(epoch: Epoch) -> tuple[str, str]:
    """In UTC. Seconds have the usual two decimals, and a third where the time needs it."""
    utc: Any = to_millisecond(to_utc(epoch["time_gpst"])).item()
    return f"{utc:%d%m%y}", f"{utc:%H%M%S}.{utc.microsecond // 1000:03}".removesuffix("0")


def _place(epoch: Epoch) -> str:
    return f"{_angle(epoch['lat_deg'], 2, 'NS')},{_angle(epoch['lon_deg'], 3, 'EW')}"


def _angle(angle_deg: float, digits: int, sides: str) -> str:
    """Rounded before it is split, so that no minute reads 60."""
    degrees, steps = divmod(round(abs(angle_deg) * 60 * _STEPS_PER_MINUTE), 60 * _STEPS_PER_MINUTE)
    return f"{degrees:0{digits}}{steps / _STEPS_PER_MINUTE:010.7f},{sides[1] if angle_deg < 0 else sides[0]}"


def _number(value: float, layout: str) -> str:
    return format(value, layout) if math.isfinite(value) else ""
