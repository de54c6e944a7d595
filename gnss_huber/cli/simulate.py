"""`gnss-huber simulate`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from gnss_huber.cli.terminal import progress_bar
from gnss_huber.settings.parsing import scalars

# The defaults of each kind of motion
_BOAT = {"baseline_m": 2.0, "speed_m_s": 5.0, "interval_s": 1.0}
_FLIGHT = {"duration_s": 120.0, "interval_s": 0.2}
_WALK = {"interval_s": 1.0}


class _Spelled(click.ParamType):
    name = "value"

    def __init__(self, read: Callable[[Any], Any]) -> None:
        self.read = read

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.read(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


def _option(flag: str, field: str, read: Callable[[Any], Any], metavar: str, help: str) -> Any:
    return click.option(flag, field, type=_Spelled(read), metavar=metavar, help=help)


_seconds = partial(scalars.number, units=scalars.SECONDS)
_metres = partial(scalars.number, units={"m": 1.0, "km": 1000.0})


@click.command("simulate")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@_option("--duration", "duration_s", _seconds, "S", "As 600, 10min or 24h.  [default: 25min; flying, 2min]")
@_option("--interval", "interval_s", scalars.interval_s, "S", "As 1 or 5Hz.  [default: 30; flying, 0.2]")
@_option("--baseline", "baseline_m", _metres, "M", "From base to rover, as 500 or 30km.  [default: 2km]")
@_option("--speed", "speed_m_s", scalars.number, "M/S", "Fly a drone at this speed and take photos.  [default: 0]")
@click.option("--moving-base", is_flag=True, help="Put both antennas on a boat, 2 m apart, that sails at 5 m/s.")
@click.option("--stops", type=int, metavar="N", help="Walk a pole to N stops of 10 s, and write their field book.")
@click.option("--campaign", is_flag=True, help="Write five stations in three sessions, and their campaign.toml.")
@click.option("--monitor", is_flag=True, help="Write 20 sessions of a slope that moves, and their monitor.toml.")
@_option("--systems", "systems", scalars.systems, "LETTERS", "GPS, GLONASS, Galileo, BeiDou, QZSS.  [default: GRECJ]")
@click.option("--bands", type=int, metavar="N", help="Frequencies of each system, 1 to 3.  [default: 2]")
@click.option("--outliers", type=int, metavar="N", help="Outliers of 10 to 40 sigma at the rover.  [default: 8]")
@click.option("--slips", type=int, metavar="N", help="Cycle slips at the rover, with no flag.  [default: 3]")
@click.option("--forest", is_flag=True, help="Put the rover under trees: short arcs, multipath, weak signals.")
@click.option("--canyon", is_flag=True, help="Put the rover in a street: reflections, blocked sky, underpasses.")
@click.option("--seed", type=int, metavar="N", help="Another seed gives another sky and noise.  [default: 1]")
def command(folder: Path, campaign: bool, monitor: bool, stops: int | None, **flags: Any) -> None:
    """Write rover.obs, base.obs, brdc.nav and the truth to DIR, for made-up satellites.

    The base's header has its true position. Only the unchanged files of an earlier simulation are ever replaced.
    """
    from gnss_huber.jobs.simulate import Scenario, networks, simulate, write

    given = {field: value for field, value in flags.items() if value is not None}
    if stops is not None and (given.get("speed_m_s") or "duration_s" in given):
        raise click.UsageError("--stops sets the pace and the duration. Leave out --speed and --duration.")
    if stops is not None and given["moving_base"]:
        raise click.UsageError("Give either --stops or --moving-base.")
    if campaign and monitor:
        raise click.UsageError("Give either --campaign or --monitor.")
    given = _BOAT | given if given["moving_base"] else given
    given = _FLIGHT | given if given.get("speed_m_s") else given
    given = given if stops is None else _WALK | given
    scenario = Scenario(**given) if stops is None else Scenario(**given).with_walk(stops)
    if campaign or monitor:
        job = "campaign" if campaign else "monitor"
        with progress_bar() as progress:
            paths = (networks.write_campaign if campaign else networks.write_site)(scenario, folder, progress)
        for planted in [networks.BLUNDER_TEXT] if campaign else map(" ".join, networks.PLANTED.items()):
            click.echo(f"Planted  {planted}")
        click.echo(f"Files    in {folder}: {', '.join(path.name for path in paths)}")
        click.echo(f"Next     run `gnss-huber {job}` on {folder / f'{job}.toml'}")
        return
    with progress_bar() as progress:
        run = simulate(scenario, progress=progress)
        paths = write(run, folder, progress)
    truth = run.truth
    verb = "sailing" if scenario.moving_base else "driving" if scenario.canyon else "flying"
    motion = f"{verb} at {scenario.speed_m_s:g} m/s" if scenario.speed_m_s else "still"
    motion = f"walking to {len(scenario.stops)} stops" if scenario.stops else motion
    click.echo(f"Rover    {motion}, {scenario.baseline_m:.10g} m from the base")
    click.echo(f"Epochs   {len(truth.time_ns)}, every {scenario.interval_s:g} s, of {scenario.systems}")
    short = len(truth.outliers) < scenario.outliers or len(truth.slips) < scenario.slips
    room = " (a longer session has room for more)" if short else ""
    click.echo(f"Planted  outliers: {len(truth.outliers)}, slips: {len(truth.slips)}{room}")
    names = [path.name for path in paths if path.suffix != ".JPG"]
    photos = f", and {len(paths) - len(names):,} photos" if len(names) < len(paths) else ""
    click.echo(f"Files    in {folder}: {', '.join(names)}{photos}")
    book = f" with --points {folder / 'book.csv'}" if scenario.field_book else ""
    extra = f" with --photos {folder}" if photos else book
    extra = " with --moving-base --fix" if scenario.moving_base else extra
    click.echo(f"Next     run `gnss-huber process` on {paths[0]} and {paths[1]}{extra}")
