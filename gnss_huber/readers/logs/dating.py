"""The week of logs that do not tell it, from whatever else the job has. Today's date is never a clue."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.events import NO_TIME
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import SECOND_NS
from gnss_huber.readers.files import Kind, documents_in, files_in, read_document
from gnss_huber.readers.logs.log_file import Log
from gnss_huber.readers.mrk import read_mrk
from gnss_huber.readers.rinex.navigation_file import read_navigation_file

_MOST_FILES = 30  # of navigation data that nobody named; more would be of many weeks anyway
_WEEKDAYS = ("Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday")


def dated(logs: Sequence[Log], known_ns: Sequence[Ints], named: Callable[[], Iterable[Ints]] = tuple) -> list[Log]:
    """`known_ns` are the times of the job's RINEX files, and `named` gives those of the other files that were named."""
    known = [np.zeros(0, np.int64), *known_ns, *(log.time_ns for log in logs if log.is_dated)]
    photos_ns, named_ns, orbits_ns = cache(_photos_beside_ns), cache(lambda: list(named())), cache(_orbit_times_ns)

    def clues(log: Log) -> Iterator[Ints]:
        yield photos_ns(log.path.parent)
        yield np.concatenate(known)
        yield from named_ns()
        yield orbits_ns(log.path.parent)

    found = []
    for log in logs:
        found.append(log.dated_by(clues(log)))
        known += [found[-1].time_ns] * (found[-1].is_dated and not log.is_dated)
    if all(log.is_dated for log in found):
        return found
    if not len(time_ns := np.concatenate(known)):
        raise _no_week(next(log for log in found if not log.is_dated))
    found = [log.dated_by([time_ns]) for log in found]
    return [log.dated_near(int(np.median(time_ns))) for log in found]


def orbits_beside(folder: Path) -> Iterator[Ephemerides]:
    """Nobody named these files, so their troubles are not the job's."""
    return islice((found for path in files_in(folder) for found in _orbits_in(path)), _MOST_FILES)


def _orbits_in(path: Path) -> Iterator[Ephemerides]:
    with suppress(GnssHuberError):
        for document in islice(documents_in(path, [Kind.NAVIGATION], only_rinex=True), _MOST_FILES):
            if document.kind is Kind.NAVIGATION:
                yield read_navigation_file(document)


def _orbit_times_ns(folder: Path) -> Ints:
    times_ns = [records["toe_ns"] for own in orbits_beside(folder) for records in (own.kepler, own.glonass)]
    return np.concatenate([np.zeros(0, np.int64), *times_ns])


def _photos_beside_ns(folder: Path) -> Ints:
    return photo_times_ns(path for path in files_in(folder) if ".mrk" in path.name.lower())


def photo_times_ns(paths: Iterable[Path]) -> Ints:
    """Of those that can be read as .MRK files."""
    time_ns = np.zeros(0, np.int64)
    for path in paths:
        with suppress(GnssHuberError):
            time_ns = np.append(time_ns, read_mrk(str(path), read_document(path)).time_ns)
    return time_ns[time_ns != NO_TIME]


def _no_week(log: Log) -> GnssHuberError:
    day, second = divmod(int(log.rtcm.time_ns[0]) // SECOND_NS, 86_400)
    weekday = Finding("on-weekday", day=_WEEKDAYS[day % 7]) if log.rtcm.tells_weekday else None
    clock = f"{second // 3600:02}:{second // 60 % 60:02}"
    return GnssHuberError(Finding("log-undated", log.name, weekday=weekday, clock=clock))
