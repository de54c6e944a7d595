"""report.html of a monitor, made from its series and its summary alone."""

from math import hypot

import numpy as np

from gnss_huber.core.frames import AXES
from gnss_huber.core.solution import Solution, Summary, Table
from gnss_huber.outputs.points.bounds import LINE_95
from gnss_huber.outputs.report.kit.markup import (
    MISSING,
    Column,
    Html,
    Tone,
    bullets,
    callout,
    facts,
    heading,
    paragraph,
    table,
    tag,
)
from gnss_huber.outputs.report.kit.page import Part, Section, page
from gnss_huber.outputs.report.monitoring_plots import arrow_map, series_plot, sparkline
from gnss_huber.outputs.report.words import count, duration, lengths, listing
from gnss_huber.outputs.tables import enu_of, rows_of

_STATES: dict[str, tuple[Tone, str]] = {  # the gravest first, each with what it means
    "alarm": ("bad", "it went beyond a limit for three sessions in a row"),
    "silent": ("bad", "its data are overdue"),
    "unconfirmed": ("warning", "its newest session is beyond a limit, which later ones must confirm"),
    "no data": ("warning", "it has no solved session"),
    "moved": ("warning", "it has moved by more than its noise, and rung no alarm"),
    "starting": ("plain", "it has too few sessions to tell"),
    "steady": ("good", "no movement stands out from its noise"),
}
_CAUSES = {"station": "The station", "equipment": "The equipment; taken out", "base": "The base, or all stations"}
_DAYS_PER_YEAR = 365.25


def render(result: Solution) -> str:
    summary, table = result.summary, result.tables["series"]
    stations = dict(sorted(summary["stations"].items(), key=lambda each: list(_STATES).index(each[1]["state"])))
    series = {name: rows_of(table, table["station"] == name) for name in stations if stations[name]["sessions"]}
    sections = [Section("Stations", _overview(summary, stations, series))]
    if series:
        details = (part for each in enumerate(series.items()) for part in _details(each[0], *each[1], stations))
        sections += [Section("Map", [arrow_map(stations, summary["bases"])]), Section("Series", list(details))]
    if notes := [*summary["failures"], *summary["warnings"]]:
        sections.append(Section("Warnings", [bullets(notes)]))
    sessions = f"sessions of {duration(summary['settings']['session'])}"
    subtitle = f"{summary['file']}, in {sessions}, as checked at {_minute(summary['checked_gpst'])} GPS time"
    return page(summary["settings"]["project"] or "Monitoring", subtitle, sections)


def _overview(summary: Summary, stations: Summary, series: dict[str, Table]) -> list[Part]:
    each, states = list(stations.values()), dict.fromkeys(station["state"] for station in stations.values())
    places = {name: f"#station-{number}" for number, name in enumerate(series)}
    return [
        _verdict(summary, stations),
        table(
            Column("Station", [tag("a", name, href=places[name]) if name in places else name for name in stations]),
            Column("State", [tag("b", state_text(one), class_=f"state {_STATES[one['state']][0]}") for one in each]),
            Column("Series", [sparkline(series[name]) if name in series else "" for name in stations]),
            Column("Displacement", [_lines(sizes_text(one["displacement"], "m")) for one in each]),
            Column("Velocity", [_lines(velocity_text(one["recent_velocity"], one)) for one in each]),
            Column("Newest data", [tag("time", _minute(one["newest_gpst"])) for one in each]),
            name="stations",
            shown=None,
        ),
        tag(
            "p",
            "The small plots show the horizontal distance from the reference in blue, and the height in green. A ± is "
            "a 95 % bound. ",
            *(f"{state.capitalize()}: {_STATES[state][1]}. " for state in states),
            class_="note",
        ),
    ]


def _verdict(summary: Summary, stations: Summary) -> Html:
    notes = len(summary["failures"]) + len(summary["warnings"])
    more = [paragraph(tag("a", f"See {count(notes, 'warning')}.", href="#section-warnings"))] if notes else []
    if summary["alarm"]:
        ringing = [name for name, station in stations.items() if station["alarm"]]
        return callout("bad", f"Alarm at {listing(ringing)}", bullets(summary["alarms"]), *more)
    gravest = next(iter(stations.values()))["state"]
    names = listing([name for name, station in stations.items() if station["state"] == gravest])
    tone, meaning = _STATES[gravest]
    title = "No alarm" if any(station["limits_m"] for station in stations.values()) else "No limits are set"
    return callout(tone, title, paragraph(f"{names}: {meaning}."), *more)


def _details(number: int, name: str, rows: Table, stations: Summary) -> list[Part]:
    station = stations[name]
    reference, steps, limits_m = station["reference"], station["steps"], station["limits_m"]
    outliers = count(int((rows["use"] == "outlier").sum()), "outlier")
    fixed = int((rows["status"] == "fixed").sum())
    lines = {
        "Sessions": f"{station['sessions']:,} from the base {station['base']}, with {fixed:,} fixed and {outliers}",
        "Reference": f"{_minute(reference['start_gpst'])} to {_minute(reference['end_gpst'])}",
        "Limits": lengths(*limits_m) if limits_m else "None",
        "Velocity, less steps": ", ".join(velocity_text(station["velocity"], station)) or "Too few sessions",
    }
    parts: list[Part] = [
        tag("section", heading(f"{name}: {state_text(station)}"), facts(lines.items()), id=f"station-{number}"),
        series_plot(f"series-{number}", name, rows, station),
    ]
    if steps:
        parts.append(
            table(
                Column("Step", [tag("time", _minute(step["time_gpst"])) for step in steps]),
                Column("Last seen in place", [tag("time", _minute(step["after_gpst"])) for step in steps]),
                *(
                    Column(
                        f"{axis.capitalize()} (mm)",
                        [_bounded(step[f"{axis}_m"], step[f"sd_{axis}_m"]) for step in steps],
                    )
                    for axis in AXES
                ),
                Column("Cause", [_CAUSES[step["cause"]] for step in steps]),
                name=f"steps-{number}",
            )
        )
    return parts


def state_text(station: Summary) -> str:
    silent = ", silent" * (station["silent"] and station["state"] != "silent")
    return station["state"] + silent + ", base suspected" * station["base_suspected"]


def sizes_text(estimate: Summary | None, unit: str, per: str = "", scale: float = 1.0) -> list[str]:
    """Horizontally and in height, in millimetres. The horizontal bound is that of the less certain axis."""
    if not estimate:
        return []
    (east, north, up), sd = (scale * enu_of(estimate, kind + "{}_" + unit) for kind in ("", "sd_"))
    across = _bounded(hypot(east, north), sd[:2].max(), sign="")
    return [f"{across} mm{per} horizontally", f"{_bounded(up, sd[2])} mm{per} in height"]


def velocity_text(velocity: Summary | None, station: Summary) -> list[str]:
    """By the day unless it held for months, as a short series says little of a year."""
    if not velocity:
        return []
    since = velocity.get("since_gpst", station["oldest_gpst"])
    days = (np.datetime64(station["newest_gpst"]) - np.datetime64(since)) / np.timedelta64(1, "D")
    per, scale = ("/year", 1.0) if days > 90 else ("/day", 1 / _DAYS_PER_YEAR)
    start = [f"since {_minute(since)}"] if since != station["oldest_gpst"] else []
    return sizes_text(velocity, "m_per_year", per, scale) + start


def _bounded(value_m: float, sd_m: float, sign: str = "+") -> str:
    """In millimetres, to the digit that the bound makes worth giving."""
    bound_mm = 1000 * LINE_95 * sd_m
    decimals = 0 if bound_mm >= 10 else 1 if bound_mm >= 0.2 else 2
    return f"{1000 * value_m:{sign}z.{decimals}f} ± {bound_mm:.{decimals}f}"


def _lines(texts: list[str]) -> Html:
    return tag("div", *(tag("div", text) for text in texts or [MISSING]))


def _minute(time_gpst: str | None) -> str:
    return time_gpst[:16].replace("T", " ") if time_gpst else MISSING
