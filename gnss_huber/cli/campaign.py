"""`gnss-huber campaign`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from gnss_huber.jobs.campaign.outcome.results import CampaignResults

_MOST_LINES = 12  # of flags and of warnings; the files have them all


@click.command("campaign")
@click.argument("file")
@click.option("-o", "--output", metavar="DIR", default="campaign", show_default=True, help="Folder for the results.")
@click.option(
    "-j", "--jobs", type=click.IntRange(1), metavar="N", help="Processes on this machine. Default: all cores."
)
@click.option("--scheduler", metavar="ADDRESS", help="Solve on this Dask cluster, as tcp://HOST:8786.")
@click.pass_context
def command(ctx: click.Context, file: str, output: str, jobs: int | None, scheduler: str | None) -> None:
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
    if not output.strip():
        raise click.UsageError("-o needs the name of a folder. Use -o . for this one.")
    if scheduler is not None and (jobs or not scheduler.strip()):
        raise click.UsageError("Give either --jobs, for this machine, or --scheduler with a cluster's address.")

    from gnss_huber.cli.terminal import progress_bar
    from gnss_huber.jobs.campaign.outcome.results import file_names
    from gnss_huber.jobs.campaign.run import run_campaign
    from gnss_huber.outputs.report.words import failure_lines

    folder = Path(output)
    with progress_bar() as progress:
        results = run_campaign(Path(file).expanduser(), folder, jobs, scheduler, progress)
    for label, text in _closing(results):
        _say(label, text)
    _say("Results", f"{folder}: {', '.join(file_names(results.summary['settings']))}")
    for line in failure_lines(results.summary["failures"]):
        _say("Failed", line, err=True)
    ctx.exit(1 if results.summary["failures"] else 0)


def _say(label: str, text: str, err: bool = False) -> None:
    from gnss_huber.outputs.formats.text import printable

    click.echo(f"{label:11}" + f"\n{'':11}".join(map(printable, text.split("\n"))), err=err)


def _closing(results: "CampaignResults") -> Iterator[tuple[str, str]]:
    from gnss_huber.cli.closing import point_lines
    from gnss_huber.outputs.points.stations import STAGES, chi_square_text
    from gnss_huber.outputs.report.words import count

    summary, loops = results.summary, results.tables["loops"]
    counts = summary["baselines"]
    yield (
        "Baselines",
        f"{counts['solved']} solved, {counts['reused']} unchanged and skipped, {counts['failed']} failed; "
        f"{counts['independent']} independent in {count(summary['sessions'], 'session')}",
    )
    within, open_ = (loops["kind"] == "within session").sum(), (loops["status"] == "open").sum()
    yield "Loops", f"{len(loops['kind']) - within} independent, {within} within a session; {open_} failed to close"
    tests = (f"{title}: {chi_square_text(summary['adjustment'][key])}" for key, title in STAGES.items())
    yield "Adjustment", "\n".join(tests)
    yield from point_lines(results.points)
    for label, key in (("Flagged", "flags"), ("Warning", "warnings")):
        yield from ((label, " ".join(text.split())) for text in _first(summary[key]))


def _first(lines: list[str]) -> list[str]:
    rest = len(lines) - _MOST_LINES
    return lines if rest <= 1 else [*lines[:_MOST_LINES], f"{rest} more are in campaign.json."]
