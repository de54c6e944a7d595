"""The static vectors, their covariances and how they settled."""

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.frames import AXES
from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.points.bounds import CIRCLE_95, LINE_95, horizontal_95_m, principal_axes, vertical_95_m
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.markup import Column, Html, heading, paragraph, table
from gnss_huber.outputs.report.kit.page import Part, SideBySide
from gnss_huber.outputs.report.kit.plots import Plot, Spec, axis, ellipses, plot_text, scatter
from gnss_huber.outputs.report.positions.trajectory import across_and_up, base_marker, base_on_plan, plan_layout
from gnss_huber.outputs.report.timeline import SECOND, TimePanels, broken, log_axis, stacked, thinning_note

MOST_LABELS = 30  # of points on the plan; more would cover each other


def parts(solution: Solution) -> list[Part]:
    positions = solution.tables["positions"]
    return [
        *_tables(solution),
        SideBySide(_plan(positions), _ellipses(positions)),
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
            *words.millimetre_columns(positions, "sd_{}_m", "σ"),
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


def _plan(positions: Table) -> Plot:
    east_m, north_m = positions["east_m"], positions["north_m"]
    traces, caption = base_on_plan(east_m, north_m)
    if len(east_m) == 1:
        line = scatter("", "lines", [0, east_m[0]], [0, north_m[0]], line={"color": palette.GREY}, showlegend=False)
        traces, caption = [line, base_marker()], ""
    mode = "markers+text" if len(east_m) <= MOST_LABELS else "markers"
    hover = "%{text}<br>east %{x:.4f} m<br>north %{y:.4f} m"
    for status, colour in palette.STATUS.items():
        if len(rows := np.flatnonzero(positions["status"] == status)):
            marker = {"color": colour, "size": 9, "symbol": "circle" if status == "fixed" else "square"}
            names = [plot_text(name) for name in positions["point"][rows].tolist()]
            labels = {"text": names, "textposition": "top center", "cliponaxis": False}
            traces.append(scatter(status, mode, east_m[rows], north_m[rows], hover, marker=marker, **labels))
    return Plot("plan", "Plan.", "Seen from above." + caption, traces, plan_layout("the base"), 340)


def ellipses_95_m(table: Table) -> tuple[Floats, Floats]:
    """(n, corners + 1) east and north of each row's closed outline."""
    outlines_m = CIRCLE_95 * ellipses(*principal_axes(table))
    return outlines_m[..., 0], outlines_m[..., 1]


def _ellipses(positions: Table) -> Plot:
    east_m, north_m = ellipses_95_m(positions)
    traces = []
    for status, colour in palette.STATUS.items():
        rows = np.flatnonzero(positions["status"] == status)
        run = np.repeat(rows, east_m.shape[1])
        names = [plot_text(name) for name in positions["point"][rows].tolist() for _ in range(east_m.shape[1] + 1)]
        if len(rows):
            x, y = (broken(1000 * values[rows].ravel().astype(np.float32), run) for values in (east_m, north_m))
            traces.append(scatter(status, "lines", x, y, "%{text}", text=names, line={"color": colour, "width": 1.5}))
    reach_mm = 1150 * np.nan_to_num(np.hypot(east_m, north_m)).max()
    reach = {"range": [-reach_mm, reach_mm]}
    layout: Spec = {"xaxis": axis("East (mm)", **reach), "yaxis": axis("North (mm)", scaleanchor="x", **reach)}
    layout["showlegend"] = True
    caption = "Holds 95 % of the horizontal error." if len(east_m) == 1 else "Each point's, at 95 %, about one centre."
    return Plot("ellipses", f"Error ellipse{'s' * (len(east_m) > 1)}.", caption, traces, layout, 340)


def _convergence(solution: Solution) -> list[Plot]:
    estimates = solution.tables.get("convergence", {})
    if len(estimates.get("position", ())) < 2:
        return []
    timeline, panels = TimePanels(estimates["time_gpst"], estimates["position"]), []
    for name in AXES:
        offset_m, bound_m = estimates[f"{name}_m"], LINE_95 * estimates[f"sd_{name}_m"]
        reach_m = max(2 * float(np.median(np.abs(offset_m) + bound_m)), 1e-3)
        band = timeline.band("its 95 % bound", offset_m, bound_m, palette.GREEN)
        line = timeline.line("estimate", offset_m, palette.GREEN, "%{y:.4f} m")
        panels.append((axis(f"{name.capitalize()} (m)", range=[-reach_m, reach_m]), band + line))
    bounds = across_and_up(timeline, horizontal_95_m(estimates), vertical_95_m(estimates))
    panels.append((log_axis("Bound (m)"), bounds))
    caption = (
        "The float estimate from the data up to each time, minus the final result. Zero should stay within the band. "
        "Early values may run off the scale; the last panel shows their bounds in full. The final bounds "
        "may be tighter, since later data and fixed integers also count."
    )
    caption += thinning_note(len(timeline.times), "estimates")
    return [Plot("convergence", "Convergence.", caption, *stacked(panels), 510)]
