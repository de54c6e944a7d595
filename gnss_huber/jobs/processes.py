"""Work shared among local processes, which outlives the death of one and ends with its parent."""

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, suppress
from typing import Any

from gnss_huber._runtime.cores import keep_to_one_core
from gnss_huber.core.findings import Finding

ATTEMPTS = 3  # as many as Dask gives a task whose workers die
DIED = Finding("worker-died")


class Pool:
    """An executor per process, started when first needed. In a shared one, a death would fail every task."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.idle: list[ProcessPoolExecutor] = []
        self.busy: dict[Future[Any], tuple[ProcessPoolExecutor, int]] = {}
        self.context = multiprocessing.get_context("spawn")
        self.lifeline = self.context.Pipe(duplex=False)

    def run(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Each task's index and its result, or DIED, as they finish."""
        waiting, deaths = deque(range(len(tasks))), Counter[int]()
        while waiting or self.busy:
            while waiting and len(self.busy) < self.size:
                with suppress(BrokenProcessPool):  # it died while idle
                    executor = self.idle.pop() if self.idle else self._start()
                    future = executor.submit(function, tasks[waiting[0]])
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
                    yield index, DIED

    def _start(self) -> ProcessPoolExecutor:
        """The process inherits that Ctrl-C is ignored, so it prints no traceback if that comes while it loads."""
        executor = ProcessPoolExecutor(1, self.context, end_with_parent, (self.lifeline[0],))
        with ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():
                restore.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
            executor.submit(keep_to_one_core)
        return executor

    def close(self) -> None:
        self.lifeline[1].close()
        for executor in [*self.idle, *(executor for executor, _ in self.busy.values())]:
            executor.shutdown()
        self.lifeline[0].close()


def end_with_parent(lifeline: Any) -> None:
    def end_when_cut() -> None:
        """The line is cut when the run ends, is stopped or is killed. A worker has nothing to save."""
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports Ctrl-C, once
    threading.Thread(target=end_when_cut, daemon=True).start()
