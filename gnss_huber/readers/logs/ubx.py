"""u-blox messages, by the interface descriptions of the M8 (UBX-13003221) and the ZED-F9P (UBX-18010854)."""

import re

import numpy as np

from gnss_huber.core.arrays import Ints, places_in_groups
from gnss_huber.core.times import BEIDOU_LAG_NS, SECOND_NS, WEEK_NS
from gnss_huber.readers.logs import subframes
from gnss_huber.readers.logs.framing import UBX, Messages, structure, structures_at
from gnss_huber.readers.logs.measurements import (
    NAVIC,
    SBAS,
    UNBOUNDED_MS,
    UNKNOWN,
    Channels,
    RawMeasurements,
    TimeMarks,
    name_in,
    not_reported,
    of_commonest,
    signal_table,
    valid,
)
from gnss_huber.readers.logs.orbits import BEIDOU_FIRST_WEEK, BroadcastOrbits
from gnss_huber.readers.times import WEEKS, Timeline, leap_ns, nearest

RAWX, SFRBX, TIME_MARK, VERSION = 0x0215, 0x0213, 0x0D03, 0x0A04
OTHERS_READ = (SFRBX, TIME_MARK, VERSION)
OLDER_MEASUREMENTS = (0x0210, 0x0310)  # RXM-RAW and TRK-MEAS

_GPS, _SBAS, _GALILEO, _BEIDOU, _QZSS, _GLONASS, _NAVIC = 0, 1, 2, 3, 5, 6, 7
_SIGNALS = np.full((256, 256), UNKNOWN, np.int16)  # by gnssId and sigId
_SIGNALS[_SBAS], _SIGNALS[_NAVIC] = SBAS, NAVIC
_SIGNALS[_GPS] = signal_table("G", "0:1C 3:2L 4:2S 6:5I 7:5Q", 256)
_SIGNALS[_GALILEO] = signal_table("E", "0:1C 1:1B 3:5I 4:5Q 5:7I 6:7Q 8:6B 9:6C 10:6A", 256)
_SIGNALS[_BEIDOU] = signal_table("C", "0:2I 1:2I 2:7I 3:7I 4:6I 10:6I 5:1P 6:1D 7:5P 8:5D", 256)
_SIGNALS[_QZSS] = signal_table("J", "0:1C 1:1Z 4:2S 5:2L 8:5I 9:5Q 12:1E", 256)
_SIGNALS[_GLONASS] = signal_table("R", "0:1C 2:2C", 256)

_EPOCH = structure("tow_s:f8 week:u2 leap_s:i1 count:u1 _:V1 version:u1 _:V2")
_MEASUREMENT = structure(
    "code_m:f8 phase_cycles:f8 doppler_hz:f4 system:u1 prn:u1 signal:u1 channel:u1 lock_ms:u2 cn0_dbhz:u1 _:V1 "
    "phase_sd:u1 _:V1 status:u1 _:V1"
)
_CODE_VALID, _PHASE_VALID, _HALF_CYCLE_KNOWN, _HALF_SUBTRACTED = 1, 2, 4, 8
_WORST_PHASE_SD = 14  # in steps of 0.004 cycles; 15 stands for none
_FULL_LOCK_MS = 64500  # where RXM-RAWX's counter stops

_PAGE = structure("system:u1 prn:u1 _:V2 count:u1 _:V3")
_INAV_SPANS = ((0, 114), (128, 120))  # the even and the odd page, without tails and padding

_MARK = structure(
    "pin:u1 flags:u1 count:u2 rising_week:u2 falling_week:u2 rising_ms:u4 rising_ns:u4 falling_ms:u4 falling_ns:u4"
)
_NEW_EDGE = {"falling": 0x04, "rising": 0x80}
_TIME_VALID = 0x40
_RECEIVER_TIME, _UTC = 0, 2


def epochs(messages: Messages) -> tuple[Messages, Ints]:
    """The RXM-RAWX messages that have a time and measurements, and that time."""
    found = messages.of(UBX, RAWX, least=_EPOCH.itemsize + _MEASUREMENT.itemsize)
    head = structures_at(found.data, found.start, _EPOCH)
    sound = found.length == _EPOCH.itemsize + _MEASUREMENT.itemsize * head["count"].astype(np.int64)
    sound &= (head["week"] >= WEEKS.start) & (head["week"] < WEEKS.stop) & (np.abs(head["tow_s"] - 302400) <= 302401)
    tow_ns = 100 * np.rint(head["tow_s"][sound] * 1e7).astype(np.int64)  # as fine as a RINEX tag
    return found.take(sound), head["week"][sound].astype(np.int64) * WEEK_NS + tow_ns


def measurements(messages: Messages, channels: Channels) -> RawMeasurements:
    head = structures_at(messages.data, messages.start, _EPOCH)
    message, place = places_in_groups(head["count"].astype(np.int64))
    offsets = messages.start[message] + _EPOCH.itemsize + _MEASUREMENT.itemsize * place
    rows = structures_at(messages.data, offsets, _MEASUREMENT)
    system, prn, status = rows["system"], rows["prn"], rows["status"]
    glonass = system == _GLONASS
    channels.learn(prn[glonass], rows["channel"][glonass].astype(np.int64) - 7)
    has_phase = (status & _PHASE_VALID > 0) & (rows["phase_sd"] & 15 <= _WORST_PHASE_SD) & (rows["phase_cycles"] != 0)
    # u-blox's phases of BeiDou's geostationary satellites are half a cycle from other makers', as RTKLIB notes.
    geostationary = (system == _BEIDOU) & ((prn <= 5) | (prn >= 59))
    lock_ms = rows["lock_ms"].astype(np.int32)
    return RawMeasurements(
        message=message,
        signal=_SIGNALS[system, rows["signal"] * (head["version"] > 0)[message]],
        prn=prn,
        code_m=valid(rows["code_m"], (status & _CODE_VALID > 0) & (np.abs(rows["code_m"]) < 1e9)),
        phase_cycles=valid(rows["phase_cycles"], has_phase & (np.abs(rows["phase_cycles"]) < 1e10)) + geostationary / 2,
        doppler_hz=valid(rows["doppler_hz"], np.abs(rows["doppler_hz"]) < 1e6),
        cn0_dbhz=valid(rows["cn0_dbhz"], rows["cn0_dbhz"] > 0),
        lock_ms=lock_ms,
        lock_limit_ms=np.where(lock_ms < _FULL_LOCK_MS, lock_ms + 1, UNBOUNDED_MS),
        half_cycle=status & _HALF_CYCLE_KNOWN == 0,
        half_subtracted=(status & _HALF_SUBTRACTED > 0).astype(np.float32),
        wrapping_cycles=not_reported(len(rows)),
    )


def leap_seconds(messages: Messages) -> int | None:
    found = messages.of(UBX, RAWX, least=_EPOCH.itemsize)
    return int(structures_at(found.data, found.start[-1:], _EPOCH)["leap_s"][0]) if len(found) else None


def orbits(messages: Messages, timeline: Timeline) -> list[BroadcastOrbits]:
    """From RXM-SFRBX. Older firmware does not name the signal, so the kinds of message are told by their content."""
    found = messages.of(UBX, SFRBX, least=_PAGE.itemsize)
    head = structures_at(found.data, found.start, _PAGE)
    whole = found.length == _PAGE.itemsize + 4 * head["count"].astype(np.int64)

    def pages(system: int, word_count: int) -> subframes.Pages:
        rows = np.flatnonzero(whole & (head["system"] == system) & (head["count"] >= word_count))
        offset = found.start[rows] + _PAGE.itemsize
        return subframes.pages_at(found.data, offset, word_count, head["prn"][rows], timeline.at(offset))

    strings, galileo = pages(_GLONASS, 4), pages(_GALILEO, 8)
    channel = found.data[strings.offset - _PAGE.itemsize + 3].astype(np.int64) - 7
    frame = structures_at(found.data, strings.offset + 12, np.dtype("<u4"))  # with the number of its superframe
    return [
        subframes.lnav("G", pages(_GPS, 10)),
        subframes.lnav("J", pages(_QZSS, 10)),
        subframes.inav(galileo, _INAV_SPANS),
        subframes.fnav(galileo),
        *subframes.beidou(pages(_BEIDOU, 10), word_bits=32),
        subframes.glonass(strings, channel, frame),
    ]


def time_marks(messages: Messages, timeline: Timeline) -> TimeMarks:
    """One for each pulse of TIM-TM2: its falling edge, or its rising one in a log that reports no other."""
    found = messages.of(UBX, TIME_MARK, least=_MARK.itemsize)
    marks = structures_at(found.data, found.start, _MARK)
    edge = "falling" if np.any(marks["flags"] & _NEW_EDGE["falling"]) else "rising"
    new = marks["flags"] & _NEW_EDGE[edge] > 0
    own = of_commonest(marks["pin"][new])
    marks, offset = marks[new][own], found.start[new][own]
    if not len(marks):
        return TimeMarks()
    base, received_ns = (marks["flags"] >> 3) & 3, timeline.at(offset)
    week = marks[f"{edge}_week"].astype(np.int64)
    time_ns = marks[f"{edge}_ms"].astype(np.int64) * 1_000_000 + marks[f"{edge}_ns"]
    # "GNSS time" is that of the system chosen for the time pulse, and its week number shows which that is.
    beidou = np.abs(week + BEIDOU_FIRST_WEEK - received_ns // WEEK_NS) <= 1
    time_ns += np.where(base == _UTC, _own_leap_ns(messages, offset, received_ns), BEIDOU_LAG_NS * beidou)
    time_ns = nearest(time_ns, received_ns, WEEK_NS)
    usable = (marks["flags"] & _TIME_VALID > 0) & (base <= _UTC)
    in_gps_time = bool(np.sum(usable & (base != _RECEIVER_TIME)) >= np.sum(usable & (base == _RECEIVER_TIME)))
    usable &= (base != _RECEIVER_TIME) == in_gps_time
    pulses = np.diff(marks["count"].astype(np.int64))  # negative where the count starts again
    missed = int((pulses - 1).clip(0).sum())
    return TimeMarks(np.unique(time_ns[usable]), in_gps_time, int(np.sum(~usable)), missed, int(np.sum(~own)))


def _own_leap_ns(messages: Messages, offsets: Ints, received_ns: Ints) -> Ints:
    """The receiver made its UTC with the leap seconds that it believed in then, which after a cold start are stale."""
    found, _ = epochs(messages)
    if not len(found):
        return leap_ns(received_ns)
    before = Timeline(found.start, found.start).at(offsets)
    return structures_at(found.data, before, _EPOCH)["leap_s"].astype(np.int64) * SECOND_NS


def receiver_name(messages: Messages) -> str:
    """From MON-VER, which a log holds only if something asked for it."""
    found = messages.of(UBX, VERSION)
    module = re.search(rb"MOD=([^\0]+)", found.body(0)) if len(found) else None
    return f"u-blox {name_in(module[1])}" if module else ""
