"""The stored results of a campaign or a monitor, and a new report from them."""

import csv
import json
from pathlib import Path

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.solution import Solution, Table
from gnss_huber.jobs.campaign.outcome import summary as campaign_summary
from gnss_huber.jobs.campaign.outcome.tables import COLUMNS, table_of
from gnss_huber.jobs.monitor import results as monitor_results
from gnss_huber.outputs.folder import recover
from gnss_huber.outputs.results import CAMPAIGN, MONITOR, rewrite_report

_FORMATS = {
    CAMPAIGN: (campaign_summary.FORMAT_VERSION, COLUMNS),
    MONITOR: (monitor_results.FORMAT_VERSION, {"series": monitor_results.COLUMNS}),
}


def rewrite_stored_report(folder: Path, job: str) -> Path:
    recover(folder)
    try:
        return rewrite_report(folder, read_results(folder, job))
    except (LookupError, TypeError, ValueError, AttributeError):
        raise GnssHuberError(Finding("campaign-results-changed", folder, job=job)) from None


def read_results(folder: Path, job: str) -> Solution:
    path, (format_version, columns) = folder / f"{job}.json", _FORMATS[job]
    try:
        summary = json.loads(path.read_bytes())
        if summary["format_version"] > format_version:
            raise GnssHuberError(Finding("campaign-results-too-new", path, version=summary["version"]))
        tables = {}
        for name in (name for name in columns if name != "control" or "constrained" in summary["adjustment"]):
            path = folder / f"{name}.csv"
            tables[name] = _read_table(path, columns[name][0])
    except FileNotFoundError:
        raise GnssHuberError(Finding("campaign-results-missing", path, job=job)) from None
    except (OSError, LookupError, TypeError, ValueError, AttributeError, csv.Error):
        raise GnssHuberError(Finding("campaign-results-damaged", path, job=job)) from None
    return Solution(tables, summary)


def _read_table(path: Path, first_column: str) -> Table:
    """With the columns that a grid added, and less the apostrophes that keep text from running as a formula."""
    with path.open(encoding="utf-8-sig", newline="") as stream:
        header, *lines = csv.reader(stream)
    if header[0] != first_column:
        raise ValueError(header)
    plain = [[text[text[:1] == "'" and text[1:].lstrip()[:1] in tuple("=+-@") :] for text in line] for line in lines]
    return table_of(header, ({key: text for key, text in zip(header, line, strict=True) if text} for line in plain))
