"""DJI's .MRK file: a row per photo, with its time and the offset from the antenna to the camera."""

import re
from collections.abc import Sequence

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.events import NO_TIME, Events
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations
from gnss_huber.core.times import SECOND_NS, WEEK_NS
from gnss_huber.readers.times import WEEKS

_NUMBER = r"[+-]?\d{1,12}(?:[.,]\d+)?"
_GAP = r'[\s,;"]'
_START = re.compile(rf"{_GAP}*(\d{{1,9}}){_GAP}+({_NUMBER}){_GAP}+\[\s*([+-]?\d{{1,9}})\s*\]")
_OFFSETS = re.compile("".join(rf"{_GAP}+({_NUMBER}){_GAP}+{axis}" for axis in "NEV"), re.IGNORECASE)


def read_mrk(name: str, data: bytes) -> Events:
    """A photo whose time or offsets are unusable keeps its row, so that rows and photos still pair up."""
    numbers, times_ns, levers_m, unread = [], [], [], []
    for line_number, line in enumerate(data.decode("latin-1").split("\n"), 1):
        start = _START.match(line)
        if not start:
            unread += [line_number] if line.strip(' \t\r,;"\x1a\0') else []
            continue
        second, week = float(start[2].replace(",", ".")), int(start[3])
        is_valid = week in WEEKS and 0 <= second * SECOND_NS <= WEEK_NS
        offsets = _OFFSETS.match(line, start.end())
        north, east, down = (float(mm.replace(",", ".")) / 1000 for mm in offsets.groups()) if offsets else [np.nan] * 3
        numbers.append(int(start[1]))
        times_ns.append(week * WEEK_NS + round(second * SECOND_NS) if is_valid else NO_TIME)
        levers_m.append((east, north, -down))
    if not numbers:
        raise GnssHuberError(Finding("no-mrk-rows", file=name))
    warnings = [Finding("mrk-lines-skipped", file=name, count=len(unread), lines=unread)] if unread else []
    source = np.full(len(numbers), name)
    return Events(np.array(numbers), np.array(times_ns, dtype=np.int64), np.array(levers_m), source, tuple(warnings))


def events_of(rover: Observations, files: Sequence[Events], each_must_fit: bool = True) -> Events | None:
    """Those of the .MRK files, which take the place of the rover's own. A copy of a file counts once."""
    if not files:
        tags_ns = None if rover.events_in_gps_time else rover.time_ns
        return Events.from_times(rover.event_time_ns, tags_ns) if len(rover.event_time_ns) else None
    times = [file.time_ns.tobytes() for file in files]
    files = [file for index, file in enumerate(files) if times.index(times[index]) == index]
    misfits = [cause for file in files if (cause := misfit(file, rover))]
    if len(misfits) >= (1 if each_must_fit else len(files)):
        raise GnssHuberError(misfits[0])
    number, time_ns, lever_enu_m, source = (
        np.concatenate([getattr(file, name) for file in files])
        for name in ("number", "time_ns", "lever_enu_m", "source")
    )
    warnings = (*(warning for file in files for warning in file.warnings), *misfits)
    return Events(number, time_ns, lever_enu_m, source, warnings)


def misfit(file: Events, rover: Observations) -> Finding | None:
    """Why the file is not of the rover's flight, if it is not."""
    time_ns = file.time_ns[file.time_ns != NO_TIME]
    if not len(time_ns):
        return Finding("mrk-without-times", file=file.source[0])
    if not ((rover.time_ns[0] <= time_ns) & (time_ns <= rover.time_ns[-1])).any():
        spans = [_week_and_span(file.source[0], time_ns), _week_and_span(rover.name, rover.time_ns)]
        return Finding("mrk-of-another-flight", file=file.source[0], files=spans)
    return None


def _week_and_span(name: str, time_ns: Ints) -> Finding:
    return Finding("week-and-span", name, time_ns, week=time_ns.min() // WEEK_NS)
