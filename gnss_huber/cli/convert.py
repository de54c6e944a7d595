"""`gnss-huber convert`."""

from pathlib import Path

import click

from gnss_huber.settings import OPTIONS

_DATE = OPTIONS["date"]


@click.command("convert")
@click.argument("log")
@click.option("-o", "--output", metavar="DIR", type=click.Path(path_type=Path), default=".", help="Default: here.")
@click.option(_DATE.flag, metavar=_DATE.metavar, help=_DATE.help)
def command(log: str, output: Path, date: str | None) -> None:
    """Write a receiver's own log as RINEX 3: DIR/<LOG's stem>.obs and .nav.

    LOG is UBX, RTCM 3, DJI's PPKRAW.bin or SBF. It may be compressed, an archive, a folder, or a quoted pattern for
    one receiver's files. `process` reads logs as they are, so this is only for other programs and services.
    """
    from gnss_huber.cli.terminal import progress_bar
    from gnss_huber.core.times import time_text
    from gnss_huber.jobs.conversion import convert

    date = None if date is None else _DATE.value(date)
    with progress_bar() as progress:
        done = convert(log, output, date, progress)
    time_ns, events = done.observations.time_ns, len(done.observations.event_time_ns)
    click.echo(f"Epochs  {len(time_ns)}, from {time_text(time_ns[0])} to {time_text(time_ns[-1])} GPS time")
    click.echo(f"Orbits  {done.record_count or 'none in the log, so there is no navigation file'}")
    if events:
        click.echo(f"Events  {events}")
    click.echo(f"Files   {', '.join(map(str, done.paths))}")
    for warning in done.observations.warnings:
        click.echo(f"Warning: {warning}", err=True)
