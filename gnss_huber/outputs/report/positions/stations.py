"""The coordinates of the points, and the base, antennas, grid and geoid that they rest on."""

from collections.abc import Iterator
from typing import Any

from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import Column, Html, table, tag
from gnss_huber.outputs.report.uncertainty import horizontal_95_m, vertical_95_m

Summary = dict[str, Any]

_GEODETIC = {"lat_deg": "Latitude (°)", "lon_deg": "Longitude (°)", "height_m": "Ellipsoidal height (m)"}
_MAPPED = {
    "easting_m": "Easting (m)",
    "northing_m": "Northing (m)",
    "easting_ft": "Easting (ft)",
    "northing_ft": "Northing (ft)",
    "orthometric_height_m": "Height above the geoid (m)",
}
_BASE_SOURCES = {
    "given": "As given by the user",
    "header": "From the header of the base's file, which is often metres off",
    "code solution": "From the base's own code solution, which is good to metres only",
}
_HEIGHT_SOURCES = {"given": "as given by the user", "header": "from the file's header"}


def name_in(field: str) -> str:
    """Nothing, where a header has only the word that receivers write for no name."""
    return "" if field.strip("- ").lower() == "unknown" else " ".join(field.split())


def coordinate_columns(rows: Table) -> list[Column]:
    """Each coordinate in the form that was asked for, if one was."""
    mapped = [name for name in _MAPPED if name in rows]
    plane = [name for name in mapped if name != "orthometric_height_m"] or ["lat_deg", "lon_deg"]
    return _columns(rows, [*plane, "orthometric_height_m" if "orthometric_height_m" in rows else "height_m"])


def bound_columns(rows: Table) -> list[Column]:
    return [
        Column("Horizontal 95 % (m)", horizontal_95_m(rows), ".3f"),
        Column("Height 95 % (m)", vertical_95_m(rows), ".3f"),
    ]


def points(solution: Solution) -> list[Html]:
    rows = solution.tables["positions"]
    name, status = Column("Point", rows["point"]), Column("Status", rows["status"])
    shown = coordinate_columns(rows)
    others = [each for each in _columns(rows, list(_GEODETIC)) if each.title not in {used.title for used in shown}]
    earth_fixed = (Column(f"{letter.upper()} (m)", rows[f"{letter}_m"], ".4f") for letter in "xyz")
    return [
        table(name, *shown, *bound_columns(rows), status, name="points", shown=None),
        table(name, *others, *earth_fixed, name="earth-fixed", shown=None),
    ]


def setup(summary: Summary) -> Iterator[tuple[str, str]]:
    yield "Base position", _base_position(summary["base"])
    yield "Base antenna", _antenna(summary["base"], [summary["base"]["antenna_height_m"]])
    heights_m = [vector["antenna_height_m"] for vector in summary["vectors"]]
    yield "Rover antenna", _antenna(summary["rover"], heights_m or [summary["rover"]["antenna_height_m"]])
    frame = "Coordinates are of the marker under the antenna, in the frame and epoch of the base's coordinates."
    if geoid := summary.get("geoid"):
        where = f"{geoid['undulation_at_base_m']:+.3f} m from the ellipsoid at the base"
        yield "Frame", frame
        yield "Geoid", f"{geoid['file']}, which lies {where}. Its own error is not in the bounds."
    else:
        yield "Frame", f"{frame} Heights are ellipsoidal, not above sea level."
    if grid := summary.get("grid"):
        yield "Grid", f"{grid['name']} ({grid['crs']}), unit: {grid['unit']}. {_datum(grid['datum_shift'])}"


def _columns(rows: Table, names: list[str]) -> list[Column]:
    return [Column((_GEODETIC | _MAPPED)[name], rows[name], _form(name)) for name in names]


def _form(name: str) -> str:
    return ".9f" if name.endswith("_deg") else ".4f"


def _base_position(base: Summary) -> Html:
    source = _BASE_SOURCES[base["source"]] + "."
    if base["source"] != "code solution" and base["code_solution_distance_m"] is not None:
        apart = words.length(base["code_solution_distance_m"])
        source += f" The base's own code solution, good to a few metres, lies {apart} away."
    lines = [
        _coordinates(base, _GEODETIC),
        _coordinates(base, _MAPPED),
        ", ".join(f"{name}\u00a0{value:.4f}\u00a0m" for name, value in zip("XYZ", base["xyz_m"], strict=True)),
        source,
    ]
    return tag("div", *(tag("div", line) for line in lines if line))


def _coordinates(place: Summary, titles: dict[str, str]) -> str:
    named = ((name, *title.lower().removesuffix(")").split(" (")) for name, title in titles.items() if name in place)
    texts = (
        f"{label}\u00a0{place[name]:{_form(name)}}\u00a0{unit}".replace("\u00a0°", "°") for name, label, unit in named
    )
    return words.sentence_case(", ".join(texts))


def _antenna(receiver: Summary, heights_m: list[float]) -> str:
    height = " to ".join(f"{value:.4f}" for value in sorted({min(heights_m), max(heights_m)}))
    antenna = name_in(receiver["antenna"]) or "not named"
    calibrated = "calibration applied" if receiver["calibrated"] else "no calibration applied"
    return (
        f"{height} m above the marker, {_HEIGHT_SOURCES[receiver['antenna_height_source']]}. "
        f"Antenna {antenna}, {calibrated}. Receiver {name_in(receiver['receiver']) or 'not named'}."
    )


def _datum(shift: Summary | None) -> str:
    if not shift:
        return "No datum shift was applied, so the base's coordinates must be in the grid's datum."
    accuracy_m = shift["accuracy_m"]
    accuracy = f"is good to {words.length(accuracy_m)}" if accuracy_m and accuracy_m > 0 else "states no accuracy"
    return f"The datum shift {shift['name']} was applied. It {accuracy}, and its error is not in the bounds."
