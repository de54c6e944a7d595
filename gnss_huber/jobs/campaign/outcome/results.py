"""The files of a campaign's results folder: writing them, and reading them again for a new report."""

import csv
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.progress import Progress
from gnss_huber.core.solution import Table
from gnss_huber.jobs.campaign.outcome.summary import FORMAT_VERSION
from gnss_huber.jobs.campaign.outcome.tables import COLUMNS, table_of
from gnss_huber.outputs.folder import check_writable, publish, recover
from gnss_huber.outputs.formats.csv_tables import write_csv
from gnss_huber.outputs.formats.maps import write_points_geojson, write_points_kml
from gnss_huber.outputs.points.files import CSV_MARK, write_points_csv, write_points_dxf
from gnss_huber.outputs.points.point_list import PointList
from gnss_huber.outputs.points.stations import station_list
from gnss_huber.outputs.report.words import listing

TITLE = "Network adjustment"
SUMMARY = "campaign.json"
_MARK_WITHIN_BYTES = 65_536


@dataclass(frozen=True)
class CampaignResults:
    tables: dict[str, Table]
    summary: dict[str, Any]  # campaign.json

    @property
    def points(self) -> PointList:
        return station_list(self.tables, self.summary)


@dataclass(frozen=True)
class _File:
    write: Callable[[CampaignResults, Path], None]
    mark: bytes = b"gnss-huber"  # by this, near its start, it is known to be ours
    switch: str = ""  # the setting that asks for it
    like_a_baselines: bool = False


def _write_table(results: CampaignResults, path: Path) -> None:
    write_csv(path, results.tables[path.stem])


def _write_report(results: CampaignResults, path: Path) -> None:
    from gnss_huber.outputs.report.network.sections import render

    path.write_bytes(render(TITLE, results.tables, results.summary).encode("utf-8", "backslashreplace"))


def _write_kml(results: CampaignResults, path: Path) -> None:
    write_points_kml(results.points.points, results.summary["settings"]["project"] or results.summary["campaign"], path)


def _write_summary(results: CampaignResults, path: Path) -> None:
    path.write_bytes(json.dumps(results.summary, indent=2, allow_nan=False).encode("ascii") + b"\n")


# The summary comes last, for scripts that wait for it
_FILES = {
    "stations.csv": _File(_write_table, b"ellipse_azimuth_deg"),
    "control.csv": _File(_write_table, b"constrained_east_m"),
    "baselines.csv": _File(_write_table, b"cov_zz_m2"),
    "loops.csv": _File(_write_table, b"misclosure_ppm"),
    "occupations.csv": _File(_write_table, b"antenna_height_source"),
    "points.csv": _File(lambda results, path: write_points_csv(results.points, path), CSV_MARK, like_a_baselines=True),
    "points.dxf": _File(
        lambda results, path: write_points_dxf(results.points, path), switch="dxf", like_a_baselines=True
    ),
    "solution.kml": _File(_write_kml, switch="kml", like_a_baselines=True),
    "solution.geojson": _File(
        lambda results, path: write_points_geojson(results.points.points, path), switch="geojson", like_a_baselines=True
    ),
    "report.html": _File(_write_report, f"<title>{TITLE}".encode(), "report"),
    SUMMARY: _File(_write_summary, b'"program": "gnss-huber"'),
}


def file_names(settings: Mapping[str, Any]) -> list[str]:
    """For settings by key."""
    return [name for name, file in _FILES.items() if not file.switch or settings[file.switch]]


def check_destination(folder: Path, names: list[str]) -> None:
    check_writable(folder)
    if foreign := [name for name in names if (folder / name).exists() and not _is_ours(folder / name)]:
        raise GnssHuberError(
            f"The results would replace {listing([str(folder / name) for name in foreign])}, which no campaign wrote. "
            "Move what is in the way, or choose another folder with -o."
        )


def write_results(folder: Path, results: CampaignResults, progress: Progress) -> None:
    names = file_names(results.summary["settings"])
    check_destination(folder, names)
    publish(
        folder,
        {name: partial(_FILES[name].write, results) for name in names},
        stale=lambda: [name for name in _FILES if name not in names and _is_ours(folder / name)],
        progress=progress,
    )


def rewrite_campaign_report(folder: Path) -> Path:
    recover(folder)
    results = _read_results(folder)
    check_destination(folder, ["report.html"])
    try:
        publish(folder, {"report.html": partial(_write_report, results)})
    except (LookupError, TypeError, ValueError, AttributeError):
        raise GnssHuberError(f"The results in {folder} were changed since the run. Run the campaign again.") from None
    return folder / "report.html"


def _read_results(folder: Path) -> CampaignResults:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
        if summary["format_version"] > FORMAT_VERSION:
            raise GnssHuberError(f"{path} was written by gnss-huber {summary['version']}. Upgrade to open it.")
        tables = {}
        for name in (name for name in COLUMNS if name != "control" or "constrained" in summary["adjustment"]):
            path = folder / f"{name}.csv"
            tables[name] = _read_table(path)
    except FileNotFoundError:
        raise GnssHuberError(f"{path} is missing, and the report needs it. Run the campaign again.") from None
    except (OSError, LookupError, TypeError, ValueError, AttributeError, csv.Error):
        raise GnssHuberError(f"{path} is damaged, or another program saved it. Run the campaign again.") from None
    return CampaignResults(tables, summary)


def _read_table(path: Path) -> Table:
    """With the columns that a grid added, and less the apostrophes that keep text from running as a formula."""
    with path.open(encoding="utf-8-sig", newline="") as stream:
        header, *lines = csv.reader(stream)
    if header[0] != COLUMNS[path.stem][0]:
        raise ValueError(header)
    plain = [[text[text[:1] == "'" and text[1:].lstrip()[:1] in tuple("=+-@") :] for text in line] for line in lines]
    return table_of(header, ({key: text for key, text in zip(header, line, strict=True) if text} for line in plain))


def _is_ours(path: Path) -> bool:
    file = _FILES[path.name]
    if file.like_a_baselines and (path.parent / "solution.nc").exists():
        return False
    try:
        with path.open("rb") as stream:
            return file.mark in stream.read(_MARK_WITHIN_BYTES)
    except OSError:
        return False
