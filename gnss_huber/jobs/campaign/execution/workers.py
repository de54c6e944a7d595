"""Running tasks in local processes or on a Dask cluster. Both call `perform`, and both outlive a worker's death."""

import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from filelock import FileLock

from gnss_huber._runtime.compiled import around_cache
from gnss_huber._runtime.cores import cores
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import Progress
from gnss_huber.core.version import VERSION
from gnss_huber.jobs.campaign.execution.store import Record, Store, key_of
from gnss_huber.jobs.campaign.execution.tasks import Task
from gnss_huber.jobs.processes import DIED, Pool

Outcome = Record | Finding  # or the cause of the failure
Runner = Callable[[Sequence[Task]], Iterator[tuple[int, Outcome]]]  # each task's index and outcome, as they finish

CONNECT_S = 10.0
PATIENCE_S = 120.0  # with a cluster that has no worker
_LONGEST_COMPILE_S = 300.0
_RETRY_S = 86_400  # a task that failed for its data is tried again after this, in case the cause lay elsewhere
# Failures that the next run may not meet, though its inputs are the same
_TRANSIENT_FAILURES = (
    *("worker-died", "worker-lacks-file", "worker-of-other-version", "worker-out-of-memory", "worker-sees-other-file"),
    *("cannot-read", "own-fault", "reading-ran-out", "too-large-to-read", "too-large-to-solve"),
)


def perform(task: Task, version: str) -> Outcome:
    if version != VERSION:
        return Finding("worker-of-other-version", theirs=VERSION, ours=version)
    try:
        with _compiling_in_turn():
            return task.run()
    except GnssHuberError as error:
        return error.finding
    except MemoryError:
        return Finding("worker-out-of-memory")
    except Exception as error:  # one baseline's fault must not lose the others
        advice = Finding("report-it")
        return Finding("own-fault", version=VERSION, kind=type(error).__name__, text=str(error), advice=advice)


def _compiling_in_turn() -> AbstractContextManager[Any]:
    """A lock over a machine's processes: on a first run one worker compiles each loop, and the others load it."""
    lock = FileLock(Path(tempfile.gettempdir(), f"gnss-huber-compile-{key_of(__file__)[:8]}.lock"), is_singleton=True)

    def acquire() -> None:
        with suppress(OSError, NotImplementedError):  # without the lock, the work is only done twice
            lock.acquire(timeout=_LONGEST_COMPILE_S, poll_interval=0.01)

    return around_cache(acquire, lock.release)


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Runner]:
    with closing(_Cluster(scheduler) if scheduler else Pool(jobs or cores())) as workers:
        yield partial(workers.run, partial(perform, version=VERSION))


def run_and_keep(
    keys: Mapping[Task, str], store: Store, run: Runner, progress: Progress, stage: str, keeps_failures: bool = True
) -> dict[Task, Outcome]:
    """Each record is stored under its task's key as it arrives. A task that failed lately is not run again."""
    failure_keys = {task: key_of("failure", repr(task)) for task in keys}
    outcomes: dict[Task, Outcome] = {
        task: Finding.from_data(failure["cause"])
        for task, key in failure_keys.items()
        if (failure := store.get(key)) and abs(time.time() - failure["time_s"]) < _RETRY_S
    }
    new = [task for task in keys if task not in outcomes]
    for done, (index, outcome) in enumerate(run(new), 1):
        outcomes[new[index]] = outcome
        if not isinstance(outcome, Finding):
            store.put(keys[new[index]], outcome)
        elif keeps_failures and outcome.code not in _TRANSIENT_FAILURES:
            store.put(failure_keys[new[index]], {"cause": outcome.as_data(), "time_s": time.time()})
        progress(stage, done / len(new))
    return outcomes


class _Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise UsageError(Finding("dask-missing")) from None
        self.address = address
        try:
            self.client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except ValueError as error:
            raise UsageError(Finding("not-a-scheduler", address=address, cause=error)) from None
        except (OSError, RuntimeError):
            raise GnssHuberError(Finding("scheduler-silent", address=address)) from None

    def run(self, function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> Iterator[tuple[int, Outcome]]:
        from distributed import KilledWorker

        finished: SimpleQueue[tuple[int, Any]] = SimpleQueue()
        futures = []  # Dask cancels a task when nothing refers to it
        try:
            for index, task in enumerate(tasks):
                futures.append(self.client.submit(function, task, key=f"{type(task).__name__}-{uuid.uuid4()}"))
                futures[-1].add_done_callback(lambda future, index=index: finished.put((index, future)))
            for _ in tasks:
                index, future = self._next(finished)
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = DIED
                yield index, outcome
        except Exception as error:  # Dask has many ways to say that the cluster is gone
            cause = error if str(error) else type(error).__name__
            failure = Finding("cluster-failed", address=self.address, cause=cause, version=VERSION)
            raise GnssHuberError(failure) from None

    def _next(self, finished: SimpleQueue[tuple[int, Any]]) -> tuple[int, Any]:
        seen_s = time.monotonic()
        while True:
            with suppress(Empty):
                return finished.get(timeout=1.0)
            if self.client.nthreads():
                seen_s = time.monotonic()
            elif time.monotonic() - seen_s > PATIENCE_S:
                raise GnssHuberError(Finding("cluster-empty"))

    def close(self) -> None:
        self.client.close()
