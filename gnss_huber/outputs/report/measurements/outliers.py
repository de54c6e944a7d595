"""Which measurements were bad: when, where in the sky, how large, and what they would have done."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gnss_huber.core.frames import AXES
from gnss_huber.core.signals import satellite_name
from gnss_huber.core.solution import Solution, Table
from gnss_huber.estimation.fitting import OUTLIER_SD
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import Column, Html, figure, heading, paragraph, table
from gnss_huber.outputs.report.measurements import episodes, receivers
from gnss_huber.outputs.report.measurements.residuals import residual_plots
from gnss_huber.outputs.report.measurements.satellite import satellite_plot
from gnss_huber.outputs.report.measurements.scales import (
    COLOUR_AXIS,
    flagged_classes,
    keyed,
    satellite_axis,
    satellite_groups,
)
from gnss_huber.outputs.report.measurements.sky import sky_plots
from gnss_huber.outputs.report.measurements.tally import KIND_NAMES, Tally, kind_index
from gnss_huber.outputs.report.positions.trajectory import across_and_up, timeline_of
from gnss_huber.outputs.report.thinning import thinning_note
from gnss_huber.outputs.report.timeline import TIME_AXIS, size_axis, stacked
from gnss_huber.outputs.report.uncertainty import least_squares_shift_m

NAMED_SATELLITES = 3


def parts(solution: Solution, tally: Tally) -> list[Html]:
    measurements, interval_s = solution.tables["measurements"], solution.summary["span"]["interval_s"] or 1.0
    sky, canopy = sky_plots(measurements, tally.by_sky)
    return [
        _overview(measurements, tally),
        *_by_time(tally, interval_s),
        sky,
        *residual_plots(measurements, tally),
        _worst_satellite(solution, tally),
        *receivers.parts(solution, tally.flagged, canopy),
        *(episodes.parts(measurements, tally.flagged, interval_s) if len(tally.flagged) else []),
        *_least_squares(solution),
    ]


def _overview(measurements: Table, tally: Tally) -> Html:
    flagged, total = len(tally.flagged), len(measurements["outlier"])
    rule = (
        "A measurement is the rover's minus the base's, so a flag may stem from either. It is flagged when its "
        f"residual exceeds {OUTLIER_SD:g} of its own standard deviations (σ). "
    )
    if not flagged:
        return paragraph(rule, f"None of the {total:,} was flagged.")
    counts = np.bincount(kind_index(measurements["kind"][tally.flagged]), minlength=len(KIND_NAMES))
    kinds = words.listed(f"{count:,} of {kind}" for kind, count in zip(KIND_NAMES, counts, strict=True) if count)
    flags = tally.by_time[..., 1].sum(axis=1)
    most = [n for n in np.argsort(-flags, kind="stable")[:NAMED_SATELLITES].tolist() if flags[n]]
    return paragraph(
        rule,
        f"That holds for {flagged:,} of {total:,} ({words.share(flagged, total)}): {kinds}. "
        f"The most are on {words.listed(f'{satellite_name(n)} ({flags[n]:,})' for n in most)}.",
    )


def _worst_satellite(solution: Solution, tally: Tally) -> Html:
    sound, flagged = tally.by_time.sum(axis=1).T
    why = f"It has the most {'flags' if flagged.any() else 'measurements'}. "
    return satellite_plot(solution, satellite_name(int(np.lexsort((sound, flagged))[-1])), why)


def _by_time(tally: Tally, interval_s: float) -> Iterator[Html]:
    step = words.duration(tally.grid.step_s) if tally.grid.step_s > interval_s else "epoch"
    caption = (
        f"The share of a satellite's measurements flagged in each {step}. A single flag shows. White means not used."
    )
    for index, (which, satellites) in enumerate(
        satellite_groups(np.flatnonzero(tally.by_time.any(axis=(1, 2)))).items()
    ):
        counts = tally.by_time[satellites]
        trace = {
            "type": "heatmap",
            "x": tally.grid.at(np.arange(tally.grid.count + 1)),
            "z": flagged_classes(counts),
            "customdata": np.stack([counts[..., 1], counts.sum(axis=-1)], axis=-1),
            "coloraxis": "coloraxis",
            "ygap": 1,
            "hoverongaps": False,
            "hovertemplate": "%{y} at %{x}<br>%{customdata[0]} of %{customdata[1]} flagged<extra></extra>",
        }
        rows, height = satellite_axis(satellites)
        layout = {"xaxis": TIME_AXIS, "yaxis": rows, "coloraxis": COLOUR_AXIS, "margin": {"t": 20}}
        name, title = f"flags-by-time{index or ''}", f"Flags by satellite and time{which}."
        yield figure(name, title, keyed(caption), [trace], layout, height)


def _least_squares(solution: Solution) -> list[Html]:
    summary, positions = solution.summary, solution.tables["positions"]
    across_m, up_m = least_squares_shift_m(positions)
    if summary["loss"] == "ls" or not np.isfinite(across_m).any():
        return []
    text = "Least squares gives every measurement its full weight, however large its residual. "
    text += f"On the same data it would have moved the answer by up to {words.length(np.nanmax(across_m))} "
    text += f"horizontally and {words.length(np.nanmax(up_m))} in height.{_unlike(summary)}"
    if summary["mode"] == "static":
        shifts = (Column(f"Shift {name} (mm)", 1000 * positions[f"ls_shift_{name}_m"], "+.1f") for name in AXES)
        shown = table(Column("Point", positions["point"]), *shifts, sortable=True, name="least-squares")
    else:
        panel = size_axis("Shift (m)", across_m, up_m), across_and_up(timeline_of(solution), across_m, up_m)
        caption = "How far least squares lies from this result." + thinning_note(len(up_m), "epochs")
        shown = figure("least-squares", "Shift over time.", caption, *stacked([panel]), 260)
    return [heading("What least squares would have given"), paragraph(text), shown]


def _unlike(summary: dict[str, Any]) -> str:
    """Where more than the loss separates the two answers."""
    ways = ["leaves the ambiguities float"] * bool(summary["epochs"]["fixed"])
    ways += ["uses the whole session"] * summary["forward"]
    return f" It also {words.listed(ways)}, so not all of that is due to outliers." if ways else ""
