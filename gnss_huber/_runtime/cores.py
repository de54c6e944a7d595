"""Sharing work among the machine's cores. Kernels and numpy's long loops release the interpreter lock."""

import os
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")

MOST_CORES = 4  # each holds the temporary arrays of its own part, and more mostly wait for the interpreter


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_idle = threading.Semaphore(min(cores(), MOST_CORES) - 1)


def keep_to_one_core() -> None:
    """For a process that is itself one of several which share the cores."""
    while _idle.acquire(blocking=False):
        pass


def side_by_side(*calls: Callable[[], Result]) -> list[Result]:
    """Their results in order, or the exception of the first that failed.

    This thread takes the first call, and idle cores help with the others. So calls may themselves call this.
    """
    results: list[Any] = [None] * len(calls)
    failures: dict[int, BaseException] = {}
    waiting = iter(enumerate(calls))
    helpers: list[threading.Thread] = []

    def run(index: int, call: Callable[[], Result]) -> None:
        try:
            results[index] = call()
        except BaseException as failure:
            failures[index] = failure

    def help_out() -> None:
        while not failures and (task := next(waiting, None)):
            run(*task)
        _idle.release()

    while not failures and (task := next(waiting, None)):
        while len(helpers) < len(calls) - task[0] - 1 and _idle.acquire(blocking=False):
            helpers.append(threading.Thread(target=help_out))
            helpers[-1].start()
        run(*task)
    if any(helper.is_alive() for helper in helpers):
        _idle.release()  # while this thread waits, the others may use its core
        try:
            for helper in helpers:
                helper.join()
        finally:
            _idle.acquire()
    if failures:
        raise failures[min(failures)]
    return results


def in_parts(function: Callable[[slice], Result], count: int, size: int) -> list[Result]:
    """The function of consecutive slices that cover `count` items, `size` at a time."""
    return side_by_side(*(partial(function, slice(at, min(at + size, count))) for at in range(0, count, size)))
