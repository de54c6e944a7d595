"""The page to sign, and the verdict that heads it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Mask
from gnss_huber.core.solution import Table
from gnss_huber.outputs.points.bounds import SURVEY_GRADE_M, horizontal_95_m, median, tolerance_text, vertical_95_m
from gnss_huber.outputs.points.point_list import PointList
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.coordinates import chain_facts, site_marks
from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.markup import Column, Html, Tone, callout, facts, paragraph, table, tag
from gnss_huber.outputs.report.kit.page import Section
from gnss_huber.outputs.report.positions.stations import coordinate_columns
from gnss_huber.outputs.tables import rows_of

PARTIES = ("project", "client", "surveyor")


def page_to_sign(listed: PointList) -> Section:
    """The first section of a report. It has a sheet of its own, which holds 20 points or more."""
    points, judged, tolerance_m = listed.points, listed.judged, listed.settings.get("tolerance")
    unit, unit_m = listed.unit, listed.unit_m
    doubts = listed.texts("doubt")
    results = [
        f"{each}: {doubt}" if each and doubt else each or doubt
        for each, doubt in zip(listed.verdicts(), doubts, strict=True)
    ]
    coordinates = table(
        Column("Point", points["point"]),
        *([Column("Description", points["description"])] if any(listed.texts("description")) else []),
        *coordinate_columns(points),
        Column(f"Horizontal 95\u00a0%\u00a0({unit})", horizontal_95_m(points) / unit_m, ".3f"),
        Column(f"Height 95\u00a0%\u00a0({unit})", vertical_95_m(points) / unit_m, ".3f"),
        Column("Status", points["status"]),
        *([Column("Result", [_marked(each) for each in results])] if any(results) else []),
        name="points",
        shown=None,
    )
    rows = rows_of(points, judged)
    meets = listed.meets(tolerance_m or SURVEY_GRADE_M)[judged]
    warnings = len(listed.summary["warnings"])
    remarks = [f"Read this with the {words.count(warnings, 'warning')} under Result."] if warnings else []
    tolerance = tolerance_m and tolerance_text(tolerance_m, unit_m)
    headline = verdict(rows, "point", meets, tolerance, listed.reservations, remarks) if judged.any() else Html()
    marks = site_marks(listed.summary.get("site"))
    return Section("Coordinates", [headline, facts(_particulars(listed)), coordinates, *marks, signature()], sheet=True)


def verdict(
    rows: Table,
    noun: str,
    meets: Mask,
    tolerance: str | None,
    reservations: Sequence[str],
    remarks: Sequence[str],
    enough: float = 1.0,
) -> Html:
    """Coloured by the result. `meets` says which rows are good enough, and `enough` what share must be."""
    count, across_m, up_m = len(meets), horizontal_95_m(rows), vertical_95_m(rows)
    present = statuses(rows)
    kind = f"{next(iter(present))} ".replace("code", "code-only") if list(present.values()) == [count] else ""
    title = f"{count:,} {kind}{noun}s" if count > 1 else f"A {kind}{noun}"
    sentences = []
    if np.isfinite(across_m).any():
        title += f", {'typically ' * (count > 1)}good to {words.lengths(median(across_m), median(up_m))}"
        sentences.append("The bounds hold 95 %, and are estimated from the data.")
        if len(present) > 1:
            sentences.append(f"The statuses are {words.listed(f'{n:,} {status}' for status, n in present.items())}.")
        if np.nanmax(across_m) > 2 * median(across_m) or np.nanmax(up_m) > 2 * median(up_m):
            sentences.append(
                f"At their weakest the bounds reach {words.lengths(np.nanmax(across_m), np.nanmax(up_m))}."
            )

    many = _how_many(meets)
    tone: Tone = "good" if meets.mean() >= enough and not reservations else "warning"
    if tolerance:
        sentences.insert(0, f"{many} within the tolerance of {tolerance}.")
        tone = "bad" if meets.mean() < enough else tone if meets.all() else "warning"
        word = {"bad": "Fail", "good": "Pass"}.get(tone, "Not passed" if meets.all() else "Passed in part")
        title = f"{word}. {title}"
    elif meets.mean() < enough:
        sentences.insert(0, f"{many} known to {words.lengths(*SURVEY_GRADE_M)}.")
    return callout(tone, title, paragraph(" ".join([*sentences, *reservations, *remarks])))


def _how_many(meets: Mask) -> str:
    if len(meets) == 1:
        return "It is" if meets.all() else "It is not"
    if not meets.any():
        return f"None of the {len(meets):,} is"
    return f"{meets.sum():,} of {len(meets):,} {'is' if meets.sum() == 1 else 'are'}"


def signature() -> Html:
    return tag("div", *(tag("span", label) for label in ("Signature", "Place and date")), class_="signature")


def parties(settings: Mapping[str, Any]) -> list[tuple[str, str]]:
    """One that was not given is left blank, to be filled in by hand."""
    return [(key.capitalize(), settings.get(key) or "") for key in PARTIES]


def statuses(rows: Table) -> dict[str, int]:
    """How many rows have each, the best first."""
    others = np.unique(rows["status"][~np.isin(rows["status"], list(palette.STATUS))]).tolist()
    counts = {status: int((rows["status"] == status).sum()) for status in [*palette.STATUS, *others]}
    return {status: count for status, count in counts.items() if count}


def _marked(result: str) -> str:
    return tag("b", result, class_="failed") if result not in ("", "pass", "unconfirmed") else result


def _particulars(listed: PointList) -> Iterator[tuple[str, str]]:
    yield from parties(listed.settings)
    yield "Observed", f"{words.span(*listed.span_gpst)} GPS time"
    yield from listed.basis.items()
    yield from chain_facts(listed.summary, "base" if listed.base else "control")
