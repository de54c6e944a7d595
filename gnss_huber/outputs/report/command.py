"""The command that repeats a run."""

import re
from typing import Any

import numpy as np

from gnss_huber.settings import OPTIONS, REPEATED_KEYS, Settings
from gnss_huber.settings.parsing.scalars import items

# The files that were fetched are named instead, and a mirror's address may hold a password
UNREPEATED = ("fetch_nav", "nav_mirror", "report")
_ORBIT_ROLES = ("navigation", "precise orbits")


def command_words(summary: dict[str, Any]) -> list[str]:
    """Only the settings that differ from their defaults."""
    inputs, defaults = summary["inputs"], Settings().as_keys()
    orbits = dict.fromkeys(file["path"] for file in inputs if file["role"] in _ORBIT_ROLES)
    paths = [*(_receiver(summary, role) for role in ("rover", "base")), *orbits]
    words = ["gnss-huber", "process", *(f"./{path}" if path.startswith("-") else path for path in paths)]
    for option in OPTIONS.values():
        value = summary["settings"].get(option.key, defaults[option.key])
        if value == defaults[option.key] or option.key in UNREPEATED:
            continue
        if not option.metavar:
            words.append(option.flag if value else f"--no-{option.flag[2:]}")
        for each in (items(value) if option.key in REPEATED_KEYS else [value]) if option.metavar else ():
            words += [option.flag, *value_words(each)]
    return words


def value_words(value: Any) -> list[str]:
    if isinstance(value, list):
        return [",".join(value)] if all(isinstance(each, str) for each in value) else [_text(each) for each in value]
    return [_text(value)]


def quoted_for_powershell(word: str) -> str:
    """It takes the typographic single quotes for plain ones, and all of them are doubled to stay text."""
    return word if re.fullmatch(r"[\w./\\:-]+", word, re.ASCII) else "'" + re.sub("(['‘’‚‛])", r"\1\1", word) + "'"


def _receiver(summary: dict[str, Any], role: str) -> str:
    """Its one file, or the folder or pattern that was typed for several. A list from Python has no such word."""
    paths = [file["path"] for file in summary["inputs"] if file["role"] == role]
    typed = paths[0] if len(paths) == 1 else summary["arguments"][role]
    return typed if isinstance(typed, str) else role.upper()


def _text(value: Any) -> str:
    return np.format_float_positional(value, trim="-") if isinstance(value, float) else str(value)
