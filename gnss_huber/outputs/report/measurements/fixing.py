"""The evidence for the integers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import Html, axis, facts, figure, heading, palette

_BARS = 21  # odd, so that one stands on zero


def parts(solution: Solution) -> list[Html]:
    if not (fixing := solution.summary.get("fixing")):
        return []
    evidence = facts(_evidence(fixing, bool(solution.summary["epochs"]["fixed"])))
    return [heading("Evidence for the integers"), evidence, _fractions(solution.tables["ambiguities"])]


def _evidence(fixing: dict[str, Any], used: bool) -> Iterator[tuple[str, str]]:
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


def _fractions(ambiguities: Table) -> Html:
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
    return figure("fractions", "Distance from whole numbers.", caption, traces, layout | {"showlegend": True}, 240)
