"""A log that is still coming: bytes in any portions give whole epochs, orbits and the station as it now is.

The decoders are those of a file. Whatever a file settles by looking at all of itself, a stream settles by its past.
"""

import re
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations, Setup
from gnss_huber.core.times import SECOND_NS
from gnss_huber.readers.files import Document, Kind
from gnss_huber.readers.logs import rtcm, rtcm_orbits, rtcm_station, sbf, ubx, weeks
from gnss_huber.readers.logs.epochs import TimedMessages, Tracking, generations
from gnss_huber.readers.logs.framing import LONGEST, RTCM, SBF, UBX, Messages, find_messages
from gnss_huber.readers.logs.log_file import open_log
from gnss_huber.readers.logs.measurements import Channels
from gnss_huber.readers.logs.observations import station_of

NEW_START_NS = 60 * SECOND_NS  # a link repeats seconds; a time further back is a receiver or a recording begun anew
STAND_IN_NS = 10 * SECOND_NS  # without the better generation of messages, before another is used
PAGES_NS = 120 * SECOND_NS  # the pages of an orbit come within 50 s, so two rounds of them are kept
MOST_PAGES, MOST_PARTS, MOST_RECENT = 4000, 64, 100
WANDER_M = 100.0  # a code fix stays within this

_ORBITS = [(UBX, [ubx.SFRBX]), (SBF, sbf.ORBITS), (RTCM, rtcm_orbits.ORBITS)]
_STATION = [(UBX, [ubx.VERSION]), (SBF, [sbf.RECEIVER_SETUP]), (RTCM, rtcm_station.STATION)]
_POSITIONS = (1005, 1006)
_NMEA = re.compile(rb"\$G[A-Z]{4},")
_GGA = re.compile(
    rb"\$G[A-Z]GGA,[\d.]*,(\d\d)(\d\d\.\d+),([NS]),(\d{3})(\d\d\.\d+),([EW]),[1-9],[^,]*,[^,]*,(-?\d{1,5})[.,]"
)


class _Part(NamedTuple):
    """A message with measurements."""

    time_ns: int
    number: int
    system: int  # as rtcm.MSM_GPS, or 0 for all
    generation: int
    more_follow: bool
    frame: bytes


class LogStream:
    """`near_ns` is within three days of the data. Both receivers of a job share their `channels`."""

    def __init__(self, name: str, near_ns: int, channels: Channels, is_base: bool) -> None:
        self.name, self.near_ns, self._is_base = name, near_ns, is_base
        self.tells_its_date = False
        self.own_fix: tuple[float, float, float] | None = None  # latitude, longitude and altitude by its NMEA
        self._tracking = Tracking(channels)
        self._unread = self._sample = b""
        self._parts: list[_Part] = []  # of the epoch that is not yet whole
        self._last_ns = 0  # of the last whole one
        self._closing: int | None = None  # the message that ends an epoch, where the messages' own word fails
        self._heard_ns: dict[tuple[int, int], int] = {}  # by system and generation
        self._recent: deque[bytes] = deque(maxlen=MOST_RECENT)
        self._lags_ns: dict[int, int] = {}
        self._pages: deque[tuple[int, bytes]] = deque(maxlen=MOST_PAGES)
        self._has_new_pages = False
        self._station = _Station()

    def feed(self, data: bytes, skip: bool = False) -> list[Observations]:
        """The epochs that these bytes complete. With `skip` there are none, and later ones still show every slip."""
        self._unread, self._sample = self._unread + data, (self._sample + data)[-LONGEST:]
        messages, _ = find_messages(self._unread)
        if not self._is_base and (fixes := _GGA.findall(self._unread)):
            self.own_fix = _place(fixes[-1])
        self._unread = self._unread[messages.end :][-LONGEST:]
        if not len(messages):
            return []
        for row in np.flatnonzero(messages.among(_ORBITS)).tolist():
            self._pages.append((self._last_ns, messages.frame(row)))
            self._has_new_pages = True
        parts, is_station, epochs = self._timed_parts(messages), messages.among(_STATION), []
        for row, offset in enumerate(messages.start.tolist()):
            if is_station[row]:
                self._station.hear(int(messages.number[row]), messages.frame(row))
            elif offset in parts:
                epochs += [epoch for whole in self._gather(parts[offset]) if not skip and (epoch := self._epoch(whole))]
        return epochs

    def interrupt(self) -> None:
        """The link broke."""
        self._unread = b""
        self._station.interrupt()

    def new_orbits(self) -> Ephemerides | None:
        """Those in the recent messages, unless none has come since the last call."""
        while self._pages and 0 < self._pages[0][0] < self._last_ns - PAGES_NS:
            self._pages.popleft()
        if not self._has_new_pages:
            return None
        self._has_new_pages = False
        log = open_log(Document(self.name, Path(), Kind.BINARY, b"".join(frame for _, frame in self._pages)))
        for glonass in (own for own in log.orbits if own.system == "R"):
            self._tracking.channels.learn(glonass.integers("prn"), glonass.integers("channel"))
        return log.ephemerides(self.near_ns)

    def lack_of_measurements(self) -> Finding | None:
        """What to switch on, unless some have come lately."""
        log = open_log(Document(self.name, Path(), Kind.BINARY, self._sample))
        if log.has_measurements:
            return None
        if len(log.messages) or log.foreign:
            return log.lack_of_measurements()
        if _NMEA.search(self._sample):
            return Finding("stream-of-nmea", self.name, remedy=Finding("log-raw-messages"))
        return Finding("stream-of-nothing-known", self.name)

    def _timed_parts(self, messages: Messages) -> dict[int, _Part]:
        """By the offset of each."""
        found: list[tuple[int, _Part]] = []
        for protocol in set(messages.protocol.tolist()):
            if protocol == RTCM:
                undated = weeks.undated(messages)
                own = undated.messages
                time_ns = undated.dated_ns(undated.shift_ns(self.near_ns), None) if len(own) else undated.time_ns
                system, more = rtcm.systems_of(own), rtcm.more_follow(own)
            else:
                with np.errstate(invalid="ignore"):  # any bytes may lie where a float should
                    own, time_ns = (ubx if protocol == UBX else sbf).epochs(messages)
                system, more = np.zeros(len(own), int), np.zeros(len(own), bool)
            frames = map(own.frame, range(len(own)))
            parts = map(
                _Part, *(each.tolist() for each in (time_ns, own.number, system, generations(own), more)), frames
            )
            found += zip(own.start.tolist(), parts, strict=True)
        return dict(found)

    def _gather(self, part: _Part) -> list[list[_Part]]:
        """The epochs that are whole once this part has come."""
        part = self._on_time(part)
        if self._is_spare(part):
            return []
        if part.time_ns < self._last_ns - NEW_START_NS:
            self._parts, self._last_ns = [], 0
        if part.time_ns <= self._last_ns:
            # Some receivers never say that more follow.
            self._closing = part.number if part.time_ns == self._last_ns and not part.more_follow else self._closing
            return []
        whole = []
        if self._parts and part.time_ns != self._parts[0].time_ns:
            self._closing = None if self._parts[-1].more_follow else self._parts[-1].number
            whole.append(self._parts)
            self._parts = []
        self._parts.append(part)
        ends = not part.more_follow and (not part.generation or self._closing in (None, part.number))
        if ends or len(self._parts) >= MOST_PARTS:
            whole.append(self._parts)
            self._parts = []
        self._last_ns = whole[-1][0].time_ns if whole else self._last_ns
        return whole

    def _on_time(self, part: _Part) -> _Part:
        """A system in the wrong time scale first shows as time that runs backwards."""
        if not part.system:
            return part
        self._recent.append(part.frame)
        latest_ns = self._parts[0].time_ns if self._parts else self._last_ns
        if part.time_ns - self._lags_ns.get(part.system, 0) < latest_ns and len(self._recent) == MOST_RECENT:
            undated = weeks.undated(find_messages(b"".join(self._recent))[0])
            lags_ns = weeks.system_lags_ns(undated.messages, undated.dated_ns(undated.shift_ns(self.near_ns), None))
            self._recent.clear()
            if lags_ns and lags_ns != self._lags_ns:
                self._lags_ns, self._parts, self._last_ns = lags_ns, [], 0
        return part._replace(time_ns=part.time_ns - self._lags_ns.get(part.system, 0))

    def _is_spare(self, part: _Part) -> bool:
        self._heard_ns[part.system, part.generation] = part.time_ns
        better = [(0, 0), (part.system, 1)][: part.generation]
        # RTCM beside a rover's own messages is its corrections, passed on.
        reach_ns = STAND_IN_NS if self._is_base else np.inf
        return any(abs(part.time_ns - self._heard_ns[key]) < reach_ns for key in better if key in self._heard_ns)

    def _epoch(self, parts: list[_Part]) -> Observations | None:
        messages, _ = find_messages(b"".join(part.frame for part in parts))
        time_ns, is_native = parts[0].time_ns, not parts[0].generation
        timed = TimedMessages.of(messages, np.full(len(messages), time_ns))
        signals, _ = self._tracking.series(timed, np.zeros(len(messages), int))
        if not signals:
            return None
        self.near_ns, self.tells_its_date = time_ns, is_native
        is_other = not is_native and self._station.measures(parts[0].number, parts[0].frame)
        return replace(
            self._station.described(own_rtcm=self._is_base or not is_native),
            name=self.name,
            time_ns=np.array([time_ns]),
            power_failure=np.array([is_other]),
            signals={key: series.take(np.argsort(series.prn, kind="stable")) for key, series in signals},
            glonass_channels=self._tracking.channels.known(),
        )


class _Station:
    """The latest of each message that describes the station."""

    def __init__(self) -> None:
        self._frames: dict[int, bytes] = {}
        self._numbers: dict[int, int] = {}  # the station's, by the kind of message with measurements
        self._description: Observations | None = None
        self._offered: dict[int, bytes] = {}  # the last position that came, whether or not it was taken
        self._is_settled = False  # the position in use has come twice
        self._before_break: dict[int, bytes] = {}
        self._is_physical = False  # its position has outlasted a break

    def hear(self, number: int, frame: bytes) -> None:
        """A base that surveys itself in sends a new code fix each time, and the first of those serves meanwhile."""
        if number in _POSITIONS:
            repeated, self._offered[number] = frame == self._offered.get(number), frame
            self._is_physical |= frame == self._before_break.get(number)
            held = self._frames.get(number)
            if held and not (repeated or self._is_settled) and _apart_m(frame, held) < WANDER_M:
                return
            self._is_settled = repeated
        if frame != self._frames.get(number):
            self._frames.pop(number, None)  # so that the newest comes last
            self._frames[number], self._description = frame, None

    def measures(self, number: int, frame: bytes) -> bool:
        """Whether these measurements are of another station than the last were. What the last one said then goes."""
        own = _station_number(frame)
        changed, self._numbers[number] = own != self._numbers.get(number, own), own
        if changed:
            self._frames = {key: each for key, each in self._frames.items() if _station_number(each) == own}
            self._numbers, self._description, self._is_physical = {number: own}, None, False
        return changed

    def interrupt(self) -> None:
        """A network puts its virtual station somewhere else for each connection."""
        if not self._is_physical:
            self._before_break |= {key: self._frames.pop(key) for key in _POSITIONS if key in self._frames}
            self._description = None

    def described(self, own_rtcm: bool) -> Observations:
        """With no epoch."""
        if self._description is None:
            messages, _ = find_messages(b"".join(self._frames.values()))
            station = station_of(messages, messages.take(slice(0)), foreign_rtcm=not own_rtcm)
            *_, setup = Setup(0, height_known=False), *station.setups.values()
            marker = setup.marker or next((f"{number:04}" for number in self._numbers.values() if number), "")
            setups, nothing = (replace(setup, marker=marker, new_site=False),), np.zeros(0, np.int64)
            self._description = Observations("", nothing, nothing > 0, {}, setups, station.receiver, setup.marker_xyz_m)
        return self._description


def _station_number(frame: bytes) -> int:
    return int.from_bytes(frame[4:6]) & 0xFFF


def _apart_m(one: bytes, other: bytes) -> float:
    """Of two messages with positions. Infinite unless both have one."""
    found = map(find_messages, (one, other))
    described = (rtcm_station.station(messages, messages.take(slice(0))) for messages, _ in found)
    here_m, there_m = (station.setups[0].antenna_xyz_m for station in described)
    return float(np.linalg.norm(np.subtract(here_m, there_m))) if here_m and there_m else np.inf


def _place(fields: tuple[bytes, ...]) -> tuple[float, float, float]:
    lat_deg, lon_deg = (
        (int(fields[at]) + float(fields[at + 1]) / 60) * (-1 if fields[at + 2] in b"SW" else 1) for at in (0, 3)
    )
    return lat_deg, lon_deg, float(fields[6])
