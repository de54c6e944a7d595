"""`gnss-huber report`."""

from pathlib import Path

import click


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def command(folder: Path) -> None:
    """Write report.html from the results stored in DIR, without solving again."""
    from gnss_huber.jobs.campaign.outcome.results import rewrite_campaign_report
    from gnss_huber.outputs.results import rewrite_report

    folder = folder.parent if folder.name == "campaign.json" else folder
    is_campaign = (folder / "campaign.json").is_file() and not (folder / "solution.nc").is_file()
    click.echo(f"Wrote {(rewrite_campaign_report if is_campaign else rewrite_report)(folder)}")
