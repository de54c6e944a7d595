"""`gnss-huber monitor`."""

from pathlib import Path

import click

from gnss_huber.cli.options import check_workers, output_option, worker_options

ALARM = 3  # the exit status


@click.command("monitor")
@click.argument("file")
@output_option("monitor")
@worker_options
@click.pass_context
def command(ctx: click.Context, file: str, output: Path, jobs: int | None, scheduler: str | None) -> None:
    """Solve stations in sessions against a base, and tell whether they have moved, since when, and how fast.

    \b
    FILE is a campaign's, with up to four more keys:
      session = "1 h"                           # the length of each solution
      reference = ["2024-03-12", "2024-03-13"]  # the span whose position is zero
      alarm = ["2 cm", "4 cm"]                  # horizontally, and in height
      silence = "6 h"                           # an alarm if the newest data are older
      [stations.BASE]
      obs = ["base"]
      llh = [36, 138, 600]
      [stations.P1]
      obs = ["p1"]

    Run it again as files arrive: it solves only what is new or changed. The exit status is 3 while an alarm stands,
    and else 1 if a station has no solved session.
    """
    check_workers(jobs, scheduler)

    from gnss_huber.cli.closing import monitor_lines, say
    from gnss_huber.cli.terminal import progress_bar
    from gnss_huber.jobs.monitor.run import run_monitor

    with progress_bar() as progress:
        result = run_monitor(Path(file).expanduser(), output, jobs, scheduler, progress)
    summary = result.summary
    say(monitor_lines(result, output))
    say((("Failed", line) for line in summary["failures"]), err=True)
    say((("Alarm", line) for line in summary["alarms"]), err=True)
    ctx.exit(ALARM if summary["alarm"] else 0 if all(each["sessions"] for each in summary["stations"].values()) else 1)
