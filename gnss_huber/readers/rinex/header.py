"""Header records: those at the top of a file, and those that events bring later."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from gnss_huber.core.antennas import igs_name
from gnss_huber.core.arrays import grouped
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.readers.files import Document
from gnss_huber.readers.files.text import decoded, printable

NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d+)?")
EITHER_DELTA = "ANTENNA: DELTA"  # cut short before H/E/N or X/Y/Z
# How two comments of `gnss-huber convert` begin
GPS_TIME_EVENTS, ANTENNA_PLACED = "EVENTS ARE IN GPS TIME", "THE STATION GAVE ITS ANTENNA'S PLACE"

_LABELS = (
    *("COMMENT", "END OF HEADER", "RINEX VERSION / TYPE", "MARKER NAME", "MARKER NUMBER", "REC # / TYPE / VERS"),
    *("ANT # / TYPE", "APPROX POSITION XYZ", "ANTENNA: DELTA H/E/N", "# / TYPES OF OBSERV", "SYS / # / OBS TYPES"),
    *("WAVELENGTH FACT L1/2", "SYS / SCALE FACTOR", "OBS SCALE FACTOR", "SIGNAL STRENGTH UNIT", "TIME OF FIRST OBS"),
    *("TIME OF LAST OBS", "GLONASS SLOT / FRQ #", "LEAP SECONDS", "ANTENNA: DELTA X/Y/Z", "ANTENNA: ZERODIR AZI"),
    *("SYS / DCBS APPLIED", "SYS / PCVS APPLIED"),
    # These have no effect, but begin as others do.
    *("MARKER TYPE", "SYS / PHASE SHIFT", "GLONASS COD/PHS/BIS", "TIME SYSTEM CORR", "ANTENNA: PHASECENTER"),
)
_LABEL_BY_LETTERS = {label.replace(" ", "").encode(): label for label in _LABELS}
_LABEL = re.compile(
    b"|".join(b" *".join(re.escape(bytes([letter])) for letter in letters) for letters in _LABEL_BY_LETTERS),
    re.IGNORECASE,
)
_FEWEST_LETTERS = 4

ANY_SYSTEM = ""  # the key of RINEX 2's one list of types
_FIRST_DATA = re.compile(rb">|(?: [ \d]\d){6}\.\d{7}  [01]|[A-Z ]?[ \d]\d(?: +\d+){6}.*\d[DEde][-+]\d+ *$")
_BLANK_LINES = re.compile(rb"[ \n]*\n")
_EPOCH_2 = re.compile(rb"^(?: [ \d]\d){6}[.,]\d{7}  [01]", re.MULTILINE)
_EPOCH_3 = re.compile(rb"^> *\d{4} .{15,24} [01] ", re.MULTILINE)
_TYPES_2, _TYPES_3 = "# / TYPES OF OBSERV", "SYS / # / OBS TYPES"
# RTKLIB's converters name their source so, and copy a u-blox's time marks, which have no clock error.
_EVENTS_IN_GPS_TIME = ("FORMAT: U-BLOX", GPS_TIME_EVENTS)
_MAX_HEADER_LINES = 20_000
_MAX_TYPES = 200


@dataclass(frozen=True)
class Record:
    label: str
    content: bytes

    def text(self, start: int = 0, stop: int | None = None) -> str:
        """Columns of the content. Writers pad accented text either to 60 bytes or to 60 letters."""
        part = decoded(self.content[start:stop]) if len(self.content) == 60 else decoded(self.content)[start:stop]
        return printable(part).rstrip()

    def numbers(self) -> list[float]:
        found = (float(re.sub("[dD]", "e", word).replace(",", ".")) for word in NUMBER.findall(self.text()))
        return [number for number in found if math.isfinite(number)]


def record_of(line: bytes) -> Record | None:
    """The record on a line, if its label is one that matters here, in any case and in or near its column."""
    line = line[:200].rstrip()
    letters = line[60:80].replace(b" ", b"").upper()
    if label := _LABEL_BY_LETTERS.get(letters) or _completed(letters):
        return Record(label, line[:60])
    found = list(_LABEL.finditer(line))
    if found and (found[-1].end() == len(line) or found[-1].start() == 60):
        record = Record(_LABEL_BY_LETTERS[found[-1][0].replace(b" ", b"").upper()], line[: found[-1].start()])
        return None if record.label == "END OF HEADER" and record.content.strip() else record
    return None


def _completed(letters: bytes) -> str | None:
    """The label that these first letters can only mean."""
    if len(letters) < _FEWEST_LETTERS:
        return None
    labels = [label for whole, label in _LABEL_BY_LETTERS.items() if whole.startswith(letters)]
    if len(labels) == 2 and all(label.startswith(EITHER_DELTA) for label in labels):
        return EITHER_DELTA
    return labels[0] if len(labels) == 1 else None


@dataclass(frozen=True)
class Header:
    name: str = ""  # of the file
    version: float = 0.0
    file_type: str = ""  # the words after the version
    types: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by system
    scales: dict[tuple[str, str], float] = field(default_factory=dict)  # by system and type; type "" stands for all
    wavelength_factors: dict[int, tuple[int, int]] = field(default_factory=dict)  # of L1 and L2 by PRN; 0 for the rest
    strength_in_dbhz: bool = True
    time_system: str = ""
    leap_s: int | None = None
    marker: str = ""
    receiver: str = ""
    antenna: str = ""
    xyz_m: tuple[float, float, float] | None = None
    offset_enu_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    height_known: bool = False
    antenna_placed: bool = False  # `xyz_m` was derived from the antenna's place, which holds whatever the height
    antenna_serial: str = ""
    antenna_azimuth_deg: float = 0.0
    events_in_gps_time: bool = False
    glonass_channels: dict[int, int] = field(default_factory=dict)
    warnings: tuple[Finding, ...] = ()

    def scale(self, system: str, name: str) -> float:
        keys = ((system, name), (system, ""), (ANY_SYSTEM, name), (ANY_SYSTEM, ""))
        return next((self.scales[key] for key in keys if key in self.scales), 1.0)


def read_header(document: Document) -> tuple[Header, int]:
    """The header, and the offset of the first byte after it."""
    data, position = document.data, 0
    records: list[Record] = []
    for _ in range(_MAX_HEADER_LINES):
        position = blank.end() if (blank := _BLANK_LINES.match(data, position)) else position
        if position >= len(data):
            break
        end = data.find(b"\n", position) + 1 or len(data)
        line = data[position : min(end, position + 200)]
        record = record_of(line)
        if record is None and _FIRST_DATA.match(line) and not line[68:].strip().isalpha() and b"/" not in line:
            return _header(records, document, position), position  # the last line of the header is missing
        if record is not None:
            if record.label == "END OF HEADER":
                return _header(records, document, end), end
            records.append(record)
        position = end
    raise GnssHuberError(Finding("header-cut", document.name))


def _header(records: list[Record], document: Document, body_at: int) -> Header:
    """A converted file may keep the other version's list of types beside its own. The epochs show which is its own."""
    if {_TYPES_2, _TYPES_3} <= {record.label for record in records}:
        body = document.data[body_at : body_at + 100_000]
        foreign = _TYPES_3 if len(_EPOCH_2.findall(body)) > len(_EPOCH_3.findall(body)) else _TYPES_2
        records = [record for record in records if record.label != foreign]
    return updated(Header(document.name), records)


def updated(header: Header, records: Iterable[Record]) -> Header:
    """The header after these records, which replace what they define and leave the rest."""
    groups = grouped((record.label, record) for record in records)
    for record in groups.pop(EITHER_DELTA, []):  # the height is required, and comes before the optional X/Y/Z
        groups.setdefault("ANTENNA: DELTA " + ("X/Y/Z" if "ANTENNA: DELTA H/E/N" in groups else "H/E/N"), [record])
    for label, group in groups.items():
        header = _apply(header, label, group)
    return header


def _apply(header: Header, label: str, group: list[Record]) -> Header:
    last = group[-1]
    match label:
        case "RINEX VERSION / TYPE":
            version = (last.numbers() or [0.0])[0]
            return replace(header, version=version, file_type=NUMBER.sub("", last.text(), 1).strip().upper())
        case "MARKER NAME":
            return replace(header, marker=last.text().strip())
        case "REC # / TYPE / VERS":
            return replace(header, receiver=last.text(20, 40).strip())
        case "ANT # / TYPE":
            return replace(header, antenna=igs_name(last.text(20, 40)), antenna_serial=last.text(0, 20).strip())
        case "ANTENNA: ZERODIR AZI" if len(last.numbers()) == 1:
            return replace(header, antenna_azimuth_deg=last.numbers()[0] % 360)
        case "COMMENT":
            texts = [record.text().strip().upper() for record in group]
            in_gps_time = header.events_in_gps_time or any(text.startswith(_EVENTS_IN_GPS_TIME) for text in texts)
            placed = header.antenna_placed or any(text.startswith(ANTENNA_PLACED) for text in texts)
            return replace(header, events_in_gps_time=in_gps_time, antenna_placed=placed)
        case "APPROX POSITION XYZ":
            x, y, z = (*last.numbers(), 0.0, 0.0, 0.0)[:3]
            return replace(header, xyz_m=(x, y, z) if len(last.numbers()) >= 3 and any((x, y, z)) else None)
        case "ANTENNA: DELTA H/E/N":
            return _with_offset(header, last)
        case "ANTENNA: DELTA X/Y/Z" if any(last.numbers()):
            return _warned(header, Finding("antenna-on-vehicle", header.name))
        case "SYS / DCBS APPLIED" | "SYS / PCVS APPLIED" if any(_names_a_program(record) for record in group):
            return _warned(header, Finding("corrections-applied", header.name, label=label))
        case "# / TYPES OF OBSERV" | "SYS / # / OBS TYPES":
            return _with_types(header, group, by_system=label.startswith("SYS"))
        case "SYS / SCALE FACTOR" | "OBS SCALE FACTOR":
            return replace(header, scales=_scales(header.scales, group, by_system=label.startswith("SYS")))
        case "WAVELENGTH FACT L1/2":
            return replace(header, wavelength_factors=_wavelength_factors(header.wavelength_factors, group))
        case "SIGNAL STRENGTH UNIT":
            return replace(header, strength_in_dbhz=not last.text().strip() or "DB" in last.text().upper())
        case "TIME OF FIRST OBS":
            return replace(header, time_system="".join(re.findall("[A-Z]{3}", last.text().upper())[:1]))
        case "LEAP SECONDS" if last.numbers() and "BD" not in last.text():
            return replace(header, leap_s=int(last.numbers()[0]))
        case "GLONASS SLOT / FRQ #":
            pairs = re.findall(r"R([ \d]\d) *([-+]?\d+)", " ".join(record.text().upper() for record in group))
            channels = {int(prn): int(channel) for prn, channel in pairs if -7 <= int(channel) <= 13}
            return replace(header, glonass_channels=header.glonass_channels | channels)
    return header


def _warned(header: Header, warning: Finding) -> Header:
    return header if warning in header.warnings else replace(header, warnings=(*header.warnings, warning))


def _names_a_program(record: Record) -> bool:
    return record.text(2, 19).strip().upper() not in ("", "NONE", "N/A", "UNKNOWN")


def _with_offset(header: Header, record: Record) -> Header:
    numbers, written = record.numbers(), bool(record.numbers())
    if len(numbers) < 3 and len(record.content) == 60:  # Fortran reads a blank field as zero
        columns = [Record("", record.content[start : start + 14]).numbers() for start in (0, 14, 28)]
        if [number for column in columns for number in column] == numbers and all(len(one) < 2 for one in columns):
            numbers = [sum(column) for column in columns]
    up, east, north = (*numbers, 0.0, 0.0, 0.0)[:3]
    if NUMBER.sub("", record.text()).strip(" m") or max(abs(up), abs(east), abs(north)) > 1e4:
        return replace(header, offset_enu_m=(0.0, 0.0, 0.0), height_known=False)
    return replace(header, offset_enu_m=(east, north, up), height_known=written)


def _list_start(text: str, by_system: bool) -> re.Match[str] | None:
    """The system, if the record has one, and the number that a list begins with. None on a continuation line."""
    return re.match(r" *([A-Z]) +(\d+)" if by_system else r" *()(\d+)", text)


def _with_types(header: Header, group: list[Record], by_system: bool) -> Header:
    if header.types and (ANY_SYSTEM in header.types) == by_system:  # an event brings the other version's list
        return header
    types: dict[str, list[str]] = {}
    announced: dict[str, int] = {}
    system = None
    for record in group:
        text = record.text().upper()
        if start := _list_start(text, by_system):
            system, text = start[1], text[start.end() :]
            types[system], announced[system] = [], int(start[2])
        if system is not None:
            types[system] += text.split()
    for system, names in types.items():
        if len(names) != announced[system]:
            of_system = Finding("for-system", system=system) if system else None
            due, listed = announced[system], len(names)
            warning = Finding("types-miscounted", header.name, of_system=of_system, announced=due, listed=listed)
            header = _warned(header, warning)
    lists = {system: tuple(names[:_MAX_TYPES]) for system, names in types.items() if names}
    return replace(header, types=header.types | lists)


def _scales(before: dict[tuple[str, str], float], group: list[Record], by_system: bool) -> dict[tuple[str, str], float]:
    scales, system, factor = dict(before), ANY_SYSTEM, 1.0
    for record in group:
        text = record.text().upper()
        start = _list_start(text, by_system)
        names = re.findall(r"\b[A-Z]\d[A-Z]?\b", text)
        if start:
            system, factor = start[1], float(start[2]) or 1.0
            if not names:
                scales = {key: value for key, value in scales.items() if key[0] != system} | {(system, ""): factor}
        scales |= {(system, name): factor for name in names}
    return scales


def _wavelength_factors(before: dict[int, tuple[int, int]], group: list[Record]) -> dict[int, tuple[int, int]]:
    factors = dict(before)
    for record in group:
        if found := re.match(r" *(\d) +(\d)(?: +(\d+))?(.*)", record.text().upper()):
            pair = int(found[1]), int(found[2])
            prns = [int(prn) for prn in re.findall(r"G? ?(\d\d?)", found[4])]
            factors = factors | dict.fromkeys(prns, pair) if prns else {0: pair}
    return factors
