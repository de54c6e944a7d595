"""The arcs of unbroken phase over time, with the reason for each break."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Ints
from gnss_huber.core.signals import SATELLITE_LIMIT, satellite_name
from gnss_huber.core.solution import Table
from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.plots import Plot, Spec, plot_text, scatter
from gnss_huber.outputs.report.measurements.tally import (
    FRAME_PX,
    KINDS,
    ROWS_AT_ONCE,
    TimeGrid,
    kind_index,
    satellite_axis,
    satellite_groups,
    satellite_numbers,
)
from gnss_huber.outputs.report.timeline import SECOND, TIME_AXIS, broken
from gnss_huber.outputs.tables import as_text, in_parts

MOST_MARKS = 2000  # of breaks in one plot, and as many of lines
FIRST_SEEN = "first seen"
# What each reason means, and its marker
REASONS = {
    FIRST_SEEN: ("The satellite rose, or the session began.", "", ""),
    "gap": ("The phase was missing for a while.", "circle-open", palette.BLACK),
    "loss of lock": ("A receiver reported that it had lost the signal.", "line-ns-open", palette.VERMILION),
    "detected slip": ("The phase jumped, though neither receiver said so.", "x-thin-open", palette.BLACK),
    "half-cycle flag": ("A receiver began or ceased to doubt half a cycle.", "diamond", palette.PURPLE),
    "power failure": ("A receiver reported a power failure.", "square", palette.ORANGE),
}
OTHER_REASON = ("", "triangle-up", palette.ORANGE)
_STATES = {"float": palette.SKY, "fixed": palette.GREEN, "reference": palette.GREY}
_HOVER = "%{text}<br>%{x}"
_LANE_MS = 10**11  # longer than any session, so that lane and time make one key


@dataclass(frozen=True)
class DrawnArcs:
    """Sorted by lane, then time. A lane is one signal of one satellite."""

    signals: NDArray[np.bytes_]
    lane: Ints  # satellite number × len(signals) + signal
    start: NDArray[Any]
    end: NDArray[Any]
    state: Ints  # index into _STATES
    reason: NDArray[np.str_]

    @property
    def satellite(self) -> Ints:
        return self.lane // len(self.signals)


def all_arcs(ambiguities: Table, measurements: Table) -> DrawnArcs:
    """Those of the table, and the references that have no row in it. Where these end is read from the phases."""
    signals, count = np.unique(ambiguities["signal"]), len(ambiguities["signal"])
    names = np.concatenate([ambiguities["satellite"], ambiguities["reference_satellite"]])
    lane = satellite_numbers(names) * len(signals) + np.tile(np.searchsorted(signals, ambiguities["signal"]), 2)
    start = np.concatenate([ambiguities["start_gpst"], ambiguities["reference_start_gpst"]])
    origin = start.min()

    def key(lane: Ints, times: NDArray[Any]) -> Ints:
        return lane.astype(np.int64) * _LANE_MS + (times - origin).astype("timedelta64[ms]").view(np.int64)

    keys, row = np.unique(key(lane, start), return_index=True)
    lane, start, is_datum, row = lane[row], start[row], row >= count, row % count
    end = np.where(is_datum, start, ambiguities["end_gpst"][row])
    has_datum = np.bincount(lane[is_datum] // len(signals), minlength=SATELLITE_LIMIT) > 0
    for part in in_parts(measurements, ROWS_AT_ONCE):
        satellite = satellite_numbers(part["satellite"])
        rows = np.flatnonzero(has_datum[satellite] & (kind_index(part["kind"]) == KINDS.index("phase")))
        signal = np.searchsorted(signals, part["signal"][rows]).clip(max=len(signals) - 1)
        times, its_lane = part["time_gpst"][rows], satellite[rows] * len(signals) + signal
        arc = np.searchsorted(keys, key(its_lane, times), side="right") - 1
        ours = (arc >= 0) & is_datum[arc] & (lane[arc] == its_lane) & (signals[signal] == part["signal"][rows])
        np.maximum.at(end.view(np.int64), arc[ours], times[ours].view(np.int64))
    state = np.where(is_datum, 2, np.isfinite(ambiguities["fixed_cycles"][row]))
    return DrawnArcs(
        signals, lane, start, end, state, np.where(is_datum, FIRST_SEEN, as_text(ambiguities["reason"])[row])
    )


def arcs_plots(arcs: DrawnArcs, grid: TimeGrid) -> Iterator[Plot]:
    for index, (which, satellites) in enumerate(satellite_groups(np.unique(arcs.satellite)).items()):
        rows = np.isin(arcs.satellite, satellites)
        theirs = DrawnArcs(
            arcs.signals, arcs.lane[rows], arcs.start[rows], arcs.end[rows], arcs.state[rows], arcs.reason[rows]
        )
        yield _plot(f"arcs{index or ''}", f"Arcs{which}.", theirs, grid)


def _plot(name: str, title: str, arcs: DrawnArcs, grid: TimeGrid) -> Plot:
    satellites, row = np.unique(arcs.satellite, return_inverse=True)
    # Each signal of a system keeps its place within the rows of that system's satellites
    used = np.zeros((SATELLITE_LIMIT // 100, len(arcs.signals)), dtype=bool)
    system, signal = arcs.satellite // 100, arcs.lane % len(arcs.signals)
    used[system, signal] = True
    y = (row + 0.7 * ((used.cumsum(axis=1)[system, signal] - 0.5) / used.sum(axis=1)[system] - 0.5)).astype(np.float32)

    rows, height = satellite_axis(satellites)
    width = float(np.clip(0.5 * (height - FRAME_PX) / len(satellites) / used.sum(axis=1).max(), 1, 4))
    breaks, breaks_thinned = _breaks(arcs, y, grid)
    caption = "Each line is one signal's unbroken phase, with one ambiguity. A mark says why it began anew."
    if breaks_thinned:
        caption += " Of a satellite's breaks that have one reason and lie close together, one is drawn."
    if len(y) > MOST_MARKS:
        caption += " Arcs that lie close together are joined, in the colour of the greater part."
    layout = {"xaxis": TIME_AXIS, "yaxis": rows, "showlegend": True}
    return Plot(name, title, caption, _lines(arcs, y, width) + breaks, layout, height)


def _lines(arcs: DrawnArcs, y: NDArray[Any], width: float) -> list[Spec]:
    apart = np.diff(arcs.lane) != 0
    pause_s = np.where(apart, np.inf, (arcs.start[1:] - arcs.end[:-1]) / SECOND)
    apart[np.argsort(-pause_s, kind="stable")[: MOST_MARKS - 1]] = True  # the longest pauses stay
    first, last = np.flatnonzero(np.r_[True, apart]), np.flatnonzero(np.r_[apart, True])
    lasting_s = (arcs.end - arcs.start) / SECOND + 1e-3
    usual = np.argmax([np.add.reduceat(lasting_s * (arcs.state == state), first) for state in range(len(_STATES))], 0)
    traces = []
    for state, (name, colour) in enumerate(_STATES.items()):
        a, b = first[usual == state], last[usual == state]
        run = np.repeat(np.arange(len(a)), 2)
        if len(a):
            times = broken(np.column_stack([arcs.start[a], arcs.end[b]]).ravel(), run)
            texts = [text for label in _labels(arcs, a) for text in (label, label, "")]
            line = {"color": colour, "width": width}
            traces.append(scatter(name, "lines", times, broken(np.repeat(y[a], 2), run), _HOVER, text=texts, line=line))
    return traces


def _breaks(arcs: DrawnArcs, y: NDArray[Any], grid: TimeGrid) -> tuple[list[Spec], bool]:
    reasons, reason = np.unique(arcs.reason, return_inverse=True)
    kept = everyone = np.flatnonzero(arcs.reason != FIRST_SEEN)
    kind, step, steps = reason * SATELLITE_LIMIT + arcs.satellite, grid.index(arcs.start), 1
    while len(kept) > MOST_MARKS:
        kept = everyone[np.unique((kind * grid.count + step // steps)[everyone], return_index=True)[1]]
        steps *= 2
    traces = []
    for index in np.argsort(-np.bincount(reason)):  # the rare ones on top
        rows = kept[reason[kept] == index]
        _, symbol, colour = REASONS.get(reasons[index], OTHER_REASON)
        if len(rows):
            size = 7 if len(kept) < 300 else 4
            marker = {"symbol": symbol, "color": colour, "size": size, "line": {"width": size / 5, "color": colour}}
            name, texts = plot_text(str(reasons[index])), _labels(arcs, rows)
            traces.append(scatter(name, "markers", arcs.start[rows], y[rows], _HOVER, text=texts, marker=marker))
    return traces, len(kept) < len(everyone)


def _labels(arcs: DrawnArcs, rows: Ints) -> list[str]:
    signals = as_text(arcs.signals).tolist()
    return [f"{satellite_name(n // len(signals))} {signals[n % len(signals)]}" for n in arcs.lane[rows].tolist()]
