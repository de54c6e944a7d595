"""What a user sees while a job runs, and its tables."""

import shutil
import sys
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from gnss_huber.core.progress import Progress

COMPILING = "Compiling the inner loops for this machine. Later runs start faster."
_REDRAW_S = 0.1
_BAR_WIDTH = 30


class StatusLine:
    """One line on standard error that is redrawn in place, in ASCII and without escape codes."""

    def __init__(self) -> None:
        self.on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self.text = self.stage = ""
        self.drawn_s = 0.0
        self.said_compiling = False

    def report(self, stage: str, done: float) -> None:
        if self.on_terminal and (stage != self.stage or time.monotonic() - self.drawn_s > _REDRAW_S):
            self.stage, self.drawn_s = stage, time.monotonic()
            done = min(max(0.0, done), 1.0)
            self.draw(f"[{'#' * round(done * _BAR_WIDTH):.<{_BAR_WIDTH}}] {done:4.0%}  {stage}")

    def draw(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]
        if text or self.text:
            sys.stderr.write(f"\r{text:{len(self.text)}}" + ("" if text else "\r"))
            sys.stderr.flush()
        self.text = text

    def say(self, text: str) -> None:
        """A line that stays."""
        status = self.text
        self.draw("")
        print(text, file=sys.stderr, flush=True)
        self.draw(status)

    def compiling(self) -> None:
        if not self.said_compiling:
            self.said_compiling = True
            self.say(COMPILING)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal and none elsewhere."""
    with status_line() as line:
        yield line.report


@contextmanager
def status_line() -> Iterator[StatusLine]:
    """It is gone when the job ends. A first run also says that it is compiling."""
    from gnss_huber._runtime.compiled import on_compiling

    line = StatusLine()
    try:
        with on_compiling(line.compiling):
            yield line
    finally:
        line.draw("")


def aligned(rows: Iterable[Iterable[object]], left: Collection[int]) -> Iterator[str]:
    """A line for each row. Columns stand flush right, but for those whose numbers are in `left`."""
    texts = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        cells = (cell.ljust(widths[at]) if at in left else cell.rjust(widths[at]) for at, cell in enumerate(row))
        yield "  ".join(cells).rstrip()
