"""A campaign from its file to its results."""

from pathlib import Path

from threadpoolctl import threadpool_limits

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.solution import Solution
from gnss_huber.jobs.campaign.execution.store import Store
from gnss_huber.jobs.campaign.execution.workers import open_workers
from gnss_huber.jobs.campaign.network.adjustment import adjust
from gnss_huber.jobs.campaign.network.links import build_network
from gnss_huber.jobs.campaign.network.loops import find_loops
from gnss_huber.jobs.campaign.outcome.summary import failures, summarise
from gnss_huber.jobs.campaign.outcome.tables import make_tables
from gnss_huber.jobs.campaign.planning.catalogue import catalogue_of
from gnss_huber.jobs.campaign.planning.description import read_campaign
from gnss_huber.jobs.campaign.planning.occupations import find_occupations
from gnss_huber.jobs.campaign.planning.plan import overlapping_pairs
from gnss_huber.jobs.campaign.solving import solve_pairs
from gnss_huber.jobs.campaign.survey import Solved, Survey
from gnss_huber.jobs.campaign.wording import in_campaign_terms
from gnss_huber.outputs.report.words import failure_lines
from gnss_huber.outputs.results import CAMPAIGN, check_destination, write_results


def run_campaign(
    path: Path, folder: Path, jobs: int | None = None, scheduler: str | None = None, progress: Progress = silent
) -> Solution:
    """Failures are listed in the results. Only if no vector reaches control is there an error, and nothing written."""
    try:
        campaign = read_campaign(path)
    except GnssHuberError as error:
        raise type(error)(in_campaign_terms(str(error))) from None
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
        if not any(link.kind == "vector" for link in network.links):
            attempted = Solved(campaign, catalogue, occupations, baselines, failed, network)
            causes = failure_lines(failures(attempted, [*catalogue.failures, *left_out]))
            causes = causes or ["No two stations observed at the same time. Check the times in their files."]
            raise GnssHuberError(
                "\n".join(["No baseline to a control station was solved, so nothing is written.", *causes])
            )
        loops = find_loops(network)
        survey = Survey(campaign, catalogue, occupations, baselines, failed, network, loops, adjust(network, loops))
    results = Solution(make_tables(survey), summarise(survey, [*catalogue.failures, *left_out]))
    write_results(folder, results, campaign.settings, progress)
    return results
