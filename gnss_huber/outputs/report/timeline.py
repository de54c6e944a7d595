"""Panels of lines over time, thinned with none of the extremes lost."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.plots import Spec, axis, scatter

MOST_POINTS = 4000  # of a line; several for each pixel
GAP_INTERVALS = 3.5  # a line is not drawn across a longer pause
SECOND = np.timedelta64(1_000_000_000, "ns")

TIME_AXIS = axis("GPS time", type="date", tickangle=0, hoverformat="%Y-%m-%d %H:%M:%S.%L")
_PANEL_GAP = 0.05


def extreme_rows(*columns: Floats, most: int = MOST_POINTS) -> Ints:
    """In order: the first and last row, and in each stretch of rows the lowest and highest of every column."""
    count = len(columns[0])
    if count <= most:
        return np.arange(count)
    size = -(-count // ((most - 2) // (2 * len(columns))))
    kept = [np.array([0, count - 1])]
    for column in columns:
        stretches = np.pad(column, (0, -count % size), mode="edge").reshape(-1, size)
        missing, starts = np.isnan(stretches), np.arange(0, count, size)
        kept.append(starts + np.where(missing, np.inf, stretches).argmin(axis=1))
        kept.append(starts + np.where(missing, -np.inf, stretches).argmax(axis=1))
    return np.unique(np.concatenate(kept))


def largest_of_each(group: Ints, size: Floats) -> Ints:
    """For each group, in their order, the row with the largest size."""
    order = np.lexsort((-size, group))
    return order[np.diff(group[order], prepend=group.min(initial=0) - 1) != 0]


def unbroken_runs(times: NDArray[Any], interval_s: float) -> Ints:
    """A label for each time, which changes at every gap."""
    return np.cumsum(np.diff(times, prepend=times[:1]) / SECOND > GAP_INTERVALS * interval_s)


def broken(values: NDArray[Any], run: Ints) -> NDArray[Any]:
    """With a missing value wherever `run` changes, so that a line through them has a gap there."""
    values = values if values.dtype.kind in "fM" else values.astype(np.float32)
    missing = np.array("NaT" if values.dtype.kind == "M" else np.nan, dtype=values.dtype)
    return np.insert(values, np.flatnonzero(np.diff(run)) + 1, missing)


def thinning_note(count: int, noun: str) -> str:
    if count <= MOST_POINTS:
        return ""
    return f" Thinned from {count:,} {noun} to at most {MOST_POINTS:,}, keeping the highest and lowest of each stretch."


@dataclass(frozen=True)
class TimePanels:
    times: NDArray[Any]
    run: Ints  # a line joins only neighbours of one run

    def line(self, name: str, values: Floats, colour: str, form: str = "%{y:.3f} m", **style: Any) -> list[Spec]:
        rows = extreme_rows(values)
        run, hover = self.run[rows], f"%{{x}}<br>{form}"
        x, y = broken(self.times[rows], run), broken(values[rows], run)
        traces = [scatter(name, "lines", x, y, hover, line={"color": colour, "width": 1.4, **style})]
        if len(alone := rows[np.bincount(run)[run] == 1]):  # a line of one point would be invisible
            dot = {"color": colour, "size": 5}
            traces.append(scatter(name, "markers", self.times[alone], values[alone], hover, marker=dot))
        return traces

    def band(self, name: str, centre: Floats, half_width: Floats, colour: str) -> list[Spec]:
        low, high = centre - half_width, centre + half_width
        rows = extreme_rows(low, high)
        rows = rows[np.isfinite(half_width[rows])]
        pieces = np.split(rows, np.flatnonzero(np.diff(self.run[rows])) + 1)
        around = np.concatenate([np.r_[piece, piece[::-1]] for piece in pieces])
        outline = np.concatenate([np.r_[low[piece], high[piece[::-1]]] for piece in pieces])
        x, y = broken(self.times[around], self.run[around]), broken(outline, self.run[around])
        return [scatter(name, "none", x, y, fill="toself", fillcolor=palette.faded(colour, 0.2))]


def stacked(panels: Sequence[tuple[Spec, Sequence[Spec]]], across: Spec = TIME_AXIS) -> tuple[list[Spec], Spec]:
    """The traces and the layout of panels given from the top, each as its vertical axis and its traces."""
    traces: list[Spec] = []
    layout: Spec = {"xaxis": across | {"anchor": f"y{len(panels)}".replace("y1", "y")}}
    step, named = (1 + _PANEL_GAP) / len(panels), set()
    for index, (vertical, lines) in enumerate(panels):
        number, top = str(index + 1) if index else "", 1 - index * step
        layout[f"yaxis{number}"] = vertical | {"domain": [max(top - step + _PANEL_GAP, 0), top]}
        for trace in lines:
            traces.append(trace | {"yaxis": f"y{number}", "showlegend": trace["name"] not in named})
            named.add(trace["name"])
    return traces, layout


def size_axis(title: str, *values: Floats) -> Spec:
    """From zero, or logarithmic where the largest values would flatten the usual ones."""
    sizes = np.concatenate(values)
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if len(sizes) and sizes.max() > 20 * np.median(sizes):
        return log_axis(title)
    return axis(title, rangemode="tozero")


def log_axis(title: str) -> Spec:
    return axis(title, type="log", tickformat="~g", minorloglabels="complete", nticks=4)
