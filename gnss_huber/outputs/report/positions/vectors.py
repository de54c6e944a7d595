"""The static vectors, their covariances and how they settled."""

import numpy as np

from gnss_huber.core.frames import AXES
from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.points.bounds import LINE_95, horizontal_95_m, vertical_95_m
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import (
    Column,
    Html,
    Spec,
    axis,
    figure,
    heading,
    palette,
    paragraph,
    plot_text,
    side_by_side,
    table,
)
from gnss_huber.outputs.report.positions.trajectory import across_and_up, base_marker, base_on_plan, plan_layout
from gnss_huber.outputs.report.thinning import SECOND, broken, thinning_note
from gnss_huber.outputs.report.timeline import TimePanels, log_axis, stacked
from gnss_huber.outputs.report.uncertainty import ellipses_95_m

MOST_LABELS = 30  # of points on the plan; more would cover each other


def parts(solution: Solution) -> list[Html]:
    positions = solution.tables["positions"]
    return [
        *_tables(solution),
        side_by_side(_plan(positions), _ellipses(positions)),
        *_convergence(solution),
    ]


def _tables(solution: Solution) -> list[Html]:
    positions, vectors = solution.tables["positions"], solution.summary["vectors"]
    of = {key: [vector[key] for vector in vectors] for key in vectors[0]}
    start, end = (np.array(of[key], dtype="datetime64[ns]") for key in ("start_gpst", "end_gpst"))
    vector_m, covariance_mm2 = np.array(of["vector_xyz_m"]), 1e6 * np.array(of["covariance_xyz_m2"], dtype=float)
    point = Column("Point", positions["point"])
    return [
        paragraph(
            "From the base's marker to each point's. X, Y and Z are Earth-fixed. "
            "The length is the slope distance, and the azimuth is from true north."
        ),
        table(
            point,
            *(Column(f"Δ{name} (m)", vector_m[:, index], ".4f") for index, name in enumerate("XYZ")),
            Column("Length (m)", of["length_m"], ".4f"),
            *_grid_distance(solution, of.get("grid_distance_m")),
            Column("Azimuth (°)", of["azimuth_deg"], ".5f"),
            Column("Δ ellipsoidal height (m)", positions["height_m"] - solution.summary["base"]["height_m"], ".4f"),
            name="vectors",
            shown=None,
        ),
        heading("Standard deviations and covariance"),
        table(
            point,
            *(Column(f"σ {name} (mm)", 1000 * positions[f"sd_{name}_m"], ".1f") for name in AXES),
            Column("σ length (mm)", 1000 * np.array(of["sd_length_m"], dtype=float), ".1f"),
            *(
                Column(f"{'XYZ'[row]}{'XYZ'[column]} (mm²)", covariance_mm2[:, row, column], ".2f")
                for row, column in zip(*np.triu_indices(3), strict=True)
            ),
            name="covariance",
            shown=None,
        ),
        heading("Occupations" if len(vectors) > 1 else "Occupation"),
        table(
            point,
            words.time_column("Start (GPS time)", start),
            words.duration_column("Duration", (end - start) / SECOND + (solution.summary["span"]["interval_s"] or 0)),
            Column("Epochs", of["epochs"], ",d"),
            Column("Antenna height (m)", of["antenna_height_m"], ".4f"),
            Column("Satellites", positions["satellites"], "d"),
            *([Column("PDOP", of["pdop"], ".1f")] if "pdop" in of else []),
            *([Column("Phase RMS (mm)", 1000 * np.array(of["rms_m"], dtype=float), ".1f")] if "rms_m" in of else []),
            Column("Outliers", positions["outliers"], ",d"),
            name="occupations",
            shown=None,
        ),
    ]


def _grid_distance(solution: Solution, distance_m: list[float] | None) -> list[Column]:
    if distance_m is None:
        return []
    unit = "ft" if "easting_ft" in solution.tables["positions"] else "m"
    return [Column(f"Grid distance ({unit})", np.array(distance_m) / solution.summary["grid"]["unit_m"], ".4f")]


def _plan(positions: Table) -> Html:
    east_m, north_m = positions["east_m"], positions["north_m"]
    traces, caption = base_on_plan(east_m, north_m)
    if len(east_m) == 1:
        line = {"x": [0, east_m[0]], "y": [0, north_m[0]], "mode": "lines", "line": {"color": palette.GREY}}
        traces, caption = [line | {"showlegend": False, "hoverinfo": "skip"}, base_marker()], ""
    for status, colour in palette.STATUS.items():
        rows = np.flatnonzero(positions["status"] == status)
        if len(rows):
            traces.append(
                {
                    "x": east_m[rows],
                    "y": north_m[rows],
                    "text": [plot_text(name) for name in positions["point"][rows].tolist()],
                    "name": status,
                    "mode": "markers+text" if len(east_m) <= MOST_LABELS else "markers",
                    "textposition": "top center",
                    "cliponaxis": False,
                    "marker": {"color": colour, "size": 9, "symbol": "circle" if status == "fixed" else "square"},
                    "hovertemplate": "%{text}<br>east %{x:.4f} m<br>north %{y:.4f} m",
                }
            )
    return figure("plan", "Plan.", "Seen from above." + caption, traces, plan_layout("the base"), 340)


def _ellipses(positions: Table) -> Html:
    east_m, north_m = ellipses_95_m(positions)
    traces = []
    for status, colour in palette.STATUS.items():
        rows = np.flatnonzero(positions["status"] == status)
        run = np.repeat(rows, east_m.shape[1])
        names = [plot_text(name) for name in positions["point"][rows].tolist() for _ in range(east_m.shape[1] + 1)]
        if len(rows):
            x, y = (broken(1000 * values[rows].ravel().astype(np.float32), run) for values in (east_m, north_m))
            line = {"mode": "lines", "line": {"color": colour, "width": 1.5}, "hovertemplate": "%{text}"}
            traces.append({"x": x, "y": y, "text": names, "name": status, **line})
    reach_mm = 1150 * np.nan_to_num(np.hypot(east_m, north_m)).max()
    reach = {"range": [-reach_mm, reach_mm]}
    layout: Spec = {"xaxis": axis("East (mm)", **reach), "yaxis": axis("North (mm)", scaleanchor="x", **reach)}
    layout["showlegend"] = True
    caption = "Holds 95 % of the horizontal error." if len(east_m) == 1 else "Each point's, at 95 %, about one centre."
    return figure("ellipses", f"Error ellipse{'s' * (len(east_m) > 1)}.", caption, traces, layout, 340)


def _convergence(solution: Solution) -> list[Html]:
    looks = solution.tables.get("convergence", {})
    if len(looks.get("position", ())) < 2:
        return []
    timeline, panels = TimePanels(looks["time_gpst"], looks["position"]), []
    for name in AXES:
        offset_m, bound_m = looks[f"{name}_m"], LINE_95 * looks[f"sd_{name}_m"]
        reach_m = max(2 * float(np.median(np.abs(offset_m) + bound_m)), 1e-3)
        band = timeline.band("its 95 % bound", offset_m, bound_m, palette.GREEN)
        line = timeline.line("estimate", offset_m, palette.GREEN, "%{y:.4f} m")
        panels.append((axis(f"{name.capitalize()} (m)", range=[-reach_m, reach_m]), band + line))
    bounds = across_and_up(timeline, horizontal_95_m(looks), vertical_95_m(looks))
    panels.append((log_axis("Bound (m)"), bounds))
    caption = (
        "The float estimate from the data up to each time, minus the final result. Zero should stay within the band. "
        "Early values may run off the scale; the last panel shows their bounds in full. The final bounds "
        "may be tighter, since later data and fixed integers also count."
    )
    caption += thinning_note(len(timeline.times), "estimates")
    return [figure("convergence", "Convergence.", caption, *stacked(panels), 510)]
