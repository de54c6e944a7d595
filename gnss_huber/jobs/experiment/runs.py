"""Many runs, spread over the cores. The result does not depend on how many there are."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from gnss_huber._runtime.cores import cores as available_cores
from gnss_huber.core.arrays import Floats
from gnss_huber.core.progress import Progress, silent
from gnss_huber.jobs.experiment.replication import COLUMNS, Design, Replication, replicate

_RUNS_PER_WORKER = 4  # fewer do not repay a process's start
_MOST_WORKERS = 61  # the limit on Windows


@dataclass(frozen=True)
class ExperimentResults:
    design: Design
    sample: dict[str, Floats]  # by column, the first run's value at each step
    mean: dict[str, Floats]  # and the mean over all runs
    unconverged: int
    disagreement: float


def run(design: Design, progress: Progress = silent, cores: int | None = None) -> ExperimentResults:
    total, unconverged, disagreement = np.zeros((design.steps, len(COLUMNS))), 0, 0.0
    progress("Running", 0.0)
    with threadpool_limits(1):
        for done, replication in enumerate(_replications(design, cores or available_cores()), 1):
            if done == 1:
                sample = replication.table
            total += replication.table
            unconverged += replication.unconverged
            disagreement = max(disagreement, replication.disagreement)
            progress("Running", done / design.runs)
    first, mean = (dict(zip(COLUMNS, table.T, strict=True)) for table in (sample, total / design.runs))
    return ExperimentResults(design, first, mean, unconverged, disagreement)


def _replications(design: Design, cores: int) -> Iterator[Replication]:
    one, rest = partial(replicate, design), range(1, design.runs)
    yield one(0)  # here, so that the inner loops are compiled once and not by every worker
    workers = min(cores, len(rest) // _RUNS_PER_WORKER, _MOST_WORKERS)
    if workers < 2:
        yield from map(one, rest)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        with _ctrl_c_ignored():
            replications = pool.map(one, rest)
        yield from replications
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _ctrl_c_ignored() -> Iterator[None]:
    """Processes started meanwhile inherit this, and so print no traceback if Ctrl-C comes while they load."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            restore.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        yield


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports Ctrl-C, once
    threadpool_limits(1)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
