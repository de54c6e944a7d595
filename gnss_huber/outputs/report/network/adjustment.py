"""The two adjustments, their χ² tests, and how the known points fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gnss_huber.core.frames import AXES
from gnss_huber.core.solution import Table
from gnss_huber.outputs.report.kit import Column, Html, heading, paragraph, table
from gnss_huber.outputs.report.words import listing

Summary = Mapping[str, Any]


def adjustment_parts(control: Table, summary: Summary) -> list[Html]:
    minimal, constrained = (summary["adjustment"][key] for key in ("minimally_constrained", "constrained"))
    return [
        heading("Minimally constrained"),
        paragraph(
            f"This holds {_held(minimal)} and nothing else, so it tests the observations alone, against their stated "
            "noise at 99 %. A known point's misfit is its adjusted position less the known one."
        ),
        _tests(minimal, "minimal"),
        _known_points(control, "minimal"),
        heading("Constrained"),
        paragraph(f"This holds {_held(constrained)}, and gives the coordinates."),
        _tests(constrained, "constrained"),
        _known_points(
            control,
            "constrained",
            Column("Horizontal", control["horizontal"]),
            Column("Height", control["height"]),
            Column("Status", control["status"]),
        ),
    ]


def millimetres(rows: Table, column: str, title: str) -> list[Column]:
    titles = (title.format(name.capitalize() if title == "{}" else name) for name in AXES)
    return [
        Column(f"{text} (mm)", 1000 * rows[column.format(name)], ".1f") for name, text in zip(AXES, titles, strict=True)
    ]


def _held(stage: Summary) -> str:
    across, up = listing(stage["held_horizontally"]), listing(stage["held_in_height"])
    return up if across == up else f"the position of {across} and the height of {up}"


def _tests(stage: Summary, name: str) -> Html:
    if stage["passes"] is None:
        return paragraph("It has no redundancy, so there is nothing to test.")
    tests, rest = {"All": stage}, stage["without_blunders"]
    if 0 < rest["degrees_of_freedom"] < stage["degrees_of_freedom"]:
        tests["Without what is flagged or suspect"] = rest

    def column(title: str, key: str, form: str) -> Column:
        return Column(title, [test[key] for test in tests.values()], form)

    return table(
        Column("Observations", list(tests)),
        column("Redundancy", "degrees_of_freedom", "d"),
        column("χ²", "chi_square", ".1f"),
        column("Limit", "limit", ".1f"),
        Column("Test", np.where([test["passes"] for test in tests.values()], "passes", "fails")),
        column("Reference factor, horizontal", "unit_sd_horizontal", ".2f"),
        column("In height", "unit_sd_up", ".2f"),
        name=f"{name}-test",
    )


def _known_points(control: Table, stage: str, *more: Column) -> Html:
    misfits = millimetres(control, stage + "_{}_m", "Misfit {}")
    return table(Column("Known point", control["station"]), *more, *misfits, name=f"{stage}-misfits")
