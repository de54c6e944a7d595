"""Which measurements were bad: when, where in the sky, at which receiver, how large, and what they would have done."""

from collections.abc import Iterator

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.signals import SYSTEM_NAMES, SYSTEMS, satellite_name
from gnss_huber.core.solution import Solution, Summary, Table
from gnss_huber.model.epoch_fit import OUTLIER_SD
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit.markup import Column, Html, heading, paragraph, table, tag
from gnss_huber.outputs.report.kit.page import Part, SideBySide
from gnss_huber.outputs.report.kit.plots import Plot
from gnss_huber.outputs.report.measurements.residuals import residual_plots, satellite_plot
from gnss_huber.outputs.report.measurements.sky import sky_plots
from gnss_huber.outputs.report.measurements.tally import (
    COLOUR_AXIS,
    FLAGGED_KEY,
    KIND_NAMES,
    KINDS,
    Tally,
    flagged_classes,
    kind_index,
    satellite_axis,
    satellite_groups,
    satellite_numbers,
)
from gnss_huber.outputs.report.positions.trajectory import across_and_up, least_squares_shift_m, timeline_of
from gnss_huber.outputs.report.timeline import (
    GAP_INTERVALS,
    SECOND,
    TIME_AXIS,
    largest_of_each,
    size_axis,
    stacked,
    thinning_note,
)
from gnss_huber.outputs.tables import as_text, rows_of

NAMED_SATELLITES = 3
ROLES = ("rover", "base")
MOST_LISTED = 1000  # half for their number of flags, and the rest for their size


def parts(solution: Solution, tally: Tally) -> list[Part]:
    measurements, interval_s = solution.tables["measurements"], solution.summary["span"]["interval_s"] or 1.0
    sky, canopy = sky_plots(measurements, tally.by_sky)
    return [
        _overview(measurements, tally),
        *_by_time(tally, interval_s),
        sky,
        *residual_plots(measurements, tally),
        _worst_satellite(solution, tally),
        *_receivers(solution, tally.flagged, canopy),
        *(_episodes(measurements, tally.flagged, interval_s) if len(tally.flagged) else []),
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


def _worst_satellite(solution: Solution, tally: Tally) -> Plot:
    sound, flagged = tally.by_time.sum(axis=1).T
    why = f"It has the most {'flags' if flagged.any() else 'measurements'}. "
    return satellite_plot(solution, satellite_name(int(np.lexsort((sound, flagged))[-1])), why)


def _by_time(tally: Tally, interval_s: float) -> Iterator[Plot]:
    step = words.duration(tally.grid.step_s) if tally.grid.step_s > interval_s else "epoch"
    caption = (
        f"The share of a satellite's measurements flagged in each {step}. A single flag shows. White means not used."
    )
    groups = satellite_groups(np.flatnonzero(tally.by_time.any(axis=(1, 2))))
    for index, (which, satellites) in enumerate(groups.items()):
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
        yield Plot(name, title, caption, [trace], layout, height, FLAGGED_KEY)


def _least_squares(solution: Solution) -> list[Part]:
    summary, positions = solution.summary, solution.tables["positions"]
    across_m, up_m = least_squares_shift_m(positions)
    if summary["loss"] == "ls" or not np.isfinite(across_m).any():
        return []
    text = "Least squares gives every measurement its full weight, however large its residual. "
    largest = words.lengths(np.nanmax(across_m), np.nanmax(up_m))
    text += f"On the same data it would have moved the answer by up to {largest}.{_unlike(summary)}"
    if summary["mode"] == "static":
        shifts = words.millimetre_columns(positions, "ls_shift_{}_m", "Shift", "+.1f")
        shown: Part = table(Column("Point", positions["point"]), *shifts, sortable=True, name="least-squares")
    else:
        panel = size_axis("Shift (m)", across_m, up_m), across_and_up(timeline_of(solution), across_m, up_m)
        caption = "How far least squares lies from this result." + thinning_note(len(up_m), "epochs")
        shown = Plot("least-squares", "Shift over time.", caption, *stacked([panel]), 260)
    return [heading("What least squares would have given"), paragraph(text), shown]


def _unlike(summary: Summary) -> str:
    """Where more than the loss separates the two answers."""
    ways = ["leaves the ambiguities float"] * bool(summary["epochs"]["fixed"])
    ways += ["uses the whole session"] * summary["forward"]
    return f" It also {words.listed(ways)}, so not all of that is due to outliers." if ways else ""


def _receivers(solution: Solution, flagged: Ints, canopy: list[Plot]) -> list[Part]:
    """Nothing for results that were stored without these figures."""
    compared: list[Part] = [*canopy, *_multipath(solution)]
    found: list[Part] = [*_shares(solution, flagged), *([SideBySide(*compared)] if compared else [])]
    return [heading("Which receiver"), *found] if found else []


def _shares(solution: Solution, flagged: Ints) -> list[Html]:
    likely = solution.tables["measurements"].get("likely_receiver")
    if likely is None or not len(flagged):
        return []
    rover, base = (np.count_nonzero(likely[flagged] == role.encode()) for role in ROLES)
    return [
        paragraph(
            f"Of the flags, {rover:,} are likely to come from the rover and {base:,} from the base; "
            f"{len(flagged) - rover - base:,} are left open. A flag is laid at the receiver whose own code and phases "
            "show it, or else whose signal was much the weaker."
        )
    ]


def _multipath(solution: Solution) -> list[Html]:
    figures = {role: solution.summary[role].get("multipath_rms_m", {}) for role in ROLES}
    names = sorted({*figures["rover"], *figures["base"]}, key=lambda name: (SYSTEMS.index(name[0]), name))
    if not names:
        return []
    text = (
        "Each receiver's own multipath and noise in the code, as MP1 and MP2, over its whole file and at all "
        "elevations. A good station in the open has a few decimetres."
    )
    columns = (Column(f"{role.title()} (m)", [figures[role].get(name) for name in names], ".2f") for role in ROLES)
    signals = Column("Signal", [f"{SYSTEM_NAMES[name[0]]} {name[2:]}" for name in names])
    return [tag("div", paragraph(text), table(signals, *columns, name="multipath"))]


def _episodes(measurements: Table, flagged: Ints, interval_s: float) -> list[Html]:
    """Runs of flags on one satellite."""
    times, satellite = measurements["time_gpst"][flagged], satellite_numbers(measurements["satellite"][flagged])
    order = np.lexsort((times, satellite))
    rows, times = flagged[order], times[order]
    apart = (np.diff(satellite[order]) != 0) | (np.diff(times) / SECOND > GAP_INTERVALS * interval_s)
    first = np.flatnonzero(np.r_[True, apart])
    flags = np.diff(first, append=len(rows))
    size = np.abs(measurements["normalised_residual"][rows])
    largest = largest_of_each(np.cumsum(np.r_[0, apart]), size)

    longest = np.zeros(len(first), dtype=bool)
    longest[np.lexsort((-size[largest], -flags))[: MOST_LISTED // 2]] = True
    listed = np.lexsort((-size[largest], ~longest))[:MOST_LISTED]
    listed = listed[np.argsort(-size[largest[listed]], kind="stable")]
    start, count, worst = first[listed], flags[listed], rows_of(measurements, rows[largest[listed]])
    text = (
        f"{words.count(len(first), 'episode')}. An episode is a run of flags on one satellite, with at most "
        f"{int(GAP_INTERVALS) - 1} clean epochs between them. The last columns describe its worst measurement. "
        "Times are GPS time. "
    )
    if len(first) > MOST_LISTED:
        text += f"The {MOST_LISTED:,} with the most flags or the largest residuals are listed. "
    units = "m, or m/s of Doppler" if (kind_index(worst["kind"]) == KINDS.index("doppler")).any() else "m"
    return [
        heading("Episodes"),
        paragraph(text, "outliers.csv holds every flag."),
        table(
            Column("Satellite", worst["satellite"]),
            words.time_column("Start", times[start]),
            words.duration_column("Duration", (times[start + count - 1] - times[start]) / SECOND + interval_s),
            Column("Flags", count, ",d"),
            Column("Signals", [_signals(measurements, rows[a : a + n]) for a, n in zip(start, count, strict=True)]),
            Column("Size (σ)", np.abs(worst["normalised_residual"]), ".1f"),
            Column(f"Residual ({units})", worst["residual_m"], "+.3f", keys=np.abs(worst["residual_m"])),
            Column("Elev. (°)", worst["elevation_deg"], ".0f"),
            Column("Azim. (°)", worst["azimuth_deg"], ".0f"),
            Column("C/N0 (dB\u2011Hz)", worst["cn0_dbhz"], ".0f"),
            sortable=True,
            name="episodes",
        ),
    ]


def _signals(measurements: Table, rows: Ints) -> str:
    kinds, signal = kind_index(measurements["kind"][rows]), measurements["signal"][rows]
    of_kind = {kind: sorted(set(as_text(signal[kinds == index]).tolist())) for index, kind in enumerate(KIND_NAMES)}
    return "; ".join(f"{kind} {', '.join(signals)}" for kind, signals in of_kind.items() if signals)
