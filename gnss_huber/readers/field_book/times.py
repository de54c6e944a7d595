"""A field book's times in GPS time. Where one has two readings, the span of the rover's data decides."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gnss_huber.core.errors import BadValueError
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import DAY_NS, SECOND_NS, to_datetime
from gnss_huber.readers.rinex.dates import gps_time_ns
from gnss_huber.settings.parsing.moments import is_time_of_day, moment_ns
from gnss_huber.settings.parsing.scalars import number, plain
from gnss_huber.settings.parsing.zones import GPS_TIME, ZONE, offsets_s, time_zone

Span = tuple[int, int]

_FIRST_SERIAL_DAY = 29_226  # 1980-01-06, as spreadsheets count days
_ZONED = re.compile(rf"(.*\d:\d\d(?:[.,]\d+)?(?:\s*[AP]M)?)\s*\(?({ZONE})\)?")
_NUMERIC_DATE = re.compile(r"(\d\d?)([-./])\s?(\d\d?)\2\s?(\d{4}|\d\d)\b\.?(.*)")


def split_zone(text: str) -> tuple[str, str | None]:
    found = _ZONED.fullmatch(plain(text).upper())
    return (found[1], time_zone(found[2])) if found else (plain(text), None)


def book_time_ns(text: str, zone: str, data: Span) -> int:
    """Of a time without its zone. Raises BadValueError."""
    readings = [each for local_ns in _local_readings(text, data) for each in _in_gps_time(local_ns, zone)]
    return min(readings, key=lambda time_ns: (max(data[0] - time_ns, time_ns - data[1], 0), time_ns))


def _local_readings(text: str, data: Span) -> list[int]:
    if re.fullmatch(r"[3-9]\d{4}[.,]\d{6,}", text):  # with fewer decimals it does not tell the second
        return [round((number(text) - _FIRST_SERIAL_DAY) * 86_400_000) * 1_000_000]
    if ":" not in text and not re.fullmatch(r"\d{8}[T_ ]?\d{6}", text):
        raise BadValueError(Finding("not-a-book-time", typed=text))
    if found := _NUMERIC_DATE.fullmatch(text):
        first, _, second, last, clock = found.groups()
        century = "20" * (len(last) == 2)
        dates = [f"{century}{last}-{second}-{first}", f"{century}{last}-{first}-{second}"]
        dates += [f"20{first}-{second}-{last}"] * bool(century)
        readings = []
        for date in dates:
            with suppress(ValueError):
                readings.append(moment_ns(date + clock))
        if readings:
            return readings
    time_ns = moment_ns(text)
    if not is_time_of_day(time_ns):
        return [time_ns]
    return [day * DAY_NS + time_ns for day in range(data[0] // DAY_NS - 1, data[1] // DAY_NS + 2)]


def _in_gps_time(local_ns: int, zone: str) -> Iterator[int]:
    if zone == GPS_TIME:
        yield local_ns
        return
    for offset_s in offsets_s(zone, to_datetime(local_ns).astype("datetime64[us]").item()):
        yield int(gps_time_ns(np.array([local_ns - offset_s * SECOND_NS]), "UTC")[0])
