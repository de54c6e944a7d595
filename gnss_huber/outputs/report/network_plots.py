"""The network's map and the stations' offsets through time."""

from collections.abc import Iterable

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.frames import AXES, enu_axes
from gnss_huber.core.solution import Table
from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.plots import Plot, Spec, axis, ellipses, plot_text, scatter
from gnss_huber.outputs.report.timeline import stacked
from gnss_huber.outputs.tables import rows_of, xyz_of

_NAMED_STATIONS = 60  # more labels than this hide the map
_GAP = np.full((1, 2), np.nan)
_STATIONS = {
    "control": ("triangle-up", palette.BLACK, 13),
    "horizontal control": ("triangle-up-open", palette.BLACK, 13),
    "height control": ("square", palette.BLACK, 9),
    "check point": ("square-open", palette.BLACK, 9),
    "checked": ("circle", palette.BLUE, 7),
    "unchecked": ("circle-open", palette.BLUE, 8),
    "suspect": ("diamond", palette.ORANGE, 10),
    "moving": ("diamond", palette.VERMILION, 10),
}
_VECTORS = {
    "check": ("Vector for a check only", palette.GREY, "dot"),
    "adjusted": ("Adjusted vector", palette.GREY, "solid"),
    "suspect": ("Suspect vector", palette.ORANGE, "solid"),
    "flagged": ("Flagged vector", palette.VERMILION, "solid"),
    "": ("Failed baseline", palette.VERMILION, "dash"),
}
_HOVER = "%{x}<br>%{y:+.1f} mm"
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down")


def network_map(stations: Table, baselines: Table, occupations: Table) -> Plot:
    placed = rows_of(stations, stations["status"] != "unsolved")
    xyz_m = xyz_of(placed)
    origin = int(np.argmax(np.isin(placed["status"], ("control", "horizontal control"))))
    at_m = (xyz_m - xyz_m[origin]) @ enu_axes(xyz_m[origin])[:2].T
    extent_m = max(np.ptp(at_m, axis=0).max(), 1.0)
    unit, size_m = ("km", 1000.0) if extent_m > 3000 else ("m", 1.0)
    at = dict(zip(placed["station"].tolist(), at_m / size_m, strict=True))

    traces: list[Spec] = []
    for use, (name, colour, dash) in _VECTORS.items():
        ends = dict.fromkeys(zip(*(baselines[end][baselines["use"] == use] for end in ("from", "to")), strict=True))
        if lines := [np.array([at[one], at[other]]) for one, other in ends if one in at and other in at]:
            traces.append(separate_lines(name, lines, {"color": colour, "width": 1.3, "dash": dash}))

    # A typical ellipse spans a fair part of the gap between stations, and the largest stays on the map
    major_m = placed["ellipse_major_m"][placed["ellipse_major_m"] > 0]
    caption = "East and north of the first control station."
    if major_m.size:
        scale = rounded_down(extent_m * min(0.15 / np.sqrt(len(at)) / np.median(major_m), 0.25 / major_m.max()))
        from_east_rad = np.radians(90 - placed["ellipse_azimuth_deg"])
        outlines_m = ellipses(placed["ellipse_major_m"], placed["ellipse_minor_m"], from_east_rad)
        rings = (at_m[:, None] + scale * outlines_m) / size_m
        traces.append(separate_lines("95 % error ellipse", rings, {"color": palette.BLUE, "width": 1.2}))
        caption += (
            f" The ellipses are enlarged {scale:,.0f} times: 1 mm is drawn as {scale / 1000:,g} m."
            if scale >= 1
            else " The ellipses are drawn smaller than they are."
        )
    for status, (symbol, colour, size) in _STATIONS.items():
        if (rows := placed["status"] == status).any():
            marker = {"symbol": symbol, "color": colour, "size": size}
            traces.append(
                station_points(status.capitalize(), placed["station"][rows], at, marker, len(at) <= _NAMED_STATIONS)
            )
    if len(flagged := np.unique(occupations["station"][occupations["status"] == "flagged"])):
        marker = {"symbol": "x-thin", "size": 14, "line": {"color": palette.VERMILION, "width": 2.5}}
        traces.append(station_points("An occupation is flagged", flagged, at, marker, labelled=False))
    layout = {"xaxis": axis(f"East ({unit})"), "yaxis": axis(f"North ({unit})", scaleanchor="x"), "showlegend": True}
    return Plot("network", "Stations and vectors.", caption, traces, layout, height=600)


def separate_lines(name: str, lines: Iterable[Floats], line: Spec) -> Spec:
    x, y = np.concatenate([part for each in lines for part in (each, _GAP)]).T
    return scatter(name, "lines", x, y, line=line)


def station_points(
    name: str, stations: Iterable[str], at: dict[str, Floats], marker: Spec, labelled: bool = True
) -> Spec:
    x, y = np.array([at[station] for station in stations]).T
    labels = {"text": [plot_text(station) for station in stations], "textposition": "top right", "cliponaxis": False}
    return scatter(name, "markers+text" if labelled else "markers", x, y, "%{text}", marker=marker, **labels)


def rounded_down(value: float) -> float:
    """Down to 1, 2 or 5 times a power of ten."""
    power = 10 ** np.floor(np.log10(value))
    return float(power * max(step for step in (1, 2, 5) if step == 1 or step * power <= value))


def offsets_through_time(occupations: Table) -> Plot:
    used = np.isfinite(occupations["offset_up_m"])
    time = occupations["start_gpst"] + (occupations["end_gpst"] - occupations["start_gpst"]) / 2
    sound = used & ~np.isin(occupations["status"], ("flagged", "suspect"))
    panels = []
    for name in AXES:
        offset_mm, traces = 1000 * occupations[f"offset_{name}_m"], []
        for number, station in enumerate(dict.fromkeys(occupations["station"][used].tolist())):
            rows = used & (occupations["station"] == station)
            colour = palette.SERIES[number % len(palette.SERIES)]
            marker = {"color": colour, "symbol": _SYMBOLS[number // len(palette.SERIES) % len(_SYMBOLS)], "size": 7}
            style = {"marker": marker, "line": {"color": colour, "width": 1}}
            traces.append(scatter(plot_text(station), "lines+markers", time[rows], offset_mm[rows], _HOVER, **style))
        if (rows := used & ~sound).any():
            ring = {"symbol": "circle-open", "size": 15, "color": palette.BLACK}
            traces.append(scatter("Flagged or suspect", "markers", time[rows], offset_mm[rows], marker=ring))
        panels.append((axis(f"{name.capitalize()} (mm)"), traces))
    caption = (
        "Where each session alone puts a station, less its adjusted position. A session stands on its control, or "
        "with none on the mean of its stations. Double-click a name to see one station."
    )
    return Plot("repeatability", "Offsets by session.", caption, *stacked(panels), 560)
