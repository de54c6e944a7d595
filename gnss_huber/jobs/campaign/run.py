"""A campaign from its file to its results."""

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
from gnss_huber.jobs.campaign.outcome.summary import summarise
from gnss_huber.jobs.campaign.outcome.tables import make_tables
from gnss_huber.jobs.campaign.planning.catalogue import catalogue_of
from gnss_huber.jobs.campaign.planning.description import Campaign, read_campaign
from gnss_huber.jobs.campaign.planning.occupations import find_occupations
from gnss_huber.jobs.campaign.planning.plan import overlapping_pairs
from gnss_huber.jobs.campaign.solving import solve_pairs
from gnss_huber.jobs.campaign.wording import in_campaign_terms
from gnss_huber.outputs.results import CAMPAIGN, check_destination, write_results


@in_campaign_terms()
def run_campaign(
    path: Path, folder: Path, jobs: int | None = None, scheduler: str | None = None, progress: Progress = silent
) -> Solution:
    """Failures are listed in the results. Only if no vector reaches control is there an error, and nothing written."""
    campaign = read_campaign(path)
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
            "doubt": np.where(np.isin(stations["status"], ("suspect", "moving")), stations["status"], ""),
        }

    chain, origin = campaign.georeferencing, dict(zip(("lat_deg", "lon_deg"), campaign.first_control_deg, strict=True))
    placed, parts, warnings = chain.delivered({"stations": tables["stations"]}, origin, points_in)
    names, baselines = ("dx_m", "dy_m", "dz_m"), tables["baselines"]
    vectors_m = chain.turned(np.column_stack([baselines[name] for name in names]), origin)
    placed["baselines"] = baselines | dict(zip(names, vectors_m.T, strict=True))
    if chain.grid:
        control = {name: each for name, each in campaign.known.items() if each.held[0]}
        bare = {name: each.bare_height for name, each in campaign.known.items() if each.bare_height and each.held[2]}
        parts["grid"] = parts["grid"] | {"holds_the_control": all(each.typed_in_grid for each in control.values())}
        parts["grid"] |= {"bare_heights": list(bare)}
        warnings += map(chain.grid.bare_height_warning, bare.values())
    return tables | placed, parts, warnings
