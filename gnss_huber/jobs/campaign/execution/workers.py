"""Running tasks in local processes or on a Dask cluster. Both call `perform`, and both outlive a worker's death."""

import multiprocessing
import os
import signal
import tempfile
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from filelock import FileLock

from gnss_huber._runtime.compiled import around_cache
from gnss_huber._runtime.cores import cores, keep_to_one_core
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.version import VERSION
from gnss_huber.jobs.campaign.execution.store import Record, key_of
from gnss_huber.jobs.campaign.execution.tasks import Task

Outcome = Record | str  # or the cause of the failure
Runner = Callable[[Sequence[Task]], Iterator[tuple[int, Outcome]]]  # each task's index and outcome, as they finish

ATTEMPTS = 3
CONNECT_S = 10.0
PATIENCE_S = 120.0  # with a cluster that has no worker
_LONGEST_COMPILE_S = 300.0
_DIED = (
    "The process that worked on this died each time it was tried, most likely for lack of memory. Use fewer "
    "processes at once, or set an interval."
)


def perform(task: Task, version: str) -> Outcome:
    if version != VERSION:
        return f"A worker has gnss-huber {VERSION}, and this machine {version}. Install the same version on all."
    try:
        with _compiling_in_turn():
            return task.run()
    except GnssHuberError as error:
        return str(error)
    except MemoryError:
        return "Out of memory. Use fewer processes at once, or set an interval."
    except Exception as error:  # one baseline's fault must not lose the others
        return f"gnss-huber {VERSION} met a fault of its own ({type(error).__name__}: {error}). Please report it."


def _compiling_in_turn() -> AbstractContextManager[Any]:
    """A lock over a machine's processes: on a first run one worker compiles each loop, and the others load it."""
    lock = FileLock(Path(tempfile.gettempdir(), f"gnss-huber-compile-{key_of(__file__)[:8]}.lock"), is_singleton=True)

    def acquire() -> None:
        with suppress(OSError, NotImplementedError):  # without the lock, the work is only done twice
            lock.acquire(timeout=_LONGEST_COMPILE_S, poll_interval=0.01)

    return around_cache(acquire, lock.release)


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Runner]:
    with closing(_Cluster(scheduler) if scheduler else _Pool(jobs or cores())) as workers:
        yield workers.run


class _Pool:
    """An executor per process, started when first needed. In a shared one, a death would fail every task."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.idle: list[ProcessPoolExecutor] = []
        self.busy: dict[Future[Outcome], tuple[ProcessPoolExecutor, int]] = {}
        self.context = multiprocessing.get_context("spawn")
        self.lifeline = self.context.Pipe(duplex=False)

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Outcome]]:
        waiting, deaths = deque(range(len(tasks))), Counter[int]()
        while waiting or self.busy:
            while waiting and len(self.busy) < self.size:
                executor = self.idle.pop() if self.idle else self._start()
                with suppress(BrokenProcessPool):  # it died while idle
                    future = executor.submit(perform, tasks[waiting[0]], VERSION)
                    self.busy[future] = executor, waiting.popleft()
            for future in wait(self.busy, timeout=1.0, return_when=FIRST_COMPLETED).done:  # Windows sees Ctrl-C between
                executor, index = self.busy.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    self.idle.append(executor)
                    yield index, future.result()
                    continue
                executor.shutdown()
                deaths[index] += 1
                if deaths[index] < ATTEMPTS:
                    waiting.append(index)
                else:
                    yield index, _DIED

    def _start(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, self.context, _start_worker, (self.lifeline[0],))

    def close(self) -> None:
        self.lifeline[1].close()
        for executor in [*self.idle, *(executor for executor, _ in self.busy.values())]:
            executor.shutdown()
        self.lifeline[0].close()


def _start_worker(lifeline: Any) -> None:
    def end_when_cut() -> None:
        """The line is cut when the run ends, is stopped or is killed. A worker has nothing to save."""
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    keep_to_one_core()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports Ctrl-C, once
    threading.Thread(target=end_when_cut, daemon=True).start()


class _Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise UsageError('--scheduler needs Dask. Install it with: pip install "gnss-huber[cluster]"') from None
        self.address = address
        try:
            self.client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except ValueError as error:
            raise UsageError(f"--scheduler: {address} is no address ({error}). Give it as tcp://HOST:8786.") from None
        except (OSError, RuntimeError):
            raise GnssHuberError(
                f"No Dask scheduler answers at {address}. Give the address that `dask scheduler` prints, or leave "
                "--scheduler out to work on this machine."
            ) from None

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Outcome]]:
        from distributed import KilledWorker

        finished: SimpleQueue[tuple[int, Any]] = SimpleQueue()
        futures = []  # Dask cancels a task when nothing refers to it
        try:
            for index, task in enumerate(tasks):
                futures.append(self.client.submit(perform, task, VERSION, key=f"{type(task).__name__}-{uuid.uuid4()}"))
                futures[-1].add_done_callback(lambda future, index=index: finished.put((index, future)))
            for _ in tasks:
                index, future = self._next(finished)
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = _DIED
                yield index, outcome
        except Exception as error:  # Dask has many ways to say that the cluster is gone
            cause = str(error) or type(error).__name__
            raise GnssHuberError(
                f"The cluster at {self.address} did not do the work ({cause}). Check that it runs, with workers that "
                f"have gnss-huber {VERSION}. Then run again: what was solved so far is kept."
            ) from None

    def _next(self, finished: SimpleQueue[tuple[int, Any]]) -> tuple[int, Any]:
        seen_s = time.monotonic()
        while True:
            with suppress(Empty):
                return finished.get(timeout=1.0)
            if self.client.nthreads():
                seen_s = time.monotonic()
            elif time.monotonic() - seen_s > PATIENCE_S:
                raise TimeoutError("it has no worker")

    def close(self) -> None:
        self.client.close()
