"""`gnss-huber live`."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gnss_huber.cli.options import SettingsCommand, output_option, setting_options, typed_settings
from gnss_huber.cli.terminal import StatusLine, status_line
from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.readers.streams.addresses import is_address
from gnss_huber.settings import DEFAULTS, OPTIONS

if TYPE_CHECKING:
    from gnss_huber.jobs.live.job import LiveJob, State

_SETTINGS = (
    *("mode", "fix", "motion", "loss", "huber_c", "systems", "exclude", "elevation_mask", "date"),
    *("moving_base", "length", "base_xyz", "base_llh", "base_grid", "base_frame", "frame", "crs", "geoid"),
    *("base_height", "rover_height", "base_slant", "rover_slant", "base_antenna", "rover_antenna", "antex"),
)
_REDRAW_S = 0.25
_LOGGED_S = 10.0  # between status lines where there is no terminal to redraw them on
_CLOSING_S = 15.0


class _Command(SettingsCommand):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _without_passwords(ctx, list(args)):
            return super().parse_args(ctx, args)


@contextmanager
def _without_passwords(ctx: click.Context, words: list[str]) -> Iterator[None]:
    """A message about wrong usage quotes the word at fault, which may be an address that is out of place."""
    try:
        yield
    except (click.UsageError, UsageError) as error:
        text = typed = error.format_message() if isinstance(error, click.UsageError) else str(error)
        for word in filter(is_address, words):
            text = text.replace(word.rpartition("@")[0] + "@", "...@") if "@" in word else text
        if text == typed:
            raise
        raise click.UsageError(text, ctx) from None


@click.command("live", cls=_Command)
@click.argument("rover")
@click.argument("base")
@click.argument("nav", nargs=-1)
@click.option(
    "--nmea", metavar="WHERE", multiple=True, help="tcp://HOST:PORT to listen on, serial://PORT:BAUD, a file or -."
)
@output_option("live")
@click.option(
    "--speed", metavar="N", type=click.FloatRange(0, min_open=True), default=1.0, help="Replay files N times as fast."
)
@click.option("--config", metavar="FILE", help="TOML file of settings, named as these flags are. Flags win.")
@partial(setting_options, keys=_SETTINGS)
def command(
    rover: str,
    base: str,
    nav: tuple[str, ...],
    nmea: tuple[str, ...],
    output: Path,
    speed: float,
    config: str | None,
    **flags: Any,
) -> None:
    """Give the rover's position as each epoch comes, until Ctrl-C. Both streams are recorded.

    \b
    ROVER and BASE send UBX, RTCM 3 or SBF:
      serial://PORT:BAUD, as serial://COM3:115200 or serial:///dev/ttyACM0:115200
      tcp://HOST:PORT
      ntrip://USER:PASSWORD@HOST:PORT/MOUNT, or ntrips:// for TLS. With no MOUNT, the caster's are listed.
    The password may be in GNSS_HUBER_NTRIP_PASSWORD instead. Two files are replayed as streams.

    NAV are navigation or SP3 files, for streams that carry no orbits.
    """
    from gnss_huber.readers.config import load_settings

    with _without_passwords(click.get_current_context(), [str(value) for value in (config, *flags.values())]):
        settings = load_settings(config, typed_settings(flags))

    for name, option in OPTIONS.items():
        if option.key not in _SETTINGS and getattr(settings, name) != DEFAULTS[name]:
            click.echo(f"Warning: {Finding('live-setting-ignored', config, key=option.key)}", err=True)

    from gnss_huber.jobs.live import LiveJob

    job = LiveJob(rover, base, nav, settings, speed)
    if job.lacks_mount_point:
        _list_mount_points(job)
        return
    _watch(job, output, nmea)
    counts = job.state.epochs
    shares = ", ".join(f"{count} {status}" for status, count in sorted(counts.items(), key=lambda item: -item[1]))
    click.echo(f"Epochs  {shares or 'none with a position'}\nFiles   {output}", err=True)
    if not counts and not job.addresses:
        raise SystemExit(1)


def _list_mount_points(job: "LiveJob") -> None:
    points = job.mount_points()
    for point, distance_m in points:
        distance = "" if math.isnan(distance_m) else f"{distance_m / 1000:.0f} km"
        click.echo(f"{point.name:20} {distance:>8}  {point.format:10} {point.systems:24} {point.place}".rstrip())
    unplaced = all(math.isnan(distance_m) for _, distance_m in points)
    advice = f"Name one as {job.addresses['base']}/MOUNT." + " No distances are known." * unplaced
    click.echo(advice if points else "The caster lists no mount points.", err=True)


def _watch(job: "LiveJob", output: Path, nmea: tuple[str, ...]) -> None:
    """The job has a thread of its own, so a terminal that is paused does not hold up the positions."""
    done: Future[None] = Future()

    def run() -> None:
        try:
            job.run(output, nmea)
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    on_main_thread = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGINT, signal.SIGTERM) if on_main_thread else ()
    earlier = {each: signal.signal(each, lambda *_: job.stop.set()) for each in signals}
    try:
        with status_line() as line:
            display = _Display(line)
            threading.Thread(target=run, daemon=True).start()
            while not (job.stop.is_set() or wait([done], _REDRAW_S).done):
                display.warn(job.state)
                display.show(job.state)
            wait([done], _CLOSING_S)
            display.warn(job.state)
    finally:
        job.stop.set()
        for each, handler in earlier.items():
            signal.signal(each, handler)
    if done.done():
        done.result()


class _Display:
    def __init__(self, line: StatusLine) -> None:
        self._line = line
        self._told: set[object] = set()
        self._logged_s, self._logged_status = -math.inf, ""

    def warn(self, state: "State") -> None:
        """Of each trouble once for as long as it stands, however its figures change."""
        standing = {(each.code, each.file): each for each in state.troubles if each.code != "live-waiting"}
        for key, finding in [*standing.items(), *zip(state.warnings, state.warnings, strict=True)]:
            if key not in self._told:
                self._line.say(f"Warning: {finding}")
        self._told = {*standing, *state.warnings}

    def show(self, state: "State") -> None:
        status = state.position["status"] if state.position else ""
        is_due = status != self._logged_status or time.monotonic() > self._logged_s + _LOGGED_S
        if self._line.on_terminal:
            self._line.draw(_status_text(state))
        elif is_due and (state.position or state.troubles):
            self._logged_s, self._logged_status = time.monotonic(), status
            self._line.say(_status_text(state))


def _status_text(state: "State") -> str:
    if (row := state.position) is None:
        return f"No position. {state.troubles[0]}" if state.troubles else "Starting"
    has_heading = not math.isnan(row.get("heading_deg", math.nan))
    heading = [f"{row['heading_deg']:.1f}° ±{row['sd_heading_deg']:.1f}"] if has_heading else []
    parts = [
        f"{str(row['time_gpst'])[11:19]} {row['status']:7}",
        f"{math.hypot(row['sd_east_m'], row['sd_north_m']):.3f} m",
        f"{row['satellites']} sats",
        "no base" if math.isnan(row["age_s"]) else f"base {row['age_s']:.1f} s",
        f"{len(state.flagged)} flagged",
        *heading,
        f"{row['lat_deg']:.8f} {row['lon_deg']:.8f} {row['height_m']:.3f}",
    ]
    return "  ".join([*parts, ", ".join(state.flagged[:4])]).rstrip()
