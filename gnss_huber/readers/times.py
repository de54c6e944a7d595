"""Times as files and messages give them, in GPS time: calendar dates, other time systems, and times given in part."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.times import BEIDOU_LAG_NS, HOUR_NS, LEAP_DAYS, SECOND_NS, from_datetime

WEEKS = range(1, 9999)  # a receiver that has no time yet writes zero, or all ones
MOSCOW_NS = 3 * HOUR_NS  # GLONASS time is this far ahead of UTC
_LEAPS_NS = from_datetime(LEAP_DAYS)


def calendar_ns(fields: Floats) -> tuple[Ints, Mask]:
    """Nanoseconds since 1980-01-06 for rows of year, month, day, hour, minute and second, and which are real dates."""
    fields = np.array(fields, dtype=float).reshape(-1, 6)
    year = fields[:, 0]
    year += np.where(year < 80, 2000, np.where(year < 100, 1900, 0))  # RINEX 2.11, section 6.5
    valid = np.all((fields >= [1980, 1, 1, 0, 0, 0]) & (fields <= [2200, 12, 31, 24, 60, 61]), axis=1)
    fields[~valid] = [1980, 1, 6, 0, 0, 0]
    years, months, days, hours, minutes = fields[:, :5].astype(np.int64).T
    month = (12 * (years - 1970) + months - 1).astype("datetime64[M]")
    date = month.astype("datetime64[D]") + (days - 1)
    valid &= date.astype("datetime64[M]") == month
    seconds_ns = np.rint(fields[:, 5] * SECOND_NS).astype(np.int64)
    return from_datetime(date) + (60 * hours + minutes) * 60 * SECOND_NS + seconds_ns, valid


def gps_time_ns(time_ns: Ints, time_system: str, header_leap_s: int | None = None) -> Ints:
    """Galileo, QZSS and NavIC time keep within nanoseconds of GPS time, and RINEX writes GLONASS time as UTC."""
    if time_system in ("BDT", "BDS"):
        return time_ns + BEIDOU_LAG_NS
    if time_system not in ("GLO", "UTC"):
        return time_ns
    leaps = np.searchsorted(_LEAPS_NS, time_ns, side="right")
    # Headers are often stale, so one is believed only about leap seconds that are newer than the table.
    if header_leap_s is not None and len(_LEAPS_NS) < header_leap_s <= len(_LEAPS_NS) + 5:
        leaps[leaps == len(_LEAPS_NS)] = header_leap_s
    return time_ns + leaps * SECOND_NS


def leap_ns(time_ns: Ints, told_s: int | None = None) -> Ints:
    """GPS time less UTC at these GPS times. `told_s` is the log's own figure."""
    utc_ns = time_ns - (gps_time_ns(time_ns, "UTC", told_s) - time_ns)
    return gps_time_ns(utc_ns, "UTC", told_s) - utc_ns


def nearest(time: Ints, near: Ints | int, period: int) -> Ints:
    """Of the times that differ by whole periods, the nearest to `near`."""
    return near + (time - near + period // 2) % period - period // 2


@dataclass(frozen=True)
class Timeline:
    """When the receiver wrote each part of a log."""

    offset: Ints  # (n,) rising
    time_ns: Ints  # (n,)

    @staticmethod
    def of(offset: Ints, time_ns: Ints) -> "Timeline":
        order = np.argsort(offset, kind="stable")
        return Timeline(offset[order], time_ns[order])

    def at(self, offsets: Ints) -> Ints:
        """The time of the last message before each offset, or else of the first."""
        return self.time_ns[(np.searchsorted(self.offset, offsets) - 1).clip(0)]

    def place(self, offsets: Ints, time_ns: Ints, period_ns: int) -> Ints:
        """Times that repeat with a period, each brought near the message before it or the one after it."""
        after = np.searchsorted(self.offset, offsets).clip(max=len(self.offset) - 1)
        earlier_ns, later_ns = self.at(offsets), self.time_ns[after]
        one, other = nearest(time_ns, earlier_ns, period_ns), nearest(time_ns, later_ns, period_ns)
        return np.where(np.abs(one - earlier_ns) <= np.abs(other - later_ns), one, other)
