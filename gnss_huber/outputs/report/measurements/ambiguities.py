"""The ambiguities: their arcs, and how they settled through the recursion."""

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.formats.text import as_text
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import Column, Html, Spec, axis, figure, palette, paragraph, side_by_side, table
from gnss_huber.outputs.report.measurements import fixing
from gnss_huber.outputs.report.measurements.arcs import OTHER_REASON, REASONS, all_arcs, arcs_plots
from gnss_huber.outputs.report.measurements.tally import TimeGrid
from gnss_huber.outputs.report.thinning import SECOND, extreme_rows
from gnss_huber.outputs.report.timeline import TIME_AXIS, log_axis

FOLLOWED = 6  # ambiguities with a line of their own
MOST_LOOKS = 1000  # on each of those lines
AGES_PER_DECADE = 5


def parts(solution: Solution, grid: TimeGrid) -> list[Html]:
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
        *fixing.parts(solution),
        *arcs_plots(all_arcs(ambiguities, solution.tables["measurements"]), grid),
        table(
            Column("Why an arc began", [words.sentence_case(reason) for reason in reasons[order].tolist()]),
            Column("Ambiguities", counts[order], ",d"),
            Column("Meaning", [REASONS.get(reason, OTHER_REASON)[0] for reason in reasons[order].tolist()]),
            name="breaks",
        ),
        *([side_by_side(_longest(ambiguities, history), _by_age(ambiguities, history))] if settled else []),
    ]


def _longest(ambiguities: Table, history: Table) -> Html:
    looks = np.bincount(history["ambiguity"], minlength=len(ambiguities["cycles"]))
    longest = np.argsort(-ambiguities["epochs"] * (looks > 1), kind="stable")
    longest = longest[np.sort(np.unique(ambiguities["satellite"][longest], return_index=True)[1])][:FOLLOWED]
    traces = []
    for index, colour in zip(longest[looks[longest] > 1], palette.SERIES, strict=False):
        rows = np.flatnonzero(history["ambiguity"] == index)
        rows = rows[extreme_rows(history["cycles"][rows], most=MOST_LOOKS)]
        names = (ambiguities[name][index].decode() for name in ("satellite", "reference_satellite", "signal"))
        traces.append(
            {
                "x": history["time_gpst"][rows],
                "y": history["cycles"][rows] - ambiguities["cycles"][index],
                "customdata": history["sd_cycles"][rows],
                "name": "{}−{} {}".format(*names),
                "mode": "lines",
                "line": {"color": colour, "width": 1.5},
                "hovertemplate": "%{x}<br>%{y:+.3f} cycles, σ %{customdata:.3f}",
            }
        )
    reach = max(3 * float(np.percentile(np.abs(np.concatenate([trace["y"] for trace in traces])), 75)), 0.05)
    layout = {"xaxis": TIME_AXIS, "yaxis": axis("From the final value (cycles)", range=[-reach, reach])}
    caption = "The longest arcs of a few satellites, as the recursion saw them. Early values may run off the scale."
    return figure("ambiguity-history", "Single ambiguities.", caption, traces, layout | {"showlegend": True}, 360)


def _by_age(ambiguities: Table, history: Table) -> Html:
    row = history["ambiguity"]
    began = np.maximum(ambiguities["start_gpst"], ambiguities["reference_start_gpst"])
    age_s = (history["time_gpst"] - began[row]) / SECOND
    aged = np.flatnonzero(age_s > 0)
    group = np.floor(AGES_PER_DECADE * np.log10(age_s[aged]))
    groups = [aged[group == each] for each in np.unique(group)]

    def medians(values: Floats) -> Floats:
        return np.array([np.median(values[rows]) for rows in groups]).clip(min=1e-4)

    def line(name: str, values: Floats, colour: str, dash: str) -> Spec:
        style = {"mode": "lines+markers", "line": {"color": colour, "dash": dash}, "marker": {"size": 4}}
        hover = "%{y:.3f} cycles after %{x:.2~r} s"
        return {"x": medians(age_s), "y": medians(values), "name": name, "hovertemplate": hover, **style}

    traces = [
        line("standard deviation", history["sd_cycles"], palette.BLACK, "dot"),
        line("from the final value", np.abs(history["cycles"] - ambiguities["cycles"][row]), palette.BLUE, "solid"),
    ]
    layout = {"xaxis": log_axis("Age of the arc (s)"), "yaxis": log_axis("Median (cycles)")}
    caption = "How well the recursion knew an ambiguity, by how long its arc had lasted."
    return figure("ambiguity-age", "All ambiguities.", caption, traces, layout, 360)
