"""The command line. It parses and prints; each command's module is imported only when that command runs."""

import atexit
import gc
import importlib
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from gnss_huber.core.errors import DEBUG_VARIABLE, GnssHuberError, UsageError, finding_of
from gnss_huber.core.version import VERSION

COMMANDS = {
    "app": "Open a page in the browser, on which to drop files and solve them.",
    "process": "Solve a baseline from a rover's and a base's RINEX files or logs.",
    "live": "Give positions in real time, from a serial port, TCP or NTRIP.",
    "inspect": "Tell what is in a RINEX file or log, and how good it is.",
    "convert": "Write a receiver's own log as RINEX 3.",
    "report": "Write the report again from stored results.",
    "campaign": "Solve many baselines and adjust their network.",
    "monitor": "Tell whether stations have moved, since when, and how fast.",
    "antennas": "Keep antenna calibrations for all later runs.",
    "rnx2rtkp": "Take the command line of RTKLIB's program, and write its layouts.",
    "simulate": "Write made-up RINEX files with their true positions.",
    "experiment": "Repeat the numerical tests of Chang (2006).",
}
STOPPED = "Stopped. No results are half written."


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"{__name__}.{cmd_name}").command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            from difflib import get_close_matches

            (near,) = get_close_matches(args[0].lower(), COMMANDS, n=1) or ["process"]
            ctx.fail(f"No such command '{args[0]}'. Did you mean `gnss-huber {near}`?")
        return super().resolve_command(ctx, args)

    def main(self, *args: Any, **kwargs: Any) -> Any:
        # Starting threads that the solve would not use costs time; this must precede the import of numpy
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        gc.set_threshold(50_000)  # imports and compiling make many objects that last, and little garbage
        if not args and "args" not in kwargs:  # the process is ours, and need not search them for any as it ends
            atexit.register(gc.freeze)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a Windows code page lacks most letters of the world's names
                stream.reconfigure(errors="backslashreplace")
        with _reported():  # as when the help cannot be printed
            # On Windows, click would expand even a quoted pattern into several arguments
            return super().main(*args, **{"windows_expand_args": False, **kwargs})

    def invoke(self, ctx: click.Context) -> Any:
        with _reported():  # before click makes "Aborted!" of Ctrl-C
            return super().invoke(ctx)


@contextmanager
def _reported() -> Iterator[None]:
    """A failure ends as a message and an exit status."""
    try:
        yield
    except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
        raise
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        cause = error if isinstance(error, GnssHuberError) else finding_of(error)
        click.echo(STOPPED if _was_interrupted(error) else f"Error: {cause}", err=True)
        try:
            print(end="", flush=True)
        except OSError:  # Python would try again as it ends, and print a traceback
            sys.stdout = None
        sys.exit(2 if isinstance(error, UsageError) else 1)


def _was_interrupted(error: BaseException | None) -> bool:
    """Ctrl-C inside compiled code arrives wrapped in a SystemError, and during an import in an ImportError."""
    if error is None or isinstance(error, KeyboardInterrupt):
        return error is not None
    return _was_interrupted(error.__cause__ or error.__context__)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(VERSION, prog_name="gnss-huber", message="%(prog)s %(version)s")
def main() -> None:
    """From a GNSS rover's and base's files to coordinates, with the bad measurements named.

    \b
    To try it:
      gnss-huber simulate demo
      gnss-huber process demo/rover.obs demo/base.obs

    The exit status is 0 if the job was done, 1 if the data could not be solved, 2 for wrong usage, and 3 for a
    monitor's alarm.
    """
