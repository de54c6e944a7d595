"""One satellite's residuals through time."""

import numpy as np

from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.report.kit import Html, Spec, axis, figure, palette
from gnss_huber.outputs.report.measurements.tally import KIND_NAMES, KIND_UNITS, kind_index
from gnss_huber.outputs.report.thinning import MOST_POINTS, extreme_rows, rows_of, unbroken_runs
from gnss_huber.outputs.report.timeline import TimePanels, stacked

_COLOURS = tuple(colour for colour in palette.SERIES if colour != palette.VERMILION)  # that one is for flags
_SHOWN = ("time_gpst", "signal", "kind", "residual_m", "elevation_deg", "outlier")


def satellite_plot(solution: Solution, satellite: str, why: str = "") -> Html:
    """`why` begins the caption."""
    measurements, interval_s = solution.tables["measurements"], solution.summary["span"]["interval_s"] or 1.0
    own = rows_of(measurements, np.flatnonzero(measurements["satellite"] == satellite.encode()), _SHOWN)
    own = rows_of(own, np.argsort(own["time_gpst"], kind="stable"))
    kinds, signals = kind_index(own["kind"]), np.unique(own["signal"]).tolist()
    panels: list[tuple[Spec, list[Spec]]] = []
    for kind in np.unique(kinds).tolist():
        traces, unit = [], KIND_UNITS[kind]
        for index, signal in enumerate(signals):
            if len((rows := rows_of(own, (kinds == kind) & (own["signal"] == signal)))["kind"]):
                line, colour = _timeline(rows, interval_s).line, _COLOURS[index % len(_COLOURS)]
                traces += line(signal.decode(), rows["residual_m"], colour, f"%{{y:+.3f}} {unit}")
        flags = _flags(rows_of(own, (kinds == kind) & own["outlier"]), unit)
        panels.append((axis(f"{KIND_NAMES[kind].capitalize()} ({unit})"), traces + flags))
    epochs = rows_of(own, np.unique(own["time_gpst"], return_index=True)[1])
    elevation = _timeline(epochs, interval_s).line("elevation", epochs["elevation_deg"], palette.GREY, "%{y:.0f}°")
    panels.append((axis("Elevation (°)"), elevation))
    caption = f"{why}Code and phase are rover minus base."
    if len(epochs["kind"]) > MOST_POINTS:
        caption += " Thinned, keeping the highest and lowest of each stretch."
    return figure("residuals-time", f"Residuals of {satellite}.", caption, *stacked(panels), 100 + 120 * len(panels))


def _timeline(rows: Table, interval_s: float) -> TimePanels:
    return TimePanels(rows["time_gpst"], unbroken_runs(rows["time_gpst"], interval_s))


def _flags(rows: Table, unit: str) -> list[Spec]:
    shown = extreme_rows(rows["residual_m"], most=MOST_POINTS // 4)
    trace = {
        "x": rows["time_gpst"][shown],
        "y": rows["residual_m"][shown],
        "name": "flagged",
        "legendgroup": "flagged",
        "mode": "markers",
        "marker": {"color": palette.VERMILION, "size": 5},
        "hovertemplate": "%{x}<br>%{y:+.3f} " + unit,
    }
    return [trace] if len(shown) else []
