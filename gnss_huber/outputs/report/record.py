"""What was left out and why, what the data was found to be like, and what repeats the run."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gnss_huber.core.signals import SYSTEM_NAMES, SYSTEMS
from gnss_huber.core.solution import Summary
from gnss_huber.core.wording import Wording
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit.markup import Column, Html, facts, heading, paragraph, table, tag
from gnss_huber.settings import OPTIONS, REPEATED_KEYS, Settings
from gnss_huber.settings.parsing.scalars import items

_LOSSES = {
    "huber": "Huber's M-estimate, with c = {c:g} σ",
    "redescending": "Huber's M-estimate with c = {c:g} σ, then Tukey's biweight",
    "ls": "Least squares",
}
_NOISE_UNITS = {"code": ("m", 1, ".2f"), "phase": ("mm", 1000, ".1f"), "doppler": ("mm/s", 1000, ".0f")}

# The files that were fetched are named instead, and a mirror's address may hold a password
UNREPEATED = ("fetch_nav", "nav_mirror", "report")
_ORBIT_ROLES = ("navigation", "precise orbits")


def parts(summary: Summary) -> list[Html]:
    return [
        heading("What was used, and what was left out"),
        _epochs(summary["epochs"]),
        _measurements(summary["measurements"]),
        heading("Method and noise"),
        facts(_method(summary)),
        _noise(summary["noise"]),
        *repetition(summary, command_words(summary)),
    ]


def repetition(summary: Summary, command: list[str]) -> list[Html]:
    """From the `version`, `settings` and `inputs` of any job's summary."""
    inputs = summary["inputs"]
    return [
        heading("To repeat this run"),
        paragraph(f"With gnss-huber {summary['version']}, from the folder in which it was first run:"),
        *_commands(command),
        facts([("Settings", _settings(summary["settings"]))]),
        table(
            Column("Input", [words.sentence_case(file["role"]) for file in inputs]),
            Column("File and its SHA-256", [_file(file) for file in inputs]),
            Column("Bytes", [file["size"] for file in inputs], ",d"),
            name="inputs",
            shown=None,
        ),
    ]


def _epochs(epochs: Summary) -> Html:
    counts = {"Read": epochs["read"], **{f"Left out: {why}": n for why, n in epochs["dropped"].items()}}
    counts["Solved"] = epochs["solved"]
    return table(Column("Epochs", list(counts)), Column("Rover", list(counts.values()), ",d"), name="epochs")


def _measurements(measurements: Summary) -> Html:
    sides = {"Rover": measurements["rover"], "Base": measurements["base"]}
    reasons = list(dict.fromkeys(reason for side in sides.values() for reason in side["dropped"]))
    return table(
        Column("Measurements of code and phase", ["Read", *(f"Left out: {reason}" for reason in reasons), "Used"]),
        *(
            Column(name, [side["read"], *map(side["dropped"].get, reasons), side["used"]], ",d")
            for name, side in sides.items()
        ),
        name="dropped",
        shown=None,
    )


def _method(summary: Summary) -> Iterator[tuple[str, str]]:
    loss = _LOSSES[summary["loss"]].format(c=summary["settings"]["huber_c"])
    scope = "each from the epochs up to its own" if summary["forward"] else "over the whole session"
    estimator = f"{loss}, {scope}, by the recursive Newton method of Chang (2006)."
    sampled = summary["solver"].get("epochs")
    if sampled and sampled < summary["epochs"]["solved"]:
        estimator += (
            f" What the epochs share, such as the ambiguities, was solved from a sample of {sampled:,} of them."
        )
    yield "Estimator", estimator
    precise = summary["orbits"]["precise_share"]
    mixed = f"Precise for {words.share(precise, 1)} of the satellite positions, and broadcast for the rest."
    yield "Orbits", {0: "Broadcast.", 1: "Precise."}.get(precise, mixed)
    sizes_m = {name: summary["atmosphere"][f"{name.replace(' ', '_')}_sd_m"] for name in ("ionosphere", "zenith delay")}
    solved = [f"the {name} (σ {words.length(sd_m)})" for name, sd_m in sizes_m.items() if sd_m]
    yield (
        "Atmosphere",
        f"Modelled, and the difference between the receivers solved for in {words.listed(solved)}."
        if solved
        else "Modelled, with no difference between the receivers solved for.",
    )
    lasting = [f"{words.duration(s)} in {kind}" for kind, s in summary["correlation_time_s"].items() if s]
    if lasting:
        yield (
            "Correlation",
            f"Errors are taken to persist for about {words.listed(lasting)}. The bounds allow for that.",
        )


def _noise(noise: list[Summary]) -> Html:
    """A row for each signal, and one more for each part of its satellites that has a noise level of its own."""
    rows: dict[tuple[str, ...], dict[str, Summary]] = {}
    parts = Counter((group["system"], group["signal"], group["kind"]) for group in noise)
    for group in noise:
        satellites = group["satellites"] if parts[group["system"], group["signal"], group["kind"]] > 1 else []
        rows.setdefault((group["system"], group["signal"], *satellites), {})[group["kind"]] = group
    rows = dict(sorted(rows.items(), key=lambda row: (SYSTEMS.index(row[0][0]), row[0][1:])))
    names = (
        f"{SYSTEM_NAMES[system]} {signal}" + (f", {min(satellites)}–{max(satellites)}" if satellites else "")
        for system, signal, *satellites in rows
    )
    columns = [Column("Signal", list(names))]
    for kind, (unit, scale, form) in _NOISE_UNITS.items():
        groups = [row.get(kind) for row in rows.values()]
        if any(groups):
            columns += [
                Column(f"{kind.capitalize()} measurements", [each and each["measurements"] for each in groups], ",d"),
                Column(
                    f"{kind.capitalize()} noise σ ({unit})", [each and scale * each["sd_m"] for each in groups], form
                ),
            ]
    return table(*columns, name="noise", shown=None)


def _commands(command: list[str]) -> list[Html]:
    posix, windows = [shlex.quote(word) for word in command], [quoted_for_powershell(word) for word in command]
    shown = [tag("pre", *_unbroken(posix), id="command")]
    if windows != posix:
        shown += [paragraph("In PowerShell:"), tag("pre", *_unbroken(windows))]
    if not {"ROVER", "BASE"}.isdisjoint(command[2:4]):
        shown.append(paragraph("In place of ROVER or BASE, name a folder that holds just its files listed below."))
    return shown


def _unbroken(texts: Iterable[str]) -> list[str]:
    """With spaces between them, which are where a line wraps."""
    return [part for text in texts for part in (" ", tag("span", text))][1:]


def _settings(settings: Summary) -> str:
    """Every one that has a value, so that a later change of the defaults cannot hide what was used."""
    texts = (
        f"{key} = {str(value).lower() if isinstance(value, bool) else ' '.join(value_words(value))}"
        for key, value in settings.items()
        if value is not None and value != []
    )
    return tag("code", *_unbroken(re.sub(r"(?<=://)[^/]*@", "", text) + ";" for text in texts))  # less any password


def _file(file: Summary) -> Html:
    return tag("div", tag("div", tag("code", file["path"])), tag("code", file["sha256"], class_="note"))


def command_words(summary: Summary) -> list[str]:
    """Only the settings that differ from their defaults."""
    inputs, defaults = summary["inputs"], Settings().as_keys()
    orbits = dict.fromkeys(file["path"] for file in inputs if file["role"] in _ORBIT_ROLES)
    paths = [*(_receiver(summary, role) for role in ("rover", "base")), *orbits]
    command = ["gnss-huber", "process", *(f"./{path}" if path.startswith("-") else path for path in paths)]
    for option in OPTIONS.values():
        value = summary["settings"].get(option.key, defaults[option.key])
        if value == defaults[option.key] or option.key in UNREPEATED:
            continue
        if not option.metavar:
            command.append(Wording().setting(option.key, str(value).lower()))
        for each in (items(value) if option.key in REPEATED_KEYS else [value]) if option.metavar else ():
            command += [option.flag, *value_words(each)]
    return command


def value_words(value: Any) -> list[str]:
    if isinstance(value, list):
        return [",".join(value)] if all(isinstance(each, str) for each in value) else [_text(each) for each in value]
    return [_text(value)]


def quoted_for_powershell(word: str) -> str:
    """It takes the typographic single quotes for plain ones, and all of them are doubled to stay text."""
    return word if re.fullmatch(r"[\w./\\:-]+", word, re.ASCII) else "'" + re.sub("(['‘’‚‛])", r"\1\1", word) + "'"


def _receiver(summary: Summary, role: str) -> str:
    """Its one file, or the folder or pattern that was typed for several. A list from Python has no such word."""
    paths = [file["path"] for file in summary["inputs"] if file["role"] == role]
    typed = paths[0] if len(paths) == 1 else summary["arguments"][role]
    return typed if isinstance(typed, str) else role.upper()


def _text(value: Any) -> str:
    return np.format_float_positional(value, trim="-") if isinstance(value, float) else str(value)
