"""The coordinates of the points, and the base, antennas, grid and geoid that they rest on."""

from collections.abc import Collection, Iterator

import numpy as np

from gnss_huber.core.frames import AXES
from gnss_huber.core.solution import Summary, Table
from gnss_huber.outputs.points.bounds import horizontal_95_m, vertical_95_m
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.coordinates import chain_facts
from gnss_huber.outputs.report.kit.markup import Column, Html, heading, paragraph, table, tag
from gnss_huber.outputs.tables import delivered_height

_GEODETIC = {"lat_deg": "Latitude (°)", "lon_deg": "Longitude (°)", "height_m": "Ellipsoidal height (m)"}
_MAPPED = {
    "easting_m": "Easting (m)",
    "northing_m": "Northing (m)",
    "easting_ft": "Easting (ft)",
    "northing_ft": "Northing (ft)",
    "orthometric_height_m": "Height above the geoid (m)",
    "height_ft": "Ellipsoidal height (ft)",
    "orthometric_height_ft": "Height above the geoid (ft)",
    "site_height_m": "Site height (m)",
    "site_height_ft": "Site height (ft)",
}
_BASE_SOURCES = {
    "given": "As given by the user",
    "header": "From the header of the base's file, which is often metres off",
    "code solution": "From the base's own code solution, which is good to metres only",
    "moving": "The middle of the base's track, from its own code solution",
}
_HEIGHT_SOURCES = {
    "given": "as given by the user",
    "header": "from the file's header",
    "field book": "from the field book",
    "derived": "from the antenna's place in the log",
    "not needed": "as the position is the antenna's own",
    "assumed": "assumed, as the file gives none",
}


def name_in(field: str) -> str:
    """Nothing, where a header has only the word that receivers write for no name."""
    return "" if field.strip("- ").lower() == "unknown" else " ".join(field.split())


def coordinate_columns(rows: Table) -> list[Column]:
    return _columns(rows, _asked_for(rows))


def _asked_for(rows: Collection[str]) -> list[str]:
    """Each coordinate in the form that was asked for, if one was."""
    plane = [name for name in _MAPPED if name in rows and "height" not in name] or ["lat_deg", "lon_deg"]
    return [*plane, delivered_height(rows)]


def bound_columns(rows: Table) -> list[Column]:
    return [
        Column("Horizontal 95 % (m)", horizontal_95_m(rows), ".3f"),
        Column("Height 95 % (m)", vertical_95_m(rows), ".3f"),
    ]


def points(rows: Table) -> list[Html]:
    """What the page to sign has no room for: the other forms of the coordinates, and how revisits agree."""
    shown = {each.title for each in coordinate_columns(rows)}
    others = [each for each in _columns(rows, list(_GEODETIC)) if each.title not in shown]
    earth_fixed = (Column(f"{letter.upper()} (m)", rows[f"{letter}_m"], ".4f") for letter in "xyz")
    parts = [
        heading("The coordinates in other forms"),
        table(Column("Point", rows["point"]), *others, *earth_fixed, name="earth-fixed", shown=None),
    ]
    if len(again := np.flatnonzero(rows["visits"] > 1)):
        revisits = table(
            Column("Point", rows["point"][again]),
            Column("Visits", rows["visits"][again], "d"),
            Column("Horizontal difference (mm)", 1000 * rows["spread_horizontal_m"][again], ".1f"),
            Column("Height difference (mm)", 1000 * rows["spread_up_m"][again], ".1f"),
            Column("Doubt", rows["doubt"][again]),
            name="revisits",
            shown=None,
        )
        text = "The largest difference between two visits. A point's coordinates are the weighted mean of its visits."
        parts = [heading("Revisits"), paragraph(text), revisits, *parts]
    return parts


def against_book(positions: Table, book: Summary) -> list[Html]:
    if "shift_enu_m" not in book:
        return []
    shift = words.shift(book["shift_enu_m"])
    differences = (Column(f"{axis.capitalize()} (m)", positions[f"from_book_{axis}_m"], "+.3f") for axis in AXES)
    return [
        heading("Against the field book"),
        paragraph(f"Each visit minus the book's own position, less the shift that they share: {shift}."),
        table(Column("Point", positions["point"]), *differences, Column("Doubt", positions["doubt"]), name="book"),
    ]


def base_in_brief(base: Summary) -> str:
    place = _coordinates(base, {name: (_GEODETIC | _MAPPED)[name] for name in _asked_for(base)})
    return f"{name_in(base['marker']) or 'Not named'}. {place}. {_source(base)}"


def _source(base: Summary) -> str:
    earlier = base.get("earlier")
    source = f"The point {earlier['point']} of {earlier['folder']}" if earlier else _BASE_SOURCES[base["source"]]
    return f"{source}, and then changed from {base['given_in']}." if "given_in" in base else f"{source}."


def setup(summary: Summary) -> Iterator[tuple[str, str]]:
    yield "Base position", _base_position(summary["base"])
    yield "Base antenna", _antenna(summary["base"], [summary["base"]["antenna_height_m"]])
    heights_m = [vector["antenna_height_m"] for vector in summary["vectors"]]
    yield "Rover antenna", _antenna(summary["rover"], heights_m or [summary["rover"]["antenna_height_m"]])
    if book := summary.get("field_book"):
        yield from _field_book(book, summary["vectors"])
    yield from chain_facts(summary, "base")
    if geoid := summary.get("geoid"):
        yield (
            "Geoid",
            f"{geoid['file']}, which lies {geoid['undulation_at_base_m']:+.3f} m from the ellipsoid at the base.",
        )


def _field_book(book: Summary, vectors: list[Summary]) -> Iterator[tuple[str, str]]:
    """Version 0.2 kept one offset for all, and no count of the lines."""
    sentences = []
    if lines := book.get("lines"):
        dropped = "; ".join(f"{len(numbers):,} ({reason})" for reason, numbers in lines["dropped"].items())
        sentences.append(f"{lines['used']:,} of its {words.count(lines['read'], 'line')} gave a position.")
        sentences += [f"The others: {dropped}."] if dropped else []
    if offsets_m := {each.get("receiver_offset_m", book["receiver_offset_m"]) or 0.0 for each in vectors} - {0.0}:
        taken = " or ".join(f"{each:.4f} m" for each in sorted(offsets_m))
        sentences.append(f"Its antenna heights reach the phase centre, so {taken} was taken off each.")
    if unused := book.get("unused_columns"):
        sentences.append(f"Columns not used: {', '.join(unused)}.")
    if sentences:
        yield "Field book", " ".join(sentences)


def _columns(rows: Table, names: list[str]) -> list[Column]:
    return [Column((_GEODETIC | _MAPPED)[name], rows[name], _form(name)) for name in names]


def _form(name: str) -> str:
    return ".9f" if name.endswith("_deg") else ".4f"


def _base_position(base: Summary) -> Html:
    source = _source(base)
    if base["source"] not in ("code solution", "moving") and base["code_solution_distance_m"] is not None:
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
