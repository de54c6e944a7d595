"""Dates and times of day in GPS time, and time zones as offsets from UTC or by their names in the tz database."""

import datetime
import re
import zoneinfo
from typing import Any

from gnss_huber.core.errors import BadValueError
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import DAY_NS, SECOND_NS, to_datetime
from gnss_huber.settings.parsing.scalars import plain

_FIRST_DAY = datetime.date(1980, 1, 6)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTH = rf"({'|'.join(_MONTHS)})[A-Z]*"
_MOMENT = re.compile(
    r"""(?:(?P<year>\d{4})(?P<mark>[-/. ]?)(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)(?:[T_,\s-]+|$|(?<=^\d{8})))?
    (?:(?P<hour>\d\d?)(?P<colon>[: ]?)(?P<minute>\d\d)(?:(?P=colon)(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?
    \s*(?P<half>[AP]M)?)?""",
    re.VERBOSE,
)
GPS_TIME = "GPST"
ZONE = r"GPST?|GPS TIME|Z|(?:UTC|GMT)?\s*[+-]\s*\d\d?(?::?\d\d)?|UTC|GMT"


def is_time_of_day(time_ns: int) -> bool:
    """A time typed without a date is kept as if on the first day of GPS time, of which there are no data."""
    return time_ns <= DAY_NS


def moment_ns(value: Any) -> int:
    """`2021-09-22T06:30:00`, `2021/09/22 06:30`, a date alone or a time of day alone. An int is already in ns."""
    if isinstance(value, int) and not isinstance(value, bool) and value >= 0:
        return value
    text = re.sub(r"\s*GPST?$", "", plain(value).upper())
    if re.search(r":\d\d(?:[.,]\d+)?\s*(Z|UTC|GMT|[+-]\d\d:?\d\d)$", text):
        raise BadValueError(Finding("time-names-a-zone", typed=str(value)))
    found = _MOMENT.fullmatch(_year_first(text))
    if not found or not _is_unmistakable(found):
        raise BadValueError(Finding("not-a-time", typed=str(value)))
    hour, minute, second = (int(found[name] or 0) for name in ("hour", "minute", "second"))
    if found["half"] and 1 <= hour <= 12:
        hour = hour % 12 + 12 * (found["half"] == "PM")
    of_day_ns = ((hour * 60 + minute) * 60 + second) * SECOND_NS + int((found["fraction"] or "").ljust(9, "0")[:9])
    if max(minute, second) >= 60 or of_day_ns > DAY_NS:
        raise BadValueError(Finding("not-a-time-of-day", typed=str(value)))
    if not found["year"]:
        return of_day_ns
    try:
        date = datetime.date(*(int(found[name]) for name in ("year", "month", "day")))
    except ValueError:
        raise BadValueError(Finding("not-a-date", typed=str(value))) from None
    if not 1980 < date.year < 2200:
        raise BadValueError(Finding("year-out-of-range", typed=str(value)))
    return (date - _FIRST_DAY).days * DAY_NS + of_day_ns


def moment_text(time_ns: int) -> str:
    """The spelling that `moment_ns` reads back exactly."""
    text = str(to_datetime(time_ns)).rstrip("0").rstrip(".")
    if time_ns == DAY_NS:
        return "24:00:00"
    return text.partition("T")[2] if is_time_of_day(time_ns) else text


def _year_first(text: str) -> str:
    """A date that ends in its year is turned round, unless its day and month could be taken for each other."""
    if found := re.match(rf"(\d\d?)[-./ ]*{_MONTH}[-.,/ ]*(\d{{4}})", text):
        day, month = int(found[1]), _MONTHS.index(found[2]) + 1
    elif found := re.match(rf"{_MONTH}[-./ ]*(\d\d?)[-.,/ ]+(\d{{4}})", text):
        day, month = int(found[2]), _MONTHS.index(found[1]) + 1
    elif found := re.match(r"(\d\d?)[-./](\d\d?)[-./](\d{4})", text):
        month, day = sorted((int(found[1]), int(found[2])))
        if month != day <= 12:
            return text
    else:
        return text
    return f"{found[3]}-{month}-{day}{text[found.end() :]}"


def _is_unmistakable(found: re.Match[str]) -> bool:
    """Digits run together are a time only after a full date: 600 alone could be seconds, or six o'clock."""
    if found["year"]:
        return bool(found["mark"]) or len(found["month"] + found["day"]) == 4
    return bool(found["colon"])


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
