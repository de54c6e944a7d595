"""`gnss-huber inspect`."""

import json
from collections.abc import Iterator
from typing import Any

import click

from gnss_huber.cli.terminal import aligned
from gnss_huber.core.signals import SYSTEM_NAMES
from gnss_huber.core.wording import list_text
from gnss_huber.settings import OPTIONS

_DATE = OPTIONS["date"]
_NEEDLESS = ": not needed"
_LISTED = 5  # gaps and setups; the JSON has more


@click.command("inspect")
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="Print the facts as JSON, for scripts.")
@click.option(_DATE.flag, metavar=_DATE.metavar, help=_DATE.help)
def command(file: str, as_json: bool, date: str | None) -> None:
    """Tell what is in a RINEX observation or navigation file or a receiver's own log, and how good it is.

    FILE may be compact or compressed, an archive, a folder, or a quoted pattern for one receiver's files.
    """
    from gnss_huber.readers.inspection import inspect

    facts = inspect(file, None if date is None else _DATE.value(date))
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    click.echo(f"{facts['file']}: {facts['kind']} data")
    click.echo("\n".join(_observation_lines(facts) if facts["kind"] == "observation" else _navigation_lines(facts)))
    navigation = facts.get("navigation")
    if navigation:
        click.echo("\n".join(["", "With navigation data", *_navigation_lines(navigation)]))
    for warning in dict.fromkeys(facts["warnings"] + (navigation["warnings"] if navigation else [])):
        click.echo(f"Warning: {warning}", err=True)


def left_out_lines(skipped: dict[str, int], passed_over: dict[str, int]) -> Iterator[str]:
    """Messages that are not needed share one line."""
    needless = {what.split(":")[0].removeprefix("messages "): n for what, n in passed_over.items() if _NEEDLESS in what}
    lines = [f"{count} values: {reason}" for reason, count in skipped.items()]
    lines += [f"{count} {what}" for what, count in passed_over.items() if _NEEDLESS not in what]
    lines += [f"{sum(needless.values())} messages{_NEEDLESS}, of {list_text(list(needless))}"] * bool(needless)
    for place, line in enumerate(lines):
        yield f"{'' if place else 'Left out':10}{line}"


def _moment(time_gpst: str) -> str:
    return time_gpst.replace("T", " ").removesuffix(".000")


def _observation_lines(facts: dict[str, Any]) -> Iterator[str]:
    yield f"Marker    {facts['marker'] or 'not named'}"
    yield f"Receiver  {facts['receiver'] or 'not named'}"
    height = f"{facts['antenna_height_m']:.4f} m" if facts["antenna_height_known"] else "at an unknown height"
    yield f"Antenna   {facts['antenna'] or 'not named'}, {height} above the marker"
    if facts["header_llh"]:
        yield "Position  {:.6f} {:.6f} {:.1f} m (from the header: latitude, longitude, ellipsoidal height)".format(
            *facts["header_llh"]
        )
    else:
        yield f"Position  {'not on the Earth' if facts['header_xyz_m'] else 'none'} in the header"
    yield f"Span      {_moment(facts['start_gpst'])} to {_moment(facts['end_gpst'])} GPS time"
    yield f"Epochs    {facts['epochs']}" + (f", every {facts['interval_s']:g} s" if facts["interval_s"] else "")
    yield "Gaps      " + (f"{facts['gap_count']}, {facts['gap_total_s']:g} s in all" if facts["gap_count"] else "none")
    yield from _some([f"{_moment(gap['after_gpst'])} to {_moment(gap['before_gpst'])}" for gap in facts["gaps"]])
    if len(facts["setups"]) > 1:
        yield f"Setups    {len(facts['setups'])}"
        yield from _some([_setup(setup) for setup in facts["setups"]])
    if facts["events"] or facts["power_failures"]:
        yield f"Events    {facts['events']} external, {facts['power_failures']} of power failure"
    yield from left_out_lines(facts["skipped"], facts["passed_over"])

    systems: list[list[Any]] = [["System", "Satellites", "Per epoch", "Unflagged slips"]]
    signals: list[list[Any]] = [
        ["Signal", "Satellites", "Code", "Phase", "Slips", "Breaks", "MP m", "C/N0 dB-Hz (10-90 %)"]
    ]
    for system, own in facts["systems"].items():
        unflagged = "-" if own["unflagged_slips"] is None else own["unflagged_slips"]
        systems.append([SYSTEM_NAMES[system], len(own["satellites"]), own["satellites_per_epoch"], unflagged])
        for signal, one in own["signals"].items():
            strength = "{median:.0f} ({p10:.0f}-{p90:.0f})".format(**one["cn0_dbhz"]) if one["cn0_dbhz"] else "-"
            multipath = "-" if one["multipath_rms_m"] is None else f"{one['multipath_rms_m']:.2f}"
            counts = [one[name] for name in ("satellites", "code", "phase", "slips", "interruptions")]
            signals.append([f"{SYSTEM_NAMES[system]} {signal}", *counts, multipath, strength])
    yield from ["", *aligned(systems, left=(0,))]
    yield from ["", *aligned(signals, left=(0, 7))]
    yield ""
    yield "Slips are flagged by the receiver, unflagged ones are jumps between bands, and breaks are holes in phase."
    yield "MP is the code's multipath and noise at all elevations, as MP1 and MP2. It needs phase on two bands."


def _setup(setup: dict[str, Any]) -> str:
    place = "moving" if setup["moving"] else setup["marker"] or "not named"
    return f"{_moment(setup['start_gpst'])}  {place}, antenna height {setup['offset_enu_m'][2]:.4f} m"


def _some(items: list[str]) -> Iterator[str]:
    for item in items[:_LISTED] + ["..."] * (len(items) > _LISTED):
        yield f"          {item}"


def _navigation_lines(facts: dict[str, Any]) -> Iterator[str]:
    if not facts["systems"]:
        yield "It has no usable record of GPS, GLONASS, Galileo, BeiDou or QZSS."
        return
    rows: list[list[Any]] = [["System", "Satellites", "Records", "First (GPS time)", "Last", "Marked unhealthy"]]
    for system, own in facts["systems"].items():
        span = [_moment(own["start_gpst"]), _moment(own["end_gpst"])]
        rows.append([SYSTEM_NAMES[system], len(own["satellites"]), own["records"], *span, " ".join(own["unhealthy"])])
    yield from ["", *aligned(rows, left=(0, 3, 4, 5))]
    if facts["unused_records"]:
        yield f"Left out  {facts['unused_records']} records of other systems, or of messages that are not needed"
