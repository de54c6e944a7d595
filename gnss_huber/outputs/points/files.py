"""Points for CAD: points.csv, which opens as PNEZD, and points.dxf."""

import re
from pathlib import Path

import numpy as np

from gnss_huber.core.version import PROGRAM
from gnss_huber.outputs.formats.csv_tables import write_csv
from gnss_huber.outputs.formats.text import printable
from gnss_huber.outputs.points.bounds import horizontal_95_m, vertical_95_m
from gnss_huber.outputs.points.point_list import PointList

CSV_MARK = b"horizontal_95_m,height_95_m"  # by which a points.csv is told from a field book of that name
_CARRIED = (
    *("visits", "spread_horizontal_m", "spread_up_m"),
    *("lat_deg", "lon_deg", "height_m", "sd_east_m", "sd_north_m", "sd_up_m"),
)
_LAYER_COLOURS = {"POINTS": 7, "CONTROL": 6, "DOUBTFUL": 1, "NAMES": 2, "HEIGHTS": 3, "DESCRIPTIONS": 4}  # AutoCAD's
_DXF_UNITS = {0.3048: 2, 1.0: 6, 0.3048006: 21}  # $INSUNITS by the unit's metres: foot, metre and US survey foot
_BOTTOM_LEFT = 7  # where MTEXT is attached, as TEXT is
_TEXT_SHARE = 0.008  # of the drawing's width: 2 mm where it fills an A4 sheet


def write_points_csv(listed: PointList, path: Path) -> None:
    points, count = listed.points, len(listed.points["point"])
    table = {
        "point": points["point"],
        **listed.on_plane(points),
        "description": np.array(listed.texts("description")),
        "status": points["status"],
        "horizontal_95_m": horizontal_95_m(points),
        "height_95_m": vertical_95_m(points),
        "verdict": np.array(listed.verdicts()),
        "doubt": np.array(listed.texts("doubt")),
        **{name: points.get(name, np.full(count, np.nan)) for name in _CARRIED},
        "grid": np.full(count, listed.plane_name),
        "unit": np.full(count, listed.grid["unit"] if listed.grid else "metre"),
        "height_above": np.full(count, listed.height_above),
    }
    write_csv(path, table)


def write_points_dxf(listed: PointList, path: Path) -> None:
    """Each point in three dimensions, with its name, height and description on layers of their own."""
    import ezdxf.filemanagement

    failed = (np.array(listed.verdicts()) == "fail") | (np.array(listed.texts("doubt")) != "")
    layers = np.where(listed.judged, np.where(failed, "DOUBTFUL", "POINTS"), "CONTROL").tolist()
    plane = listed.on_plane(listed.points)
    places = np.column_stack([plane[name] for name in ("easting", "northing", "height")])
    rows = list(zip(places.tolist(), layers, listed.texts("point"), listed.texts("description"), strict=True))
    if listed.base:
        base = listed.on_plane(listed.base)
        place = [float(base[name]) for name in ("easting", "northing", "height")]
        rows.append((place, "CONTROL", listed.base["point"] or "base", ""))

    placed = places[np.isfinite(places).all(axis=1)]
    width = max(np.ptp(placed[:, :2], axis=0).max() if len(placed) else 0.0, 10.0)
    size = _TEXT_SHARE * width
    drawing = ezdxf.filemanagement.new("R2010", units=_DXF_UNITS.get(round(listed.unit_m, 7), 0))
    drawing.header["$MEASUREMENT"] = int(listed.unit == "m")
    drawing.header["$PDMODE"], drawing.header["$PDSIZE"] = 3, size  # a cross
    drawing.header["$PROJECTNAME"] = f"{PROGRAM}, {_literal(listed.plane_name)}"
    for name, colour in _LAYER_COLOURS.items():
        drawing.layers.add(name, color=colour)
    space = drawing.modelspace()
    for (east, north, height), layer, name, description in (row for row in rows if np.isfinite(row[0]).all()):
        space.add_point((east, north, height), dxfattribs={"layer": layer})
        labels = {"NAMES": name, "HEIGHTS": f"{height:.3f}", "DESCRIPTIONS": description}
        for line, (text_layer, text) in enumerate(labels.items()):
            where = {"layer": text_layer, "insert": (east + size, north + size * (1 - 1.5 * line), height)}
            if not text.isascii():  # GDAL reads other letters only as codes, and those only in MTEXT
                space.add_mtext(_coded(text), where | {"char_height": size, "attachment_point": _BOTTOM_LEFT})
            elif text:
                space.add_text(_literal(text), height=size, dxfattribs=where)
    if len(placed):
        drawing.set_modelspace_vport(1.2 * width, (placed.min(axis=0) + placed.max(axis=0))[:2] / 2)
    drawing.saveas(path)


def _literal(text: str) -> str:
    """CAD programs read %% and ^ as the start of a control code."""
    text = printable(text).replace("^", "^ ")
    return text.replace("%", "%%%") if "%%" in text else text


def _coded(text: str) -> str:
    text = re.sub(r"[\\{}]", r"\\\g<0>", _literal(text))
    return "".join(f"\\U+{ord(letter):04X}" if 0x7F < ord(letter) <= 0xFFFF else letter for letter in text)
