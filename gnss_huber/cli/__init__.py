"""The command line. It parses and prints; each command's module is imported only when that command runs."""

import atexit
import gc
import importlib
import io
import os
import sys
from typing import Any

import click

from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.version import VERSION

COMMANDS = {
    "process": "Solve a baseline from a rover's and a base's RINEX files or logs.",
    "inspect": "Tell what is in a RINEX file or log, and how good it is.",
    "convert": "Write a receiver's own log as RINEX 3.",
    "report": "Write the report again from stored results.",
    "campaign": "Solve many baselines and adjust their network.",
    "antennas": "Keep antenna calibrations for all later runs.",
    "simulate": "Write made-up RINEX files with their true positions.",
    "experiment": "Repeat the numerical tests of Chang (2006).",
}
DEBUG_VARIABLE = "GNSS_HUBER_DEBUG"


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
        # On Windows, click would expand even a quoted pattern into several arguments
        return super().main(*args, **{"windows_expand_args": False, **kwargs})

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get(DEBUG_VARIABLE):
                raise
            click.echo(_message(error), err=True)
            ctx.exit(2 if isinstance(error, UsageError) else 1)


def _message(error: BaseException) -> str:
    if _was_interrupted(error):
        return "Stopped. No results are half written."
    if isinstance(error, GnssHuberError):
        return f"Error: {error}"
    if isinstance(error, MemoryError):
        return "Error: Out of memory. Use fewer epochs with --interval, --start and --end, or fewer --systems."
    if isinstance(error, OSError) and error.filename:
        return f"Error: {error.filename}: {error.strerror}. Check the path and your right to use it."
    return (
        f"Error: gnss-huber {VERSION} met a fault of its own ({type(error).__name__}: {error}). "
        f"Run it again with the environment variable {DEBUG_VARIABLE}=1, and report what that prints."
    )


def _was_interrupted(error: BaseException | None) -> bool:
    """Ctrl-C inside compiled code arrives wrapped in a SystemError."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _was_interrupted(error.__cause__))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(VERSION, prog_name="gnss-huber", message="%(prog)s %(version)s")
def main() -> None:
    """From a GNSS rover's and base's files to coordinates, with the bad measurements named.

    \b
    To try it:
      gnss-huber simulate demo
      gnss-huber process demo/rover.obs demo/base.obs

    The exit status is 0 if the job was done, 1 if the data could not be solved, and 2 for wrong usage.
    """
