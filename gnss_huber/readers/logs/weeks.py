"""The times of RTCM's measurements, which tell the second of the week or of the day and no date."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.times import BEIDOU_LAG_NS, DAY_NS, HOUR_NS, SECOND_NS, WEEK_NS
from gnss_huber.readers.logs import rtcm
from gnss_huber.readers.logs.framing import RTCM, BitLayout, Messages, unsigned
from gnss_huber.readers.logs.orbits import ERA_WEEKS, GLONASS_ERA_NS, GLONASS_START_NS, BroadcastOrbits
from gnss_huber.readers.times import MOSCOW_NS, WEEKS, Timeline, calendar_ns, gps_time_ns, leap_ns, nearest

# Where nothing but GPS's ten bits tells the week, it is taken to lie between July 2014 and February 2034.
MIDDLE_WEEK = 1800 + ERA_WEEKS // 2

_SYSTEM_PARAMETERS = BitLayout("_:24 day:16 second:17 _:5 leap:8")  # message 1013
_GPS_EPOCH_MJD = 44244  # 1980-01-06
_AGREEING = 0.8  # of a system's messages; a lost message puts the next one beside another epoch
_NMEA_DATE = re.compile(rb"\$G[A-Z]RMC,(\d\d)(\d\d)(\d\d)[.\d]*,A,(?:[^,\n]{0,20},){6}(\d\d)(\d\d)(\d\d),")


@dataclass(frozen=True)
class Undated:
    """Measurement messages whose times run on across weeks, but are off by a whole number of periods."""

    messages: Messages
    time_ns: Ints  # (n,) GPS time, but UTC for GLONASS
    in_utc: Mask
    period_ns: int  # a day if there is nothing but GLONASS without its day of the week

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.messages.start, self.time_ns)

    @property
    def tells_weekday(self) -> bool:
        return self.period_ns == WEEK_NS

    def shift_ns(self, near_ns: int) -> int:
        """What brings the log nearest to a time."""
        return round((near_ns - float(np.median(self.time_ns))) / self.period_ns) * self.period_ns

    def shifts_to_reach_ns(self, time_ns: Ints, margin_ns: int) -> list[int]:
        """Each shift that brings the log to one of these times. If some bring it right there, only those."""
        first_ns, last_ns = int(self.time_ns.min()), int(self.time_ns.max())
        for reach_ns in 0, margin_ns:
            periods, rest_ns = np.divmod(time_ns - first_ns + reach_ns, self.period_ns)
            if len(reached := np.unique(periods[rest_ns <= last_ns - first_ns + 2 * reach_ns])):
                break
        return (reached * self.period_ns).tolist()

    def dated_ns(self, shift_ns: int, leap_s: int | None) -> Ints:
        time_ns = self.time_ns + shift_ns
        time_ns[self.in_utc] = gps_time_ns(time_ns[self.in_utc], "UTC", leap_s)
        return time_ns


def undated(messages: Messages) -> Undated:
    found = messages.of(
        RTCM, *rtcm.msm_numbers(4, 5, 6, 7), *rtcm.LEGACY_GPS, *rtcm.LEGACY_GLONASS, least=rtcm.LEGACY_HEADER_BYTES
    )
    found = found.take((found.number < 10 * rtcm.MSM_GPS) | (found.length >= rtcm.MSM_HEADER_BYTES))
    field = unsigned(found.data, 8 * found.start + 24, 30)
    old_glonass, new_glonass = np.isin(found.number, rtcm.LEGACY_GLONASS), found.number // 10 == rtcm.MSM_GLONASS
    glonass = old_glonass | new_glonass
    day = np.where(new_glonass, field >> 27, 7)  # 7 is unknown
    time_ns = 1_000_000 * np.select([old_glonass, new_glonass], [field >> 3, field & (2**27 - 1)], field)
    sound = time_ns < np.where(glonass, DAY_NS + SECOND_NS, WEEK_NS)
    time_ns += BEIDOU_LAG_NS * (found.number // 10 == rtcm.MSM_BEIDOU) + (day % 7 * DAY_NS - MOSCOW_NS) * glonass
    found, time_ns, glonass, day = found.take(sound), time_ns[sound], glonass[sound], day[sound]
    if not len(found):
        return Undated(found, time_ns, glonass, WEEK_NS)
    leading = day < 7 if glonass.all() else ~glonass
    period_ns = WEEK_NS if leading.any() else DAY_NS
    leading |= not leading.any()
    time_ns[leading] = np.cumsum(nearest(np.diff(time_ns[leading], prepend=0), 0, period_ns))
    timeline = Timeline(found.start[leading], time_ns[leading])
    time_ns[~leading] = timeline.place(found.start[~leading], time_ns[~leading], DAY_NS)
    return Undated(found, time_ns, glonass, period_ns)


def system_lags_ns(messages: Messages, time_ns: Ints) -> dict[int, int]:
    """How far each system's times are from the others', where a receiver has them in the wrong scale.

    A lag counts if it is BeiDou's 14 s, the leap seconds or Moscow's three hours. Stale leap seconds give GLONASS
    any lag, which shows where a message says that more of its epoch follow and the next has another epoch's time.
    """
    system, lags_ns = rtcm.systems_of(messages), {}
    scales = {rtcm.MSM_BEIDOU: [BEIDOU_LAG_NS], rtcm.MSM_GLONASS: [*leap_ns(time_ns[:1]), MOSCOW_NS]}
    anchors, epoch = np.flatnonzero(~np.isin(system, list(scales))), np.cumsum(np.r_[0, ~rtcm.more_follow(messages)])
    for own, known_lags_ns in scales.items() if len(anchors) else ():
        rows = np.flatnonzero(system == own)
        around = anchors[(np.searchsorted(anchors, rows) - np.array([[1], [0]])).clip(0, len(anchors) - 1)]
        lag_ns = time_ns[rows] - time_ns[around]
        linked = (epoch[around] == epoch[rows]) & np.isin(time_ns[rows], time_ns[anchors]) & (own == rtcm.MSM_GLONASS)
        decisive = np.where(linked.any(axis=0), linked, np.isin(np.abs(lag_ns), [0, *known_lags_ns]))
        votes = Counter(lag_ns[decisive & (lag_ns % SECOND_NS == 0)].tolist())
        for common_ns, count in votes.most_common(1):
            if common_ns and count >= _AGREEING * max(len(rows), votes.total(), 3):
                lags_ns[own] = common_ns
    return lags_ns


def leap_seconds(messages: Messages) -> int | None:
    found = messages.of(RTCM, 1013, least=9)
    return int(_SYSTEM_PARAMETERS.read(found.data, 8 * found.start[-1:])["leap"][0]) if len(found) else None


def stated_shift_ns(log: Undated, messages: Messages, native: Timeline) -> int | None:
    """From messages that give the whole date: the receiver's own measurements, 1013, or NMEA's RMC."""
    found = messages.of(RTCM, 1013, least=9)
    fields = _SYSTEM_PARAMETERS.read(found.data, 8 * found.start)
    announced = Timeline(found.start, (fields["day"] - _GPS_EPOCH_MJD) * DAY_NS + fields["second"] * SECOND_NS)
    for clues in native, announced, None:
        clues = clues or _nmea_dates(messages)
        shifts, agrees = _shifts(log, clues.offset, clues.time_ns, HOUR_NS)
        if agrees.any():
            return Counter(shifts[agrees].tolist()).most_common(1)[0][0]
    return None


def shift_by_orbits_ns(log: Undated, orbits: Sequence[BroadcastOrbits]) -> tuple[int | None, bool]:
    """What most of the current orbit messages say, and whether at least three of them all say so.

    One whose reference time fits the second of the week at which it came is hardly a stale one.
    """
    votes: Counter[int] = Counter()
    short_votes: Counter[int] = Counter()
    for own in orbits:
        if own.system == "R":
            own = own.take((own["has_era"] > 0) & (own["era"] > 0) & (own["day"] > 0))
            toe_ns = GLONASS_START_NS + (own.integers("era") - 1) * GLONASS_ERA_NS + (own.integers("day") - 1) * DAY_NS
            toe_ns += own.integers("tb") * SECOND_NS - MOSCOW_NS
        else:
            toe_ns = own.gps_week * WEEK_NS + own.integers("toe") * SECOND_NS
        if own.system in "GJ":
            toe_ns[:] = nearest(toe_ns, MIDDLE_WEEK * WEEK_NS, ERA_WEEKS * WEEK_NS)
        shifts, current = _shifts(log, own.offset, toe_ns, 4 * HOUR_NS)
        # Around the end of a week the number may be that of the transmission, so such a message only breaks ties.
        sure = (np.abs(nearest(toe_ns, 0, WEEK_NS)) > 2 * HOUR_NS) | (own.system == "R")
        if own.system != "R":
            shifts += ((toe_ns // WEEK_NS) - (log.timeline.at(own.offset) + shifts) // WEEK_NS) * WEEK_NS * ~sure
        for shift_ns, weight in zip(shifts[current].tolist(), np.where(sure, 1000, 1)[current].tolist(), strict=True):
            (short_votes if own.system in "GJ" else votes)[shift_ns] += weight
    for shift_ns, weight in short_votes.items():
        votes[next((full for full in votes if (full - shift_ns) % (ERA_WEEKS * WEEK_NS) == 0), shift_ns)] += weight
    if not votes:
        return None, False
    shift_ns, weight = votes.most_common(1)[0]
    return shift_ns, weight >= 3000 and votes.total() - weight < 1000


def _shifts(log: Undated, offsets: Ints, time_ns: Ints, within_ns: int) -> tuple[Ints, Mask]:
    """The whole periods between these times and the log's at their offsets, and whether little is left over."""
    ahead_ns = time_ns - log.timeline.at(offsets)
    rest_ns = nearest(ahead_ns, 0, log.period_ns)
    possible = (time_ns >= ERA_WEEKS * WEEK_NS) & (time_ns < WEEKS.stop * WEEK_NS)
    return ahead_ns - rest_ns, possible & (np.abs(rest_ns) <= within_ns)


def _nmea_dates(messages: Messages) -> Timeline:
    found = list(_NMEA_DATE.finditer(messages.data[: 2**20].tobytes()))
    utc_ns, real = calendar_ns(np.array([[float(match[k]) for k in (6, 5, 4, 1, 2, 3)] for match in found]))
    return Timeline(np.array([match.start() for match in found], np.int64)[real], utc_ns[real])
