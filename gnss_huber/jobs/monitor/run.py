"""A monitor from its file to its results."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.solution import Solution
from gnss_huber.core.times import from_datetime
from gnss_huber.jobs.campaign.execution.store import Store
from gnss_huber.jobs.campaign.execution.workers import open_workers
from gnss_huber.jobs.campaign.planning.catalogue import catalogue_of
from gnss_huber.jobs.campaign.planning.occupations import find_setups
from gnss_huber.jobs.campaign.wording import in_campaign_terms
from gnss_huber.jobs.monitor.description import read_site
from gnss_huber.jobs.monitor.history import histories_of
from gnss_huber.jobs.monitor.messages import Monitor, failures
from gnss_huber.jobs.monitor.results import results_of
from gnss_huber.jobs.monitor.sessions import solve_sessions
from gnss_huber.outputs.results import MONITOR, check_destination, write_results
from gnss_huber.readers.times import gps_time_ns


@in_campaign_terms()
def run_monitor(
    path: Path, folder: Path, jobs: int | None = None, scheduler: str | None = None, progress: Progress = silent
) -> Solution:
    """Failures are listed in the results. With no session and no alarm there is an error, and nothing written."""
    site, store = read_site(path), Store(folder)
    now_ns = int(gps_time_ns(from_datetime([np.datetime64(datetime.now(UTC).replace(tzinfo=None))]), "UTC")[0])
    check_destination(folder, site.campaign.settings, job=MONITOR)
    with open_workers(jobs, scheduler) as run:
        catalogue = catalogue_of(site.campaign, store, run, progress, site.session_ns)
        setups, left_out = find_setups(site.campaign, catalogue)
        stations, solved_now = solve_sessions(site, catalogue, setups, store, run, progress)

    progress("Analysing", 0.0)
    with threadpool_limits(limits=1, user_api="blas"):
        histories = histories_of(site, stations)
    monitor = Monitor(site, now_ns, catalogue.failures + left_out, stations, histories, solved_now)
    if not histories and not any(map(monitor.is_silent, stations)):
        raise GnssHuberError(Finding("no-session-solved", causes=list(failures(monitor))))
    results = results_of(monitor)
    write_results(folder, results, site.campaign.settings, progress)
    return results
