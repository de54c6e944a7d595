"""`gnss-huber report`."""

from pathlib import Path

import click


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def command(folder: Path) -> None:
    """Write report.html from the results stored in DIR, without solving again."""
    from gnss_huber.outputs.results import rewrite_report

    click.echo(f"Wrote {rewrite_report(folder)}")
