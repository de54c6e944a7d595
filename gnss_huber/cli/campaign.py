"""`gnss-huber campaign`."""

from pathlib import Path

import click

from gnss_huber.cli.options import check_workers, output_option, worker_options


@click.command("campaign")
@click.argument("file")
@output_option("campaign")
@worker_options
@click.pass_context
def command(ctx: click.Context, file: str, output: Path, jobs: int | None, scheduler: str | None) -> None:
    """Solve the static baselines between many stations, check them against each other, and adjust the network.

    \b
    FILE is TOML. Its paths are relative to it, and may be patterns:
      nav = ["brdc.nav"]
      [stations.ZEGV]
      obs = ["zegv*.21d"]
      xyz_m = [3908910.3663, 330932.7742, 5012262.5786]  # control
      [stations.DELF]
      obs = ["delf*.21d"]

    A rerun into the same folder skips the baselines whose inputs and settings are unchanged. A cluster's workers need
    this version of gnss-huber, and must see the inputs at the same paths. The exit status is 1 if anything failed.
    """
    check_workers(jobs, scheduler)

    from gnss_huber.cli.closing import campaign_lines, say
    from gnss_huber.cli.terminal import progress_bar
    from gnss_huber.jobs.campaign.run import run_campaign
    from gnss_huber.outputs.report.words import failure_lines

    with progress_bar() as progress:
        result = run_campaign(Path(file).expanduser(), output, jobs, scheduler, progress)
    say(campaign_lines(result, output))
    say((("Failed", line) for line in failure_lines(result.summary["failures"])), err=True)
    ctx.exit(1 if result.summary["failures"] else 0)
