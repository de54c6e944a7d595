"""The positions for maps: KML 2.2, and GeoJSON as in RFC 7946."""

import json
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gnss_huber.core.solution import Solution, Table
from gnss_huber.core.version import PROGRAM
from gnss_huber.outputs.formats.text import as_text, cells, in_parts, printable

Point = dict[str, Any]

_FRAME_NOTE = "Coordinates are in the frame of the base coordinate, which a map takes for WGS 84."
# Okabe and Ito's, in KML's order aabbggrr
_COLOURS = {"fixed": "ff739e00", "float": "ffb27200", "code": "ff005ed5", "bridged": "ffa779cc"}
_GAP_INTERVALS = 3
_PROPERTIES = (
    *("point", "description", "number", "time_gpst", "status", "satellites", "outliers"),
    *("lat_deg", "lon_deg", "height_m", "orthometric_height_m"),
    *("easting_m", "northing_m", "easting_ft", "northing_ft", "height_ft", "orthometric_height_ft"),
    *("sd_east_m", "sd_north_m", "sd_up_m"),
)


def write_geojson(solution: Solution, path: Path) -> None:
    """A point for the base, each position and each placed event."""
    kinds = {"position": "positions", "event": "events"}
    points = {kind: _points(solution.tables.get(table, {})) for kind, table in kinds.items()}
    _write_features(path, {"base": [_base(solution)], **points})


def write_points_geojson(points: Table, path: Path) -> None:
    _write_features(path, {"position": _points(points)})


def write_kml(solution: Solution, path: Path) -> None:
    """The base, the track or the occupations, and the placed events."""
    positions, base = solution.tables["positions"], _base(solution)
    parts = [_placemark(f"Base {base['point']}".strip(), base)]
    if "point" in positions:
        parts += _named_placemarks(positions)
    else:
        parts += ["<Folder><name>Track</name>", *_track(positions), "</Folder>"]
    if "events" in solution.tables:
        events = (_placemark(str(point["number"]), point) for point in _points(solution.tables["events"]))
        parts += ["<Folder><name>Events</name>", *events, "</Folder>"]
    _write_document(path, solution.summary["rover"]["marker"] or "Rover", parts)


def write_points_kml(points: Table, name: str, path: Path) -> None:
    _write_document(path, name, _named_placemarks(points))


def _write_features(path: Path, by_kind: Mapping[str, Iterable[Point]]) -> None:
    features = (_feature(kind, point) for kind, points in by_kind.items() for point in points)
    with path.open("w", encoding="ascii", newline="") as stream:
        stream.write(
            f'{{"type": "FeatureCollection", "generator": "{PROGRAM}", "note": "{_FRAME_NOTE}", "features": [\n'
        )
        stream.write(next(features, ""))
        stream.writelines(",\n" + feature for feature in features)
        stream.write("\n]}\n")


def _write_document(path: Path, name: str, parts: list[str]) -> None:
    head = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f"<!-- {PROGRAM} -->",
        '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>',
        f"<name>{_xml(name)}</name><description>{_FRAME_NOTE}</description>",
        *(
            f'<Style id="{status}"><LineStyle><color>{colour}</color><width>3</width></LineStyle></Style>'
            for status, colour in _COLOURS.items()
        ),
    ]
    path.write_bytes("\n".join([*head, *parts, "</Document></kml>\n"]).encode("utf-8"))


def _named_placemarks(points: Table) -> list[str]:
    return [_placemark(point["point"], point) for point in _points(points)]


def _base(solution: Solution) -> Point:
    base = solution.summary["base"]
    return {"point": base["marker"]} | {name: base[name] for name in _PROPERTIES if name in base}


def _points(table: Table) -> Iterator[Point]:
    """The rows that have a position, with the digits of the CSV."""
    for part in in_parts(table):
        placed = np.isfinite(part["lat_deg"])
        columns: dict[str, list[Any]] = {}
        for name in (name for name in _PROPERTIES if name in part):
            texts = cells(name, part[name][placed])
            convert = {"f": float, "i": int, "u": int}.get(part[name].dtype.kind)
            columns[name] = [convert(text) if text else None for text in texts] if convert else list(texts)
        yield from (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def _feature(kind: str, point: Point) -> str:
    geometry = {"type": "Point", "coordinates": [point["lon_deg"], point["lat_deg"], point["height_m"]]}
    return json.dumps({"type": "Feature", "geometry": geometry, "properties": {"kind": kind} | point})


def _placemark(name: str, point: Point) -> str:
    # A viewer shows these values as HTML, so the user's own text stays out of them
    data = "".join(
        f'<Data name="{key}"><value>{value}</value></Data>'
        for key, value in point.items()
        if key not in ("point", "description") and value is not None
    )
    height_m = point.get("orthometric_height_m", point["height_m"])
    return (
        f"<Placemark><name>{_xml(name)}</name><ExtendedData>{data}</ExtendedData><Point>{_altitude_mode(point)}"
        f"<coordinates>{point['lon_deg']:.9f},{point['lat_deg']:.9f},{height_m:.4f}</coordinates></Point></Placemark>"
    )


def _track(positions: Table) -> Iterator[str]:
    """A line for each stretch of one status. No line crosses a gap."""
    height = "orthometric_height_m" if "orthometric_height_m" in positions else "height_m"
    columns = (cells(name, positions[name]) for name in ("lon_deg", "lat_deg", height))
    vertices = list(map(",".join, zip(*columns, strict=True)))
    status, times = as_text(positions["status"]), positions["time_gpst"]
    steps = np.diff(times).astype(np.int64)
    joined = np.append(steps <= _GAP_INTERVALS * np.median(steps) if len(steps) else steps, False).astype(bool)
    starts = np.flatnonzero(~joined[:-1] | (status[1:] != status[:-1])) + 1
    for first, end in pairwise([0, *starts.tolist(), len(times)]):
        line = vertices[first : end + int(joined[end - 1])]
        shape = "LineString" if len(line) > 1 else "Point"
        yield (
            f"<Placemark><name>{status[first]} from {cells('time_gpst', times[first : first + 1])[0]}</name>"
            f"<styleUrl>#{status[first]}</styleUrl><{shape}>{_altitude_mode(positions)}"
            f"<coordinates>{' '.join(line)}</coordinates></{shape}></Placemark>"
        )


def _altitude_mode(columns: dict[str, Any]) -> str:
    """KML's heights are above sea level. Ellipsoidal ones would be drawn up to 100 m off, so they lie on the ground."""
    return f"<altitudeMode>{'absolute' if 'orthometric_height_m' in columns else 'clampToGround'}</altitudeMode>"


def _xml(text: str) -> str:
    return escape(printable(text))
