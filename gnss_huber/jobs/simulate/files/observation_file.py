"""Observations as a RINEX 3.04 file, formatted as arrays of bytes a few thousand epochs at a time."""

from collections import deque
from pathlib import Path

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.observations import Observations, Setup
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS, satellite_names
from gnss_huber.core.times import SECOND_NS
from gnss_huber.jobs.simulate.files.text import calendar, labelled, opening

_CHUNK_EPOCHS = 1000
_BLANK, _ZERO = ord(" "), ord("0")
_FIELD = 16  # F14.3, then the loss-of-lock and strength digits


def write_observations(path: Path, observations: Observations, progress: Progress = silent) -> None:
    signals = {system: [signal for own, signal in observations.signals if own == system] for system in SYSTEMS}
    setups = {setup.first_epoch: setup for setup in observations.setups}
    events = deque(observations.event_time_ns)
    count = len(observations.time_ns)
    with path.open("wb") as file:
        file.write(_header(observations, signals).encode("ascii", "replace"))
        for first in range(0, count, _CHUNK_EPOCHS):
            epochs = range(first, min(first + _CHUNK_EPOCHS, count))
            lines, starts = _satellite_lines(observations, signals, epochs)
            for epoch, start, end in zip(epochs, starts[:-1], starts[1:], strict=True):
                time_ns, text = int(observations.time_ns[epoch]), ""
                while events and events[0] <= time_ns:
                    text += _epoch_line(events.popleft(), 5, 0)
                if epoch in setups:
                    text += _announcement(setups[epoch], time_ns)
                text += _epoch_line(time_ns, int(observations.power_failure[epoch]), end - start)
                file.write(text.encode("ascii", "replace") + lines[start:end].tobytes())
            progress(f"Writing {path.name}", epochs.stop / count)


def _header(observations: Observations, signals: dict[str, list[str]]) -> str:
    setup, time_ns = observations.setups[0], observations.time_ns
    lines = [
        (setup.marker, "MARKER NAME"),
        ("NON_PHYSICAL", "MARKER TYPE"),
        ("", "OBSERVER / AGENCY"),
        (f"{'':20}{observations.receiver}", "REC # / TYPE / VERS"),
        (f"{'':20}{setup.antenna}", "ANT # / TYPE"),
        ("".join(f"{value:14.4f}" for value in observations.header_xyz_m or (0, 0, 0)), "APPROX POSITION XYZ"),
        _antenna_delta(setup),
    ]
    for system, own in signals.items():
        if own:
            types = "".join(f" {kind}{signal}" for signal in own for kind in "CLS")
            lines.append((f"{system}  {3 * len(own):3}{types}", "SYS / # / OBS TYPES"))
    lines.append(("DBHZ", "SIGNAL STRENGTH UNIT"))
    if len(time_ns) > 1:
        lines.append((f"{np.diff(time_ns).min() / SECOND_NS:10.3f}", "INTERVAL"))
    for epoch, label in (0, "TIME OF FIRST OBS"), (-1, "TIME OF LAST OBS"):
        date, second = calendar(int(time_ns[epoch]))
        lines.append(("".join(f"{part:6}" for part in date.timetuple()[:5]) + f"{second:13.7f}     GPS", label))
    lines += [(f"{system} L{signal} {0:8.5f}", "SYS / PHASE SHIFT") for system, signal in observations.signals]
    slots = [f"R{prn:02} {channel:2} " for prn, channel in sorted(observations.glonass_channels.items())]
    for k in range(0, len(slots), 8):
        lines.append((f"{'' if k else len(slots):>3} " + "".join(slots[k : k + 8]), "GLONASS SLOT / FRQ #"))
    if slots:
        lines.append(("".join(f" {code} {0:8.3f}" for code in ("C1C", "C1P", "C2C", "C2P")), "GLONASS COD/PHS/BIS"))
    lines.append(("", "END OF HEADER"))
    return opening("OBSERVATION DATA", int(time_ns[0])) + "".join(labelled(*line) for line in lines)


def _antenna_delta(setup: Setup) -> tuple[str, str]:
    east, north, up = setup.offset_enu_m
    return f"{up:14.4f}{east:14.4f}{north:14.4f}", "ANTENNA: DELTA H/E/N"


def _announcement(setup: Setup, time_ns: int) -> str:
    if setup.new_site:
        return _epoch_line(time_ns, 3, 2) + labelled(setup.marker, "MARKER NAME") + labelled(*_antenna_delta(setup))
    return _epoch_line(time_ns, 2, 0) if setup.moving else ""


def _epoch_line(time_ns: int, flag: int, count: int) -> str:
    date, second = calendar(time_ns)
    return f"> {date:%Y %m %d %H %M}{second:11.7f}  {flag}{count:3}\n"


def _satellite_lines(observations: Observations, signals: dict[str, list[str]], epochs: range) -> tuple[Ints, Ints]:
    """A row of bytes for each epoch and satellite, and the row at which each epoch starts."""
    rows, keys = {}, {}
    for key, series in observations.signals.items():
        rows[key] = own = slice(
            *np.searchsorted(series.epoch, np.array([epochs.start, epochs.stop], series.epoch.dtype))
        )
        keys[key] = series.epoch[own].astype(np.int64) * SATELLITE_LIMIT + 100 * SYSTEMS.index(key[0]) + series.prn[own]
    present = np.unique(np.concatenate([np.empty(0, np.int64), *keys.values()]))
    lines = np.full((len(present), 3 + 3 * _FIELD * max(map(len, signals.values())) + 1), _BLANK, dtype=np.uint8)
    lines[:, :3] = satellite_names(present % SATELLITE_LIMIT).view(np.uint8).reshape(-1, 3)
    lines[:, -1] = ord("\n")
    for key, series in observations.signals.items():
        own, column = rows[key], 3 + 3 * _FIELD * signals[key[0]].index(key[1])
        fields = np.vstack([_field(values[own]) for values in (series.code_m, series.phase_cycles, series.cn0_dbhz)])
        fields[_FIELD + 14] = np.where(series.lli[own], _ZERO + series.lli[own], _BLANK)
        lines[np.searchsorted(present, keys[key]), column : column + 3 * _FIELD] = fields.T
    return lines, np.searchsorted(present, np.arange(epochs.start, epochs.stop + 1) * SATELLITE_LIMIT)


def _field(values: Floats) -> Ints:
    """(16, n) characters, blank for NaN."""
    text = np.full((_FIELD, len(values)), _BLANK, dtype=np.uint8)
    rest = np.rint(np.abs(np.nan_to_num(values.astype(float))) * 1000).astype(np.int64)
    sign = np.where(values < 0, ord("-"), _BLANK)
    text[10] = ord(".")
    for column in (13, 12, 11, *range(9, -1, -1)):
        shown = (rest > 0) | (column >= 9)
        rest, digit = np.divmod(rest, 10)
        text[column] = np.where(shown, _ZERO + digit, sign)
        sign = np.where(shown, sign, _BLANK)
    text[:, np.isnan(values)] = _BLANK
    return text
