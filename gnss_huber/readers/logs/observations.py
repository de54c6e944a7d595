"""One receiver's logs, each as the same thing that a RINEX observation file becomes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Setup, SignalSeries
from gnss_huber.readers.files.paths import spec_name
from gnss_huber.readers.logs import rtcm, sbf, ubx
from gnss_huber.readers.logs.epochs import TWIN_NS, TimedMessages, Tracking, timed_messages
from gnss_huber.readers.logs.framing import Messages
from gnss_huber.readers.logs.log_file import Log
from gnss_huber.readers.logs.measurements import (
    FIRST_SIGNAL,
    PRN_LIMIT,
    SIGNALS,
    UNKNOWN,
    Channels,
    RawMeasurements,
    StationDescription,
)
from gnss_huber.readers.rinex.header import Header
from gnss_huber.readers.rinex.observation_file import ObservationFile

_STRAYS = 10  # more messages than this that contradict the others are another receiver's, and no slip of this one


def observation_files(logs: Sequence[Log], known_channels: dict[int, int]) -> tuple[list[ObservationFile], bool]:
    """Of dated logs with measurements. Also whether phases are missing for want of a GLONASS channel."""
    channels = Channels(known_channels)
    for orbits in (orbits for log in logs for orbits in log.orbits if orbits.system == "R"):
        channels.learn(orbits.whole("prn"), orbits.whole("channel"))
    files = [_observation_file(log, channels) for log in in_sequence(logs)]
    files = [file for file in files if len(file.time_ns)]
    missed = channels.missed & set(range(1, PRN_LIMIT))
    if missed and files:
        files[0].warnings.append(Finding("log-lacks-channels", files[0].name, count=len(missed)))
    return files, bool(missed)


def _station(log: Log, timed: TimedMessages) -> StationDescription:
    """Beside the maker's own measurements, RTCM speaks of this receiver only if it repeats them."""
    native = sbf.station(log.messages)
    native = replace(native, receiver=native.receiver or ubx.receiver_name(log.messages))
    if timed.foreign_rtcm:
        return native
    sent = rtcm.station(log.messages, log.rtcm.messages)
    return replace(sent, receiver=sent.receiver or native.receiver, setups=native.setups or sent.setups)


def _observation_file(log: Log, channels: Channels) -> ObservationFile:
    timed, tracking = timed_messages(log), Tracking()
    station = _station(log, timed)
    time_ns, first_message, epoch_of = np.unique(timed.time_ns, return_index=True, return_inverse=True)
    signals: list[tuple[tuple[str, str], SignalSeries]] = []
    skipped: Counter[str] = Counter()
    for rows in timed.batches(channels):
        signals += _by_signal(_usable(rows, skipped), timed.time_ns, epoch_of, tracking)
    offset = timed.messages.start[first_message]
    if tracking.rival_count > _STRAYS * _STRAYS or np.count_nonzero(np.diff(offset) < 0) > max(
        _STRAYS, len(offset) / 4
    ):
        raise GnssHuberError(Finding("log-of-several-receivers", log.name))
    held = np.zeros(len(time_ns), bool)
    for _, series in signals:
        held[series.epoch] = True
    if not held.all():
        index = (np.cumsum(held) - 1).astype(np.int32)
        signals = [(key, replace(series, epoch=index[series.epoch])) for key, series in signals]
    setups = _setups(station, offset[held])
    other_station = np.zeros(np.count_nonzero(held), bool)
    other_station[[new.first_epoch for old, new in pairwise(setups) if new.new_site and new.marker != old.marker]] = (
        True
    )

    with np.errstate(invalid="ignore"):  # any bytes may lie where a float should
        marks = max(ubx.time_marks(log.messages, log.timeline), sbf.time_marks(log.messages), key=lambda own: own.count)
    warnings = list(log.warnings)
    if marks.unusable:
        warnings.append(Finding("log-events-undated", log.name, count=marks.unusable))
    if timed.foreign_rtcm:
        warnings.append(Finding("log-with-foreign-rtcm", log.name))
    header = Header(
        marker=setups[0].marker, receiver=station.receiver, xyz_m=station.xyz_m, events_in_gps_time=marks.in_gps_time
    )
    return ObservationFile(
        name=log.name,
        header=header,
        time_ns=time_ns[held],
        power_failure=other_station,  # whose phases have other whole cycles, whatever its lock times say
        signals=signals,
        setups=setups,
        glonass_channels=channels.known(),
        event_time_ns=marks.time_ns,
        skipped=+skipped,
        warnings=warnings,
    )


def _usable(rows: RawMeasurements, skipped: Counter[str]) -> RawMeasurements:
    values = 2 - np.isnan(rows.code_m).view(np.int8) - np.isnan(rows.phase_cycles).view(np.int8)
    known = (rows.signal >= FIRST_SIGNAL) & (rows.prn > 0) & (rows.prn < PRN_LIMIT)
    if not known.all():
        reason = np.where(rows.signal[~known] < FIRST_SIGNAL, rows.signal[~known], UNKNOWN)
        for signal, count in enumerate(np.bincount(reason, values[~known])):
            skipped[SIGNALS[signal][1]] += int(count)
    usable = known & (values > 0)
    return rows if usable.all() else rows.take(np.flatnonzero(usable))


def _by_signal(
    rows: RawMeasurements, time_ns: Ints, epoch_of: Ints, tracking: Tracking
) -> Iterator[tuple[tuple[str, str], SignalSeries]]:
    """`time_ns` and `epoch_of` are by message."""
    lli, phase_cycles, first = tracking.follow(rows, time_ns[rows.message])
    series = SignalSeries(
        epoch_of[rows.message].astype(np.int32),
        rows.prn.astype(np.uint8),
        rows.code_m,
        phase_cycles,
        rows.doppler_hz.astype(np.float32),
        rows.cn0_dbhz.astype(np.float32),
        lli,
    )
    order = np.argsort(rows.signal.astype(np.int16), kind="stable")
    order = order[first[order]]
    for own in np.split(order, np.flatnonzero(np.diff(rows.signal[order], prepend=-1)))[1:]:
        yield SIGNALS[rows.signal[own[0]]], series.take(own)


def _setups(station: StationDescription, epoch_offset: Ints) -> list[Setup]:
    reached = np.maximum.accumulate(epoch_offset)
    setups = [
        replace(setup, first_epoch=int(np.searchsorted(reached, offset))) for offset, setup in station.setups.items()
    ]
    return [setup for setup in setups if setup.first_epoch < len(reached)] or [Setup(0, height_known=False)]


def in_sequence(logs: Sequence[Log]) -> list[Log]:
    """Of dated logs with measurements. Those that overlap stay apart, as they may be of different receivers."""
    runs: list[list[Log]] = []
    end_ns = 0
    spans_ns = [(int(log.time_ns.min()), int(log.time_ns.max())) for log in logs]
    for (first_ns, last_ns), log in sorted(zip(spans_ns, logs, strict=True), key=lambda item: item[0]):
        if runs and first_ns >= end_ns - TWIN_NS and last_ns > runs[-1][0].time_ns.min() + TWIN_NS:
            runs[-1].append(log)
        else:
            runs.append([log])
        end_ns = last_ns
    return [run[0] if len(run) == 1 else _joined(run) for run in runs]


def _joined(logs: list[Log]) -> Log:
    """For its measurements only: each file's orbits stay with that file."""
    data = np.concatenate([log.messages.data for log in logs])
    starts = np.cumsum([0, *(len(log.messages.data) for log in logs[:-1])])

    def together(parts: list[Messages]) -> Messages:
        moved = (replace(part, data=data, start=part.start + start) for part, start in zip(parts, starts, strict=True))
        return Messages.joined(list(moved))

    rtcm = replace(
        logs[0].rtcm,
        messages=together([log.rtcm.messages for log in logs]),
        time_ns=np.concatenate([log.rtcm.time_ns + (log.shift_ns or 0) for log in logs]),
        in_utc=np.concatenate([log.rtcm.in_utc for log in logs]),
    )
    return replace(
        logs[0],
        name=spec_name([log.name for log in logs]),
        messages=together([log.messages for log in logs]),
        native=together([log.native for log in logs]),
        native_ns=np.concatenate([log.native_ns for log in logs]),
        rtcm=rtcm,
        shift_ns=0,
        orbits=[],
        warnings=tuple(warning for log in logs for warning in log.warnings),
    )
