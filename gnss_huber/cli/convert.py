"""`gnss-huber convert`."""

from dataclasses import replace
from pathlib import Path

import click

from gnss_huber.cli.options import SettingsCommand
from gnss_huber.settings import OPTIONS, Settings

_OPTIONS = {name: OPTIONS[name] for name in ("date", "start_ns", "end_ns", "interval_s")} | {
    "rover_antenna": replace(OPTIONS["rover_antenna"], key="antenna", help="The antenna's IGS name, for the header."),
    "rover_height_m": replace(OPTIONS["rover_height_m"], key="height", help="From the marker up to the antenna."),
}


@click.command(
    "convert",
    cls=SettingsCommand,
    params=[click.Option([each.flag, name], metavar=each.metavar, help=each.help) for name, each in _OPTIONS.items()],
)
@click.argument("log")
@click.option("-o", "--output", metavar="DIR", type=click.Path(path_type=Path), default=".", help="Default: here.")
def command(log: str, output: Path, **typed: str | None) -> None:
    """Write a receiver's own log as RINEX 3: DIR/<LOG's stem>.obs and .nav.

    LOG is UBX, RTCM 3, DJI's PPKRAW.bin or SBF. It may be compressed, an archive, a folder, or a quoted pattern for
    one receiver's files. `process` reads logs as they are, so this is only for other programs and services.
    """
    from gnss_huber.cli.inspect import left_out_lines
    from gnss_huber.cli.terminal import progress_bar
    from gnss_huber.core.times import time_text
    from gnss_huber.jobs.conversion import convert

    settings = Settings(**{name: _OPTIONS[name].value(text) for name, text in typed.items() if text is not None})
    with progress_bar() as progress:
        done = convert(log, output, settings, progress)
    time_ns, events = done.observations.time_ns, len(done.observations.event_time_ns)
    click.echo(f"Epochs    {len(time_ns)}, from {time_text(time_ns[0])} to {time_text(time_ns[-1])} GPS time")
    click.echo(f"Orbits    {done.record_count or 'none in the log, so there is no navigation file'}")
    if events:
        click.echo(f"Events    {events}")
    for line in left_out_lines(done.observations.skipped, done.observations.passed_over):
        click.echo(line)
    click.echo(f"Files     {', '.join(map(str, done.paths))}")
    for warning in done.observations.warnings:
        click.echo(f"Warning: {warning}", err=True)
