"""One observation file, from its text to signal series in the order that it was written."""

from dataclasses import replace

import numpy as np

from gnss_huber._frozen import frozen
from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.observations import Setup, SignalSeries
from gnss_huber.core.signals import SYSTEM_NAMES
from gnss_huber.readers.files import Document
from gnss_huber.readers.rinex.dates import gps_time_ns
from gnss_huber.readers.rinex.epochs import EXTERNAL_EVENT, MOVING, NEW_SITE, POWER_FAILURE, EpochLines, find_epochs
from gnss_huber.readers.rinex.header import ANY_SYSTEM, Header, read_header, updated
from gnss_huber.readers.rinex.labels import record_of
from gnss_huber.readers.rinex.lines import BLANK, Lines
from gnss_huber.readers.rinex.records import FIELD_WIDTH, Layout, lay_out_2, lay_out_3, other_than_comments
from gnss_huber.readers.rinex.values import SkippedValues, read_signals

_OWN_TIME_SYSTEMS = {"R": "GLO", "C": "BDT"}  # what a file of one system uses unless it says otherwise


@frozen
class ObservationFile:
    """Epochs may repeat and be in any order. A series' row may hold a loss-of-lock flag and nothing else."""

    name: str
    header: Header
    time_ns: Ints  # (K,) GPS time
    power_failure: Mask  # (K,)
    signals: list[tuple[tuple[str, str], SignalSeries]]  # a signal comes again after each change of the types
    setups: list[Setup]  # the header's, then one for each event that changes it
    glonass_channels: dict[int, int]
    event_time_ns: Ints
    skipped: dict[str, int]
    warnings: list[str]


def read_observation_file(document: Document) -> ObservationFile:
    header, body_at = read_header(document)
    if not header.types:
        raise GnssHuberError(
            f"{document.name} does not say what its columns hold: the header has no SYS / # / OBS TYPES or "
            "# / TYPES OF OBSERV line. Convert or download the file again."
        )
    lines = Lines.of(document.data, body_at)
    epochs = find_epochs(lines, rinex_2=ANY_SYSTEM in header.types)
    time_ns = gps_time_ns(
        epochs.time_ns, header.time_system or _OWN_TIME_SYSTEMS.get(_system(header), ""), header.leap_s
    )
    headers = _headers(header, lines, epochs)

    tally, warnings = SkippedValues(), list(document.warnings)
    before = lines.take(np.arange(epochs.line[0] if len(epochs.line) else len(lines)))
    tally.damaged_at.append(other_than_comments(before))
    kept, signals, cut = np.zeros(len(time_ns), bool), [], False
    for rows, current in _spans(headers, len(time_ns)):
        layout = _lay_out(lines, epochs.take(rows), current)
        kept[rows], cut = layout.kept, layout.cut and rows.stop == len(kept)
        tally.damaged_at.append(
            lines.start[epochs.line[rows][-1:]] if layout.cut and not cut else layout.damaged_at[:0]
        )
        tally.damaged_at.append(layout.damaged_at)
        # A dropped epoch counts as the one before it, so that its loss-of-lock flags reach the next.
        index = np.count_nonzero(kept[: rows.start]) + np.cumsum(layout.kept) - 1
        signals += _tracks(document.name, layout, index.clip(0).astype(np.int32), current, tally, warnings)

    last = headers[max(headers)]
    warnings += [f"{document.name} {warning}" for warning in last.warnings]
    if cut and not document.warnings:
        warnings.append(
            f"{document.name} is cut off in its last epoch, at line "
            f"{line_number(document, lines.start[epochs.line[-1]])}, and that epoch is left out. "
            "If the file should be longer, copy or download it again."
        )
    if undated := int(np.count_nonzero((epochs.flag == EXTERNAL_EVENT) & ~epochs.dated)):
        warnings.append(
            f"{document.name} has {undated} external event{'s' * (undated > 1)} (epoch flag 5) without a time, which "
            "can get no position. If events matter, convert the log again."
        )
    warnings += _damage_warnings(document, np.concatenate(tally.damaged_at))
    return ObservationFile(
        name=document.name,
        header=header,
        time_ns=time_ns[kept],
        power_failure=_power_failures(epochs, kept),
        signals=signals if kept.any() else [],
        setups=_setups(headers, epochs, kept),
        glonass_channels=last.glonass_channels,
        event_time_ns=time_ns[(epochs.flag == EXTERNAL_EVENT) & epochs.dated],
        skipped=+tally.skipped,
        warnings=warnings,
    )


def line_number(document: Document, offset: int) -> int:
    return document.first_line + document.data.count(b"\n", 0, offset)


def _system(header: Header) -> str:
    """The one system of the file, or GPS if it has several."""
    named = header.file_type[20:].strip()
    return "R" if named.startswith("GLO") else named[0] if named[:1] in tuple("RECJS") else "G"


def _headers(header: Header, lines: Lines, epochs: EpochLines) -> dict[int, Header]:
    """The header in force after each event, by the event's row; the file's own is at −1."""
    headers = {-1: header}
    for row in np.flatnonzero(epochs.events):
        records = (record_of(lines.text(line)) for line in range(epochs.line[row] + 1, epochs.stop[row]))
        header = headers[int(row)] = updated(header, filter(None, records))
    return headers


def _spans(headers: dict[int, Header], count: int) -> list[tuple[slice, Header]]:
    """Runs of epochs whose values mean the same."""
    starts: list[tuple[int, Header]] = []
    meaning = None
    for row, header in headers.items():
        if (new := (header.types, header.scales, header.wavelength_factors, header.strength_in_dbhz)) != meaning:
            starts.append((max(row, 0), header))
            meaning = new
    stops = [row for row, _ in starts[1:]] + [count]
    return [(slice(row, stop), header) for (row, header), stop in zip(starts, stops, strict=True) if stop > row]


def _lay_out(lines: Lines, epochs: EpochLines, header: Header) -> Layout:
    if ANY_SYSTEM in header.types:
        return lay_out_2(lines, epochs, len(header.types[ANY_SYSTEM]), _system(header))
    return lay_out_3(lines, epochs)


def _tracks(
    name: str, layout: Layout, epoch_index: Ints, header: Header, tally: SkippedValues, warnings: list[str]
) -> list[tuple[tuple[str, str], SignalSeries]]:
    signals = []
    for letter in np.flatnonzero(np.bincount(layout.records.system)):
        system, records = chr(letter), layout.records.take(layout.records.system == letter)
        records = replace(records, epoch=epoch_index[records.epoch])
        records = records.take(np.argsort(records.epoch.astype(np.int64) * 256 + records.prn, kind="stable"))
        if ANY_SYSTEM not in header.types:
            own = layout.lines.take(records.line)
            types = header.types.get(system, ())
            # Values beyond the listed types show that the list is wrong, and then any column may be mislabelled.
            beyond = own.numbers(3 + FIELD_WIDTH * len(types), 14).decimals > BLANK
            if system in SYSTEM_NAMES and (not types or np.mean(beyond) > 0.1):
                warnings.append(
                    f"{name} has {SYSTEM_NAMES[system]} values for which its header lists no type, and they are left "
                    "out. Mend SYS / # / OBS TYPES, or convert the file again."
                )
            if not types:
                tally.skipped["lines of a system that the header lacks"] += len(own)
                continue
        found = read_signals(layout.lines, records, system, header, tally)
        signals += [((system, signal), series) for signal, series in found.items()]
    return signals


def _power_failures(epochs: EpochLines, kept: Mask) -> Mask:
    """The flag of a dropped epoch goes to the next."""
    failures = np.zeros(np.count_nonzero(kept) + 1, bool)
    failures[(np.cumsum(kept) - kept)[epochs.flag == POWER_FAILURE]] = True
    return failures[:-1]


def _setups(headers: dict[int, Header], epochs: EpochLines, kept: Mask) -> list[Setup]:
    epochs_before = np.cumsum(kept)
    setups: list[Setup] = []
    for row, header in headers.items():
        setup = Setup(
            0,
            header.marker,
            header.antenna,
            header.offset_enu_m,
            height_known=header.height_known,
            antenna_serial=header.antenna_serial,
            antenna_azimuth_deg=header.antenna_azimuth_deg,
        )
        if row >= 0:
            flag, last = int(epochs.flag[row]), setups[-1]
            moving = flag == MOVING or (last.moving and flag != NEW_SITE)
            setup = replace(setup, first_epoch=int(epochs_before[row]), moving=moving, new_site=flag == NEW_SITE)
            if flag != NEW_SITE and setup == replace(last, first_epoch=setup.first_epoch, new_site=False):
                continue
        setups.append(setup)
    return setups


def _damage_warnings(document: Document, offsets: Ints) -> list[str]:
    if document.warnings:  # a cut download explains its own last line
        offsets = offsets[offsets <= document.data.rfind(b"\n")]
    if not len(offsets):
        return []
    others = len(np.unique(offsets)) - 1
    return [
        f"{document.name} is damaged at line {line_number(document, offsets.min())}"
        f"{f' and at {others} more' if others else ''}: records are missing, surplus or unreadable. "
        "What is sound is used. If much is lost, convert or download the file again."
    ]
