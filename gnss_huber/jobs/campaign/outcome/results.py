"""A campaign's results, read again from their folder."""

import csv
import json
from pathlib import Path

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.solution import Solution, Table
from gnss_huber.jobs.campaign.outcome.summary import FORMAT_VERSION
from gnss_huber.jobs.campaign.outcome.tables import COLUMNS, table_of
from gnss_huber.outputs.folder import recover
from gnss_huber.outputs.results import rewrite_report


def rewrite_campaign_report(folder: Path) -> Path:
    recover(folder)
    try:
        return rewrite_report(folder, _read_results(folder))
    except (LookupError, TypeError, ValueError, AttributeError):
        raise GnssHuberError(Finding("campaign-results-changed", folder)) from None


def _read_results(folder: Path) -> Solution:
    path = folder / "campaign.json"
    try:
        summary = json.loads(path.read_bytes())
        if summary["format_version"] > FORMAT_VERSION:
            raise GnssHuberError(Finding("campaign-results-too-new", path, version=summary["version"]))
        tables = {}
        for name in (name for name in COLUMNS if name != "control" or "constrained" in summary["adjustment"]):
            path = folder / f"{name}.csv"
            tables[name] = _read_table(path)
    except FileNotFoundError:
        raise GnssHuberError(Finding("campaign-results-missing", path)) from None
    except (OSError, LookupError, TypeError, ValueError, AttributeError, csv.Error):
        raise GnssHuberError(Finding("campaign-results-damaged", path)) from None
    return Solution(tables, summary)


def _read_table(path: Path) -> Table:
    """With the columns that a grid added, and less the apostrophes that keep text from running as a formula."""
    with path.open(encoding="utf-8-sig", newline="") as stream:
        header, *lines = csv.reader(stream)
    if header[0] != COLUMNS[path.stem][0]:
        raise ValueError(header)
    plain = [[text[text[:1] == "'" and text[1:].lstrip()[:1] in tuple("=+-@") :] for text in line] for line in lines]
    return table_of(header, ({key: text for key, text in zip(header, line, strict=True) if text} for line in plain))
