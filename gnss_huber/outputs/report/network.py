"""report.html of a campaign, made from its tables and its summary alone."""

from collections import Counter
from math import dist
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Mask
from gnss_huber.core.solution import Solution, Summary, Table
from gnss_huber.outputs.points.stations import reservations, station_list
from gnss_huber.outputs.report.kit.markup import Column, Html, bullets, callout, facts, heading, paragraph, table, tag
from gnss_huber.outputs.report.kit.page import Part, Section, page
from gnss_huber.outputs.report.network_plots import network_map, offsets_through_time
from gnss_huber.outputs.report.record import repetition
from gnss_huber.outputs.report.signing import page_to_sign
from gnss_huber.outputs.report.words import count, failure_lines, listing, millimetre_columns
from gnss_huber.outputs.tables import rows_of


def render(result: Solution) -> str:
    tables, summary = result.tables, result.summary
    stations, baselines, occupations = tables["stations"], tables["baselines"], tables["occupations"]
    first, last = _times(np.array([occupations["start_gpst"].min(), occupations["end_gpst"].max()]))
    sections = [
        page_to_sign(station_list(tables, summary)),
        Section("Result", _result(tables, summary)),
        *([Section("Adjustment", _adjustment(tables["control"], summary))] if "control" in tables else []),
        Section("Network", [network_map(stations, baselines, occupations)]),
        Section("Stations", _stations(stations)),
        Section("Repeatability", _repeatability(stations, occupations)),
        Section("Loops", _loops(tables["loops"])),
        Section("Baselines", [*_baselines(baselines), _sessions(baselines, stations)]),
        Section("Occupations", _occupations(occupations)),
        Section("Record", _record(summary)),
    ]
    return page("Network adjustment", f"{summary['campaign']}, {first} to {last} GPS time", sections)


def _result(tables: dict[str, Table], summary: Summary) -> list[Html]:
    status, adjustment, counts = tables["stations"]["status"], summary["adjustment"], summary["baselines"]
    parts = []
    if failures := summary["failures"]:
        parts.append(callout("warning", count(len(failures), "failure"), bullets(failure_lines(failures))))
    if flags := summary["flags"]:
        parts.append(callout("warning", count(len(flags), "flag"), bullets(flags)))
    elif doubts := list(reservations(tables, summary | {"failures": []})):
        parts.append(callout("warning", "The observations do not fit", paragraph(" ".join(doubts))))
    elif adjustment["redundancy"]:
        parts.append(callout("good", "No blunder found", paragraph("The occupations that can be checked agree.")))
    else:
        why = "No independent loop closes, so a blunder cannot show. Occupy stations again, or add control."
        parts.append(callout("plain", "The network has no redundancy", paragraph(why)))
    fit = f"{adjustment['redundancy']} degrees of freedom"
    if adjustment["unit_sd"] is not None:
        fit += f", standard deviation of unit weight {adjustment['unit_sd']:.2f}"
    if max(scales := (adjustment["scale_horizontal"], adjustment["scale_up"])) > 1.05:
        fit += ", with the noise scaled up {:.1f} times horizontally and {:.1f} in height".format(*scales)
    solved = counts["solved"] + counts["reused"]
    lines = [
        ("Stations", ", ".join(f"{number} {kind}" for kind, number in Counter(status.tolist()).items())),
        ("Baselines", f"{solved} in {count(summary['sessions'], 'session')}, {counts['independent']} independent"),
        ("Redundancy", fit),
    ]
    parts.append(facts(lines))
    if summary["warnings"]:
        parts.append(callout("plain", count(len(summary["warnings"]), "warning"), bullets(summary["warnings"])))
    return parts


def _record(summary: Summary) -> list[Html]:
    """Version 0.1 kept neither the roles and sizes of the inputs nor the campaign file's folder."""
    inputs = [{"role": "data", "size": None} | file for file in summary["inputs"]]
    file = summary.get("arguments", {"file": summary["campaign"]})["file"]
    return repetition(summary | {"inputs": inputs}, ["gnss-huber", "campaign", "./" * file.startswith("-") + file])


def _stations(stations: Table) -> list[Html]:
    added = [
        name.rpartition("_") for name in stations if name.startswith(("easting", "northing", "orthometric", "site"))
    ]
    return [
        paragraph("Markers, in the frame and grid of the first page. Heights are ellipsoidal unless named."),
        table(
            Column("Station", stations["station"]),
            Column("Status", stations["status"]),
            Column("Latitude (°)", stations["lat_deg"], ".9f"),
            Column("Longitude (°)", stations["lon_deg"], ".9f"),
            Column("Height (m)", stations["height_m"], ".4f"),
            *(
                Column(f"{name.replace('_', ' ').capitalize()} ({unit})", stations[f"{name}_{unit}"], ".4f")
                for name, _, unit in added
            ),
            *millimetre_columns(stations, "sd_{}_m", "σ"),
            Column("95 % ellipse (mm)", 1000 * stations["ellipse_major_m"], ".1f"),
            sortable=True,
            name="stations",
        ),
    ]


def _repeatability(stations: Table, occupations: Table) -> list[Part]:
    names, counts = np.unique(occupations["station"][occupations["status"] != "unused"], return_counts=True)
    if len(names) == counts.sum():
        return [paragraph("Each station was occupied once, so there is nothing to compare.")]
    rows = np.isfinite(stations["repeatability_up_m"])
    if not rows.any():
        return [offsets_through_time(occupations), paragraph("No station has sound occupations on two days.")]
    repeated = rows_of(stations, rows)
    return [
        offsets_through_time(occupations),
        paragraph("The standard deviation of each station's daily positions, without those that are flagged."),
        table(
            Column("Station", repeated["station"]),
            _count("Days", repeated["days"]),
            *millimetre_columns(repeated, "repeatability_{}_m"),
            sortable=True,
            name="days",
        ),
    ]


def _loops(loops: Table) -> list[Html]:
    if not len(loops["loop"]):
        return [paragraph("The vectors form no loop.")]
    loops = _first(loops, loops["status"] == "open")
    return [
        paragraph(
            "Misclosures before the adjustment, open loops first. A loop within a session uses the same measurements "
            "on all sides: it checks the processing, and closes even if an antenna height is wrong."
        ),
        table(
            Column("Stations", loops["stations"]),
            Column("Sessions", loops["sessions"]),
            Column("Kind", loops["kind"]),
            Column("Status", loops["status"]),
            Column("Length (km)", loops["length_m"] / 1000, ".2f"),
            *millimetre_columns(loops, "misclosure_{}_m"),
            Column("ppm", loops["misclosure_ppm"], ".2f"),
            sortable=True,
            name="loops",
        ),
    ]


def _baselines(baselines: Table) -> list[Html]:
    baselines = _first(baselines, ~np.isin(baselines["use"], ("adjusted", "check")))
    return [
        paragraph(
            "A residual is the vector as solved, less that between the adjusted stations. It includes the error of a "
            "flagged occupation at either end."
        ),
        table(
            Column("From", baselines["from"]),
            Column("To", baselines["to"]),
            _start(baselines),
            Column("Status", baselines["status"]),
            Column("Use", baselines["use"]),
            Column("Length (m)", baselines["length_m"], ".4f"),
            *millimetre_columns(baselines, "sd_{}_m", "σ"),
            *millimetre_columns(baselines, "residual_{}_m", "Residual"),
            sortable=True,
            name="baselines",
        ),
    ]


def _sessions(baselines: Table, stations: Table) -> Html:
    """How each vector was observed. Version 0.1 kept neither its PDOP nor its residuals."""
    columns = [_minutes(baselines, ".1f")]
    if "pdop" in baselines:
        columns += [
            Column("PDOP", baselines["pdop"], ".1f"),
            Column("Phase RMS (mm)", 1000 * baselines["rms_m"], ".1f"),
        ]
    for unit in (unit for unit in ("m", "ft") if f"easting_{unit}" in stations):
        places = np.column_stack([stations[f"easting_{unit}"], stations[f"northing_{unit}"]])
        at = dict(zip(stations["station"].tolist(), places, strict=True))
        distances = [dist(at[one], at[other]) for one, other in zip(baselines["from"], baselines["to"], strict=True)]
        columns.append(Column(f"Adjusted grid distance ({unit})", distances, ".4f"))
    ends = Column("From", baselines["from"]), Column("To", baselines["to"]), _start(baselines)
    return table(*ends, *columns, sortable=True, name="sessions")


def _occupations(occupations: Table) -> list[Html]:
    occupations = _first(occupations, np.isin(occupations["status"], ("flagged", "suspect")))
    return [
        table(
            Column("Station", occupations["station"]),
            _count("Session", occupations["session"]),
            _start(occupations),
            _minutes(occupations, ".0f"),
            Column("Files", occupations["files"]),
            Column("Antenna height (m)", occupations["antenna_height_m"], ".3f"),
            Column("Status", occupations["status"]),
            *millimetre_columns(occupations, "offset_{}_m"),
            sortable=True,
            name="occupations",
        )
    ]


def _count(title: str, texts: Any) -> Column:
    return Column(title, [int(text) if text else None for text in texts], "d")


def _start(rows: Table) -> Column:
    return Column("Start", [tag("time", text) if text else "" for text in _times(rows["start_gpst"])])


def _minutes(rows: Table, form: str) -> Column:
    return Column("Minutes", (rows["end_gpst"] - rows["start_gpst"]) / np.timedelta64(1, "m"), form)


def _first(rows: Table, wanted: Mask) -> Table:
    """With these rows on top, since a long table is folded."""
    return rows_of(rows, np.argsort(~wanted, kind="stable"))


def _times(times: Any) -> list[str]:
    texts = np.datetime_as_string(times + np.timedelta64(500, "ms"), unit="m").tolist()
    return ["" if text == "NaT" else text.replace("T", " ") for text in texts]


def _adjustment(control: Table, summary: Summary) -> list[Html]:
    minimal, constrained = (summary["adjustment"][key] for key in ("minimally_constrained", "constrained"))
    return [
        heading("Minimally constrained"),
        paragraph(
            f"This holds {_held(minimal)} and nothing else, so it tests the observations alone, against their stated "
            "noise at 99 %. A known point's misfit is its adjusted position less the known one."
        ),
        _tests(minimal, "minimal"),
        _known_points(control, "minimal"),
        heading("Constrained"),
        paragraph(f"This holds {_held(constrained)}, and gives the coordinates."),
        _tests(constrained, "constrained"),
        _known_points(
            control,
            "constrained",
            Column("Horizontal", control["horizontal"]),
            Column("Height", control["height"]),
            Column("Status", control["status"]),
        ),
    ]


def _held(stage: Summary) -> str:
    across, up = listing(stage["held_horizontally"]), listing(stage["held_in_height"])
    return up if across == up else f"the position of {across} and the height of {up}"


def _tests(stage: Summary, name: str) -> Html:
    if stage["passes"] is None:
        return paragraph("It has no redundancy, so there is nothing to test.")
    tests, rest = {"All": stage}, stage["without_blunders"]
    if 0 < rest["degrees_of_freedom"] < stage["degrees_of_freedom"]:
        tests["Without what is flagged or suspect"] = rest

    def column(title: str, key: str, form: str) -> Column:
        return Column(title, [test[key] for test in tests.values()], form)

    return table(
        Column("Observations", list(tests)),
        column("Redundancy", "degrees_of_freedom", "d"),
        column("χ²", "chi_square", ".1f"),
        column("Limit", "limit", ".1f"),
        Column("Test", np.where([test["passes"] for test in tests.values()], "passes", "fails")),
        column("Reference factor, horizontal", "unit_sd_horizontal", ".2f"),
        column("In height", "unit_sd_up", ".2f"),
        name=f"{name}-test",
    )


def _known_points(control: Table, stage: str, *more: Column) -> Html:
    misfits = millimetre_columns(control, stage + "_{}_m", "Misfit")
    return table(Column("Known point", control["station"]), *more, *misfits, name=f"{stage}-misfits")
