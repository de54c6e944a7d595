"""A flag for each setting."""

import re
from collections.abc import Callable, Mapping
from itertools import takewhile
from pathlib import Path
from typing import Any

import click

from gnss_huber.settings import BASE_KEYS, DEFAULTS, OPTIONS
from gnss_huber.spelling.scalars import plain

# Flags whose value a shell may split into several words, and the form of a word that continues it
_CONTINUED_BY = {
    **dict.fromkeys(BASE_KEYS, r"""(?i)[NSEWm][,;]?|[,;]|[(\[]?[NSEW]?[-+]?\.?\d[-+\d.,;:°'" degmsnw)\]]*"""),
    **dict.fromkeys(("start", "end"), r"(?i)\d\d?:[\d:.,]+\s*([AP]M|Z)?|[AP]M|GPST?|UTC|GMT"),
    "exclude": r"(?i)([A-Z]\d\d?(-[A-Z]?\d\d?)?[,;]?)+",
}
_REPEATABLE = ("exclude",)


class SettingsCommand(click.Command):
    """Lets `--base-llh -33 51 24.5 151 12 55.1 20.3` and `--start 2021/09/22 06:30` be typed without quotes."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        gathered, rest = [], list(args)
        while rest and rest[0] != "--":
            word = rest.pop(0)
            flag, _, attached = word.partition("=")
            pattern = _CONTINUED_BY.get(flag[2:].replace("-", "_")) if flag.startswith("--") else None
            if pattern and (attached or rest):
                values = [attached or rest.pop(0)]
                for _ in list(takewhile(re.compile(pattern).fullmatch, map(plain, rest))):
                    if (len(values) >= 3 or "base" not in flag) and Path(rest[0]).exists():
                        break
                    values.append(rest.pop(0))
                parted = "base" in flag and len(values) == 3
                word = f"{flag}={'; '.join(value.strip(',;') for value in values) if parted else ' '.join(values)}"
            gathered.append(word)
        return super().parse_args(ctx, gathered + rest)


def setting_options(function: Callable[..., None]) -> Callable[..., None]:
    """No flag has a default of its own, so that one left out does not override the config file."""
    for name, option in reversed(OPTIONS.items()):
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


def typed_settings(flags: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flags.items() if value is not None and value != ()}
