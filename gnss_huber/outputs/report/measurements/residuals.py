"""The size of the residuals against elevation and signal strength."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.solution import Table
from gnss_huber.outputs.formats.text import as_text
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import Html, Spec, axis, figure, palette, paragraph, side_by_side
from gnss_huber.outputs.report.measurements.tally import (
    AGAINST,
    KIND_UNITS,
    KINDS,
    SIZES,
    SIZES_PER_DECADE,
    SMALLEST_M,
    Tally,
    kind_index,
    size_classes,
)
from gnss_huber.outputs.report.thinning import largest_of_each, rows_of
from gnss_huber.outputs.report.timeline import log_axis

MOST_FLAGS = 800  # markers in one panel
FEWEST_FOR_A_MEDIAN = 5
_PANEL_GAP = 0.06
_TITLES = {"elevation_deg": ("elevation", "Elevation (°)"), "cn0_dbhz": ("C/N0", "C/N0 at the rover (dB-Hz)")}


def residual_plots(measurements: Table, tally: Tally) -> list[Html]:
    plots = [_against(name, measurements, tally) for name in AGAINST if tally.by_size[name].any()]
    lacking = [] if tally.by_size["cn0_dbhz"].any() else [paragraph("The rover's file has no C/N0 to plot.")]
    return [side_by_side(*plots), *lacking]


def _against(name: str, measurements: Table, tally: Tally) -> Html:
    kinds = [index for index in range(len(KINDS)) if tally.by_size[name][index].any()]
    flagged = tally.flagged[np.isfinite(measurements[name][tally.flagged])]
    subject, title = _TITLES[name]
    traces: list[Spec] = []
    thinned = False
    layout: Spec = {"xaxis": axis(title, anchor=f"y{len(kinds)}".replace("y1", "y"))}
    for place, kind in enumerate(kinds):
        rows = flagged[kind_index(measurements["kind"][flagged]) == kind]
        unit = KIND_UNITS[kind]
        thinned |= len(rows) > MOST_FLAGS
        panel = [_flags(name, rows_of(measurements, _spread(measurements, name, rows)), unit)] if len(rows) else []
        panel += _percentiles(tally.by_size[name][kind], AGAINST[name], unit)
        named, number = {trace["name"] for trace in traces}, str(place + 1) if place else ""
        traces += [each | {"yaxis": f"y{number}", "showlegend": each["name"] not in named} for each in panel]
        step = (1 + _PANEL_GAP) / len(kinds)
        domain = [max(1 - (place + 1) * step + _PANEL_GAP, 0), 1 - place * step]
        layout[f"yaxis{number}"] = log_axis(f"{KINDS[kind].capitalize()} residual ({unit})") | {"domain": domain}
    caption = "Their size, without the sign. The lines are of all measurements."
    if thinned:
        caption += " Of flags that overlap, only the largest is drawn."
    key = f"residuals-{name.partition('_')[0]}"
    return figure(key, f"Residuals against {subject}.", caption, traces, layout, 100 + 170 * len(kinds))


def _spread(measurements: Table, name: str, rows: Ints) -> Ints:
    """The largest in each cell of a grid that is as fine as the limit allows."""
    if len(rows) <= MOST_FLAGS:
        return rows
    across, size_m = measurements[name][rows], np.abs(measurements["residual_m"][rows])
    column, level = (8 * across / AGAINST[name]).astype(np.int64), size_classes(size_m)
    kept, coarseness = np.arange(len(rows)), 1
    while len(kept) > MOST_FLAGS:
        kept = kept[largest_of_each(column[kept] // coarseness * SIZES + level[kept] // coarseness, size_m[kept])]
        coarseness += 1
    return rows[kept]


def _flags(name: str, rows: Table, unit: str) -> Spec:
    labels = as_text(rows["satellite"]), as_text(rows["signal"]), words.time_texts(rows["time_gpst"])
    return {
        "x": rows[name],
        "y": np.abs(rows["residual_m"]).clip(min=SMALLEST_M),
        "customdata": rows["residual_m"],
        "text": [f"{satellite} {signal} at {time}" for satellite, signal, time in zip(*labels, strict=True)],
        "name": "flagged",
        "legendgroup": "flagged",
        "mode": "markers",
        "marker": {"color": palette.VERMILION, "size": 4 if len(rows[name]) > 50 else 7, "opacity": 0.6},
        "hovertemplate": "%{text}<br>%{customdata:+.3f} " + unit,
    }


def _percentiles(counts: Ints, width: float, unit: str) -> list[Spec]:
    classes = np.flatnonzero(counts.sum(axis=1) >= min(FEWEST_FOR_A_MEDIAN, counts.sum(axis=1).max()))
    return [
        {
            "x": (classes + 0.5) * width,
            "y": _percentile_m(counts[classes], share),
            "name": name,
            "legendgroup": name,
            "mode": "lines+markers",
            "line": {"color": colour, "dash": dash},
            "marker": {"size": 4},
            "hovertemplate": "%{y:.2~r} " + unit,
        }
        for name, share, colour, dash in (("95 %", 0.95, palette.BLACK, "dot"), ("median", 0.5, palette.BLUE, "solid"))
    ]


def _percentile_m(counts: Ints, share: float) -> Floats:
    size = (counts.cumsum(axis=1) >= share * counts.sum(axis=1, keepdims=True)).argmax(axis=1)
    return SMALLEST_M * 10 ** ((size + 0.5) / SIZES_PER_DECADE)
