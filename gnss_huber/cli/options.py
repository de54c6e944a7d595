"""A flag for each setting, and the one for the results folder."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import click

from gnss_huber.settings import BASE_KEYS, DEFAULTS, OPTIONS, REPEATED_KEYS, Option
from gnss_huber.settings.parsing.scalars import METRES, plain

_UNIT = "|".join(METRES)
# Flags whose value a shell may split into several words, and the form of a word that continues it
_CONTINUED_BY = {
    **dict.fromkeys(
        (*BASE_KEYS, "rover_xyz", "rover_llh"),
        rf"""(?i)([NSEW]|{_UNIT})[,;]?|[,;]|[(\[]?[NSEW]?[-+]?\.?\d[-+\d.,;:°'" degmsnw)\]]*({_UNIT})?[)\]]?""",
    ),
    "tolerance": rf"(?i)(\.?\d[\d.,]*)?({_UNIT})?[,;]?(?<=.)",
    **dict.fromkeys(("base_slant", "rover_slant"), rf"(?i)(-?\.?\d[\d.,]*)?({_UNIT})?[,;]?(?<=.)"),
    **dict.fromkeys(("base_antenna", "rover_antenna"), "[A-Z]{4}"),  # the radome
    **dict.fromkeys(("start", "end"), r"(?i)\d\d?:[\d:.,]+\s*([AP]M|Z)?|[AP]M|GPST?|UTC|GMT"),
    "exclude": r"(?i)([A-Z]\d\d?(-[A-Z]?\d\d?)?[,;]?)+",
}
_SPLITTABLE = {option.flag: option for option in OPTIONS.values() if option.key in _CONTINUED_BY}
_SPLITTABLE["--antenna"] = OPTIONS["rover_antenna"]  # that of `convert`
_FILE_ENDINGS = (".pos", ".csv", ".txt", ".nc", ".json", ".html", ".kml", ".geojson", ".gpx", ".nmea", ".dxf")
_REPEATABLE = ("exclude", *REPEATED_KEYS)


class SettingsCommand(click.Command):
    """Lets `--base-llh -33 51 24.5 151 12 55.1 20.3` and `--start 2021/09/22 06:30` be typed without quotes."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        gathered, rest = [], list(args)
        while rest and rest[0] != "--":
            word = rest.pop(0)
            flag, _, attached = word.partition("=")
            option = _SPLITTABLE.get(flag)
            if option and (attached or rest):
                words = [attached, *rest] if attached else rest
                count = _word_count(option, words)
                word, rest = f"{flag}={_joined(option, words[:count])}", words[count:]
            gathered.append(word)
        return super().parse_args(ctx, gathered + rest)


def _word_count(option: Option, words: list[str]) -> int:
    """How many words make up the value. A file with a name like 0759 ends it, if it is complete by then."""
    alike = 1 + len(list(takewhile(re.compile(_CONTINUED_BY[option.key]).fullmatch, map(plain, words[1:]))))
    for count in range(alike, 0, -1):
        if count == alike or os.path.exists(words[count]):  # noqa: PTH110 (Path's raises on a name too long)
            with suppress(ValueError):
                option.read(_joined(option, words[:count]))
                return count
    return alike


def _joined(option: Option, words: list[str]) -> str:
    """Three words of a position may have spaces within them, so their bounds are kept."""
    if option.key in BASE_KEYS and len(words) == 3:
        return "; ".join(word.strip(",;") for word in words)
    return " ".join(words)


def setting_options(function: Callable[..., None], keys: Collection[str] = ()) -> Callable[..., None]:
    """No flag has a default of its own, so that one left out does not override the config file. `keys` choose some."""
    for name, option in reversed(OPTIONS.items()):
        if keys and option.key not in keys:
            continue
        default = DEFAULTS[name]
        if option.metavar:
            shown = f"  [default: {default:{'g' if isinstance(default, float) else ''}}]" if default else ""
            many = option.key in _REPEATABLE
            declare = click.option(option.flag, metavar=option.metavar, multiple=many, help=option.help + shown)
        else:
            shown = "  [default: on]" if default else ""
            declare = click.option(f"{option.flag}/--no-{option.flag[2:]}", default=None, help=option.help + shown)
        function = declare(function)
    return function


def output_option(default: str) -> Callable[[Any], Any]:
    help = "Folder for the results."
    return click.option(
        "-o", "--output", metavar="DIR", default=default, show_default=True, callback=_folder, help=help
    )


def _folder(ctx: click.Context, param: click.Parameter, typed: str) -> Path:
    """Other programs take a file after -o, or - for standard output."""
    if typed.strip() in ("", "-"):
        raise click.UsageError(
            "-o needs the name of a folder, as the results are several files. Use -o . for this one."
        )
    if Path(typed).suffix.lower() in _FILE_ENDINGS and not Path(typed).exists():
        single = " For a single .pos file, use `gnss-huber rnx2rtkp`." * typed.lower().endswith(".pos")
        click.echo(f"Warning: -o names a folder, so {typed} will be one, with the results inside.{single}", err=True)
    return Path(typed)


def typed_settings(flags: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flags.items() if value is not None and value != ()}


def worker_options(function: Any) -> Any:
    """Of the jobs that solve many baselines."""
    on_a_cluster = click.option(
        "--scheduler", metavar="ADDRESS", help="Solve on this Dask cluster, as tcp://HOST:8786."
    )
    help = "Processes on this machine. Default: all cores."
    return click.option("-j", "--jobs", type=click.IntRange(1), metavar="N", help=help)(on_a_cluster(function))


def check_workers(jobs: int | None, scheduler: str | None) -> None:
    if scheduler is not None and (jobs or not scheduler.strip()):
        raise click.UsageError("Give either --jobs, for this machine, or --scheduler with a cluster's address.")
