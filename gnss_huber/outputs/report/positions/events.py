"""The camera events."""

import numpy as np

from gnss_huber.core.solution import Solution
from gnss_huber.outputs.formats.text import rows_of
from gnss_huber.outputs.photos import fix_hint
from gnss_huber.outputs.points.bounds import horizontal_95_m, vertical_95_m
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import Column, Html, paragraph, table
from gnss_huber.outputs.report.positions.stations import bound_columns, coordinate_columns

MOST_LISTED = 1000


def parts(solution: Solution) -> list[Html]:
    events, summary = solution.tables["events"], solution.summary["events"]
    placed = events["status"] != "none"
    across_m, up_m = horizontal_95_m(events), vertical_95_m(events)
    text = f"{summary['placed']:,} of {words.count(summary['read'], 'event')} from {summary['source']} have a position"
    if placed.any():
        across, up = (words.length(float(np.median(bound_m[placed]))) for bound_m in (across_m, up_m))
        text += f", typically good to {across} horizontally and {up} in height (95 %, with the interpolation)"
    levered = any(np.nan_to_num(events[f"lever_{name}_m"]).any() for name in ("east", "north", "up"))
    text += ". The lever arm to the camera is applied." if levered else ". No lever arm to a camera is applied."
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
