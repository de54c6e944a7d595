"""A field book: which point the rover stood on, from when to when, and on how long a pole."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from gnss_huber.core.errors import BadValueError, GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import DAY_NS, SECOND_NS, to_datetime
from gnss_huber.readers.rinex.dates import gps_time_ns
from gnss_huber.settings.parsing.moments import GPS_TIME, ZONE, is_time_of_day, moment_ns, offsets_s, time_zone
from gnss_huber.settings.parsing.scalars import DEGREES, METRES, number, number_within, plain

# What Cyrillic and East Asian code pages turn into when they are read as Windows-1252
_GARBLED = re.compile(r"\S*([¡-ÿ]{3}|[ƒ†‡ˆ‰¤¦¨¬¯¸\ue000-\uf8ff\ufffd])\S*")
Span = tuple[int, int]

_FIRST_SERIAL_DAY = 29_226  # 1980-01-06, as spreadsheets count days
_ZONED = re.compile(rf"(.*\d:\d\d(?:[.,]\d+)?(?:\s*[AP]M)?)\s*\(?({ZONE})\)?")
_NUMERIC_DATE = re.compile(r"(\d\d?)([-./])\s?(\d\d?)\2\s?(\d{4}|\d\d)\b\.?(.*)")
# The titles of each column, the likeliest to be meant first. Emlid Flow's are among them.
_TITLES = {
    "name": "name, point name, point, point id, point number, point no, station, marker, mark, pt, id, number, no",
    "start": "averaging start, start, start time, time start, started, begin, begin time, from",
    "end": "averaging end, end, end time, time end, ended, stop time, finish, stop, to, until",
    "date": "date, day, start date",
    "height": "antenna height, ant height, antenna ht, ant ht, pole height, rod height, instrument height, hi, height",
    "unit": "antenna height units, antenna height unit, height units, height unit, units, unit",
    "description": "description, desc, remark, remarks, note, notes, comment",
    "code": "code, feature code",
    "zone": "time zone, zone",
    "tilt": "tilt angle, tilt",
    "device": "device type",
}
_NEEDED = ("name", "start", "end")
_UNTITLED = (*_NEEDED, "height", "description")
_COORDINATES = {"easting", "northing", "latitude", "longitude", "lat", "lon", "x", "y"}
_UNIT = "met(?:re|er)s|us ?(?:survey )?(?:ft|feet)|" + "|".join(METRES)
_QUALIFIED = re.compile(
    rf"(.+?)[\s_(\[]+(?:in )?({ZONE}|local(?: time)?|{_UNIT})[)\]]?",
    re.I,
)
_CLOCK = re.compile(r"\d:\d\d")

Line = tuple[int, list[str]]  # its number and its cells


@dataclass(frozen=True)
class Visit:
    name: str
    start_ns: int  # GPS time
    end_ns: int
    antenna_height_m: float | None = None
    description: str = ""
    tilt_deg: float = 0.0  # of the pole
    device: str = ""
    zoned: bool = True  # whether anything said which zone its times are in
    line: int = field(default=0, compare=False)


@dataclass(frozen=True)
class FieldBook:
    name: str
    visits: tuple[Visit, ...]  # no two overlap
    to_phase_centre: bool  # whether its heights include the receiver's own offset, as Emlid Flow's do
    warnings: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class BookTable:
    rows: list[tuple[int, dict[str, str]]]  # each with its line's number, and its cells by the keys of _TITLES
    qualifiers: dict[str, str]  # the unit or the zone that a column's title names
    is_emlid: bool


def read_field_book(name: str, text: str, zone: str | None, data: Span) -> FieldBook:
    """`zone` is that of times which name none, by default UTC. `data` is the rover's span."""
    table = read_table(name, text)
    visits, timeless = [], []
    for line, row in table.rows:
        if not row["start"] and not row["end"]:  # a point that was typed in or staked out, or a remark
            timeless += [row["name"]] * bool(row["name"])
            continue
        try:
            visits.append(_visit(line, row, table, zone, data))
        except BadValueError as error:
            raise GnssHuberError(Finding("bad-row", file=name, line=line, problem=error)) from None
    if not visits:
        raise GnssHuberError(Finding("book-without-visits", file=name))
    visits = sorted(dict.fromkeys(visits), key=lambda visit: (visit.start_ns, visit.end_ns))
    for one, other in pairwise(visits):
        if other.start_ns < one.end_ns or other.start_ns == one.start_ns:
            lines, points = (one.line, other.line), (one.name, other.name)
            raise GnssHuberError(Finding("visits-overlap", name, [other.start_ns], lines=lines, points=points))
    warnings = [Finding("points-without-times", file=name, points=timeless)] if timeless else []
    if garbled := _GARBLED.search(" ".join(f"{visit.name} {visit.description}" for visit in visits)):
        warnings.append(Finding("garbled-text", file=name, text=garbled[0]))
    return FieldBook(name, tuple(visits), table.is_emlid, tuple(warnings))


def _visit(line: int, row: dict[str, str], table: BookTable, zone: str | None, data: Span) -> Visit:
    if lacking := [key for key in ("name", "start", "end") if not row[key]]:
        raise BadValueError(Finding("row-lacks", column=lacking[0]))
    (start, start_zone), (end, end_zone) = split_zone(row["start"]), split_zone(row["end"])
    titled = [each for key in ("start", "end") if (each := table.qualifiers[key])]
    named = row.get("zone") or next((each for each in titled if not each.lower().startswith("local")), None)
    zone = start_zone or end_zone or (time_zone(named) if named else zone)
    if titled and not zone:
        raise BadValueError(Finding("local-times"))

    dated = f"{row['date']} {start}" if row.get("date") and re.match(r"\d\d?:", start) else start
    start_ns = book_time_ns(dated, zone or "UTC", data)
    end_ns = book_time_ns(end, end_zone or zone or "UTC", (start_ns, start_ns))
    if end_ns < start_ns:
        raise BadValueError(Finding("visit-ends-early", point=row["name"], start=row["start"], end=row["end"]))
    if end_ns == start_ns and start.count(":") < 2:
        raise BadValueError(Finding("visit-without-seconds", point=row["name"], time=start))
    return Visit(
        row["name"],
        start_ns,
        end_ns,
        _height_m(row.get("height", ""), row.get("unit") or table.qualifiers.get("height", "")),
        " ".join(dict.fromkeys(filter(None, (row.get("code"), row.get("description"))))),
        number_within(row["tilt"], 0, 180, DEGREES) if row.get("tilt") else 0.0,
        row.get("device", ""),
        zone is not None,
        line,
    )


def _height_m(text: str, unit: str) -> float | None:
    if text.lower() in ("", "-", "na", "n/a", "nan", "null"):
        return None
    unit = re.sub(r"met(re|er)s?", "m", re.sub(r"[\s.]|survey", "", unit.lower())).replace("usfeet", "usft")
    try:
        return number_within(text if text[-1].isalpha() else text + unit.replace("usfoot", "usft"), -100, 100, METRES)
    except BadValueError as error:
        raise BadValueError(Finding("bad-antenna-height", problem=error)) from None


def split_zone(text: str) -> tuple[str, str | None]:
    found = _ZONED.fullmatch(plain(text).upper())
    return (found[1], time_zone(found[2])) if found else (plain(text), None)


def book_time_ns(text: str, zone: str, data: Span) -> int:
    """Of a time without its zone. Raises BadValueError."""
    readings = [each for local_ns in _local_readings(text, data) for each in _in_gps_time(local_ns, zone)]
    return min(readings, key=lambda time_ns: (max(data[0] - time_ns, time_ns - data[1], 0), time_ns))


def _local_readings(text: str, data: Span) -> list[int]:
    if re.fullmatch(r"[3-9]\d{4}[.,]\d{6,}", text):  # with fewer decimals it does not tell the second
        return [round((number(text) - _FIRST_SERIAL_DAY) * 86_400_000) * 1_000_000]
    if ":" not in text and not re.fullmatch(r"\d{8}[T_ ]?\d{6}", text):
        raise BadValueError(Finding("not-a-book-time", typed=text))
    if found := _NUMERIC_DATE.fullmatch(text):
        first, _, second, last, clock = found.groups()
        century = "20" * (len(last) == 2)
        dates = [f"{century}{last}-{second}-{first}", f"{century}{last}-{first}-{second}"]
        dates += [f"20{first}-{second}-{last}"] * bool(century)
        readings = []
        for date in dates:
            with suppress(ValueError):
                readings.append(moment_ns(date + clock))
        if readings:
            return readings
    time_ns = moment_ns(text)
    if not is_time_of_day(time_ns):
        return [time_ns]
    return [day * DAY_NS + time_ns for day in range(data[0] // DAY_NS - 1, data[1] // DAY_NS + 2)]


def _in_gps_time(local_ns: int, zone: str) -> Iterator[int]:
    if zone == GPS_TIME:
        yield local_ns
        return
    for offset_s in offsets_s(zone, to_datetime(local_ns).astype("datetime64[us]").item()):
        yield int(gps_time_ns(np.array([local_ns - offset_s * SECOND_NS]), "UTC")[0])


def read_table(name: str, text: str) -> BookTable:
    readings = [list(_lines(text, separator)) for separator in ",;\t| "]
    for lines in readings:
        for place, (_, cells) in enumerate(lines[:50]):
            if columns := _columns(cells):
                return _titled(name, cells, columns, lines[place + 1 :])
    for lines in readings:
        if lines and 3 <= len(first := lines[0][1]) <= len(_UNTITLED) and all(map(_CLOCK.search, first[1:3])):
            titles = list(_UNTITLED[: max(len(cells) for _, cells in lines)])
            return _titled(name, titles, {key: place for place, key in enumerate(titles)}, lines)
    raise GnssHuberError(Finding("not-a-field-book", file=name))


def _lines(text: str, separator: str) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(text.replace("\0", "")), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield reader.line_num, [" ".join(cell.split()) for cell in cells]
    except csv.Error:
        return  # a field without end: this is not the file's separator


def _split_title(title: str) -> tuple[str, str]:
    """`Antenna height (ft)` and `start_gpst` as the bare title and what qualifies it."""
    found = _QUALIFIED.fullmatch(plain(title))
    bare, qualifier = found.groups() if found else (plain(title), "")
    return re.sub(r"[\W_]+", "", bare.lower()), qualifier


def _columns(cells: list[str]) -> dict[str, int] | None:
    """The place of each column, if these are a field book's titles."""
    bare = [_split_title(cell)[0] for cell in cells]
    if _COORDINATES.intersection(bare):  # then a plain height is the point's
        bare = [title * (title != "height") for title in bare]
    columns = {}
    for key, titles in _TITLES.items():
        if found := [title for title in titles.replace(" ", "").split(",") if title in bare]:
            columns[key] = bare.index(found[0])
    return columns if columns.keys() >= set(_NEEDED) else None


def _titled(name: str, titles: list[str], columns: dict[str, int], lines: list[Line]) -> BookTable:
    unread = [title for place, title in enumerate(titles) if place not in columns.values()]
    if "height" not in columns and (
        near := [each for each in unread if re.search(r"(?i)\b(ant|pole|rod|slant)", each)]
    ):
        raise GnssHuberError(Finding("column-may-hold-heights", file=name, title=near[0]))
    rows = []
    for line, cells in lines:
        if cells == titles or (cells[0].startswith("#") and not any(map(_CLOCK.search, cells[1:]))):
            continue  # two books joined end to end, or a comment
        if any(cells[len(titles) :]):
            raise GnssHuberError(Finding("too-many-cells", name, line=line, cells=len(cells), titles=len(titles)))
        rows.append((line, {key: cells[place] if place < len(cells) else "" for key, place in columns.items()}))
    qualifiers = {key: _split_title(titles[place])[1] for key, place in columns.items()}
    return BookTable(rows, qualifiers, _split_title(titles[columns["start"]])[0] == "averagingstart")
