"""`gnss-huber report`."""

from pathlib import Path

import click


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def command(folder: Path) -> None:
    """Write report.html from the results stored in DIR, without solving again."""
    from gnss_huber.outputs.formats import read_solution
    from gnss_huber.outputs.results import CAMPAIGN, MONITOR, rewrite_report

    folder = folder.parent if folder.name in ("campaign.json", "monitor.json") else folder
    job = next((job for job in (CAMPAIGN, MONITOR) if (folder / f"{job}.json").is_file()), None)
    if job and not (folder / "solution.nc").is_file():
        from gnss_huber.jobs.stored import rewrite_stored_report

        written = rewrite_stored_report(folder, job)
    else:
        written = rewrite_report(folder if folder.is_dir() else folder.parent, read_solution(folder))
    click.echo(f"Wrote {written}")
