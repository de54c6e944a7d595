"""Where a moving rover went, and how well each position is known."""

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.frames import AXES
from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.points.bounds import LINE_95, horizontal_95_m, vertical_95_m
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.plots import Plot, Spec, axis, plot_text, scatter
from gnss_huber.outputs.report.timeline import (
    TimePanels,
    broken,
    extreme_rows,
    size_axis,
    stacked,
    thinning_note,
    unbroken_runs,
)
from gnss_huber.outputs.tables import enu_of, height_column

MOST_ON_MAP = 2000  # markers of each status
STILL_M = 5.0  # a track within this much is shown about its own middle
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def parts(solution: Solution) -> list[Plot]:
    positions, timeline = solution.tables["positions"], timeline_of(solution)
    if "heading_deg" in positions:
        return [_direction(positions, timeline), _over_time(positions, timeline), _quality(positions, timeline)]
    track = _ground_track(solution, timeline)
    return [track, _height(solution, timeline), _over_time(positions, timeline), _quality(positions, timeline)]


def timeline_of(solution: Solution) -> TimePanels:
    times = solution.tables["positions"]["time_gpst"]
    return TimePanels(times, unbroken_runs(times, solution.summary["span"]["interval_s"] or 1.0))


def plan_layout(origin: str) -> Spec:
    return {
        "xaxis": axis(f"East of {origin} (m)", zeroline=False),
        "yaxis": axis(f"North of {origin} (m)", scaleanchor="x", zeroline=False),
        "showlegend": True,
    }


def base_on_plan(east_m: Floats, north_m: Floats) -> tuple[list[Spec], str]:
    """Its marker if it is near enough to leave room for the rover's places, or else where it lies in words."""
    east, north = float(np.median(east_m)), float(np.median(north_m))
    if np.hypot(east, north) <= 1.5 * max(np.ptp(east_m), np.ptp(north_m)):
        return [base_marker()], ""
    direction = _COMPASS[round(np.degrees(np.arctan2(-east, -north)) / 45) % 8]
    return [], f" The base is off the plot, {words.distance(np.hypot(east, north))} to the {direction}."


def base_marker() -> Spec:
    marker = {"symbol": "triangle-up", "size": 13, "color": palette.BLACK}
    return {"x": [0], "y": [0], "name": "base", "mode": "markers", "marker": marker, "hoverinfo": "name"}


def _middle_m(positions: Table) -> Floats | None:
    """The median position, if the rover hardly moved."""
    enu_m = enu_of(positions)
    low_m, middle_m, high_m = np.percentile(enu_m, [1, 50, 99], axis=0)
    still = (high_m - low_m).max() < STILL_M and "heading_deg" not in positions
    return middle_m if still and len(enu_m) > 1 else None


def _ground_track(solution: Solution, timeline: TimePanels) -> Plot:
    positions = solution.tables["positions"]
    middle_m = _middle_m(positions)
    origin_m = np.zeros(3) if middle_m is None else middle_m
    east_m, north_m = positions["east_m"] - origin_m[0], positions["north_m"] - origin_m[1]
    rows = extreme_rows(east_m, north_m)
    x, y = broken(east_m[rows], timeline.run[rows]), broken(north_m[rows], timeline.run[rows])
    thread = {"color": palette.faded(palette.GREY, 0.6), "width": 1}
    traces = [scatter("", "lines", x, y, line=thread, showlegend=False)]
    thinned = False
    for status, colour in palette.STATUS.items():
        rows = np.flatnonzero(positions["status"] == status)
        thinned |= len(rows) > MOST_ON_MAP
        rows = rows[extreme_rows(east_m[rows], north_m[rows], most=MOST_ON_MAP)]
        if len(rows):
            marker = {"color": colour, "size": 5, "symbol": palette.STATUS_SYMBOLS[status], "opacity": 0.75}
            traces.append(places(status, east_m[rows], north_m[rows], words.time_texts(timeline.times[rows]), marker))
    if "events" in solution.tables:
        events = solution.tables["events"]
        rows = np.flatnonzero(np.isfinite(events["east_m"]))
        rows = rows[extreme_rows(events["east_m"][rows], events["north_m"][rows], most=MOST_ON_MAP)]
        marker = {"color": palette.VERMILION, "size": 8, "symbol": "diamond-open"}
        place_m = events["east_m"][rows] - origin_m[0], events["north_m"][rows] - origin_m[1]
        traces.append(places("camera event", *place_m, [f"Event {n}" for n in events["number"][rows]], marker))
    if middle_m is None:
        marker = {"color": palette.BLACK, "size": 13, "symbol": "circle-open", "line": {"width": 2}}
        traces.append(places("start", east_m[:1], north_m[:1], words.time_texts(timeline.times[:1]), marker))
        base, caption = base_on_plan(east_m, north_m)
        traces, caption = traces + base, "The rover's path, seen from above." + caption
    else:
        offsets = ", ".join(f"{name} {value:.3f}\u00a0m" for name, value in zip(AXES, middle_m, strict=True))
        caption = f"The rover hardly moved, so it is shown about its median position: in the base's horizon, {offsets}."
    if thinned:
        caption += f" Thinned to at most {MOST_ON_MAP:,} positions of each status, keeping each stretch's outermost."
    layout = plan_layout("the base" if middle_m is None else "the median")
    return Plot("ground-track", "Ground track.", caption, traces, layout, 410)


def places(name: str, east_m: Floats, north_m: Floats, labels: list[str], marker: Spec) -> Spec:
    hover = "%{text}<br>east %{x:.3f} m<br>north %{y:.3f} m"
    return scatter(name, "markers", east_m, north_m, hover, text=list(map(plot_text, labels)), marker=marker)


def _height(solution: Solution, timeline: TimePanels) -> Plot:
    positions = solution.tables["positions"]
    column = height_column(positions)
    surface = "ellipsoid" if column == "height_m" else "geoid"
    height_m, base_m = positions[column], solution.summary["base"][column]
    band = timeline.band("95 % bound", height_m, vertical_95_m(positions), palette.BLUE)
    panel = axis("Height (m)"), band + timeline.line("position", height_m, palette.BLUE)
    caption = f"Above the {surface}. The base's marker is at {base_m:.3f}\u00a0m."
    return Plot("height", "Height.", caption + thinning_note(len(height_m), "epochs"), *stacked([panel]), 260)


def _direction(positions: Table, timeline: TimePanels) -> Plot:
    through_north = np.abs(np.diff(positions["heading_deg"], prepend=positions["heading_deg"][0])) > 180
    panels, timeline = [], TimePanels(timeline.times, timeline.run + np.cumsum(through_north))
    for name, title, unit in (
        ("heading_deg", "Heading", "°"),
        ("pitch_deg", "Pitch", "°"),
        ("length_m", "Length", "m"),
    ):
        values = positions[name]
        band = timeline.band("95 % bound", values, LINE_95 * positions[f"sd_{name}"], palette.BLUE)
        line = timeline.line("vector", values, palette.BLUE, f"%{{y:.3f}} {unit}")
        panels.append((axis(f"{title} ({unit})"), band + line))
    caption = "From the base to the rover. The heading is clockwise from true north."
    caption += thinning_note(len(values), "epochs")
    return Plot("direction", "Heading, pitch and length.", caption, *stacked(panels), 440)


def _over_time(positions: Table, timeline: TimePanels) -> Plot:
    middle_m, panels = _middle_m(positions), []
    for index, name in enumerate(AXES):
        values_m = positions[f"{name}_m"] - (0 if middle_m is None else middle_m[index])
        band = timeline.band("95 % bound", values_m, LINE_95 * positions[f"sd_{name}_m"], palette.BLUE)
        panels.append((axis(f"{name.capitalize()} (m)"), band + timeline.line("position", values_m, palette.BLUE)))
    caption = (
        "From the base. Up is above its horizontal plane, from which the Earth curves away: by 8 cm at 1 km and by 8 m "
        "at 10 km. Where the band is too thin to see, zoom in or read the next plot."
        if middle_m is None
        else "From the median position."
    )
    caption += thinning_note(len(timeline.times), "epochs")
    return Plot("position", "East, north and up.", caption, *stacked(panels), 440)


def _quality(positions: Table, timeline: TimePanels) -> Plot:
    across_m, up_m = horizontal_95_m(positions), vertical_95_m(positions)
    satellites = timeline.line("satellites", positions["satellites"], palette.BLACK, "%{y}", shape="hv")
    panels = [
        (size_axis("95 % bound (m)", across_m, up_m), across_and_up(timeline, across_m, up_m)),
        (axis("Satellites", rangemode="tozero"), satellites),
    ]
    if "pdop" in positions:  # results of 0.2 and before lack it
        pdop = timeline.line("PDOP", positions["pdop"], palette.PURPLE, "%{y:.1f}")
        panels.append((axis("PDOP", rangemode="tozero"), pdop))
    statuses = [each for each in reversed(palette.STATUS) if each != "bridged" or each in positions["status"]]
    level = np.select([positions["status"] == status for status in statuses], np.arange(len(statuses), dtype=float))
    if np.ptp(level):
        names = {"tickvals": list(range(len(statuses))), "ticktext": statuses, "range": [-0.3, len(statuses) - 0.7]}
        panels.append(
            (axis("Status", zeroline=False, **names), timeline.line("status", level, palette.GREEN, "%{y}", shape="hv"))
        )
    caption = "How well each position is known, and from how many satellites." + thinning_note(len(up_m), "epochs")
    return Plot("uncertainty", "Uncertainty.", caption, *stacked(panels), 120 + 120 * len(panels))


def across_and_up(timeline: TimePanels, across_m: Floats, up_m: Floats) -> list[Spec]:
    height = timeline.line("height", up_m.astype(np.float32), palette.VERMILION)
    return height + timeline.line("horizontal", across_m.astype(np.float32), palette.BLUE)


def least_squares_shift_m(positions: Table) -> tuple[Floats, Floats]:
    """Horizontally and in height."""
    return np.hypot(positions["ls_shift_east_m"], positions["ls_shift_north_m"]), np.abs(positions["ls_shift_up_m"])
