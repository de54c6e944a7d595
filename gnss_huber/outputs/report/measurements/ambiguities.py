"""The ambiguities: their arcs, how they settled through the recursion, and the evidence for the integers."""

from collections.abc import Iterator

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.solution import Solution, Summary, Table
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.markup import Column, facts, heading, paragraph, table
from gnss_huber.outputs.report.kit.page import Part, SideBySide
from gnss_huber.outputs.report.kit.plots import Plot, Spec, axis, scatter
from gnss_huber.outputs.report.measurements.arcs import OTHER_REASON, REASONS, all_arcs, arcs_plots
from gnss_huber.outputs.report.measurements.tally import TimeGrid
from gnss_huber.outputs.report.timeline import SECOND, TIME_AXIS, extreme_rows, log_axis
from gnss_huber.outputs.tables import as_text

SINGLE_LINES = 6  # ambiguities with a line of their own
MOST_UPDATES = 1000  # on each of those lines
AGES_PER_DECADE = 5
_NAMING = ("satellite", "reference_satellite", "signal")

_BARS = 21  # odd, so that one stands on zero


def parts(solution: Solution, grid: TimeGrid) -> list[Part]:
    ambiguities, history = solution.tables["ambiguities"], solution.tables.get("history", {})
    if not len(ambiguities["cycles"]):
        return [paragraph("There are no ambiguities, because no carrier phase could be used.")]
    reasons, counts = np.unique(as_text(ambiguities["reason"]), return_counts=True)
    order = np.argsort(-counts, kind="stable")
    settled = len(history.get("cycles", ())) and np.bincount(history["ambiguity"]).max() > 1
    return [
        paragraph(
            "Carrier phase is precise to millimetres, but each unbroken arc of it hides an unknown number of cycles, "
            "its ambiguity, counted against a reference satellite's. Long arcs make a strong solution. This one has "
            f"{words.count(counts.sum(), 'ambiguity', 'ambiguities')}, with a median arc of "
            f"{words.count(round(np.median(ambiguities['epochs'])), 'epoch')}. ambiguities.csv holds them all."
        ),
        *_fixing(solution),
        *arcs_plots(all_arcs(ambiguities, solution.tables["measurements"]), grid),
        table(
            Column("Why an arc began", [words.sentence_case(reason) for reason in reasons[order].tolist()]),
            Column("Ambiguities", counts[order], ",d"),
            Column("Meaning", [REASONS.get(reason, OTHER_REASON)[0] for reason in reasons[order].tolist()]),
            name="breaks",
        ),
        *([SideBySide(_longest(ambiguities, history), _by_age(ambiguities, history))] if settled else []),
    ]


def _longest(ambiguities: Table, history: Table) -> Plot:
    updates = np.bincount(history["ambiguity"], minlength=len(ambiguities["cycles"]))
    longest = np.argsort(-ambiguities["epochs"] * (updates > 1), kind="stable")
    longest = longest[np.sort(np.unique(ambiguities["satellite"][longest], return_index=True)[1])][:SINGLE_LINES]
    traces = []
    for index, colour in zip(longest[updates[longest] > 1], palette.SERIES, strict=False):
        rows = np.flatnonzero(history["ambiguity"] == index)
        rows = rows[extreme_rows(history["cycles"][rows], most=MOST_UPDATES)]
        name = "{}−{} {}".format(*(ambiguities[key][index].decode() for key in _NAMING))
        times, offsets = history["time_gpst"][rows], history["cycles"][rows] - ambiguities["cycles"][index]
        hover, line = "%{x}<br>%{y:+.3f} cycles, σ %{customdata:.3f}", {"color": colour, "width": 1.5}
        traces.append(scatter(name, "lines", times, offsets, hover, customdata=history["sd_cycles"][rows], line=line))
    reach = max(3 * float(np.percentile(np.abs(np.concatenate([trace["y"] for trace in traces])), 75)), 0.05)
    layout = {"xaxis": TIME_AXIS, "yaxis": axis("From the final value (cycles)", range=[-reach, reach])}
    caption = "The longest arcs of a few satellites, as the recursion saw them. Early values may run off the scale."
    return Plot("ambiguity-history", "Single ambiguities.", caption, traces, layout | {"showlegend": True}, 360)


def _by_age(ambiguities: Table, history: Table) -> Plot:
    row = history["ambiguity"]
    began = np.maximum(ambiguities["start_gpst"], ambiguities["reference_start_gpst"])
    age_s = (history["time_gpst"] - began[row]) / SECOND
    aged = np.flatnonzero(age_s > 0)
    group = np.floor(AGES_PER_DECADE * np.log10(age_s[aged]))
    groups = [aged[group == each] for each in np.unique(group)]

    def medians(values: Floats) -> Floats:
        return np.array([np.median(values[rows]) for rows in groups]).clip(min=1e-4)

    def line(name: str, values: Floats, colour: str, dash: str) -> Spec:
        style = {"line": {"color": colour, "dash": dash}, "marker": {"size": 4}}
        hover = "%{y:.3f} cycles after %{x:.2~r} s"
        return scatter(name, "lines+markers", medians(age_s), medians(values), hover, **style)

    traces = [
        line("standard deviation", history["sd_cycles"], palette.BLACK, "dot"),
        line("from the final value", np.abs(history["cycles"] - ambiguities["cycles"][row]), palette.BLUE, "solid"),
    ]
    layout = {"xaxis": log_axis("Age of the arc (s)"), "yaxis": log_axis("Median (cycles)")}
    caption = "How well the recursion knew an ambiguity, by how long its arc had lasted."
    return Plot("ambiguity-age", "All ambiguities.", caption, traces, layout, 360)


def _fixing(solution: Solution) -> list[Part]:
    if not (fixing := solution.summary.get("fixing")):
        return []
    evidence = facts(_evidence(fixing, bool(solution.summary["epochs"]["fixed"])))
    return [heading("Evidence for the integers"), evidence, _fractions(solution.tables["ambiguities"])]


def _evidence(fixing: Summary, used: bool) -> Iterator[tuple[str, str]]:
    fixed = f"{fixing['fixed_ambiguities']:,} of {words.count(fixing['ambiguities'], 'ambiguity', 'ambiguities')}"
    yield (
        "Fixed",
        fixed + (f", which cover {words.share(fixing['fixed_phase_share'], 1)} of the phase." if used else "."),
    )
    sets = fixing["sets"]
    yield (
        "Sets of integers",
        f"{sets['searched']:,} searched, {sets['accepted']:,} accepted, {sets['contradicted']:,} contradicted.",
    )
    which = "a typical accepted set" if sets["accepted"] else "the set that came nearest to passing"
    if fixing["ratio"] is not None:
        ratio = f"{fixing['ratio']:.1f}" if fixing["ratio"] < 999 else "over 999"  # where the summary cuts it off
        failures = words.share(fixing["failure_rate"], 1)
        needed = (
            f"At least {fixing['ratio_threshold']:.1f} is needed to hold the chance of a wrong set to {failures}."
            if fixing["ratio_threshold"] is not None
            else f"With data this weak, no ratio would hold the chance of a wrong set to {failures}."
        )
        yield (
            "Ratio test",
            f"For {which}, the second-best integers fit {ratio} times worse than the best. {needed}",
        )
    residuals = fixing["residuals"]
    if residuals["median_cycles"] is not None:
        fitting = words.share(residuals["fitting_share"], 1)
        yield (
            "Residuals",
            f"After fixing, {fitting} of the fixed phases fit within a quarter cycle, "
            f"and half within {residuals['median_cycles']:.3f} cycles.",
        )
    if left := fixing["arcs_left_float"]:
        yield "Kept float", "; ".join(f"{words.count(n, 'arc')} ({reason})" for reason, n in left.items()) + "."


def _fractions(ambiguities: Table) -> Plot:
    cycles, fixed = ambiguities["cycles"], np.isfinite(ambiguities["fixed_cycles"])
    off = (cycles - np.where(fixed, ambiguities["fixed_cycles"], np.round(cycles))).clip(-0.5, 0.5)
    edges = np.linspace(-0.5, 0.5, _BARS + 1)
    traces = [
        {
            "type": "bar",
            "x": (edges[:-1] + edges[1:]) / 2,
            "y": np.histogram(off[rows], edges)[0],
            "name": status,
            "marker": {"color": colour},
            "hovertemplate": "%{y} near %{x:+.2f} cycles",
        }
        for status, colour, rows in (("fixed", palette.GREEN, fixed), ("float", palette.GREY, ~fixed))
        if rows.any()
    ]
    layout = {"xaxis": axis("Float value minus integer (cycles)"), "yaxis": axis("Ambiguities"), "barmode": "stack"}
    caption = (
        "Before fixing, from the accepted integer or else the nearest. Strong data peaks at zero. "
        "The end bars hold all beyond half a cycle."
    )
    return Plot("fractions", "Distance from whole numbers.", caption, traces, layout | {"showlegend": True}, 240)
