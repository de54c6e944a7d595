"""The residuals against elevation and signal strength, and one satellite's through time."""

from collections.abc import Iterator

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.markup import paragraph
from gnss_huber.outputs.report.kit.page import Part, SideBySide
from gnss_huber.outputs.report.kit.plots import Plot, Spec, axis, scatter
from gnss_huber.outputs.report.measurements.tally import (
    AGAINST,
    KIND_NAMES,
    KIND_UNITS,
    KINDS,
    SIZES,
    SIZES_PER_DECADE,
    SMALLEST_M,
    Tally,
    kind_index,
    size_classes,
)
from gnss_huber.outputs.report.timeline import (
    MOST_POINTS,
    TimePanels,
    extreme_rows,
    largest_of_each,
    log_axis,
    stacked,
    unbroken_runs,
)
from gnss_huber.outputs.tables import as_text, rows_of

MOST_FLAGS = 800  # markers in one panel
FEWEST_FOR_A_MEDIAN = 5
_TITLES = {"elevation_deg": ("elevation", "Elevation (°)"), "cn0_dbhz": ("C/N0", "C/N0 at the rover (dB-Hz)")}

_COLOURS = tuple(colour for colour in palette.SERIES if colour != palette.VERMILION)  # that one is for flags
_SHOWN = ("time_gpst", "signal", "kind", "residual_m", "elevation_deg", "outlier")


def residual_plots(measurements: Table, tally: Tally) -> list[Part]:
    plots = [_against(name, measurements, tally) for name in AGAINST if tally.by_size[name].any()]
    lacking = [] if tally.by_size["cn0_dbhz"].any() else [paragraph("The rover's file has no C/N0 to plot.")]
    return [SideBySide(*plots), *lacking]


def _against(name: str, measurements: Table, tally: Tally) -> Plot:
    kinds = [index for index in range(len(KINDS)) if tally.by_size[name][index].any()]
    flagged = tally.flagged[np.isfinite(measurements[name][tally.flagged])]
    subject, title = _TITLES[name]
    panels, thinned = [], False
    for kind in kinds:
        rows, unit = flagged[kind_index(measurements["kind"][flagged]) == kind], KIND_UNITS[kind]
        thinned |= len(rows) > MOST_FLAGS
        traces = [_flags(name, rows_of(measurements, _spread(measurements, name, rows)), unit)] if len(rows) else []
        traces += _percentiles(tally.by_size[name][kind], AGAINST[name], unit)
        panels.append((log_axis(f"{KINDS[kind].capitalize()} residual ({unit})"), traces))
    caption = "Their size, without the sign. The lines are of all measurements."
    if thinned:
        caption += " Of flags that overlap, only the largest is drawn."
    key = f"residuals-{name.partition('_')[0]}"
    return Plot(key, f"Residuals against {subject}.", caption, *stacked(panels, axis(title)), 100 + 170 * len(kinds))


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
    texts = [f"{satellite} {signal} at {time}" for satellite, signal, time in zip(*labels, strict=True)]
    signed_m, hover = rows["residual_m"], "%{text}<br>%{customdata:+.3f} " + unit
    size_m = np.abs(signed_m).clip(min=SMALLEST_M)
    dot = {"color": palette.VERMILION, "size": 4 if len(texts) > 50 else 7, "opacity": 0.6}
    return scatter("flagged", "markers", rows[name], size_m, hover, text=texts, customdata=signed_m, marker=dot)


def _percentiles(counts: Ints, width: float, unit: str) -> Iterator[Spec]:
    classes = np.flatnonzero(counts.sum(axis=1) >= min(FEWEST_FOR_A_MEDIAN, counts.sum(axis=1).max()))
    for name, share, colour, dash in (("95 %", 0.95, palette.BLACK, "dot"), ("median", 0.5, palette.BLUE, "solid")):
        x, y = (classes + 0.5) * width, _percentile_m(counts[classes], share)
        style = {"line": {"color": colour, "dash": dash}, "marker": {"size": 4}}
        yield scatter(name, "lines+markers", x, y, "%{y:.2~r} " + unit, **style)


def _percentile_m(counts: Ints, share: float) -> Floats:
    size = (counts.cumsum(axis=1) >= share * counts.sum(axis=1, keepdims=True)).argmax(axis=1)
    return SMALLEST_M * 10 ** ((size + 0.5) / SIZES_PER_DECADE)


def satellite_plot(solution: Solution, satellite: str, why: str = "") -> Plot:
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
        flags = _flags_in_time(rows_of(own, (kinds == kind) & own["outlier"]), unit)
        panels.append((axis(f"{KIND_NAMES[kind].capitalize()} ({unit})"), traces + flags))
    epochs = rows_of(own, np.unique(own["time_gpst"], return_index=True)[1])
    elevation = _timeline(epochs, interval_s).line("elevation", epochs["elevation_deg"], palette.GREY, "%{y:.0f}°")
    panels.append((axis("Elevation (°)"), elevation))
    caption = f"{why}Code and phase are rover minus base."
    if len(epochs["kind"]) > MOST_POINTS:
        caption += " Thinned, keeping the highest and lowest of each stretch."
    return Plot("residuals-time", f"Residuals of {satellite}.", caption, *stacked(panels), 100 + 120 * len(panels))


def _timeline(rows: Table, interval_s: float) -> TimePanels:
    return TimePanels(rows["time_gpst"], unbroken_runs(rows["time_gpst"], interval_s))


def _flags_in_time(rows: Table, unit: str) -> list[Spec]:
    shown = extreme_rows(rows["residual_m"], most=MOST_POINTS // 4)
    x, y, dot = rows["time_gpst"][shown], rows["residual_m"][shown], {"color": palette.VERMILION, "size": 5}
    return [scatter("flagged", "markers", x, y, "%{x}<br>%{y:+.3f} " + unit, marker=dot)] if len(shown) else []
