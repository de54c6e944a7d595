"""GPS time as whole nanoseconds since 1980-01-06, which keeps every digit of a RINEX time tag."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

GPS_EPOCH = np.datetime64("1980-01-06", "ns")
SECOND_NS = 1_000_000_000
HOUR_NS = 3600 * SECOND_NS
DAY_NS = 24 * HOUR_NS
WEEK_NS = 7 * DAY_NS
BEIDOU_LAG_NS = 14 * SECOND_NS  # BDT began on 2006-01-01 UTC, when GPS time was 14 s ahead
# The first of each month from which GPS time was one more second ahead of UTC (IERS Bulletin C).
_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 "
    "1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
LEAP_DAYS = np.array(_LEAP_MONTHS.split(), "datetime64[ns]")
_LEAPS_GPST = LEAP_DAYS + np.arange(len(LEAP_DAYS)).astype("timedelta64[s]")  # when each leap second began


def to_datetime(time_ns: ArrayLike) -> NDArray[np.datetime64]:
    """Calendar dates in GPS time: no leap seconds are applied."""
    return GPS_EPOCH + np.asarray(time_ns, dtype=np.int64).astype("timedelta64[ns]")


def from_datetime(time: Any) -> NDArray[np.int64]:
    return (np.asarray(time, dtype="datetime64[ns]") - GPS_EPOCH).astype(np.int64)


def to_utc(time_gpst: Any) -> Any:
    """Of one datetime64 or an array of them. A leap second has no such date, and reads as the second before it."""
    return time_gpst - _LEAPS_GPST.searchsorted(time_gpst, side="right") * np.timedelta64(1, "s")


def time_text(time_ns: int | np.integer[Any]) -> str:
    """A time for a message, to the nearest second: `2021-09-22 06:30:00`."""
    return str(to_datetime(int(time_ns) + SECOND_NS // 2).astype("datetime64[s]")).replace("T", " ")
