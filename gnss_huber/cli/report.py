"""`gnss-huber report`."""

from pathlib import Path

import click


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def command(folder: Path) -> None:
    """Write report.html from the results stored in DIR, without solving again."""
    from gnss_huber.jobs.campaign.run import rewrite_campaign_report
    from gnss_huber.outputs.formats import read_solution
    from gnss_huber.outputs.results import rewrite_report

    folder = folder.parent if folder.name == "campaign.json" else folder
    if (folder / "campaign.json").is_file() and not (folder / "solution.nc").is_file():
        written = rewrite_campaign_report(folder)
    else:
        written = rewrite_report(folder if folder.is_dir() else folder.parent, read_solution(folder))
    click.echo(f"Wrote {written}")
