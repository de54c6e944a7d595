"""DJI's .MRK file: a row per photo, with its time and the offset from the antenna to the camera."""

import re

import numpy as np

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.events import NO_TIME, Events
from gnss_huber.core.times import SECOND_NS, WEEK_NS

_NUMBER = r"[+-]?\d{1,12}(?:[.,]\d+)?"
_GAP = r'[\s,;"]'
_START = re.compile(rf"{_GAP}*(\d{{1,9}}){_GAP}+({_NUMBER}){_GAP}+\[\s*([+-]?\d{{1,9}})\s*\]")
_OFFSETS = re.compile("".join(rf"{_GAP}+({_NUMBER}){_GAP}+{axis}" for axis in "NEV"), re.IGNORECASE)
_WEEKS = range(1, 9999)


def read_mrk(name: str, data: bytes) -> Events:
    """A photo whose time or offsets are unusable keeps its row, so that rows and photos still pair up."""
    numbers, times_ns, levers_m, unread = [], [], [], []
    for line_number, line in enumerate(data.decode("latin-1").split("\n"), 1):
        start = _START.match(line)
        if not start:
            unread += [line_number] if line.strip(' \t\r,;"\x1a\0') else []
            continue
        second, week = float(start[2].replace(",", ".")), int(start[3])
        is_valid = week in _WEEKS and 0 <= second * SECOND_NS <= WEEK_NS
        offsets = _OFFSETS.match(line, start.end())
        north, east, down = (float(mm.replace(",", ".")) / 1000 for mm in offsets.groups()) if offsets else [np.nan] * 3
        numbers.append(int(start[1]))
        times_ns.append(week * WEEK_NS + round(second * SECOND_NS) if is_valid else NO_TIME)
        levers_m.append((east, north, -down))
    if not numbers:
        raise GnssHuberError(
            f"{name} holds no camera events. --events takes a DJI .MRK file, whose rows start with the photo's number, "
            "the GPS second of the week and the [week]."
        )
    warnings = (
        [
            f"{name}: {len(unread)} line(s) are no camera events and were skipped, the first being line {unread[0]}. "
            "Match photos to events.csv by their number."
        ]
        if unread
        else []
    )
    return Events(np.array(numbers), np.array(times_ns, dtype=np.int64), np.array(levers_m), name, tuple(warnings))
