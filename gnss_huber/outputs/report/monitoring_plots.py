"""A monitor's plots: a small one for each station's row, the map with arrows, and the full series."""

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.frames import AXES, enu_axes
from gnss_huber.core.solution import Summary, Table
from gnss_huber.outputs.points.bounds import CIRCLE_95, LINE_95
from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.markup import Html, tag
from gnss_huber.outputs.report.kit.plots import Plot, Spec, axis, ellipses, scatter
from gnss_huber.outputs.report.network_plots import rounded_down, separate_lines, station_points
from gnss_huber.outputs.report.timeline import SECOND, TimePanels, broken, stacked, unbroken_runs
from gnss_huber.outputs.tables import enu_of

_MOST_POINTS = 1000  # of a series, about one for each pixel
_SMALL_PX = 150, 40
_STEP_COLOURS = {"station": palette.VERMILION, "equipment": palette.PURPLE, "base": palette.ORANGE}
_STATE_COLOURS = {
    "alarm": palette.VERMILION,
    "silent": palette.PURPLE,
    "steady": palette.GREEN,
    "starting": palette.GREY,
}


def _in_bins(values: Floats, most: int) -> Floats:
    """(bins, size, ...) with NaN after the last value."""
    size = -(-len(values) // most)
    padding = np.full((-len(values) % size, *values.shape[1:]), np.nan)
    return np.concatenate([values, padding]).reshape(-1, size, *values.shape[1:])


def _middles_s(rows: Table) -> Floats:
    """From the start of the first session."""
    return ((rows["start_gpst"] - rows["start_gpst"][0]) + (rows["end_gpst"] - rows["start_gpst"]) / 2) / SECOND


def sparkline(rows: Table) -> Html:
    """As SVG, which costs the browser nothing. Noise fills only a part of it, so that rest looks flat."""
    (width, height), sound = _SMALL_PX, rows["use"] != "outlier"
    values = np.column_stack([_middles_s(rows), enu_of(rows)])[sound]
    time_s, east_m, north_m, up_m = np.nanmedian(_in_bins(values, width // 2), axis=1).T
    lines_m = {palette.GREEN: up_m, palette.BLUE: np.hypot(east_m, north_m)}
    noise_m = 5 * np.median(rows["sd_up_m"])
    low_m, high_m = min(up_m.min(), -noise_m), max(np.max(list(lines_m.values())), noise_m)
    x = 1 + (width - 2) * (time_s - time_s[0]) / max(np.ptp(time_s), 1.0)
    drawn = []
    for colour, line_m in {palette.faded(palette.GREY, 0.5): 0 * up_m, **lines_m}.items():
        y = 1 + (height - 2) * (high_m - line_m) / (high_m - low_m)
        points = " ".join(f"{across:.1f},{down:.1f}" for across, down in zip(x, y, strict=True))
        drawn.append(tag("polyline", points=points, fill="none", stroke=colour, stroke_width="1.4"))
    return tag("svg", *drawn, viewBox=f"0 0 {width} {height}", class_="sparkline", role="img", aria_label="Series")


def arrow_map(stations: Summary, bases: Summary) -> Plot:
    solved = {name: station for name, station in stations.items() if station["sessions"]}
    places_m = {name: each["reference"]["xyz_m"] for name, each in solved.items()}
    places_m |= {name: each["xyz_m"] for name, each in bases.items()}
    origin = next(iter(bases))
    offsets_m = np.subtract(list(places_m.values()), places_m[origin]) @ enu_axes(np.array(places_m[origin]))[:2].T
    at_m = dict(zip(places_m, offsets_m, strict=True))
    moved_m, sd_m = (
        np.array([enu_of(each["displacement"], pattern)[:2] for each in solved.values()])
        for pattern in ("{}_m", "sd_{}_m")
    )
    largest_m = max(np.linalg.norm(moved_m, axis=1).max(), 3 * CIRCLE_95 * np.median(sd_m))
    scale = max(1.0, rounded_down(0.3 * max(np.ptp(offsets_m, axis=0).max(), 1.0) / largest_m))

    tips_m = np.array([at_m[name] for name in solved]) + scale * moved_m
    rings_m = tips_m[:, None] + CIRCLE_95 * scale * ellipses(sd_m[:, 0], sd_m[:, 1], np.zeros(len(sd_m)))
    traces = [separate_lines("95 % bound", rings_m, {"color": palette.GREY, "width": 1})]
    traces.append(
        station_points("Base", list(bases), at_m, {"symbol": "triangle-up", "color": palette.BLACK, "size": 13})
    )
    for state in dict.fromkeys(each["state"] for each in solved.values()):
        names = [name for name, each in solved.items() if each["state"] == state]
        marker = {"color": _STATE_COLOURS.get(state, palette.ORANGE), "size": 9}
        traces.append(station_points(state.capitalize(), names, at_m, marker))
    arrows = [
        {"ax": at_m[name][0], "ay": at_m[name][1], "x": tip_m[0], "y": tip_m[1], "axref": "x", "ayref": "y"}
        | {"text": "", "arrowhead": 2, "arrowwidth": 1.8, "arrowcolor": palette.BLACK}
        for name, tip_m in zip(solved, tips_m, strict=True)
    ]
    layout = {"xaxis": axis("East (m)"), "yaxis": axis("North (m)", scaleanchor="x"), "annotations": arrows}
    caption = f"The stations from the base {origin}. In the arrows, 1 mm is drawn as {scale / 1000:,g} m."
    return Plot("map", "Horizontal displacements.", caption, traces, layout | {"showlegend": True}, height=520)


def series_plot(name: str, title: str, rows: Table, station: Summary) -> Plot:
    """A long series is drawn as the medians of groups of sessions, so that years open as quickly as days."""
    sound, middle_s = rows["use"] != "outlier", _middles_s(rows)
    enu_mm, bound_mm = 1000 * enu_of(rows), 1000 * LINE_95 * enu_of(rows, "sd_{}_m")
    bins = _in_bins(np.column_stack([middle_s, enu_mm, bound_mm])[sound], _MOST_POINTS)
    shown_s, *shown_mm = np.nanmedian(bins, axis=1).T

    def times(seconds: Floats) -> np.ndarray:
        return rows["start_gpst"][0] + seconds.round().astype("timedelta64[s]")

    interval_s = float(np.median(np.diff(shown_s))) if len(shown_s) > 1 else 1.0
    lines = TimePanels(times(shown_s), unbroken_runs(times(shown_s), interval_s))
    odd = np.flatnonzero(~sound)[-_MOST_POINTS:]
    panels = []
    for index, direction in enumerate(AXES):
        value_mm, half_mm = shown_mm[index].astype(np.float32), shown_mm[3 + index].astype(np.float32)
        low_mm, high_mm = _range_mm(np.r_[value_mm, enu_mm[-2:, index]], np.r_[half_mm, bound_mm[-2:, index]])
        traces = [
            *lines.band("95 % bounds of a session", value_mm, half_mm, palette.BLUE),
            *lines.line("Displacement", value_mm, palette.BLUE, "%{y:+.1f} mm"),
            _marks("Newest", times(middle_s[-1:]), enu_mm[-1:, index], {"color": palette.BLACK, "size": 6}),
            *_step_lines(station["steps"], low_mm, high_mm),
        ]
        if len(odd):
            cross = {"color": palette.GREY, "symbol": "x", "size": 6}
            traces.append(_marks("Outlier", times(middle_s[odd]), enu_mm[odd, index].clip(low_mm, high_mm), cross))
        panels.append((axis(f"{direction.capitalize()} (mm)", range=[low_mm, high_mm]), traces))
    traces, layout = stacked(panels)
    span = {"x0": station["reference"]["start_gpst"], "x1": station["reference"]["end_gpst"], "y0": 0, "y1": 1}
    shade = {"type": "rect", "yref": "paper", "layer": "below", "line": {"width": 0}}
    layout["shapes"] = [span | shade | {"fillcolor": palette.faded(palette.GREY, 0.18)}]
    caption = "From its position in the reference span, which is shaded."
    caption += " Outliers beyond the scale lie on its edge." * bool(len(odd))
    caption += f" Each point is the median of {bins.shape[1]} sessions." * (bins.shape[1] > 1)
    return Plot(name, f"{title}.", caption, traces, layout, 480)


def _range_mm(value_mm: Floats, bound_mm: Floats) -> tuple[float, float]:
    """The few sessions with far wider bounds, as float ones among fixed, do not set the scale."""
    usual: Mask = (bound_mm <= 3 * np.median(bound_mm)) | (np.abs(value_mm) > 2 * bound_mm)
    low_mm, high_mm = min(0, (value_mm - bound_mm)[usual].min()), max(0, (value_mm + bound_mm)[usual].max())
    margin_mm = 0.08 * (high_mm - low_mm)
    return float(low_mm - margin_mm), float(high_mm + margin_mm)


def _marks(name: str, times: np.ndarray, values_mm: Floats, marker: Spec) -> Spec:
    return scatter(name, "markers", times, values_mm, "%{x}", marker=marker, cliponaxis=False)


def _step_lines(steps: list[Summary], low_mm: float, high_mm: float) -> list[Spec]:
    traces = []
    for cause, colour in _STEP_COLOURS.items():
        if times := [step["time_gpst"] for step in steps if step["cause"] == cause]:
            run = np.arange(len(times)).repeat(2)
            x, y = np.array(times, dtype="datetime64[ms]").repeat(2), np.tile([low_mm, high_mm], len(times))
            line = {"color": colour, "width": 1.5, "dash": "dash"}
            traces.append(scatter(f"Step of the {cause}", "lines", broken(x, run), broken(y, run), line=line))
    return traces
