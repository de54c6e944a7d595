"""One observation file, from its text to signal series in the order that it was written."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import displaced
from gnss_huber.core.observations import Setup, SignalSeries
from gnss_huber.core.signals import SYSTEM_NAMES
from gnss_huber.readers.files import Document
from gnss_huber.readers.rinex.header import ANY_SYSTEM, Header, read_header, record_of, updated
from gnss_huber.readers.rinex.lines import Lines
from gnss_huber.readers.rinex.records import (
    EXTERNAL_EVENT,
    MOVING,
    NEW_SITE,
    POWER_FAILURE,
    SLIP_RECORDS,
    EpochLines,
    Layout,
    find_epochs,
    lay_out_2,
    lay_out_3,
    other_than_comments,
)
from gnss_huber.readers.rinex.values import SkippedValues, SystemValues
from gnss_huber.readers.times import gps_time_ns

_OWN_TIME_SYSTEMS = {"R": "GLO", "C": "BDT"}  # what a file of one system uses unless it says otherwise
_BLANK_RUN_2 = 1000  # in RINEX 2 blank lines are missing values, and no epoch has this many lines


@dataclass(frozen=True)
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
    passed_over: dict[str, int]
    warnings: list[Finding]
    glonass_biases_m: dict[str, float] = field(default_factory=dict)


def read_observation_file(first: Document, rest: Iterable[Document] = ()) -> ObservationFile:
    """`rest` are the further parts of a long file."""
    header, body_at = read_header(first)
    if not header.types:
        raise GnssHuberError(Finding("no-observation-types", first.name))
    body, document = _Body(header), first
    body.add(first, body_at)
    for document in rest:
        body.add(document, 0)
    epochs, kept, warnings = EpochLines.joined(body.epochs), np.concatenate(body.kept), list(document.warnings)
    time_system = header.time_system or _OWN_TIME_SYSTEMS.get(_system(header), "")
    time_ns = gps_time_ns(epochs.time_ns, time_system, header.leap_s)
    signals = []
    for _, by_system in body.spans:
        for system in sorted(by_system):
            signals += _signals_of(document.name, by_system.pop(system), body.tally, warnings)

    body.tally.passed_over["epochs of cycle slip records (flag 6): not read"] = int(np.sum(epochs.flag == SLIP_RECORDS))
    warnings += body.header.warnings
    if body.cut_line and not document.warnings:
        warnings.append(Finding("last-epoch-cut", document.name, line=body.cut_line))
    if undated := int(np.count_nonzero((epochs.flag == EXTERNAL_EVENT) & ~epochs.dated)):
        warnings.append(Finding("rinex-events-undated", document.name, count=undated))
    if body.damaged_count:
        others = Finding("more-lines", count=body.damaged_count - 1) if body.damaged_count > 1 else None
        warnings.append(Finding("rinex-damaged", document.name, line=body.damaged_line, others=others))
    return ObservationFile(
        name=document.name,
        header=header,
        time_ns=time_ns[kept],
        power_failure=_power_failures(epochs, kept),
        signals=signals if kept.any() else [],
        setups=_setups(body.headers, epochs, kept),
        glonass_channels=body.header.glonass_channels,
        event_time_ns=time_ns[(epochs.flag == EXTERNAL_EVENT) & epochs.dated],
        skipped=+body.tally.skipped,
        passed_over=+body.tally.passed_over,
        warnings=warnings,
    )


class _Body:
    """What the parts of a file have held so far. None of their text is kept."""

    def __init__(self, header: Header) -> None:
        self.header = header  # the one in force
        self.headers = {-1: header}  # as `_headers` has them, by the row among all the epochs
        self.epochs: list[EpochLines] = []
        self.kept: list[Mask] = []
        self.spans: list[tuple[Header, dict[str, SystemValues]]] = []
        self.tally = SkippedValues()
        self.damaged_line, self.damaged_count = 0, 0  # the first, and how many
        self.cut_line = 0  # of a last epoch that is incomplete

    def add(self, part: Document, offset: int) -> None:
        rinex_2 = ANY_SYSTEM in self.header.types
        lines = Lines.of(part.data, offset, _BLANK_RUN_2 * rinex_2)
        epochs = find_epochs(lines, rinex_2)
        headers = _headers(self.header, lines, epochs)
        # The line that the next part begins with shows here only whether a gap follows the last epoch.
        own_lines = len(lines) - part.continues
        own = epochs.line < own_lines
        before = lines.take(np.arange(epochs.line[0] if len(epochs.line) else len(lines)))
        self.tally.damaged_at = damaged_at = [other_than_comments(before)]
        kept, cut, earlier = np.zeros(len(own), bool), False, sum(map(np.count_nonzero, self.kept))
        for rows, current in _spans(headers, len(own)):
            layout = _lay_out(lines, epochs.take(rows), current)
            kept[rows], cut = layout.kept, layout.cut and rows.stop == len(kept) and not part.continues
            damaged_at += [layout.damaged_at] + [lines.start[epochs.line[rows][-1:]]] * (layout.cut and not cut)
            # A dropped epoch counts as the one before it, so that its loss-of-lock flags reach the next.
            index = earlier + np.count_nonzero(kept[: rows.start]) + np.cumsum(layout.kept) - 1
            self._add_values(layout, index.clip(0).astype(np.int32), current)

        if part.warnings and not part.data.endswith(b"\n"):  # a cut download explains its own last line
            own_lines -= 1
        damaged = np.unique(np.searchsorted(lines.start, np.concatenate(damaged_at)))
        if len(damaged := damaged[damaged < own_lines]):
            self.damaged_line = self.damaged_line or part.line_at(lines.start[damaged[0]])
            self.damaged_count += len(damaged)
        self.cut_line = part.line_at(lines.start[epochs.line[-1]]) if cut else 0
        first_row = sum(map(len, self.kept))
        self.headers |= {first_row + row: header for row, header in headers.items() if row >= 0}
        self.header = headers[max(headers)]
        self.epochs.append(epochs.take(own))
        self.kept.append(kept[own])

    def _add_values(self, layout: Layout, epoch_index: Ints, header: Header) -> None:
        if not self.spans or _meaning(self.spans[-1][0]) != _meaning(header):
            self.spans.append((header, {}))
        header, by_system = self.spans[-1]
        for letter in np.flatnonzero(np.bincount(layout.records.system)):
            system, records = chr(letter), layout.records.take(np.flatnonzero(layout.records.system == letter))
            records = replace(records, epoch=epoch_index[records.epoch])
            records = records.take(np.argsort(records.epoch.astype(np.int64) * 256 + records.prn, kind="stable"))
            by_system.setdefault(system, SystemValues(system, header)).add(layout.lines, records, self.tally)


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


def _meaning(header: Header) -> tuple[object, ...]:
    return header.types, header.scales, header.wavelength_factors, header.strength_in_dbhz


def _spans(headers: dict[int, Header], count: int) -> list[tuple[slice, Header]]:
    """Runs of epochs whose values mean the same."""
    starts: list[tuple[int, Header]] = []
    for row, header in headers.items():
        if not starts or _meaning(header) != _meaning(starts[-1][1]):
            starts.append((max(row, 0), header))
    stops = [row for row, _ in starts[1:]] + [count]
    return [(slice(row, stop), header) for (row, header), stop in zip(starts, stops, strict=True) if stop > row]


def _lay_out(lines: Lines, epochs: EpochLines, header: Header) -> Layout:
    if ANY_SYSTEM in header.types:
        return lay_out_2(lines, epochs, len(header.types[ANY_SYSTEM]), _system(header))
    return lay_out_3(lines, epochs)


def _signals_of(
    name: str, values: SystemValues, tally: SkippedValues, warnings: list[Finding]
) -> list[tuple[tuple[str, str], SignalSeries]]:
    # Values beyond the listed types show that the list is wrong, and then any column may be mislabelled.
    if values.system in SYSTEM_NAMES and (not values.names or values.beyond / len(values) > 0.1):
        warnings.append(Finding("values-without-type", name, system=SYSTEM_NAMES[values.system]))
    if not values.names:
        tally.skipped["lines of a system that the header lacks"] += len(values)
    return [((values.system, signal), series) for signal, series in values.signals(tally).items()]


def _power_failures(epochs: EpochLines, kept: Mask) -> Mask:
    """The flag of a dropped epoch goes to the next."""
    failures = np.zeros(np.count_nonzero(kept) + 1, bool)
    failures[(np.cumsum(kept) - kept)[epochs.flag == POWER_FAILURE]] = True
    return failures[:-1]


def _setups(headers: dict[int, Header], epochs: EpochLines, kept: Mask) -> list[Setup]:
    epochs_before = np.cumsum(kept)
    setups: list[Setup] = []
    for row, header in headers.items():
        marker_m = header.xyz_m if header.antenna_placed else None
        setup = Setup(
            0,
            header.marker,
            header.antenna,
            header.offset_enu_m,
            height_known=header.height_known,
            antenna_xyz_m=displaced(marker_m, header.offset_enu_m) if marker_m else None,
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
