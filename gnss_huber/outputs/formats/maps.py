"""The positions for maps: KML 2.2, GPX 1.1, and GeoJSON as in RFC 7946."""

import json
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gnss_huber.core.solution import Solution, Table
from gnss_huber.core.times import to_utc
from gnss_huber.core.version import PROGRAM
from gnss_huber.outputs.formats.text import cells, printable
from gnss_huber.outputs.tables import as_text, height_column, in_parts, rows_of

Point = dict[str, Any]

_FRAME_NOTE = "Coordinates are in the frame that the report names, which a map takes for WGS 84."
# Okabe and Ito's, in KML's order aabbggrr
_COLOURS = {"fixed": "ff739e00", "float": "ffb27200", "code": "ff005ed5", "bridged": "ffa779cc"}
_XML = '<?xml version="1.0" encoding="UTF-8"?>'
_GAP_INTERVALS = 3
_PROPERTIES = (
    *("point", "description", "number", "time_gpst", "status", "satellites", "outliers", "pdop", "hdop"),
    *("lat_deg", "lon_deg", "height_m", "orthometric_height_m"),
    *("easting_m", "northing_m", "easting_ft", "northing_ft", "height_ft", "orthometric_height_ft"),
    *("site_height_m", "site_height_ft", "sd_east_m", "sd_north_m", "sd_up_m"),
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
        parts += ["<Folder><name>Track</name>", *_lines(positions), *_timed_track(positions), "</Folder>"]
    if "events" in solution.tables:
        events = (_placemark(str(point["number"]), point) for point in _points(solution.tables["events"]))
        parts += ["<Folder><name>Events</name>", *events, "</Folder>"]
    _write_document(path, solution.summary["rover"]["marker"] or "Rover", parts)


def write_points_kml(points: Table, name: str, path: Path) -> None:
    _write_document(path, name, _named_placemarks(points))


def write_gpx(solution: Solution, path: Path) -> None:
    """Occupations are waypoints. A track has a segment for each stretch with no gap."""
    positions = solution.tables["positions"]
    heights = "above the geoid" if "orthometric_height_m" in positions else "ellipsoidal"
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write(f'{_XML}\n<gpx version="1.1" creator="{PROGRAM}" xmlns="http://www.topografix.com/GPX/1/1">\n')
        stream.write(f"<metadata><desc>{_FRAME_NOTE} Heights are {heights}.</desc></metadata>\n")
        if "point" in positions:
            stream.writelines(_gpx_point("wpt", point) for point in _points(positions))
        else:
            stream.write(f"<trk><name>{_xml(solution.summary['rover']['marker'] or 'Rover')}</name>\n")
            for stretch in _stretches(positions):
                stream.write("<trkseg>\n")
                stream.writelines(_gpx_point("trkpt", point) for point in _points(stretch))
                stream.write("</trkseg>\n")
            stream.write("</trk>\n")
        stream.write("</gpx>\n")


def _gpx_point(kind: str, point: Point) -> str:
    elevation_m = point[height_column(point)]
    elements = {  # in the schema's order
        "ele": f"{elevation_m:.4f}",
        "time": _utc(point),
        "geoidheight": f"{point['height_m'] - elevation_m:.4f}" if "orthometric_height_m" in point else None,
        "name": point.get("point"),
        "type": point["status"],
        "sat": point["satellites"],
        "hdop": point.get("hdop"),
        "pdop": point.get("pdop"),
    }
    content = "".join(f"<{name}>{_xml(str(value))}</{name}>" for name, value in elements.items() if value is not None)
    return f'<{kind} lat="{point["lat_deg"]:.9f}" lon="{point["lon_deg"]:.9f}">{content}</{kind}>\n'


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
        _XML,
        f"<!-- {PROGRAM} -->",
        '<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"><Document>',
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
    height_m = point[height_column(point)]
    stamp = f"<TimeStamp><when>{_utc(point)}</when></TimeStamp>" if point.get("time_gpst") else ""
    return (
        f"<Placemark><name>{_xml(name)}</name>{stamp}<ExtendedData>{data}</ExtendedData><Point>{_altitude_mode(point)}"
        f"<coordinates>{point['lon_deg']:.9f},{point['lat_deg']:.9f},{height_m:.4f}</coordinates></Point></Placemark>"
    )


def _stretches(positions: Table) -> Iterator[Table]:
    """The track, cut at its gaps."""
    steps = np.diff(positions["time_gpst"]).astype(np.int64)
    starts = np.flatnonzero(steps > _GAP_INTERVALS * (np.median(steps) if len(steps) else 0)) + 1
    return (rows_of(positions, slice(first, end)) for first, end in pairwise([0, *starts, len(steps) + 1]))


def _lines(positions: Table) -> Iterator[str]:
    """A line for each run of one status, up to the first position of the next. No line crosses a gap."""
    for stretch in _stretches(positions):
        vertices, status = _vertices(stretch, ","), as_text(stretch["status"])
        starts = np.flatnonzero(status[1:] != status[:-1]) + 1
        for first, end in pairwise([0, *starts, len(status)]):
            line, (time,) = vertices[first : end + 1], cells("time_gpst", stretch["time_gpst"][first : first + 1])
            shape = "LineString" if len(line) > 1 else "Point"
            yield (
                f"<Placemark><name>{status[first]} from {time}</name>"
                f"<styleUrl>#{status[first]}</styleUrl><{shape}>{_altitude_mode(positions)}"
                f"<coordinates>{' '.join(line)}</coordinates></{shape}></Placemark>"
            )


def _timed_track(positions: Table) -> Iterator[str]:
    """The rover under a viewer's time slider. It draws no line, which would hide the coloured ones."""
    yield "<Placemark><name>Rover</name><Style><LineStyle><width>0</width></LineStyle></Style><gx:MultiTrack>"
    yield _altitude_mode(positions)
    for stretch in _stretches(positions):
        yield f"<gx:Track>{_altitude_mode(positions)}"
        yield from (f"<when>{time}Z</when>" for time in cells("time_utc", to_utc(stretch["time_gpst"])))
        yield from (f"<gx:coord>{vertex}</gx:coord>" for vertex in _vertices(stretch, " "))
        yield "</gx:Track>"
    yield "</gx:MultiTrack></Placemark>"


def _vertices(positions: Table, separator: str) -> list[str]:
    columns = (cells(name, positions[name]) for name in ("lon_deg", "lat_deg", height_column(positions)))
    return list(map(separator.join, zip(*columns, strict=True)))


def _utc(point: Point) -> str:
    return f"{to_utc(np.datetime64(point['time_gpst'], 'ms'))}Z"


def _altitude_mode(columns: dict[str, Any]) -> str:
    """KML's heights are above sea level. Ellipsoidal ones would be drawn up to 100 m off, so they lie on the ground."""
    return f"<altitudeMode>{'absolute' if 'orthometric_height_m' in columns else 'clampToGround'}</altitudeMode>"


def _xml(text: str) -> str:
    return escape(printable(text))
