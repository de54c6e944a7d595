"""Times that a message gives only in part, completed from the messages around it."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.times import SECOND_NS
from gnss_huber.readers.rinex.dates import gps_time_ns

WEEKS = range(1, 9999)  # a receiver that has no time yet writes zero, or all ones
MOSCOW_NS = 3 * 3600 * SECOND_NS  # GLONASS time is this far ahead of UTC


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


def nearest(time: Ints, near: Ints | int, period: int) -> Ints:
    """Of the times that differ by whole periods, the nearest to `near`."""
    return near + (time - near + period // 2) % period - period // 2


def leap_ns(time_ns: Ints, told_s: int | None = None) -> Ints:
    """GPS time less UTC at these GPS times. `told_s` is the log's own figure."""
    utc_ns = time_ns - (gps_time_ns(time_ns, "UTC", told_s) - time_ns)
    return gps_time_ns(utc_ns, "UTC", told_s) - utc_ns
