"""The few lines that close a run."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from gnss_huber.cli.terminal import aligned
from gnss_huber.core.arrays import grouped
from gnss_huber.core.signals import SYSTEM_NAMES
from gnss_huber.core.solution import Solution
from gnss_huber.outputs.formats.text import printable
from gnss_huber.outputs.photos import closing_lines
from gnss_huber.outputs.points.bounds import horizontal_95_m, tolerance_text, vertical_95_m
from gnss_huber.outputs.points.point_list import PointList
from gnss_huber.outputs.results import file_names, job_of, points_of

Line = tuple[str, str]  # a label, which is empty on a continued line, and its text

_MOST_STEPS = 3  # of a monitored station
_MOST_LINES, _MOST_POINTS = 12, 50  # of one kind of flag or warning, and of the table; the files have them all
_STATUSES = ("fixed", "float", "code", "bridged")
_BASE_SOURCES = {
    "given": "as given",
    "header": "from the header",
    "code solution": "from its own code solution",
    "moving": "the middle of its track",
}
_HEIGHT_SOURCES = {
    "given": "as given",
    "header": "from the header",
    "field book": "from the field book",
    "derived": "from the antenna's place in the log",
    "not needed": "as the position is the antenna's own",
    "assumed": "assumed, as the file gives none",
}


def say(lines: Iterable[Line], err: bool = False) -> None:
    for label, text in lines:
        click.echo(f"{label:11}" + f"\n{'':11}".join(map(printable, text.split("\n"))), err=err)


def baseline_lines(solution: Solution, folder: Path | None = None) -> Iterator[Line]:
    summary = solution.summary
    yield from _setup(summary)
    yield from _counts(summary, len(solution.tables["measurements"]["outlier"]))
    yield from _vector(solution) if len(summary["vectors"]) == 1 else ()
    yield from point_lines(points_of(solution)) if summary["mode"] == "static" else ()
    yield from _additions(summary)
    yield from closing_lines(summary)
    coded = zip((each["code"] for each in summary["findings"]), summary["warnings"], strict=True)
    for alike in grouped(coded).values():
        yield from _one_line_each("Warning", _cut_short(alike, "summary.json"))
    if folder:
        yield _results(solution, folder)
    if nmea := summary["settings"]["nmea"]:
        yield "NMEA", nmea


def campaign_lines(result: Solution, folder: Path) -> Iterator[Line]:
    from gnss_huber.outputs.points.stations import STAGES, chi_square_text
    from gnss_huber.outputs.report.words import count

    summary, loops = result.summary, result.tables["loops"]
    counts = "{solved} solved, {reused} unchanged and skipped, {failed} failed; {independent} independent"
    yield "Baselines", f"{counts.format(**summary['baselines'])} in {count(summary['sessions'], 'session')}"
    within, open_ = (loops["kind"] == "within session").sum(), (loops["status"] == "open").sum()
    yield "Loops", f"{len(loops['kind']) - within} independent, {within} within a session; {open_} failed to close"
    tests = (f"{title}: {chi_square_text(summary['adjustment'][key])}" for key, title in STAGES.items())
    yield "Adjustment", "\n".join(tests)
    yield from point_lines(points_of(result))
    for label, texts in (("Flagged", summary["flags"]), ("Warning", summary["warnings"])):
        yield from _one_line_each(label, _cut_short(texts, "campaign.json"))
    yield _results(result, folder)


def monitor_lines(result: Solution, folder: Path) -> Iterator[Line]:
    from gnss_huber.outputs.report.monitoring import sizes_text, state_text, velocity_text

    summary = result.summary
    yield "Sessions", "{solved} solved, {reused} unchanged and skipped, {failed} failed".format(**summary["sessions"])
    for name, station in summary["stations"].items():
        yield "Station", f"{name}: {state_text(station)}"
        estimates = sizes_text(station["displacement"], "m"), velocity_text(station["recent_velocity"], station)
        yield from (("", ", ".join(texts)) for texts in estimates if texts)
        for step in station["steps"][-_MOST_STEPS:]:
            when = step["time_gpst"][:16].replace("T", " ")
            yield "", f"a step of the {step['cause']} at {when}: {', '.join(sizes_text(step, 'm'))}"
    yield from _one_line_each("Warning", summary["warnings"])
    yield _results(result, folder)


def _one_line_each(label: str, texts: Iterable[str]) -> Iterator[Line]:
    return ((label, " ".join(text.split())) for text in texts)


def _cut_short(lines: list[str], file: str, most: int = _MOST_LINES) -> list[str]:
    return lines if len(lines) <= most + 1 else [*lines[:most], f"{len(lines) - most} more are in {file}."]


def _results(result: Solution, folder: Path) -> Line:
    names = file_names(result.summary["settings"], "events" in result.tables, job_of(result))
    return "Results", f"{folder}: {', '.join(names)}"


def _setup(summary: dict[str, Any]) -> Iterator[Line]:
    base = summary["base"]
    position = f"lat {base['lat_deg']:.9f}, lon {base['lon_deg']:.9f}, ellipsoidal height {base['height_m']:.4f} m"
    source = f"from {base['earlier']['folder']}" if "earlier" in base else _BASE_SOURCES[base["source"]]
    source += f", then changed from {base['given_in']}" if "given_in" in base else ""
    yield "Base", f"{base['marker']} at {position} ({source})".removeprefix(" at ")
    heights = []
    for role, others in (("rover", summary["vectors"]), ("base", [])):
        values_m = [each["antenna_height_m"] for each in others or [summary[role]]]
        extent = " to ".join(dict.fromkeys(f"{value:.4f}" for value in (min(values_m), max(values_m))))
        heights.append(f"{role} {extent} m ({_HEIGHT_SOURCES[summary[role]['antenna_height_source']]})")
    calibrated = " and ".join(role for role in ("rover", "base") if summary[role]["calibrated"])
    files = [Path(file["path"]).name for file in summary["inputs"] if file["role"] == "antex" and calibrated]
    calibrations = "".join(f"; {calibrated} calibrated from {name}" for name in files)
    yield "Antennas", f"height of {', '.join(heights)}{calibrations}"


def _counts(summary: dict[str, Any], total: int) -> Iterator[Line]:
    epochs, measurements, precision = summary["epochs"], summary["measurements"], summary["precision"]
    statuses = ", ".join(f"{epochs[status]:,} {status}" for status in _STATUSES if epochs.get(status))
    yield "Epochs", f"{epochs['solved']:,} of {epochs['read']:,} solved ({statuses})".removesuffix(" ()")
    yield from (("", f"{count:,} left out: {reason}") for reason, count in epochs["dropped"].items() if count)
    yield "Systems", ", ".join(SYSTEM_NAMES[letter] for letter in summary["systems"])
    sigmas = ", ".join(f"{axis} {_small(precision[f'{axis}_m'])}" for axis in ("east", "north", "up"))
    yield "Precision", f"{sigmas} (median standard deviation) over {_distance(summary['baseline_length_m'])}"
    flagged = measurements["outliers"]
    yield "Outliers", f"{flagged:,} of {total:,} measurements flagged ({flagged / max(total, 1):.2%})"


def _vector(solution: Solution) -> Iterator[Line]:
    (vector,) = solution.summary["vectors"]
    at = {name: values[0] for name, values in solution.tables["positions"].items()}
    dx, dy, dz = vector["vector_xyz_m"]
    yield "Vector", f"to {vector['point']} ({vector['status']}): dx {dx:.4f}, dy {dy:.4f}, dz {dz:.4f} m"
    length = f"length {vector['length_m']:.4f} m (sd {_small(vector['sd_length_m'])})"
    yield "", f"{length}, azimuth {vector['azimuth_deg']:.5f} deg"
    if "grid" in solution.summary:  # without one, the table of points has these
        yield "", f"lat {at['lat_deg']:.9f}, lon {at['lon_deg']:.9f}, ellipsoidal height {at['height_m']:.4f} m"


def point_lines(listed: PointList) -> Iterator[Line]:
    """A table of the points, in the grid if there is one, and how they stand against the tolerance."""
    points, plane, unit = listed.points, listed.on_plane(listed.points), listed.unit
    verdicts = listed.verdicts()
    if listed.grid:
        numbers = {name: (plane[name], 4) for name in ("northing", "easting")}
    else:
        numbers = {"latitude": (points["lat_deg"], 9), "longitude": (points["lon_deg"], 9)}
    numbers |= {
        "height": (plane["height"], 4),
        "H 95%": (horizontal_95_m(points) / listed.unit_m, 3),
        "V 95%": (vertical_95_m(points) / listed.unit_m, 3),
    }
    columns = [["point", *listed.texts("point")]]
    for title, (values, decimals) in numbers.items():
        columns.append([title, *(f"{each:.{decimals}f}" if np.isfinite(each) else "-" for each in values)])
    remarks = zip(listed.texts("status"), verdicts, listed.texts("doubt"), strict=True)
    columns.append(["status", *(", ".join(filter(None, each)) for each in remarks)])
    surface = listed.height_above
    heights = "ellipsoidal heights" if surface == "ellipsoid" else f"heights above the {surface}"
    yield "Points", f"in {unit}, with {heights}"
    rows = list(aligned(zip(*columns, strict=True), left=(0, len(columns) - 1)))
    yield from (("", row) for row in _cut_short(rows, "points.csv", _MOST_POINTS + 1))
    if tolerance_m := listed.settings.get("tolerance"):
        count = f"{(listed.meets(tolerance_m) & listed.judged).sum():,} of {listed.judged.sum():,}"
        yield "Tolerance", f"{count} within {tolerance_text(tolerance_m, listed.unit_m)}"
        yield from (("", sentence) for sentence in listed.reservations)


def _additions(summary: dict[str, Any]) -> Iterator[Line]:
    if change := summary.get("frame", {}).get("change"):
        yield "Frame", f"{summary['frame']['name']}, from {change['from']} by '{change['name']}'"
    if site := summary.get("site"):
        yield "Site", f"{site['file']} ({site['unit']}). Plane: {site['plane_fit']}. Heights: {site['height_fit']}"
    elif grid := summary.get("grid"):
        datum = "no datum shift" + ("" if "frame" in summary else ", so the base must be in its datum")
        datum = "with a datum shift" if grid["datum_shift"] else datum
        yield "Grid", f"{grid['name']} ({grid['unit']}), {datum}"
    if geoid := summary.get("geoid"):
        yield "Geoid", f"{geoid['file']}, {geoid['undulation_at_base_m']:.3f} m above the ellipsoid at the base"
    if events := summary.get("events"):
        yield "Events", f"{events['placed']:,} of {events['read']:,} have a position (from {events['source']})"


def _small(metres: float | None) -> str:
    if metres is None:
        return "unknown"
    return f"{metres * 1000:.1f} mm" if metres < 0.1 else f"{metres:.2f} m"


def _distance(metres: float) -> str:
    return f"{metres / 1000:.2f} km" if metres >= 1000 else f"{metres:.1f} m"
