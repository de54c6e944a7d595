"""RINEX 3.04 files, of a simulation or of a receiver's own log.

Observations are formatted as arrays of bytes, a thousand epochs at a time.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.ephemerides import NavigationRecord
from gnss_huber.core.observations import Observations, Setup, SignalSeries
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS, satellite_name, satellite_names
from gnss_huber.core.times import SECOND_NS, to_datetime
from gnss_huber.readers.rinex.header import ANTENNA_PLACED, GPS_TIME_EVENTS
from gnss_huber.readers.rinex.lines import SPACE, ZERO
from gnss_huber.readers.rinex.records import EXTERNAL_EVENT, FIELD_WIDTH, MOVING, NEW_HEADER, NEW_SITE

_LAST_DIGIT_NS = 100
_CHUNK_EPOCHS = 1000
_LARGEST = 999_999_999.999  # that fits F14.3 with either sign
_TYPES_PER_LINE = 13
_EVENTS_COMMENT = f"{GPS_TIME_EVENTS}, WITHOUT RECEIVER CLOCK ERROR", "COMMENT"
_PLACE_COMMENT = f"{ANTENNA_PLACED}, NOT ITS MARKER'S", "COMMENT"
Types = dict[str, list[str]]  # by system, such as C1C


@dataclass(frozen=True)
class Provenance:
    """What a header says of where its data came from."""

    program: str
    comment: str
    marker_type: str = ""


def _labelled(content: str, label: str) -> str:
    return f"{content:<60.60}{label}\n"


def _opening(kind: str, time_ns: int, provenance: Provenance) -> str:
    """The first lines of a header. They are dated by the data, so that a rerun gives the same bytes."""
    return (
        _labelled(f"{3.04:9.2f}{'':11}{kind:<20}M", "RINEX VERSION / TYPE")
        + _labelled(f"{provenance.program:<40}{_calendar(time_ns)[0]:%Y%m%d %H%M%S} GPS", "PGM / RUN BY / DATE")
        + _labelled(provenance.comment, "COMMENT")
    )


def _calendar(time_ns: int) -> tuple[datetime, float]:
    """The time to the whole second, and its seconds with their fraction to seven decimals."""
    time_ns = (time_ns + _LAST_DIGIT_NS // 2) // _LAST_DIGIT_NS * _LAST_DIGIT_NS
    return to_datetime(time_ns).astype("datetime64[s]").item(), time_ns % (60 * SECOND_NS) / SECOND_NS


def write_navigation(path: Path, records: Sequence[NavigationRecord], leap_s: int, provenance: Provenance) -> None:
    header = _opening("N: GNSS NAV DATA", min(record.toc_ns for record in records), provenance)
    header += _labelled(f"{leap_s:6}", "LEAP SECONDS") + _labelled("", "END OF HEADER")
    path.write_bytes((header + "".join(sorted(map(_record_text, records)))).encode("ascii", "replace"))


def _record_text(record: NavigationRecord) -> str:
    fields = [
        f"{_calendar(record.toc_ns)[0]:%Y %m %d %H %M %S}",
        *(f"{float(value):19.12E}" for value in record.values),
    ]
    lines = ("".join(fields[k : k + 4]) for k in range(0, len(fields), 4))
    return satellite_name(record.satellite) + " " + "\n    ".join(lines) + "\n"


def write_observations(
    path: Path, observations: Observations, provenance: Provenance, progress: Progress = silent
) -> None:
    types: Types = {system: [] for system in SYSTEMS}
    for (system, signal), series in observations.signals.items():
        types[system] += [kind + signal for kind in ("CLS" if np.isnan(series.doppler_hz).all() else "CLDS")]
    earlier = observations.setups[:1] + observations.setups
    changes = {setup.first_epoch: (before, setup) for before, setup in zip(earlier, observations.setups, strict=False)}
    events = deque(observations.event_time_ns)
    count = len(observations.time_ns)
    with path.open("wb") as file:
        file.write(_header(observations, types, provenance).encode("ascii", "replace"))
        for first in range(0, count, _CHUNK_EPOCHS):
            epochs = range(first, min(first + _CHUNK_EPOCHS, count))
            lines, starts = _satellite_lines(observations, types, epochs)
            for epoch, start, end in zip(epochs, starts[:-1], starts[1:], strict=True):
                time_ns, text = int(observations.time_ns[epoch]), ""
                while events and events[0] <= time_ns:
                    text += _epoch_line(events.popleft(), EXTERNAL_EVENT, 0)
                if epoch in changes:
                    text += _announcement(*changes[epoch], time_ns)
                text += _epoch_line(time_ns, int(observations.power_failure[epoch]), end - start)
                file.write(text.encode("ascii", "replace") + lines[start:end].tobytes())
            progress(f"Writing {path.name}", epochs.stop / count)
        file.write("".join(_epoch_line(time_ns, EXTERNAL_EVENT, 0) for time_ns in events).encode())


def _header(observations: Observations, types: Types, provenance: Provenance) -> str:
    setup, time_ns = observations.setups[0], observations.time_ns
    lines = [
        *[_EVENTS_COMMENT] * (observations.events_in_gps_time and bool(observations.event_time_ns)),
        *[_PLACE_COMMENT] * bool(setup.antenna_xyz_m),
        (setup.marker, "MARKER NAME"),
        *[(provenance.marker_type, "MARKER TYPE")] * bool(provenance.marker_type),
        ("", "OBSERVER / AGENCY"),
        (f"{'':20}{observations.receiver:.20}", "REC # / TYPE / VERS"),
        _antenna_type(setup),
        _position(observations.header_xyz_m),
        _antenna_delta(setup),
    ]
    for system, own in types.items():
        for k in range(0, len(own), _TYPES_PER_LINE):
            start = "" if k else f"{system}  {len(own):3}"
            lines.append((f"{start:6} {' '.join(own[k : k + _TYPES_PER_LINE])}", "SYS / # / OBS TYPES"))
    lines.append(("DBHZ", "SIGNAL STRENGTH UNIT"))
    if len(time_ns) > 1:
        lines.append((f"{np.median(np.diff(time_ns)) / SECOND_NS:10.3f}", "INTERVAL"))
    for epoch, label in (0, "TIME OF FIRST OBS"), (-1, "TIME OF LAST OBS"):
        date, second = _calendar(int(time_ns[epoch]))
        lines.append(("".join(f"{part:6}" for part in date.timetuple()[:5]) + f"{second:13.7f}     GPS", label))
    lines += [(system, "SYS / PHASE SHIFT") for system in types if types[system]]  # blank: the alignment is not known
    slots = [f"R{prn:02} {channel:2} " for prn, channel in sorted(observations.glonass_channels.items())]
    for k in range(0, len(slots), 8):
        lines.append((f"{'' if k else len(slots):>3} " + "".join(slots[k : k + 8]), "GLONASS SLOT / FRQ #"))
    if slots:
        biases = {signal: f"{bias_m:8.3f}" for signal, bias_m in observations.glonass_biases_m.items()}
        fields = (f" C{signal} {biases.get(signal, ''):8}" for signal in ("1C", "1P", "2C", "2P"))
        lines.append(("".join(fields) if biases else "", "GLONASS COD/PHS/BIS"))
    lines.append(("", "END OF HEADER"))
    return _opening("OBSERVATION DATA", int(time_ns[0]), provenance) + "".join(_labelled(*line) for line in lines)


def _position(xyz_m: tuple[float, float, float] | None) -> tuple[str, str]:
    return "".join(f"{value:14.4f}" for value in xyz_m or (0, 0, 0)), "APPROX POSITION XYZ"


def _antenna_type(setup: Setup) -> tuple[str, str]:
    return f"{setup.antenna_serial:20.20}{setup.antenna}", "ANT # / TYPE"


def _antenna_delta(setup: Setup) -> tuple[str, str]:
    """Blank where the height is unknown."""
    east, north, up = setup.offset_enu_m
    return f"{up:14.4f}{east:14.4f}{north:14.4f}" if setup.height_known else "", "ANTENNA: DELTA H/E/N"


def _announcement(before: Setup, setup: Setup, time_ns: int) -> str:
    if setup.moving:
        return _epoch_line(time_ns, MOVING, 0)
    if setup is before and not setup.new_site:
        return ""
    records = [(setup.marker, "MARKER NAME"), _antenna_delta(setup)]
    records += [_antenna_type(setup)] * (setup.mounting != before.mounting)
    if setup.marker_xyz_m != before.marker_xyz_m:
        records += [_PLACE_COMMENT, _position(setup.marker_xyz_m)]
    flag = NEW_SITE if setup.new_site else NEW_HEADER
    return _epoch_line(time_ns, flag, len(records)) + "".join(_labelled(*record) for record in records)


def _epoch_line(time_ns: int, flag: int, count: int) -> str:
    date, second = _calendar(time_ns)
    return f"> {date:%Y %m %d %H %M}{second:11.7f}  {flag}{count:3}\n"


def _satellite_lines(observations: Observations, types: Types, epochs: range) -> tuple[Ints, Ints]:
    """A row of bytes for each epoch and satellite, and the row at which each epoch starts."""
    rows, keys = {}, {}
    for key, series in observations.signals.items():
        bounds = np.array([epochs.start, epochs.stop], series.epoch.dtype)
        rows[key] = own = slice(*np.searchsorted(series.epoch, bounds))
        keys[key] = series.epoch[own].astype(np.int64) * SATELLITE_LIMIT + 100 * SYSTEMS.index(key[0]) + series.prn[own]
    present = np.unique(np.concatenate([np.empty(0, np.int64), *keys.values()]))
    lines = np.full((len(present), 3 + FIELD_WIDTH * max(map(len, types.values())) + 1), SPACE, dtype=np.uint8)
    lines[:, :3] = satellite_names(present % SATELLITE_LIMIT).view(np.uint8).reshape(-1, 3)
    lines[:, -1] = ord("\n")
    for (system, signal), series in observations.signals.items():
        fields = _fields(series.take(rows[system, signal]), with_doppler=f"D{signal}" in types[system])
        column = 3 + FIELD_WIDTH * types[system].index(f"C{signal}")
        lines[np.searchsorted(present, keys[system, signal]), column : column + len(fields)] = fields.T
    return lines, np.searchsorted(present, np.arange(epochs.start, epochs.stop + 1) * SATELLITE_LIMIT)


def _fields(series: SignalSeries, with_doppler: bool) -> Ints:
    kinds = series.code_m, series.phase_cycles, *[series.doppler_hz] * with_doppler, series.cn0_dbhz
    fields = np.vstack([_field(values) for values in kinds])
    fields[FIELD_WIDTH + 14] = np.where(series.lli, ZERO + series.lli, SPACE)
    return fields


def _field(values: Floats) -> Ints:
    """(16, n) characters, blank for NaN and for what does not fit."""
    values = np.where(np.abs(values) <= _LARGEST, values, np.nan)
    text = np.full((FIELD_WIDTH, len(values)), SPACE, dtype=np.uint8)
    rest = np.rint(np.abs(np.nan_to_num(values.astype(float))) * 1000).astype(np.int64)
    sign = np.where(values < 0, ord("-"), SPACE)
    text[10] = ord(".")
    for column in (13, 12, 11, *range(9, -1, -1)):
        shown = (rest > 0) | (column >= 9)
        rest, digit = np.divmod(rest, 10)
        text[column] = np.where(shown, ZERO + digit, sign)
        sign = np.where(shown, sign, SPACE)
    text[:, np.isnan(values)] = SPACE
    return text
