"""Time zones, as offsets from UTC or by their names in the tz database."""

import datetime
import re
import zoneinfo
from typing import Any

from gnss_huber.core.errors import BadValueError
from gnss_huber.core.findings import Finding
from gnss_huber.settings.parsing.scalars import plain

GPS_TIME = "GPST"
ZONE = r"GPST?|GPS TIME|Z|(?:UTC|GMT)?\s*[+-]\s*\d\d?(?::?\d\d)?|UTC|GMT"


def time_zone(value: Any) -> str:
    """`GPST`, `UTC`, an offset such as `UTC+09:00`, or a name such as `Asia/Tokyo`."""
    text = plain(value)
    if not re.fullmatch(ZONE, text.upper()) and not text.isdigit():
        names = {name.upper(): name for name in zoneinfo.available_timezones() if "/" in name}
        if text.upper() not in names:
            raise BadValueError(Finding("not-a-zone", typed=str(value)))
        return names[text.upper()]
    if text.upper().startswith("GPS"):
        return GPS_TIME
    found = re.search(r"([+-]?)\s*(\d\d??):?(\d\d)?$", text)
    hours, minutes = (int(found[2]), int(found[3] or 0)) if found else (0, 0)
    if hours > 14 or minutes >= 60:
        raise BadValueError(Finding("zone-too-far", typed=str(value)))
    return f"UTC{found[1] or '+'}{hours:02}:{minutes:02}" if found and hours + minutes else "UTC"


def offsets_s(zone: str, local: datetime.datetime) -> set[int]:
    """How far a clock in that zone is ahead of UTC when it shows `local`. One hour a year is shown twice."""
    if "/" not in zone:
        found = re.fullmatch(r"UTC([+-])(\d\d):(\d\d)", zone)
        return {int(found[1] + "60") * (60 * int(found[2]) + int(found[3])) if found else 0}
    shown = (local.replace(tzinfo=zoneinfo.ZoneInfo(zone), fold=fold) for fold in (0, 1))
    return {round((each.utcoffset() or datetime.timedelta()).total_seconds()) for each in shown}
