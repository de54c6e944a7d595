"""One receiver's logs, each as the same thing that a RINEX observation file becomes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Setup
from gnss_huber.core.times import SECOND_NS
from gnss_huber.readers.files.paths import spec_name
from gnss_huber.readers.logs import rtcm, rtcm_orbits, rtcm_station, sbf, ubx
from gnss_huber.readers.logs.epochs import MEASUREMENTS, TWIN_NS, Choice, Tracking, choose_messages
from gnss_huber.readers.logs.framing import RTCM, SBF, UBX, Messages
from gnss_huber.readers.logs.log_file import Log
from gnss_huber.readers.logs.measurements import PRN_LIMIT, Channels, StationDescription, TimeMarks
from gnss_huber.readers.rinex.header import Header
from gnss_huber.readers.rinex.observation_file import ObservationFile

# More messages than this that contradict the others are another receiver's, and no slip of this one
_MAX_CONFLICTS = 10
_EMPTY_BYTES = 32  # a message with no satellite is no longer than this

_RTCM_READ = (*rtcm_orbits.ORBITS, *rtcm_station.STATION, 1013)
_OTHERS_READ = [(UBX, ubx.OTHERS_READ), (SBF, sbf.OTHERS_READ), (RTCM, _RTCM_READ)]
_MEASUREMENTS_NOT_READ = [
    (UBX, ubx.OLDER_MEASUREMENTS),
    (SBF, [sbf.MEAS3_RANGES]),
    (RTCM, [*rtcm.msm_numbers(1, 2, 3), *rtcm.WITHOUT_WHOLE_RANGES]),
]


def observation_files(logs: Sequence[Log], known_channels: dict[int, int]) -> tuple[list[ObservationFile], bool]:
    """Of dated logs with measurements. Also whether phases are missing for want of a GLONASS channel."""
    channels = Channels(known_channels)
    for orbits in (orbits for log in logs for orbits in log.orbits if orbits.system == "R"):
        channels.learn(orbits.integers("prn"), orbits.integers("channel"))
    files = [_observation_file(log, channels) for log in in_sequence(logs)]
    files = [file for file in files if len(file.time_ns)]
    missed = channels.missed & set(range(1, PRN_LIMIT))
    if missed and files:
        files[0].warnings.append(Finding("log-lacks-channels", files[0].name, count=len(missed)))
    return files, bool(missed)


def station_of(messages: Messages, observed: Messages, foreign_rtcm: bool) -> StationDescription:
    """Beside the maker's own measurements, RTCM speaks of this receiver only if it repeats them."""
    native = sbf.station(messages)
    native = replace(native, receiver=native.receiver or ubx.receiver_name(messages))
    if foreign_rtcm:
        return native
    sent = rtcm_station.station(messages, observed)
    return replace(sent, receiver=sent.receiver or native.receiver, setups=native.setups or sent.setups)


def _observation_file(log: Log, channels: Channels) -> ObservationFile:
    choice, tracking = choose_messages(log), Tracking(channels)
    timed, station = choice.timed, station_of(log.messages, log.rtcm.messages, choice.foreign_rtcm)
    time_ns, first_message, epoch_of = np.unique(timed.time_ns, return_index=True, return_inverse=True)
    signals, with_rows = tracking.series(timed, epoch_of)
    offset = timed.messages.start[first_message]
    out_of_order = np.count_nonzero(np.diff(offset) < 0)
    if tracking.rival_count > _MAX_CONFLICTS * _MAX_CONFLICTS or out_of_order > max(_MAX_CONFLICTS, len(offset) / 4):
        raise GnssHuberError(Finding("log-of-several-receivers", log.name))
    held = np.zeros(len(time_ns), bool)
    for _, series in signals:
        held[series.epoch] = True
    if not held.all():
        index = (np.cumsum(held) - 1).astype(np.int32)
        signals = [(key, replace(series, epoch=index[series.epoch])) for key, series in signals]
    setups = _setups(station, offset[held])
    other_station = [new.first_epoch for old, new in pairwise(setups) if new.new_site and new.marker != old.marker]

    with np.errstate(invalid="ignore"):  # any bytes may lie where a float should
        marks = max(ubx.time_marks(log.messages, log.timeline), sbf.time_marks(log.messages), key=lambda own: own.count)
    passed_over, lost = _messages_passed_over(log, choice, timed.messages.take(~with_rows))
    first = setups[0]
    return ObservationFile(
        name=log.name,
        header=Header(
            marker=first.marker,
            receiver=station.receiver,
            xyz_m=first.marker_xyz_m,
            events_in_gps_time=marks.in_gps_time,
        ),
        time_ns=time_ns[held],
        power_failure=np.isin(np.arange(held.sum()), other_station),  # other whole cycles, whatever its lock times say
        signals=signals,
        setups=setups,
        glonass_channels=channels.known(),
        event_time_ns=marks.time_ns,
        skipped=+tracking.skipped,
        passed_over=log.passed_over + passed_over,
        warnings=[*log.warnings, *_warnings(log.name, choice, marks, lost)],
        glonass_biases_m=station.glonass_biases_m,
    )


def _messages_passed_over(log: Log, choice: Choice, rowless: Messages) -> tuple[Counter[str], list[str]]:
    """Each message that gave nothing, by its name and reason. Also the names of those whose measurements are lost."""
    everything, foreign = log.messages, choice.foreign_rtcm
    measuring, unread = everything.among(MEASUREMENTS), everything.among(_MEASUREMENTS_NOT_READ)
    timed = np.isin(everything.start, np.append(choice.timed.messages.start, choice.spare.start))
    lost = {
        "malformed": rowless.take(rowless.length > _EMPTY_BYTES),
        "their measurements are not read": everything.take(unread),
    }
    by_reason = lost | {
        "no satellites": rowless.take(rowless.length <= _EMPTY_BYTES),
        "no time, or no usable measurement": everything.take(measuring & ~timed),
        "another receiver's" if foreign else "other messages have the same measurements": choice.spare,
        "not needed": everything.take(~(measuring | unread | everything.among(_OTHERS_READ))),
    }
    counts = {f"messages {name}: {why}": n for why, own in by_reason.items() for name, n in own.names().items()}
    return Counter(counts), [name for own in lost.values() for name in own.names()]


def _warnings(name: str, choice: Choice, marks: TimeMarks, lost: list[str]) -> list[Finding]:
    counts = {
        "log-events-undated": marks.unusable,
        "log-events-missed": marks.missed,
        "log-events-on-other-pin": marks.on_other_pins,
    }
    warnings = [Finding(code, name, count=count) for code, count in counts.items() if count]
    warnings += [Finding("log-with-foreign-rtcm", name)] * choice.foreign_rtcm
    warnings += [Finding("log-measurements-lost", name, names=lost)] * bool(lost)
    for system, lag_ns in choice.lags_ns.items():
        system_name = "BeiDou" if system == rtcm.MSM_BEIDOU else "GLONASS"
        warnings.append(Finding("log-system-time-off", name, system=system_name, lag_s=lag_ns // SECOND_NS))
    return warnings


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
        passed_over=sum((log.passed_over for log in logs), Counter()),
        warnings=tuple(warning for log in logs for warning in log.warnings),
    )
