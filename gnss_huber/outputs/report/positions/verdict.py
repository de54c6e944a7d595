"""The top of the page: what came out, how far to trust it, and what it rests on."""

from collections.abc import Iterator
from dataclasses import replace

from gnss_huber.core.signals import SYSTEM_NAMES
from gnss_huber.core.solution import Solution, Summary, Table
from gnss_huber.core.wording import Wording
from gnss_huber.outputs.points import reservations
from gnss_huber.outputs.points.bounds import (
    SURVEY_GRADE_M,
    horizontal_95_m,
    median,
    tolerance_text,
    vertical_95_m,
    within,
)
from gnss_huber.outputs.points.visits import point_list
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.coordinates import site_marks
from gnss_huber.outputs.report.kit.markup import Column, Html, bullets, callout, facts, heading, joined, table
from gnss_huber.outputs.report.kit.page import Section
from gnss_huber.outputs.report.positions import stations
from gnss_huber.outputs.report.positions.trajectory import least_squares_shift_m
from gnss_huber.outputs.report.signing import page_to_sign, parties, signature, statuses, verdict

_MEANINGS = {
    "fixed": "the whole cycles of the carrier phase were found and passed validation",
    "float": "the carrier phase is used without rounding its unknown cycles to whole numbers",
    "code": "there was too little carrier phase, so the position rests on the far coarser code",
    "bridged": "there were too few measurements, so the position rests on the rover's motion before and after",
}
NEARLY_ALL = 0.95


def title(summary: Summary) -> str:
    points = {vector["point"] for vector in summary["vectors"]} | set(summary.get("field_book", {}).get("unsolved", ()))
    rover = f"{len(points)} points" if len(points) > 1 else "".join(points) or summary["rover"]["marker"]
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


def signed(solution: Solution) -> Section:
    """The page to sign of a static result."""
    listed = point_list(solution)
    return page_to_sign(replace(listed, basis={"Base": stations.base_in_brief(solution.summary["base"])}))


def headline(solution: Solution) -> Html:
    """The verdict with which the report begins."""
    if solution.summary["mode"] == "static":
        return joined(part for part in signed(solution).parts[:1] if isinstance(part, Html))
    return _headline(solution.summary, solution.tables["positions"])


def parts(solution: Solution) -> list[Html]:
    summary, positions = solution.summary, solution.tables["positions"]
    warnings, static = summary["warnings"], summary["mode"] == "static"
    named = not static and any(text for _, text in parties(summary["settings"]))
    return [
        *([] if static else [_headline(summary, positions)]),
        *([facts(parties(summary["settings"]))] if named else []),
        *([callout("warning", words.count(len(warnings), "warning"), bullets(warnings))] if warnings else []),
        *_repairs(summary.get("repairs", [])),  # results of 0.2 and before do not list them
        *([] if static else _by_status(positions)),
        heading("How far to trust it"),
        facts(_trust(summary, positions, len(solution.tables["measurements"]["outlier"]))),
        heading("What it rests on"),
        facts(stations.setup(summary)),
        *(stations.points(point_list(solution).points) if static else []),
        *([] if static else site_marks(summary.get("site"))),
        *stations.against_book(positions, summary.get("field_book", {})),
        *([signature()] if named else []),
    ]


def _headline(summary: Summary, positions: Table) -> Html:
    """A track may have a few weak epochs and still be good."""
    tolerance_m, count = summary["settings"].get("tolerance"), len(summary["warnings"])
    remarks = [f"Read the warning{'s' * (count > 1)} below before using the result."] * bool(count)
    meets = within(positions, tolerance_m or SURVEY_GRADE_M)
    tolerance, reserved = tolerance_m and tolerance_text(tolerance_m), list(reservations.of_baseline(summary))
    return verdict(positions, "position", meets, tolerance, reserved, remarks, NEARLY_ALL)


def _repairs(repairs: list[Summary]) -> list[Html]:
    if not repairs:
        return []
    of = {key: [repair[key] for repair in repairs] for key in ("file", "start_gpst", "end_gpst", "text")}
    spans = [start and words.span(start, end) for start, end in zip(of["start_gpst"], of["end_gpst"], strict=True)]
    columns = Column("File", of["file"]), Column("When (GPS time)", spans), Column("What, and why", of["text"])
    return [heading("What was changed in the data"), table(*columns, name="repairs")]


def _by_status(positions: Table) -> list[Html]:
    present, total = statuses(positions), len(positions["status"])
    columns = [
        Column(f"{name} 95 %, {which} (m)", [pick(bound[positions["status"] == each]) for each in present], ".3f")
        for name, bound in (("Horizontal", horizontal_95_m(positions)), ("Height", vertical_95_m(positions)))
        for which, pick in (("median", median), ("worst", lambda values: values.max()))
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


def _trust(summary: Summary, positions: Table, measurements: int) -> Iterator[tuple[str, str]]:
    present = statuses(positions)
    status = [f"{each.capitalize()} means that {_MEANINGS[each]}." for each in present]
    if "float" in present and "fixed" not in present:
        untried = f"Fixing ({Wording().setting('fix', 'true')}) was not asked for."
        status.append("Fixing was tried, but could not be validated." if summary["settings"]["fix"] else untried)
    if summary["forward"]:
        status.append("These are forward estimates, which use no later epoch, so early ones are weaker.")
    yield "Status", " ".join(status)

    epochs, interval_s = summary["epochs"], summary["span"]["interval_s"]
    coverage = f"{epochs['solved']:,} of the rover's {words.count(epochs['read'], 'epoch')} solved"
    coverage += f", one every {words.duration(interval_s)}." if interval_s and epochs["solved"] > 1 else "."
    if epochs["dropped"]:
        coverage += f" Left out: {'; '.join(f'{n:,} ({reason})' for reason, n in epochs['dropped'].items())}."
    if events := summary.get("events"):
        coverage += f" {events['placed']:,} of {words.count(events['read'], 'camera event')} placed."
    yield "Coverage", coverage
    yield "Outliers", _outliers(summary, positions, measurements)
    origin = "earlier job's base" if "earlier" in summary["base"] else "base"
    yield (
        "Not covered",
        f"The bounds are relative to the {origin}, and no independent check. "
        "An error in the base's coordinates, in an antenna height or in centring "
        "over a mark passes into the result unseen, as may reflections that last all session. A known point or a "
        "second visit would show them.",
    )


def _outliers(summary: Summary, positions: Table, total: int) -> str:
    flagged = summary["measurements"]["outliers"]
    if not flagged:
        return f"None of the {total:,} measurements was flagged as bad."
    verb, their = ("was", "its") if flagged == 1 else ("were", "their")
    found = f"{flagged:,} of {total:,} measurements ({words.share(flagged, total)}) {verb} flagged as bad"
    if summary["loss"] == "ls":
        flag = Wording().setting("loss", "ls")
        return f"{found}, but kept {their} full weight, because least squares ({flag}) was asked for."
    shifts = words.lengths(*(median(shift_m) for shift_m in least_squares_shift_m(positions)))
    usually = "typically " * (len(positions["status"]) > 1)
    plain = "Plain least squares, without fixing," if summary["epochs"]["fixed"] else "Plain least squares"
    return f"{found} and given less weight. {plain} would {usually}have differed by {shifts}."
