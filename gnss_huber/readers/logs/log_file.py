"""One log: its messages, its orbits, and the week of those messages that tell none. Today's date is never a clue."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.ephemerides import Ephemerides, NavigationRecord
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.events import NO_TIME
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import DAY_NS, HOUR_NS, SECOND_NS, WEEK_NS, from_datetime, time_text
from gnss_huber.readers.files import Document, Kind, documents_in, files_in, read_document, refusal
from gnss_huber.readers.files.kinds import foreign_kind
from gnss_huber.readers.logs import rtcm, rtcm_orbits, sbf, ubx, weeks
from gnss_huber.readers.logs.framing import RTCM, SBF, UBX, Gaps, Messages, find_messages, straddling, without_transport
from gnss_huber.readers.logs.orbits import ERA_WEEKS, BroadcastOrbits, navigation_records
from gnss_huber.readers.mrk import read_mrk
from gnss_huber.readers.rinex.navigation_file import ephemerides_of, read_navigation_file
from gnss_huber.readers.times import Timeline, nearest

_NEAR_NS = 2 * HOUR_NS  # a time tells the log's week if it falls this near to the log's part of the week
_YEAR_NS = 52 * WEEK_NS

IMPOSSIBLE_ORBITS = "orbits: no satellite could have sent them"
_MOST_FILES = 30  # of navigation data that nobody named; more would be of many weeks anyway
_WEEKDAYS = ("Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday")


@dataclass(frozen=True)
class Log:
    name: str
    path: Path
    kind: Kind  # as its first bytes suggest
    messages: Messages
    native: Messages  # the maker's own messages with measurements, which tell their week
    native_ns: Ints
    rtcm: weeks.Undated
    shift_ns: int | None  # what dates `rtcm`, once that is known
    orbits: list[BroadcastOrbits]
    leap_s: int | None
    foreign: Kind | None  # a format between its messages that is not read
    passed_over: Counter[str]  # what is no message, and orbits that cannot be
    warnings: tuple[Finding, ...]

    @property
    def has_measurements(self) -> bool:
        return bool(len(self.native) or len(self.rtcm.messages))

    @property
    def is_dated(self) -> bool:
        return self.shift_ns is not None or not len(self.rtcm.messages)

    @property
    def rtcm_ns(self) -> Ints:
        return self.rtcm.dated_ns(self.shift_ns or 0, self.leap_s)

    @property
    def time_ns(self) -> Ints:
        """Of each message with measurements, if the log is dated."""
        return np.concatenate([self.native_ns, self.rtcm_ns])

    @property
    def timeline(self) -> Timeline:
        return Timeline.of(np.concatenate([self.native.start, self.rtcm.messages.start]), self.time_ns)

    def dated_by(self, clues: Iterable[Ints]) -> "Log":
        """By the first set of times that fits the log in one week only, or else by its orbit messages.

        Orbit messages that all agree overrule such a clue, since people do mix up their files. Only one that is off
        by years shows that the fault is theirs.
        """
        if self.is_dated:
            return self
        own_ns, unanimous = weeks.shift_by_orbits_ns(self.rtcm, self.orbits)
        for time_ns in clues:
            shifts_ns = self.rtcm.shifts_to_reach_ns(time_ns, _NEAR_NS)
            if own_ns is not None:
                shifts_ns = [shift for shift in shifts_ns if (shift - own_ns) % (ERA_WEEKS * WEEK_NS) == 0] or shifts_ns
            if len(shifts_ns) == 1:
                overruled = own_ns is not None and unanimous and abs(shifts_ns[0] - own_ns) < _YEAR_NS
                return replace(self, shift_ns=own_ns if overruled else shifts_ns[0])
        return replace(self, shift_ns=own_ns)

    def dated_near(self, time_ns: int) -> "Log":
        return self if self.is_dated else replace(self, shift_ns=self.rtcm.shift_ns(time_ns))

    def navigation_records(self, near_ns: int | None = None) -> list[NavigationRecord]:
        """`near_ns` serves a log of nothing but orbits, whose messages do not tell their whole date either."""
        timeline = self.timeline if self.has_measurements and self.is_dated else _own_timeline(self.orbits, near_ns)
        if not len(timeline.offset):
            return []
        return [
            record for own in self.orbits for record in navigation_records(own, timeline.at(own.offset), self.leap_s)
        ]

    def ephemerides(self, near_ns: int | None = None) -> Ephemerides:
        return ephemerides_of(self.navigation_records(near_ns))

    def lack_of_measurements(self) -> Finding:
        """What to switch on."""
        messages = self.messages
        if self.foreign:
            return refusal([(self.name, self.foreign)], self.name, "observation-data")
        if len(messages.of(UBX, *ubx.OLDER_MEASUREMENTS)):
            return Finding("log-of-older-ublox", self.name)
        if len(messages.of(SBF, sbf.MEAS3_RANGES)):
            return Finding("log-of-meas3", self.name)
        if len(messages.of(UBX, ubx.RAWX)) or len(messages.of(SBF, sbf.MEAS_EPOCH)):
            return Finding("log-of-empty-epochs", self.name)
        coarse = len(messages.of(RTCM, *rtcm.msm_numbers(1, 2, 3), *rtcm.WITHOUT_WHOLE_RANGES))
        if not len(messages):
            return Finding("log-without-whole-message", self.name, kind=self.kind.finding)
        if coarse:
            return Finding("log-without-whole-ranges", self.name, messages=Finding("rtcm-messages"))
        advice = {UBX: "ubx-messages", SBF: "sbf-messages", RTCM: "rtcm-messages"}
        protocol = int(np.bincount(messages.protocol).argmax())
        return Finding("log-without-measurements", self.name, messages=Finding(advice[protocol]))


def open_log(document: Document, date: str | None = None, earlier: Log | None = None) -> Log:
    """`date` is within three days of the log, which dates it unless it has native measurements.

    `earlier` is the receiver's file before this one.
    """
    data = without_transport(document.data)
    begun = straddling(earlier.messages, data) if earlier else b""
    messages, gaps = find_messages(begun + data)
    with np.errstate(invalid="ignore"):  # any bytes may lie where a float should
        native, native_ns = max(ubx.epochs(messages), sbf.epochs(messages), key=lambda epochs: len(epochs[0]))
    undated = weeks.undated(messages)
    # Only differences of time matter in putting orbits together, so any week will do.
    timeline = Timeline(native.start, native_ns) if len(native) else undated.timeline
    timeline = timeline if len(timeline.offset) else Timeline(*np.zeros((2, 1), np.int64))
    decoders = {UBX: lambda own: ubx.orbits(own, timeline), RTCM: rtcm_orbits.orbits, SBF: sbf.orbits}
    present = np.flatnonzero(np.bincount(messages.protocol)).tolist()
    orbits = [own.distinct() for protocol in present for own in decoders[protocol](messages) if len(own)]
    foreign = foreign_kind(_between(messages, gaps) if len(native) or len(undated.messages) else data)
    passed_over = _bytes_passed_over(messages, gaps, foreign)
    passed_over["bytes of HTTP's framing"] = len(document.data) - len(data)
    passed_over[IMPOSSIBLE_ORBITS] = sum(int(np.sum(~own.writable)) for own in orbits)
    orbits = [own.take(own.writable) for own in orbits]
    warnings = [*document.warnings] or _gap_warnings(document.name, gaps, foreign, len(begun))
    shift_ns = None
    if len(undated.messages):
        shift_ns = weeks.stated_shift_ns(undated, messages, Timeline(native.start, native_ns))
    if len(undated.messages) and len(native):
        shift_ns = undated.shift_ns(int(np.median(native_ns))) if shift_ns is None else shift_ns
    elif len(undated.messages) and date:
        own_ns = shift_ns if shift_ns is not None else weeks.shift_by_orbits_ns(undated, orbits)[0]
        shift_ns = undated.shift_ns(int(from_datetime(date)) + DAY_NS // 2)
        if own_ns is not None and (own_ns - shift_ns) % (ERA_WEEKS * WEEK_NS):
            given, own = (time_text(undated.time_ns[0] + shift)[:10] for shift in (shift_ns, own_ns))
            warnings.append(Finding("date-contradicts-log", document.name, given=given, own=own))
    leap_s = ubx.leap_seconds(messages) or weeks.leap_seconds(messages)
    return Log(
        document.name,
        document.path,
        document.kind,
        messages,
        native,
        native_ns,
        undated,
        shift_ns,
        orbits,
        leap_s,
        foreign,
        +passed_over,
        (*warnings,),
    )


def _between(messages: Messages, gaps: Gaps) -> bytes:
    stretches = zip(gaps.start[~gaps.broken].tolist(), gaps.length[~gaps.broken].tolist(), strict=True)
    return b"".join(messages.data[start : start + length].data for start, length in stretches)


def _bytes_passed_over(messages: Messages, gaps: Gaps, foreign: Kind | None) -> Counter[str]:
    other = f"bytes of {foreign.finding}: not read" if foreign else "bytes of no known message"
    rest = len(messages.data) - messages.byte_count - int(gaps.length.sum())
    counts = {"bytes of messages that fail their checksums": gaps.length[gaps.broken], other: gaps.length[~gaps.broken]}
    rest_is = "bytes of text such as NMEA, or of a message cut by the log's start or end"
    return Counter({what: int(lengths.sum()) for what, lengths in counts.items()} | {rest_is: rest})


def _gap_warnings(name: str, gaps: Gaps, foreign: Kind | None, begun: int) -> list[Finding]:
    """A cable that breaks messages also loses the starts of some. The offsets count from `begun` bytes earlier."""
    damaged = gaps.broken.any()
    rows = gaps.broken | (not foreign)
    if not rows.any():
        return []
    counts = {"places": rows.sum(), "byte_count": gaps.length[rows].sum()}
    first_offset = max(gaps.start[rows][0] - begun, 0)
    return [Finding("log-damaged" if damaged else "log-with-unknown-bytes", name, first_offset=first_offset, **counts)]


def _own_timeline(orbits: list[BroadcastOrbits], near_ns: int | None) -> Timeline:
    """The reference times of the orbits that tell a week, for want of the times at which they came."""
    weekly = [own for own in orbits if own.system != "R" and len(own)]
    if not weekly:
        return Timeline(*np.array([[0], [near_ns]] if near_ns else [[], []], np.int64))
    toe_ns = np.concatenate([own.gps_week * WEEK_NS + own.integers("toe") * SECOND_NS for own in weekly])
    toe_ns = nearest(toe_ns, near_ns or weeks.MIDDLE_WEEK * WEEK_NS, ERA_WEEKS * WEEK_NS)
    return Timeline.of(np.concatenate([own.offset for own in weekly]), toe_ns)


def dated(logs: Sequence[Log], known_ns: Sequence[Ints], named: Callable[[], Iterable[Ints]] = tuple) -> list[Log]:
    """`known_ns` are the times of the job's RINEX files, and `named` gives those of the other files that were named."""
    known = [np.zeros(0, np.int64), *known_ns, *(log.time_ns for log in logs if log.is_dated)]
    photos_ns, named_ns, orbits = cache(_photos_beside_ns), cache(lambda: list(named())), cache(orbits_beside)

    def clues(log: Log) -> Iterator[Ints]:
        yield photos_ns(log.path.parent)
        yield np.concatenate(known)
        yield from named_ns()
        yield orbits(log.path.parent).column("toe_ns")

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


def orbits_beside(folder: Path) -> Ephemerides:
    """Nobody named these files, so their troubles are not the job's."""
    return Ephemerides.joined(islice((found for path in files_in(folder) for found in _orbits_in(path)), _MOST_FILES))


def _orbits_in(path: Path) -> Iterator[Ephemerides]:
    with suppress(GnssHuberError):
        for document in islice(documents_in(path, [Kind.NAVIGATION], only_rinex=True), _MOST_FILES):
            if document.kind is Kind.NAVIGATION:
                yield read_navigation_file(document)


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
