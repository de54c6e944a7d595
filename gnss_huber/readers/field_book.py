"""A field book: which point the rover stood on, from when to when, and on how long a pole."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from math import nan

import numpy as np

from gnss_huber.core.arrays import grouped
from gnss_huber.core.errors import BadValueError, GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import DAY_NS, SECOND_NS, to_datetime
from gnss_huber.readers.tables import ABOVE_TITLES, NAME_TITLES, Columns, Row, TypedTable, find_columns, read_table
from gnss_huber.readers.times import gps_time_ns
from gnss_huber.settings.parsing.coordinates import Triple, angle_deg
from gnss_huber.settings.parsing.moments import GPS_TIME, ZONE, is_time_of_day, moment_ns, offsets_s, time_zone
from gnss_huber.settings.parsing.scalars import DEGREES, METRES, number, number_within, plain

Span = tuple[int, int]

# Those of Emlid Flow and of ReachView 2 are among them
_TITLES = {
    "name": NAME_TITLES,
    "start": "averaging start, collection start, start, start time, time start, started, begin, begin time, from",
    "end": "averaging end, collection end, end, end time, time end, ended, stop time, finish, stop, to, until",
    "date": "date, day, start date",
    "height": "antenna height, ant height, antenna ht, ant ht, pole height, pole length, rod height, rod ht, "
    "target height, instrument height, hi",
    "unit": "antenna height units, antenna height unit, height units, height unit, units, unit",
    "description": "description, desc, remark, remarks, note, notes, comment",
    "code": "code, feature code",
    "zone": "time zone, zone",
    "tilt": "tilt angle, tilt",
    "device": "device type, device, receiver",
    "status": "solution status, solution, status",
    "lat": "latitude, lat",
    "lon": "longitude, lon, long",
    "easting": "easting, east, e, x",
    "northing": "northing, north, n, y",
    "elevation": "ellipsoidal height, elevation, height",
}
_NEEDED = ("name", "start", "end")
_UNTITLED = (*_NEEDED, "antenna height", "description")
_EMLID_STARTS = ("averagingstart", "collectionstart")
_HEIGHT_WORDS = re.compile(r"(?i)height|h[oöe]+he|hauteur|altura|\b(ant|pole|rod|slant)")
_QUALITY_WORDS = re.compile(r"(?i)dop|rms|\bsats?\b|satellites|samples|epochs")
_MAX_POLE_FT = 13.0  # 4 m

_CLOCK = re.compile(r"\d:\d\d")
_FIRST_SERIAL_DAY = 29_226  # 1980-01-06, as spreadsheets count days
_ZONED = re.compile(rf"(.*\d:\d\d(?:[.,]\d+)?(?:\s*[AP]M)?)\s*\(?({ZONE})\)?")
_NUMERIC_DATE = re.compile(r"(\d\d?)([-./])\s?(\d\d?)\2\s?(\d{4}|\d\d)\b\.?(.*)")
# What Cyrillic and East Asian code pages turn into when they are read as Windows-1252
_GARBLED = re.compile(r"\S*([¡-ÿ]{3}|[ƒ†‡ˆ‰¤¦¨¬¯¸\ue000-\uf8ff\ufffd])\S*")


@dataclass(frozen=True)
class Visit:
    name: str
    start_ns: int  # GPS time
    end_ns: int
    antenna_height_m: float | None = None
    to_phase_centre: bool = False  # whether that height includes the receiver's own offset, as Emlid's do
    description: str = ""
    tilt_deg: float = 0.0  # of the pole
    device: str = ""
    zoned: bool = True  # whether anything said which zone its times are in
    line: int = field(default=0, compare=False)
    # Where the book itself puts the point; NaN where it does not
    llh: Triple = field(default=(nan, nan, nan), compare=False)
    grid: Triple = field(default=(nan, nan, nan), compare=False)  # easting, northing and height, in one unknown unit
    is_fixed: bool = field(default=False, compare=False)


@dataclass(frozen=True)
class FieldBook:
    name: str
    visits: tuple[Visit, ...]  # no two overlap
    skipped: dict[int, str]  # why each other line with text is no visit
    unread: tuple[str, ...]  # the points of lines that are meant as visits and cannot be read
    unused_columns: list[str]
    possible_heights: dict[str, dict[int, float]]  # unused columns that look like antenna heights, by title and line
    warnings: tuple[Finding, ...]


def book_table(name: str, text: str) -> TypedTable:
    if (table := read_table(text, _columns, _untitled)) is None:
        raise GnssHuberError(Finding("not-a-field-book", file=name))
    return table


def read_field_book(name: str, text: str, zone: str | None, data: Span) -> FieldBook:
    """`zone` is that of times which name none, by default UTC. `data` is the rover's span."""
    table = book_table(name, text)
    skipped = {line: reason for (line, _), reason in table.skipped}
    visits: dict[Visit, Visit] = {}
    timeless, faults = [], []
    for row in table.rows:
        if not row.has("start") and not row.has("end"):  # a point that was typed in or staked out, or a remark
            timeless.append(row)
            skipped[row.line] = "no times"
            continue
        try:
            visit = _visit(row, zone, data)
        except BadValueError as error:
            faults.append((row, Finding("bad-row", file=name, line=row.line, problem=error)))
            skipped[row.line] = "cannot be read"
            continue
        if visits.setdefault(visit, visit) is not visit:
            skipped[row.line] = "repeats an earlier line"
    if not visits:
        raise GnssHuberError(faults[0][1] if faults else Finding("book-without-visits", file=name))
    ordered = _in_order(name, list(visits))
    return FieldBook(
        name,
        ordered,
        dict(sorted(skipped.items())),
        tuple(row["name"] for row, _ in faults if row["name"] and any(map(_CLOCK.search, row.cells))),
        table.unused_columns,
        _possible_heights([row for row in table.rows if row.line not in skipped]),
        tuple(_warnings(name, table, ordered, timeless, faults)),
    )


def _columns(cells: list[str]) -> Columns | None:
    columns = find_columns(cells, _TITLES)
    if not columns.keys() & {"height", "lat", "lon", "easting", "northing"}:  # a plain height is then the antenna's
        columns = find_columns(cells, _TITLES | {"height": "height"})
    return columns if columns.keys() >= set(_NEEDED) else None


def _untitled(cells: list[str]) -> Sequence[str]:
    return _UNTITLED if len(_NEEDED) <= len(cells) <= len(_UNTITLED) and all(map(_CLOCK.search, cells[1:3])) else ()


def _in_order(name: str, visits: list[Visit]) -> tuple[Visit, ...]:
    """An overlap spoils the whole book, which may be that of two rovers."""
    visits = sorted(visits, key=lambda visit: (visit.start_ns, visit.end_ns))
    for one, other in pairwise(visits):
        if other.start_ns < one.end_ns or other.start_ns == one.start_ns:
            lines, points = (one.line, other.line), (one.name, other.name)
            raise GnssHuberError(Finding("visits-overlap", name, [other.start_ns], lines=lines, points=points))
    return tuple(visits)


def _warnings(
    name: str, table: TypedTable, visits: Sequence[Visit], timeless: list[Row], faults: list[tuple[Row, Finding]]
) -> Iterator[Finding]:
    if faults:
        lines, problems = [row.line for row, _ in faults], [problem for _, problem in faults]
        yield Finding("rows-left-out", lines=lines, count=len(lines), problems=problems)
    if points := [row["name"] or Finding("line", line=row.line) for row in timeless]:
        yield Finding("points-without-times", file=name, points=points)
    above = (record for record, reason in table.skipped if reason == ABOVE_TITLES)
    if lines := [line for line, cells in above if sum(bool(_CLOCK.search(cell)) for cell in cells) > 1]:
        yield Finding("rows-above-titles", file=name, lines=lines)
    if garbled := _GARBLED.search(" ".join(f"{visit.name} {visit.description}" for visit in visits)):
        yield Finding("garbled-text", file=name, text=garbled[0])


def _possible_heights(rows: list[Row]) -> dict[str, dict[int, float]]:
    """No list of titles is whole, so a column of numbers is also judged by their size. One that counts is none."""
    possible = {}
    cells = grouped((title, (row.line, cell)) for row in rows for title, cell in row.unused.items())
    for title, column in cells.items():
        numbers = {line: value for line, cell in column if (value := _number_or_nan(cell)) > 0}
        values = list(numbers.values())
        counts = len(set(values)) == len(values) > 1 and not any(value % 1 for value in values)
        is_like_poles = max(values, default=np.inf) <= _MAX_POLE_FT and not counts
        if values and not _QUALITY_WORDS.search(title) and (is_like_poles or _HEIGHT_WORDS.search(title)):
            possible[title] = numbers
    return possible


def _visit(row: Row, zone: str | None, data: Span) -> Visit:
    row.check_width()
    if lacking := [key for key in _NEEDED if not row[key]]:
        raise BadValueError(Finding("row-lacks", column=lacking[0]))
    start_ns, end_ns, zoned = _times(row, zone, data)
    try:
        height_m = number_within(row.length("height"), -100, 100, METRES) if row.has("height") else None
    except BadValueError as error:
        raise BadValueError(Finding("bad-antenna-height", problem=error)) from None
    return Visit(
        row["name"],
        start_ns,
        end_ns,
        height_m,
        to_phase_centre=row.title("start")[0] in _EMLID_STARTS,
        description=" ".join(dict.fromkeys(filter(None, (row["code"], row["description"])))),
        tilt_deg=number_within(row["tilt"], 0, 180, DEGREES) if row.has("tilt") else 0.0,
        device=row["device"],
        zoned=zoned,
        line=row.line,
        llh=_llh(row),
        grid=(_number_or_nan(row["easting"]), _number_or_nan(row["northing"]), _number_or_nan(row["elevation"])),
        is_fixed="fix" in row["status"].lower() and not re.search(r"(?i)no|float|[23]d", row["status"]),
    )


def _llh(row: Row) -> Triple:
    """An app that had no position writes zeros."""
    with suppress(BadValueError):
        lat_deg, lon_deg = (angle_deg(plain(row[key]))[0] for key in ("lat", "lon"))
        if (lat_deg or lon_deg) and abs(lat_deg) <= 90:
            return lat_deg, lon_deg, _number_or_nan(row.length("elevation"))
    return nan, nan, nan


def _number_or_nan(text: str) -> float:
    with suppress(BadValueError):
        return number(text, METRES)
    return nan


def _times(row: Row, zone: str | None, data: Span) -> tuple[int, int, bool]:
    """The start and the end in GPS time, and whether anything named their zone."""
    (start, start_zone), (end, end_zone) = _split_zone(row["start"]), _split_zone(row["end"])
    titled = [each for key in ("start", "end") if (each := row.title(key)[1])]
    named = row["zone"] or next((each for each in titled if not each.lower().startswith("local")), None)
    zone = start_zone or end_zone or (time_zone(named) if named else zone)
    if titled and not zone:
        raise BadValueError(Finding("local-times"))
    dated = f"{row['date']} {start}" if row["date"] and re.match(r"\d\d?:", start) else start
    start_ns = _book_time_ns(dated, zone or "UTC", data)
    end_ns = _book_time_ns(end, end_zone or zone or "UTC", (start_ns, start_ns))
    if end_ns < start_ns:
        raise BadValueError(Finding("visit-ends-early", point=row["name"], start=row["start"], end=row["end"]))
    if end_ns == start_ns and start.count(":") < 2:
        raise BadValueError(Finding("visit-without-seconds", point=row["name"], time=start))
    return start_ns, end_ns, zone is not None


def _split_zone(text: str) -> tuple[str, str | None]:
    found = _ZONED.fullmatch(plain(text).upper())
    return (found[1], time_zone(found[2])) if found else (plain(text), None)


def _book_time_ns(text: str, zone: str, data: Span) -> int:
    """Where a time has two readings, the span of the data decides."""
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
