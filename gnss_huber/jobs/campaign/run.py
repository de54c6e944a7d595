"""A campaign from its file to its results, and from stored results to a new report."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.solution import Solution, Table
from gnss_huber.jobs.campaign.execution.store import Store
from gnss_huber.jobs.campaign.execution.workers import open_workers
from gnss_huber.jobs.campaign.network.adjustment import adjust
from gnss_huber.jobs.campaign.network.links import build_network
from gnss_huber.jobs.campaign.network.loops import find_loops
from gnss_huber.jobs.campaign.outcome.messages import Solved, Survey, nothing_solved
from gnss_huber.jobs.campaign.outcome.summary import FORMAT_VERSION, summarise
from gnss_huber.jobs.campaign.outcome.tables import COLUMNS, make_tables, table_of
from gnss_huber.jobs.campaign.planning.catalogue import catalogue_of
from gnss_huber.jobs.campaign.planning.description import Campaign, read_campaign
from gnss_huber.jobs.campaign.planning.occupations import find_occupations
from gnss_huber.jobs.campaign.planning.plan import overlapping_pairs
from gnss_huber.jobs.campaign.solving import solve_pairs
from gnss_huber.jobs.campaign.wording import words
from gnss_huber.outputs.folder import recover
from gnss_huber.outputs.results import CAMPAIGN, check_destination, rewrite_report, write_results


def run_campaign(
    path: Path, folder: Path, jobs: int | None = None, scheduler: str | None = None, progress: Progress = silent
) -> Solution:
    """Failures are listed in the results. Only if no vector reaches control is there an error, and nothing written."""
    try:
        return _run(read_campaign(path), folder, jobs, scheduler, progress)
    except GnssHuberError as error:
        error.words = words
        raise


def _run(campaign: Campaign, folder: Path, jobs: int | None, scheduler: str | None, progress: Progress) -> Solution:
    check_destination(folder, campaign.settings, job=CAMPAIGN)
    store = Store(folder)
    with open_workers(jobs, scheduler) as run:
        catalogue = catalogue_of(campaign, store, run, progress)
        occupations, left_out = find_occupations(campaign, catalogue)
        pairs = overlapping_pairs(campaign, occupations)
        baselines, failed = solve_pairs(campaign, catalogue, pairs, store, run, progress)

    progress("Adjusting", 0.0)
    with threadpool_limits(limits=1, user_api="blas"):
        network = build_network(campaign, baselines)
        solved = Solved(campaign, catalogue, occupations, catalogue.failures + left_out, baselines, failed, network)
        if not any(link.kind == "vector" for link in network.links):
            raise GnssHuberError(nothing_solved(solved))
        loops = find_loops(network)
        survey = Survey(**vars(solved), loops=loops, adjustment=adjust(network, loops))
    tables, of_coordinates, warnings = _delivered(campaign, make_tables(survey))
    results = Solution(tables, summarise(survey, of_coordinates, warnings))
    write_results(folder, results, campaign.settings, progress)
    return results


def _delivered(campaign: Campaign, tables: dict[str, Table]) -> tuple[dict[str, Table], dict[str, Any], list[Finding]]:
    """Through the chain of frame, grid, geoid and site: the tables, parts of the summary, and warnings."""

    def points_in(placed: dict[str, Table]) -> Table:
        stations = placed["stations"]
        return stations | {
            "point": stations["station"],
            "doubt": np.where(stations["status"] == "suspect", "suspect", ""),
        }

    chain, origin = campaign.georeferencing, dict(zip(("lat_deg", "lon_deg"), campaign.first_control_deg, strict=True))
    placed, parts, warnings = chain.delivered({"stations": tables["stations"]}, origin, points_in)
    names, baselines = ("dx_m", "dy_m", "dz_m"), tables["baselines"]
    vectors_m = chain.turned(np.column_stack([baselines[name] for name in names]), origin)
    placed["baselines"] = baselines | dict(zip(names, vectors_m.T, strict=True))
    if chain.grid:
        control = {name: each for name, each in campaign.known.items() if each.pulls[0]}
        bare = {name: each.bare_height for name, each in campaign.known.items() if each.bare_height and each.pulls[2]}
        parts["grid"] = parts["grid"] | {"holds_the_control": all(each.typed_in_grid for each in control.values())}
        parts["grid"] |= {"bare_heights": list(bare)}
        warnings += map(chain.grid.bare_height_warning, bare.values())
    return tables | placed, parts, warnings


def rewrite_campaign_report(folder: Path) -> Path:
    recover(folder)
    try:
        return rewrite_report(folder, read_results(folder))
    except (LookupError, TypeError, ValueError, AttributeError):
        raise GnssHuberError(Finding("campaign-results-changed", folder)) from None


def read_results(folder: Path) -> Solution:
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
