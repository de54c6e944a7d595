"""What the coordinates are in: their frame, grid and heights, and a site's marks with their residuals."""

from collections.abc import Iterator
from pathlib import PureWindowsPath

import numpy as np

from gnss_huber.core.frames import AXES
from gnss_huber.core.solution import Summary
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit.markup import Column, Html, heading, table, tag
from gnss_huber.settings.parsing.coordinates import frame_and_epoch

_FAULTS = ("left out", "differs")


def chain_facts(summary: Summary, known: str) -> Iterator[tuple[str, str]]:
    """A line for each step. `known` is the word for what the survey is tied to."""
    grid, site, geoid = (summary.get(key) for key in ("grid", "site", "geoid"))
    yield "Frame", _frame(summary, known)
    if site:
        yield "Grid", _site_plane(site)
    elif grid:
        named = f"{words.sentence_case(grid['name'])} ({grid['crs']}), unit: {grid['unit']}."
        yield "Grid", f"{named} {_datum_shift(summary, known)}"
    above = f"the geoid {PureWindowsPath(geoid['file']).name}" if geoid else "the ellipsoid"
    if site and site["height_fit"] != "none":
        tilt = "{:+.0f} ppm east and {:+.0f} ppm north".format(*site["tilt_ppm"])
        fit = f"a plane that is tilted by {tilt}" if site["height_fit"] != "shift" else "a shift"
        yield "Heights", f"The site's, from those above {above} by {fit}. {_good_to(site['accuracy_m'][1])}"
    elif geoid:
        yield "Heights", f"Above {above}, whose own error is not in the bounds."
    else:
        yield "Heights", "Ellipsoidal, with no geoid: not above sea level."


def site_marks(site: Summary | None) -> list[Html]:
    if not site:
        return []
    marks = [*site["marks"], *site["checks"]]
    measured, listed = (np.array([mark[key] for mark in marks], dtype=float) for key in ("measured", "listed"))
    unit = "m" if site["unit_m"] == 1 else "ft"
    titles = (f"{axis.capitalize()} ({unit})" for axis in AXES)
    residuals = (Column(title, values, "+.3f") for title, values in zip(titles, (measured - listed).T, strict=True))
    parts = (
        Column(title, [tag("b", mark[key], class_="failed") if mark[key] in _FAULTS else mark[key] for mark in marks])
        for title, key in (("In the plane", "in_plane"), ("In height", "in_height"))
    )
    names = Column("Mark", [mark["name"] for mark in marks])
    return [
        heading("The site's marks, surveyed minus listed"),
        table(names, *residuals, *parts, name="marks", shown=None),
    ]


def _frame(summary: Summary, known: str) -> str:
    name, epoch = frame_and_epoch(summary["settings"].get("base_frame") or f"That of the {known}, which was not named")
    frame = summary.get("frame", {"name": name, "epoch": epoch})
    sentences = [f"{frame['name']}. Epoch: {frame['epoch'] or f'that of the {known}'}."]
    if change := frame.get("change"):
        shift = words.shift(change["shift_enu_m"])
        sentences.append(f"From {change['from']} by '{change['name']}', which moves the {known} by {shift}.")
        sentences.append(_accuracy(change["accuracy_m"]))
    if earlier := summary.get("base", {}).get("earlier"):
        sentences.append(f"The bounds include those of {earlier['point'] or 'the base'} in the earlier job.")
    else:
        sentences.append(f"The bounds are relative to the {known}.")
    return " ".join(sentences)


def _datum_shift(summary: Summary, known: str) -> str:
    if shift := summary["grid"]["datum_shift"]:
        return f"The datum shift {shift['name']} was applied. {_accuracy(shift['accuracy_m'])}"
    if "frame" in summary:
        return "No datum shift was needed."
    return f"No datum shift was applied, so the {known}'s coordinates must be in the grid's datum."


def _accuracy(accuracy_m: float | None) -> str:
    if accuracy_m == 0:
        return "EPSG states it as exact."
    stated = f"is good to {words.length(accuracy_m)}" if accuracy_m and accuracy_m > 0 else "states no accuracy"
    return f"It {stated}, and its error is not in the bounds."


def _site_plane(site: Summary) -> str:
    named = f"The site's, from {PureWindowsPath(site['file']).name}, unit: {site['unit']}."
    under = "a plane at ground level" if site["is_local"] else site["crs"]
    if site["plane_fit"] == "none":
        return f"{named} No mark has a position, so easting and northing are those of {under}."
    fit = f"turned by {site['rotation_deg']:+.5f}° and scaled by {site['scale']:.7f}"
    fit = "shifted" if site["plane_fit"] == "shift" else fit
    return f"{named} It is {under}, {fit}. {_good_to(site['accuracy_m'][0])}"


def _good_to(accuracy_m: float) -> str:
    return f"The fit is good to {words.length(accuracy_m)}, which is not in the bounds."
