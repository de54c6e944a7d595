"""The rows of a field book, under whatever titles and separators a program or a person gave them."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.settings.parsing.scalars import METRES, plain
from gnss_huber.settings.parsing.zones import ZONE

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
class BookTable:
    rows: list[tuple[int, dict[str, str]]]  # each with its line's number, and its cells by the keys of _TITLES
    qualifiers: dict[str, str]  # the unit or the zone that a column's title names
    is_emlid: bool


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
    for number, cells in lines:
        if cells == titles or (cells[0].startswith("#") and not any(map(_CLOCK.search, cells[1:]))):
            continue  # two books joined end to end, or a comment
        if any(cells[len(titles) :]):
            raise GnssHuberError(Finding("too-many-cells", name, line=number, cells=len(cells), titles=len(titles)))
        rows.append((number, {key: cells[place] if place < len(cells) else "" for key, place in columns.items()}))
    qualifiers = {key: _split_title(titles[place])[1] for key, place in columns.items()}
    return BookTable(rows, qualifiers, _split_title(titles[columns["start"]])[0] == "averagingstart")
