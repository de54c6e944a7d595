"""The top of the page: what came out, how far to trust it, and what it rests on."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.signals import SYSTEM_NAMES
from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.points.bounds import within
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import (
    Column,
    Html,
    Tone,
    bullets,
    callout,
    facts,
    heading,
    palette,
    paragraph,
    table,
)
from gnss_huber.outputs.report.positions import stations
from gnss_huber.outputs.report.uncertainty import horizontal_95_m, least_squares_shift_m, vertical_95_m

Summary = dict[str, Any]

_MEANINGS = {
    "fixed": "the whole cycles of the carrier phase were found and passed validation",
    "float": "the carrier phase is used without rounding its unknown cycles to whole numbers",
    "code": "there was too little carrier phase, so the position rests on the far coarser code",
    "bridged": "there were too few measurements, so the position rests on the rover's motion before and after",
}
SURVEY_GRADE_M = (0.05, 0.10)  # the horizontal and vertical bounds that count as good where no tolerance is given
NEARLY_ALL = 0.95


def title(summary: Summary) -> str:
    points = [vector["point"] for vector in summary["vectors"]]
    rover = f"{len(points)} occupations" if len(points) > 1 else "".join(points) or summary["rover"]["marker"]
    base, rover = stations.name_in(summary["base"]["marker"]), stations.name_in(rover)
    return f"GNSS baseline: {base or 'base'} to {rover or 'rover'}" if base or rover else "GNSS baseline"


def subtitle(summary: Summary) -> str:
    span = summary["span"]
    return " · ".join(
        [
            summary["mode"].capitalize(),
            f"{words.span(span['start_gpst'], span['end_gpst'])} GPS time",
            f"{words.distance(summary['baseline_length_m'])} from the base",
            words.listed(SYSTEM_NAMES[letter] for letter in summary["systems"]),
        ]
    )


def parts(solution: Solution) -> list[Html]:
    summary, positions = solution.summary, solution.tables["positions"]
    warnings = summary["warnings"]
    return [
        _headline(summary, positions),
        *([callout("warning", words.count(len(warnings), "warning"), bullets(warnings))] if warnings else []),
        *(stations.points(solution) if summary["mode"] == "static" else _by_status(positions)),
        heading("How far to trust it"),
        facts(_trust(summary, positions)),
        heading("What it rests on"),
        facts(stations.setup(summary)),
    ]


def _headline(summary: Summary, positions: Table) -> Html:
    count = len(positions["status"])
    across_m, up_m = horizontal_95_m(positions), vertical_95_m(positions)
    present = _statuses(positions)
    kind = f"{next(iter(present))} " if len(present) == 1 else ""
    what = words.count(count, f"{kind}position".replace("code", "code-only"))
    bounds = f"{'typically ' * (count > 1)}good to {_both(_median(across_m), _median(up_m))}"
    sentences = ["The bounds hold 95 %, relative to the base, and are estimated from the data."]
    if len(present) > 1:
        sentences.append(f"The statuses are {words.listed(f'{n:,} {status}' for status, n in present.items())}.")
    if count > 1 and (across_m.max() > 2 * _median(across_m) or up_m.max() > 2 * _median(up_m)):
        sentences.append(f"At their weakest the bounds reach {_both(across_m.max(), up_m.max())}.")
    given = summary["base"]["source"] == "given"
    if not given:
        bounds += ", relative to a roughly placed base"
        sentences.append("The base's coordinates were not given, so all coordinates may share an error of metres.")
    if summary["warnings"]:
        sentences.append(f"Read the warning{'s' * (len(summary['warnings']) > 1)} below before using the result.")
    tone, judgement = _judged(summary, positions)
    return callout(
        "warning" if tone == "good" and not (given and summary["solver"]["converged"]) else tone,
        f"{what if count > 1 else 'A' + what[1:]}, {bounds}",
        paragraph(" ".join([*judgement, *sentences])),
    )


def _judged(summary: Summary, positions: Table) -> tuple[Tone, list[str]]:
    """The colour that the bounds earn, and why. A track may have a few weak epochs; a point may not be weak."""
    tolerance_m = summary["settings"].get("tolerance")
    limits_m = tolerance_m or SURVEY_GRADE_M
    passes = within(positions, limits_m)
    nearly_all = passes.mean() >= (1 if summary["mode"] == "static" else NEARLY_ALL)
    many = f"{passes.sum():,} of {len(passes):,} are" if len(passes) > 1 else "It is" if passes.all() else "It is not"
    if not tolerance_m:
        return ("good", []) if nearly_all else ("warning", [f"{many} within {_both(*limits_m)}."])
    tone: Tone = "good" if passes.all() else "warning" if nearly_all else "bad"
    return tone, [f"{many} within the tolerance of {_both(*limits_m)}."]


def _by_status(positions: Table) -> list[Html]:
    present, total = _statuses(positions), len(positions["status"])
    columns = [
        Column(f"{name} 95 %, {which} (m)", [pick(bound[positions["status"] == each]) for each in present], ".3f")
        for name, bound in (("Horizontal", horizontal_95_m(positions)), ("Height", vertical_95_m(positions)))
        for which, pick in (("median", _median), ("worst", lambda values: values.max()))
    ]
    return [
        table(
            Column("Status", list(present)),
            Column("Positions", list(present.values()), ",d"),
            Column("Share (%)", [100 * number / total for number in present.values()], ".1f"),
            *columns,
            name="statuses",
        )
    ]


def _trust(summary: Summary, positions: Table) -> Iterator[tuple[str, str]]:
    present = _statuses(positions)
    status = [f"{each.capitalize()} means that {_MEANINGS[each]}." for each in present]
    if "float" in present and "fixed" not in present:
        tried = summary["settings"]["fix"]
        status.append("Fixing was tried, but could not be validated." if tried else "Fixing (--fix) was not asked for.")
    if summary["forward"]:
        status.append("These are forward estimates, which use no later epoch, so early ones are weaker.")
    if not summary["solver"]["converged"]:
        status.append("The solver stopped before it had converged, so treat the result as provisional.")
    yield "Status", " ".join(status)

    epochs, interval_s = summary["epochs"], summary["span"]["interval_s"]
    coverage = f"{epochs['solved']:,} of the rover's {words.count(epochs['read'], 'epoch')} solved"
    coverage += f", one every {words.duration(interval_s)}." if interval_s and epochs["solved"] > 1 else "."
    if epochs["dropped"]:
        coverage += f" Left out: {'; '.join(f'{n:,} ({reason})' for reason, n in epochs['dropped'].items())}."
    if events := summary.get("events"):
        coverage += f" {events['placed']:,} of {words.count(events['read'], 'camera event')} placed."
    yield "Coverage", coverage
    yield "Outliers", _outliers(summary, positions)
    yield (
        "Not covered",
        "The bounds are no independent check. An error in the base's coordinates, in an antenna height or in centring "
        "over a mark passes into the result unseen, as may reflections that last all session. A known point or a "
        "second visit would show them.",
    )


def _outliers(summary: Summary, positions: Table) -> str:
    flagged, total = summary["measurements"]["outliers"], summary["measurements"]["differences"]
    if not flagged:
        return f"None of the {total:,} measurements was flagged as bad."
    verb, their = ("was", "its") if flagged == 1 else ("were", "their")
    found = f"{flagged:,} of {total:,} measurements ({words.share(flagged, total)}) {verb} flagged as bad"
    if summary["loss"] == "ls":
        return f"{found}, but kept {their} full weight, because least squares (--loss ls) was asked for."
    shifts = _both(*(_median(shift_m) for shift_m in least_squares_shift_m(positions)))
    usually = "typically " * (len(positions["status"]) > 1)
    plain = "Plain least squares, without fixing," if summary["epochs"]["fixed"] else "Plain least squares"
    return f"{found} and given less weight. {plain} would {usually}have differed by {shifts}."


def _statuses(positions: Table) -> dict[str, int]:
    counts = {status: int((positions["status"] == status).sum()) for status in palette.STATUS}
    return {status: count for status, count in counts.items() if count}


def _both(across_m: float, up_m: float) -> str:
    return f"{words.length(across_m)} horizontally and {words.length(up_m)} in height"


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
