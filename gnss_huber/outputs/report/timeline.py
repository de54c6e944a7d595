"""Panels of lines over one time axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.outputs.report.kit import Spec, axis, palette
from gnss_huber.outputs.report.thinning import broken, extreme_rows

TIME_AXIS = axis("GPS time", type="date", tickangle=0, hoverformat="%Y-%m-%d %H:%M:%S.%L")
_PANEL_GAP = 0.05


@dataclass(frozen=True)
class TimePanels:
    times: NDArray[Any]
    run: Ints  # a line joins only neighbours of one run

    def line(self, name: str, values: Floats, colour: str, form: str = "%{y:.3f} m", **style: Any) -> list[Spec]:
        rows = extreme_rows(values)
        run = self.run[rows]
        common = {"name": name, "legendgroup": name, "hovertemplate": f"%{{x}}<br>{form}"}
        line = {"x": broken(self.times[rows], run), "y": broken(values[rows], run), "mode": "lines"}
        traces = [common | line | {"line": {"color": colour, "width": 1.4, **style}, "showlegend": True}]
        alone = rows[np.bincount(run)[run] == 1]  # a line of one point would be invisible
        if len(alone):
            dots = {"x": self.times[alone], "y": values[alone], "mode": "markers", "showlegend": False}
            traces.append(common | dots | {"marker": {"color": colour, "size": 5}})
        return traces

    def band(self, name: str, centre: Floats, half_width: Floats, colour: str) -> list[Spec]:
        low, high = centre - half_width, centre + half_width
        rows = extreme_rows(low, high)
        rows = rows[np.isfinite(half_width[rows])]
        pieces = np.split(rows, np.flatnonzero(np.diff(self.run[rows])) + 1)
        around = np.concatenate([np.r_[piece, piece[::-1]] for piece in pieces])
        outline = np.concatenate([np.r_[low[piece], high[piece[::-1]]] for piece in pieces])
        run = self.run[around]
        shape = {"x": broken(self.times[around], run), "y": broken(outline, run), "mode": "none", "fill": "toself"}
        label = {"name": name, "legendgroup": name, "showlegend": True, "hoverinfo": "skip"}
        return [shape | label | {"fillcolor": palette.faded(colour, 0.2)}]


def stacked(panels: Sequence[tuple[Spec, Sequence[Spec]]]) -> tuple[list[Spec], Spec]:
    """The traces and the layout of panels given from the top, each as its vertical axis and its traces."""
    traces: list[Spec] = []
    layout: Spec = {"xaxis": TIME_AXIS | {"anchor": f"y{len(panels)}".replace("y1", "y")}}
    step, named = (1 + _PANEL_GAP) / len(panels), set()
    for index, (vertical, lines) in enumerate(panels):
        number, top = str(index + 1) if index else "", 1 - index * step
        layout[f"yaxis{number}"] = vertical | {"domain": [max(top - step + _PANEL_GAP, 0), top]}
        for trace in lines:
            first = trace.get("showlegend", True) and trace["name"] not in named
            traces.append(trace | {"yaxis": f"y{number}", "showlegend": first})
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
