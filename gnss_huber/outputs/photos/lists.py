"""The photos table, and from it geo.txt for OpenDroneMap and photos.csv for Pix4D and Metashape."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gnss_huber.core.arrays import grouped
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.events import Photo
from gnss_huber.core.findings import Finding
from gnss_huber.core.solution import COLUMNS, Solution, Summary, Table
from gnss_huber.outputs.formats.csv_tables import write_csv
from gnss_huber.outputs.formats.text import cells, printable
from gnss_huber.outputs.photos.matching import match_photos
from gnss_huber.outputs.tables import delivered_height, height_column, rows_of

GEOGRAPHIC = "EPSG:4326"  # which OpenDroneMap takes as it stands, whatever the frame


def add_photos(
    solution: Solution, photos: Sequence[Photo], marks: Sequence[str], projection: str, geotag: bool
) -> Solution:
    """`marks` are the .MRK files of the events. `projection` names the grid as geo.txt does."""
    events = solution.tables["events"]
    matches = match_photos(photos, events, marks)
    row = np.array([matches.event.get(photo.path, -1) for photo in photos])
    reason = np.where(row < 0, [matches.reason.get(photo.path, "") for photo in photos], events["reason"][row])
    placed = reason == ""
    numbers = {
        name: values for name, values in events.items() if name in COLUMNS["photos"] and values.dtype.kind == "f"
    }
    numbers["sd_horizontal_m"] = np.maximum(events["sd_east_m"], events["sd_north_m"])
    numbers["sd_vertical_m"] = events["sd_up_m"]
    angles_deg = np.transpose([photo.yaw_pitch_roll_deg for photo in photos])
    table: Table = {
        "name": np.array(distinct_names([photo.path for photo in photos])),
        "path": np.array([str(photo.path.absolute()) for photo in photos]),
        "event": row,
        "status": np.where(placed, events["status"][row], "none"),
        "reason": reason,
        **{name: np.where(placed, values[row], np.nan) for name, values in numbers.items()},
        **dict(zip(("yaw_deg", "pitch_deg", "roll_deg"), angles_deg, strict=True)),
    }
    unmatched = np.setdiff1d(np.arange(len(events["number"])), row)
    part = {
        "read": len(photos),
        "placed": int(placed.sum()),
        "tagged": 0,
        "statuses": dict(Counter(table["status"][placed].tolist())),
        "without_position": dict(zip(table["name"][~placed].tolist(), reason[~placed].tolist(), strict=True)),
        "events_without_photo": [{"source": events["source"][at], "number": events["number"][at]} for at in unmatched],
        "projection": projection,
    }
    if not placed.any():
        raise GnssHuberError(Finding("no-photo-placed", findings=[_unplaced(part), *matches.warnings]))
    warnings = [*solution.findings, *matches.warnings, *_warnings(part, rows_of(table, placed), geotag)]
    return Solution(solution.tables | {"photos": table}, solution.summary | {"photos": part}, tuple(warnings))


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Names that collide, in any case of their letters, get their folders' names in front until they do not."""
    folders = [[re.sub(r"\s", "_", part) for part in path.resolve().parent.parts[1:]] for path in paths]
    names = [path.name for path in paths]
    while True:
        counts = Counter(name.casefold() for name in names)
        colliding = [index for index, name in enumerate(names) if counts[name.casefold()] > 1]
        if not colliding:
            return names
        for index in colliding:
            names[index] = f"{folders[index].pop() if folders[index] else index}_{names[index]}"


def closing_lines(summary: Summary) -> Iterator[tuple[str, str]]:
    """Labels and texts for the end of a run."""
    if photos := summary.get("photos"):
        statuses = ", ".join(f"{count:,} {status}" for status, count in photos["statuses"].items())
        copies = photos["tagged"]
        tagged = " and a tagged copy" if copies == photos["placed"] else f", and {copies:,} a copy" if copies else ""
        yield "Photos", f"{photos['placed']:,} of {photos['read']:,} have a position{tagged} ({statuses})"
    if hint := fix_hint(summary):
        yield "Hint", hint


def fix_hint(summary: Summary) -> str:
    is_float_flight = "events" in summary and summary["mode"] == "kinematic" and summary["epochs"]["float"]
    if is_float_flight and not summary["settings"]["fix"] and not summary["forward"]:
        return str(Finding("float-flight"))
    return ""


def _warnings(part: dict[str, Any], placed: Table, geotag: bool) -> Iterator[Finding]:
    if part["without_position"]:
        yield Finding("photos-left-out-of-copies" if geotag else "photos-left-out", unplaced=_unplaced(part))
    if unmatched := part["events_without_photo"]:
        by_source = grouped((event["source"], event["number"]) for event in unmatched)
        events = [Finding("events-of", file=source, numbers=numbers) for source, numbers in by_source.items()]
        yield Finding("events-without-photo", count=len(unmatched), events=events)
    if spaced := [name for name in placed["name"] if not fits_geo_txt(name)]:
        yield Finding("names-unfit-for-geo-txt", names=spaced)
    renamed = [name for name, path in zip(placed["name"], placed["path"], strict=True) if name != Path(path).name]
    if renamed:
        advice = Finding("use-the-copies" if geotag else "make-copies")
        yield Finding("photos-renamed", count=len(renamed), names=renamed, advice=advice)


def by_reason(reasons: dict[str, str]) -> list[Finding]:
    """From the reason for each name."""
    names = grouped((reason, name) for name, reason in reasons.items())
    return [Finding("names-and-reason", names=each, reason=reason) for reason, each in names.items()]


def _unplaced(part: dict[str, Any]) -> Finding:
    photos = by_reason(part["without_position"])
    return Finding("photos-unplaced", count=len(part["without_position"]), total=part["read"], photos=photos)


def write_geo_txt(solution: Solution, path: Path) -> None:
    """OpenDroneMap takes `nan` for an unknown angle, and 0 for a real one."""
    photos, projection = solution.tables["photos"], solution.summary["photos"]["projection"]
    plane = ["lon_deg", "lat_deg"] if projection == GEOGRAPHIC else _grid_columns(photos)
    table = _columns(photos, [*plane, height_column(photos)])
    rows = zip(*([text or "nan" for text in cells(name, values)] for name, values in table.items()), strict=True)
    lines = [projection, *(" ".join(row) for row in rows if fits_geo_txt(row[0]))]
    path.write_bytes("".join(printable(line) + "\n" for line in lines).encode())


def write_photos_csv(solution: Solution, path: Path, in_axis_order: bool = False) -> None:
    """Pix4D takes exactly these nine columns, none empty, and a header as a comment. Heights are in the grid's unit."""
    photos = solution.tables["photos"]
    plane = _grid_columns(photos) or ["lat_deg", "lon_deg"]
    if in_axis_order and solution.summary["grid"]["northing_first"]:
        plane.reverse()
    table = _columns(photos, [*plane, delivered_height(photos)])
    write_csv(path, {"#name": table.pop("name")} | {name: np.nan_to_num(values) for name, values in table.items()})


def fits_geo_txt(name: str) -> bool:
    return name.split() == [name] and not name.startswith("#")


def _grid_columns(photos: Table) -> list[str]:
    return [name for axis in ("easting_", "northing_") for name in photos if name.startswith(axis)]


def _columns(photos: Table, coordinates: list[str]) -> Table:
    """Both layouts need angles before they take accuracies."""
    names = ["name", *coordinates, "yaw_deg", "pitch_deg", "roll_deg", "sd_horizontal_m", "sd_vertical_m"]
    return rows_of(photos, photos["status"] != "none", names)
