"""The visits of a field book, checked and in order of time."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from gnss_huber.core.errors import BadValueError, GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.readers.field_book.table import BookTable, read_table
from gnss_huber.readers.field_book.times import Span, book_time_ns, split_zone
from gnss_huber.settings.parsing.scalars import DEGREES, METRES, number_within
from gnss_huber.settings.parsing.zones import time_zone

# What Cyrillic and East Asian code pages turn into when they are read as Windows-1252
_GARBLED = re.compile(r"\S*([¡-ÿ]{3}|[ƒ†‡ˆ‰¤¦¨¬¯¸\ue000-\uf8ff\ufffd])\S*")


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
