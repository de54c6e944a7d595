"""Files that follow one another, as one log. A logger may start a new file in the middle of an epoch."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnss_huber.readers.files.paths import spec_name
from gnss_huber.readers.logs.epochs import TWIN_NS
from gnss_huber.readers.logs.framing import Messages
from gnss_huber.readers.logs.log_file import Log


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
