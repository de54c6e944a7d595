"""The camera: its events, where the photos were taken, and which need attention."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.photos import fix_hint
from gnss_huber.outputs.points.bounds import horizontal_95_m, vertical_95_m
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.markup import Column, Html, heading, paragraph, table
from gnss_huber.outputs.report.kit.page import Part
from gnss_huber.outputs.report.kit.plots import Plot
from gnss_huber.outputs.report.positions.stations import bound_columns, coordinate_columns
from gnss_huber.outputs.report.positions.trajectory import base_on_plan, places, plan_layout
from gnss_huber.outputs.tables import enu_of, rows_of

MOST_LISTED = 1000
WEAK = 3.0  # times the flight's usual bound


def event_parts(solution: Solution) -> list[Html]:
    events, summary = solution.tables["events"], solution.summary["events"]
    placed = events["status"] != "none"
    across_m, up_m = horizontal_95_m(events), vertical_95_m(events)
    text = f"{summary['placed']:,} of {words.count(summary['read'], 'event')} from {summary['source']} have a position"
    if placed.any():
        bounds = words.lengths(np.median(across_m[placed]), np.median(up_m[placed]))
        text += f", typically good to {bounds} (95 %, with the interpolation)"
    has_lever_arm = np.nan_to_num(enu_of(events, "lever_{}_m")).any()
    text += ". The lever arm to the camera is applied." if has_lever_arm else ". No lever arm to a camera is applied."
    if len(placed) > MOST_LISTED:
        text += f" The {MOST_LISTED:,} weakest are listed."
    listed = rows_of(events, np.sort(np.argsort(-np.where(placed, across_m, np.inf), kind="stable")[:MOST_LISTED]))
    outcomes = [reason or status for status, reason in zip(listed["status"], listed["reason"], strict=True)]
    return [
        paragraph(text, " events.csv holds them all."),
        *([paragraph(hint)] if (hint := fix_hint(solution.summary)) else []),
        table(
            *([Column("File", listed["source"])] if len(set(events.get("source", ()))) > 1 else []),
            Column("Event", listed["number"], "d"),
            words.time_column("GPS time", listed["time_gpst"]),
            *coordinate_columns(listed),
            *bound_columns(listed),
            Column("Status", outcomes),
            sortable=True,
            name="events",
            shown=10,
        ),
    ]


def photo_parts(solution: Solution) -> list[Part]:
    photos, events, summary = solution.tables["photos"], solution.tables["events"], solution.summary["photos"]
    unmatched = np.setdiff1d(np.arange(len(events["number"])), photos["event"])
    statuses = words.listed(f"{count:,} {status}" for status, count in summary["statuses"].items())
    text = f"{summary['placed']:,} of {words.count(summary['read'], 'photo')} have a position ({statuses})."
    text += " geo.txt lists them for OpenDroneMap, and photos.csv for Pix4D and Metashape."
    if solution.summary.get("grid", {}).get("northing_first"):
        text += " PIX4Dmatic wants the order of the grid's own axes, which photos_pix4d.csv has."
    if summary["tagged"]:
        height = "above the geoid" if "orthometric_height_m" in photos else "ellipsoidal"
        text += f" Their tagged copies are in photos/, with heights that are {height}."
    return [paragraph(text), _map(photos, events, rows_of(events, unmatched)), *_attention(solution, unmatched)]


def _map(photos: Table, events: Table, unmatched: Table) -> Plot:
    traces = []
    for status, colour in palette.STATUS.items():
        if (rows := photos["status"] == status).any():
            marker = {"color": colour, "size": 7, "symbol": palette.STATUS_SYMBOLS[status]}
            at = rows_of(events, photos["event"][rows])
            traces.append(places(status, at["east_m"], at["north_m"], photos["name"][rows].tolist(), marker))
    unmatched = rows_of(unmatched, unmatched["status"] != "none")
    if len(unmatched["number"]):
        marker = {"color": palette.VERMILION, "size": 10, "symbol": "diamond-open", "line": {"width": 2}}
        labels = [f"Event {number}" for number in unmatched["number"]]
        traces.append(places("no photo", unmatched["east_m"], unmatched["north_m"], labels, marker))
    base, caption = base_on_plan(*(np.concatenate([trace[axis] for trace in traces]) for axis in "xy"))
    caption = "The camera at each photo, seen from above." + caption
    return Plot("photo-map", "Photos by status.", caption, traces + base, plan_layout("the base"), 410)


def _attention(solution: Solution, unmatched: Ints) -> list[Html]:
    photos, events = solution.tables["photos"], solution.tables["events"]
    event = np.concatenate([photos["event"], unmatched])
    across_m, up_m = (np.append(bound(events), np.nan)[event] for bound in (horizontal_95_m, vertical_95_m))
    count = len(photos["name"])
    problems = _problems(photos, across_m[:count], up_m[:count], solution.summary["settings"].get("tolerance"))
    untagged = solution.summary["photos"].get("untagged", {})
    problems = [
        f"No tagged copy: {untagged[name]}" if name in untagged else problem
        for name, problem in zip(photos["name"].tolist(), problems, strict=True)
    ]
    problems += ["No photo"] * len(unmatched)
    rows = np.flatnonzero(np.array(problems) != "")
    if not len(rows):
        return [paragraph("None needs attention: every photo has its event, and every event its photo.")]
    note = [paragraph(f"The first {MOST_LISTED:,} of {len(rows):,}.")] if len(rows) > MOST_LISTED else []
    rows = rows[:MOST_LISTED]
    names = [*photos["name"].tolist(), *[""] * len(unmatched)]
    listing = table(
        Column("Photo", [names[row] for row in rows]),
        Column("Problem", [problems[row] for row in rows]),
        Column("Event", [events["number"][at] if at >= 0 else None for at in event[rows]], "d"),
        words.time_column("GPS time", np.append(events["time_gpst"], np.datetime64("NaT"))[event[rows]]),
        Column("Horizontal 95 % (m)", across_m[rows], ".3f"),
        Column("Height 95 % (m)", up_m[rows], ".3f"),
        sortable=True,
        name="photos",
    )
    return [heading("Needing attention"), *note, listing]


def _problems(photos: Table, across_m: Floats, up_m: Floats, tolerance_m: list[float] | None) -> list[str]:
    """Empty for a photo that is as good as the flight allows."""
    placed = photos["status"] != "none"
    is_best = photos["status"] == ("fixed" if "fixed" in photos["status"] else "float")
    most_m = tolerance_m or [WEAK * np.median(bound_m[placed]) for bound_m in (across_m, up_m)]
    weak: Mask = (across_m > most_m[0]) | (up_m > most_m[1])
    weakness = "Outside the tolerance" if tolerance_m else "Much less certain than the others"
    return [
        f"No position: {reason}" if reason else f"Status {status}" if not best else weakness if is_weak else ""
        for reason, status, best, is_weak in zip(photos["reason"], photos["status"], is_best, weak, strict=True)
    ]
