"""`gnss-huber process`."""

from pathlib import Path
from typing import Any

import click

from gnss_huber.cli.options import SettingsCommand, output_option, setting_options, typed_settings


@click.command("process", cls=SettingsCommand)
@click.argument("rover")
@click.argument("base")
@click.argument("nav", nargs=-1)
@output_option("results")
@click.option("--config", metavar="FILE", help="TOML file of settings, named as these flags are. Flags win.")
@setting_options
def command(rover: str, base: str, nav: tuple[str, ...], output: Path, config: str | None, **flags: Any) -> None:
    """Solve the rover's positions relative to the base, and flag bad measurements.

    ROVER and BASE are each a RINEX file, a receiver's own log, a folder or a quoted pattern, compressed or not. NAV
    are navigation or SP3 files; with none, orbits come from the logs or from files beside the observations.
    """
    from gnss_huber.readers.config import load_settings

    settings = load_settings(config, typed_settings(flags))

    from gnss_huber.cli.closing import baseline_lines, say
    from gnss_huber.cli.terminal import progress_bar
    from gnss_huber.jobs.baseline import run_job

    with progress_bar() as progress:
        solution = run_job(rover, base, nav, settings, output, progress)
    say(baseline_lines(solution, output))
