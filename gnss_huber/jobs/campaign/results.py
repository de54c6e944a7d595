"""The files of a campaign's results folder."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.progress import Progress
from gnss_huber.core.solution import Table
from gnss_huber.core.version import VERSION
from gnss_huber.jobs.campaign import messages
from gnss_huber.jobs.campaign.planning.catalogue import Failure
from gnss_huber.jobs.campaign.survey import Survey
from gnss_huber.jobs.campaign.tables import COLUMNS, make_tables
from gnss_huber.jobs.campaign.wording import in_campaign_terms
from gnss_huber.outputs.folder import check_writable, publish
from gnss_huber.outputs.formats.csv_tables import write_csv
from gnss_huber.outputs.formats.summary import plain_data
from gnss_huber.outputs.report.words import listing

FORMAT_VERSION = 1  # of campaign.json and the tables
TITLE = "Network adjustment"
# By these, near its start, a file is known to be ours. campaign.json comes last, for scripts that wait for it.
_MARKS = {
    "stations.csv": "ellipse_azimuth_deg",
    "baselines.csv": "cov_zz_m2",
    "loops.csv": "misclosure_ppm",
    "occupations.csv": "antenna_height_source",
    "report.html": f"<title>{TITLE}",
    "campaign.json": '"program": "gnss-huber"',
}


@dataclass(frozen=True)
class CampaignResults:
    tables: dict[str, Table]
    summary: dict[str, Any]  # campaign.json


def describe(survey: Survey, earlier_failures: list[Failure]) -> CampaignResults:
    campaign, adjustment, baselines = survey.campaign, survey.adjustment, survey.baselines
    named = {failure.subject for failure in earlier_failures}
    observed = {f"Station {each.station}" for each in survey.occupations}
    later = [each for each in messages.failures(survey) if each.subject not in named - observed]
    warnings = messages.warnings(survey)
    if campaign.georeferencing.grid:
        warnings += map(in_campaign_terms, campaign.georeferencing.grid.near(*campaign.first_control_deg).warnings)
    warnings += [
        f"{listing([messages.pair_label(pair) for pair in pairs], most=2)}: {warning}"
        for warning, pairs in messages.baseline_warnings(survey).items()
    ]
    catalogue = survey.catalogue
    files = [*(file for own in catalogue.observations for file, _ in own), *catalogue.orbits, *catalogue.antex.values()]
    summary = {
        "program": "gnss-huber",
        "version": VERSION,
        "format_version": FORMAT_VERSION,
        "campaign": campaign.path.name,
        "sessions": len(set(survey.network.session.values())),
        "baselines": {
            "solved": sum(not each.reused for each in baselines),
            "reused": sum(each.reused for each in baselines),
            "failed": len(survey.failed) + len(messages.never_together(survey)),
            "independent": len(survey.network.independent),
        },
        "adjustment": {
            "redundancy": adjustment.redundancy,
            "scale_horizontal": adjustment.scale[0],
            "scale_up": adjustment.scale[2],
            "unit_sd": adjustment.unit_sd,
        },
        "flags": [messages.finding_text(finding) for finding in adjustment.findings],
        "failures": [
            {"subject": each.subject, "cause": in_campaign_terms(each.cause)} for each in [*earlier_failures, *later]
        ],
        "warnings": warnings,
        "inputs": [asdict(file) for file in dict.fromkeys(files)],
        "settings": campaign.settings.as_keys()
        | dict(zip(("centring_sd", "height_sd"), campaign.setup_sd_m, strict=True)),
    }
    return CampaignResults(make_tables(survey), plain_data(summary))


def file_names(report: bool) -> list[str]:
    return [name for name in _MARKS if report or name != "report.html"]


def check_destination(folder: Path, report: bool) -> None:
    check_writable(folder)
    if foreign := [name for name in file_names(report) if (folder / name).exists() and not _is_ours(folder / name)]:
        raise GnssHuberError(
            f"The results would replace {listing([str(folder / name) for name in foreign])}, which no campaign wrote. "
            "Move what is in the way, or choose another folder with -o."
        )


def write_results(folder: Path, results: CampaignResults, report: bool, progress: Progress) -> None:
    writers: dict[str, Callable[[Path], None]] = {
        f"{name}.csv": partial(write_csv, table=results.tables[name]) for name in COLUMNS
    }
    writers |= {"report.html": partial(_write_report, results), "campaign.json": partial(_write_summary, results)}
    names = file_names(report)
    check_destination(folder, report)
    publish(
        folder,
        {name: writers[name] for name in names},
        stale=lambda: [name for name in _MARKS if name not in names and _is_ours(folder / name)],
        progress=progress,
    )


def _write_report(results: CampaignResults, path: Path) -> None:
    from gnss_huber.outputs.report.network.sections import render

    path.write_bytes(render(TITLE, results.tables, results.summary).encode("utf-8", "backslashreplace"))


def _write_summary(results: CampaignResults, path: Path) -> None:
    path.write_bytes(json.dumps(results.summary, indent=2, allow_nan=False).encode("ascii") + b"\n")


def _is_ours(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return _MARKS[path.name].encode() in stream.read(4096)
    except OSError:
        return False
