"""Header records: those at the top of a file, and those that events bring later."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.readers.files import Document
from gnss_huber.readers.files.text import decoded, printable

ANY_SYSTEM = ""  # the key of RINEX 2's one list of types

_LABELS = (
    *("COMMENT", "END OF HEADER", "RINEX VERSION / TYPE", "MARKER NAME", "MARKER NUMBER", "REC # / TYPE / VERS"),
    *("ANT # / TYPE", "APPROX POSITION XYZ", "ANTENNA: DELTA H/E/N", "# / TYPES OF OBSERV", "SYS / # / OBS TYPES"),
    *("WAVELENGTH FACT L1/2", "SYS / SCALE FACTOR", "OBS SCALE FACTOR", "SIGNAL STRENGTH UNIT", "TIME OF FIRST OBS"),
    *("TIME OF LAST OBS", "GLONASS SLOT / FRQ #", "LEAP SECONDS", "ANTENNA: DELTA X/Y/Z"),
    *("SYS / DCBS APPLIED", "SYS / PCVS APPLIED"),
)
_LABEL_BY_LETTERS = {label.replace(" ", "").encode(): label for label in _LABELS}
_LABEL = re.compile(
    b"|".join(b" *".join(re.escape(bytes([letter])) for letter in letters) for letters in _LABEL_BY_LETTERS),
    re.IGNORECASE,
)
_FIRST_DATA = re.compile(rb">|(?: [ \d]\d){6}\.\d{7}  [01]|[A-Z ]?[ \d]\d(?: +\d+){6}.*\d[DEde][-+]\d+ *$")
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d+)?")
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
        found = (float(re.sub("[dD]", "e", word).replace(",", ".")) for word in _NUMBER.findall(self.text()))
        return [number for number in found if math.isfinite(number)]


@dataclass(frozen=True)
class Header:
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
    glonass_channels: dict[int, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()  # each continues a sentence that starts with the file's name

    def scale(self, system: str, name: str) -> float:
        keys = ((system, name), (system, ""), (ANY_SYSTEM, name), (ANY_SYSTEM, ""))
        return next((self.scales[key] for key in keys if key in self.scales), 1.0)


def record_of(line: bytes) -> Record | None:
    """The record on a line, if its label is one that matters here, in any case and in or near its column."""
    line = line[:200].rstrip()
    if label := _LABEL_BY_LETTERS.get(line[60:80].replace(b" ", b"").upper()):
        return Record(label, line[:60])
    found = list(_LABEL.finditer(line))
    if found and (found[-1].end() == len(line) or found[-1].start() == 60):
        return Record(_LABEL_BY_LETTERS[found[-1][0].replace(b" ", b"").upper()], line[: found[-1].start()])
    return None


def read_header(document: Document) -> tuple[Header, int]:
    """The header, and the offset of the first byte after it."""
    data, position = document.data, 0
    records: list[Record] = []
    for _ in range(_MAX_HEADER_LINES):
        if position >= len(data):
            break
        end = data.find(b"\n", position) + 1 or len(data)
        line = data[position : min(end, position + 200)]
        record = record_of(line)
        if record is None and _FIRST_DATA.match(line) and not line[68:].strip().isalpha() and b"/" not in line:
            return updated(Header(), records), position  # the last line of the header is missing
        if record is not None:
            if record.label == "END OF HEADER":
                return updated(Header(), records), end
            records.append(record)
        position = end
    raise GnssHuberError(f"{document.name} is cut off inside its header, before any data. Copy or download it again.")


def updated(header: Header, records: Iterable[Record]) -> Header:
    """The header after these records, which replace what they define and leave the rest."""
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(record.label, []).append(record)
    for label, group in groups.items():
        header = _apply(header, label, group)
    return header


def _apply(header: Header, label: str, group: list[Record]) -> Header:
    last = group[-1]
    match label:
        case "RINEX VERSION / TYPE":
            version = (last.numbers() or [0.0])[0]
            return replace(header, version=version, file_type=_NUMBER.sub("", last.text(), 1).strip().upper())
        case "MARKER NAME":
            return replace(header, marker=last.text().strip())
        case "REC # / TYPE / VERS":
            return replace(header, receiver=last.text(20, 40).strip())
        case "ANT # / TYPE":
            return replace(header, antenna=_antenna_name(last.text(20, 40)))
        case "APPROX POSITION XYZ":
            x, y, z = (*last.numbers(), 0.0, 0.0, 0.0)[:3]
            return replace(header, xyz_m=(x, y, z) if len(last.numbers()) >= 3 and any((x, y, z)) else None)
        case "ANTENNA: DELTA H/E/N":
            return _with_offset(header, last)
        case "ANTENNA: DELTA X/Y/Z" if any(last.numbers()):
            return _warned(
                header,
                "gives the antenna's place on a vehicle (ANTENNA: DELTA X/Y/Z), which needs the vehicle's attitude "
                "and is not applied. Apply it to the positions yourself.",
            )
        case "SYS / DCBS APPLIED" | "SYS / PCVS APPLIED" if any(_names_a_program(record) for record in group):
            return _warned(
                header,
                f"has corrections applied to its values ({label}). Unless the other receiver's file has the same "
                "ones, they bias the baseline: use the uncorrected file.",
            )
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


def _warned(header: Header, warning: str) -> Header:
    return header if warning in header.warnings else replace(header, warnings=(*header.warnings, warning))


def _names_a_program(record: Record) -> bool:
    return record.text(2, 19).strip().upper() not in ("", "NONE", "N/A", "UNKNOWN")


def _antenna_name(text: str) -> str:
    """With the radome in its columns, also where it was typed after a single space."""
    words = text.split()
    if len(words) == 2 and len(words[0]) <= 15 and re.fullmatch("[A-Z]{4}", words[1]):
        return f"{words[0]:16}{words[1]}"
    return text.strip().ljust(20) if words else ""


def _with_offset(header: Header, record: Record) -> Header:
    numbers = record.numbers()
    if len(numbers) < 3 and len(record.content) == 60:  # Fortran reads a blank field as zero
        columns = [Record("", record.content[start : start + 14]).numbers() for start in (0, 14, 28)]
        if [number for column in columns for number in column] == numbers and all(len(one) < 2 for one in columns):
            numbers = [sum(column) for column in columns]
    up, east, north = (*numbers, 0.0, 0.0, 0.0)[:3]
    if _NUMBER.sub("", record.text()).strip(" m") or max(abs(up), abs(east), abs(north)) > 1e4:
        return _warned(
            replace(header, offset_enu_m=(0.0, 0.0, 0.0)),
            f"has an antenna height that cannot be read ({' '.join(record.text().split())}), so zero is used. "
            "Give the height with --rover-height or --base-height.",
        )
    return replace(header, offset_enu_m=(east, north, up))


def _with_types(header: Header, group: list[Record], by_system: bool) -> Header:
    types: dict[str, list[str]] = {}
    announced: dict[str, int] = {}
    system = None
    for record in group:
        text = record.text().upper()
        if start := re.match(r" *([A-Z]) +(\d+)" if by_system else r" *()(\d+)", text):
            system, text = start[1], text[start.end() :]
            types[system], announced[system] = [], int(start[2])
        if system is not None:
            types[system] += text.split()
    for system, names in types.items():
        if len(names) != announced[system]:
            header = _warned(
                header,
                f"announces {announced[system]} observation types{f' for {system}' if system else ''} and lists "
                f"{len(names)}. The list is used; check it against the data, or convert the file again.",
            )
    kept = {system: names for system, names in header.types.items() if (system != ANY_SYSTEM) == by_system}
    return replace(header, types=kept | {system: tuple(names[:_MAX_TYPES]) for system, names in types.items() if names})


def _scales(before: dict[tuple[str, str], float], group: list[Record], by_system: bool) -> dict[tuple[str, str], float]:
    scales, system, factor = dict(before), ANY_SYSTEM, 1.0
    for record in group:
        text = record.text().upper()
        start = re.match(r" *([A-Z]) +(\d+)" if by_system else r" *()(\d+)", text)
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
