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


def to_datetime(time_ns: ArrayLike) -> NDArray[np.datetime64]:
    """Calendar dates in GPS time: no leap seconds are applied."""
    return GPS_EPOCH + np.asarray(time_ns, dtype=np.int64).astype("timedelta64[ns]")


def from_datetime(time: Any) -> NDArray[np.int64]:
    return (np.asarray(time, dtype="datetime64[ns]") - GPS_EPOCH).astype(np.int64)


def time_text(time_ns: int | np.integer[Any]) -> str:
    """A time for a message, to the nearest second: `2021-09-22 06:30:00`."""
    return str(to_datetime(int(time_ns) + SECOND_NS // 2).astype("datetime64[s]")).replace("T", " ")
