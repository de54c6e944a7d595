"""The words for each finding. A message says what was found, where, and what to do.

The TOML files here hold a template for each code, in the syntax of `str.format`:

    {file}, {span}, {setting}    the finding's own; a span reads "from … to …" or "at …"
    {name}, {name:.2f}           a figure. A finding among the figures gets its own words, and None none
    {name:length}                with one of FORMATS
    {name:config}                a finding about a config file, which names settings by their keys
    {name:epoch/epochs}          a count with its noun
    {--key}, {--key:value}       a setting, as the reader would give it: `--mode static`, or `--no-motion` for false

A key such as "campaign:code" holds the words that one kind of job has in place of the code's own.
"""

import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib.resources import files
from string import Formatter
from typing import Any

from gnss_huber.core.findings import Finding

LISTED = 8  # items of a long list; summary.json has them all


def length_text(length_m: float) -> str:
    if abs(length_m) >= 1000:
        return f"{length_m / 1000:.1f} km"
    return f"{length_m:.0f} m" if abs(length_m) >= 10 else f"{length_m:.2f} m"


def size_text(count: float) -> str:
    return f"{count / 1e9:.2f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def duration_text(seconds: float) -> str:
    for unit, size_s in (("week", 604_800), ("day", 86_400), ("hour", 3600)):
        if seconds and seconds % size_s == 0:
            return f"{seconds / size_s:.0f} {unit}{'s' * (seconds > size_s)}"
    return f"{seconds:.10g} s" if seconds >= 0.1 else f"{1000 * seconds:.3g} ms"


def list_text(items: Sequence[str], listed: int = LISTED) -> str:
    """`a, b and c`."""
    items = _shortened(items, listed)
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _shortened(items: Sequence[str], listed: int = LISTED) -> Sequence[str]:
    return [*items[:listed], f"{len(items) - listed} more"] if len(items) > listed + 1 else items


def span_text(span_ns: tuple[int, int]) -> str:
    from gnss_huber.core.times import time_text

    first, last = map(time_text, span_ns)
    return f"at {first}" if first == last else f"from {first} to {last.removeprefix(first[:11])}"


FORMATS: dict[str, Callable[[Any], str]] = {
    "length": length_text,
    "size": size_text,
    "duration": duration_text,
    "list": list_text,
    "few": lambda items: list_text(items, 1),
    "alternatives": lambda items: ", or ".join(_shortened(items)),
    "bare": lambda span: span.partition(" ")[2],  # a span without its "from" or "at"
    "or": " or ".join,
    "commas": ", ".join,
    "clauses": "; ".join,
    "sentences": " ".join,
    "lines": "\n".join,
}


@cache
def templates() -> dict[str, str]:
    """By code."""
    pages = (page for page in files(__name__).iterdir() if page.name.endswith(".toml"))
    return {code: text for page in pages for code, text in tomllib.loads(page.read_text("utf-8")).items()}


def helping_setting(finding: Finding) -> str:
    """The finding's own, or else the first that its words or those of its parts name."""
    if finding.setting:
        return finding.setting
    if named := re.search(r"\{--(\w+)", templates().get(finding.code, "")):
        return named[1]
    parts = (each for value in finding.figures.values() for each in (value if isinstance(value, list) else [value]))
    return next(filter(None, (helping_setting(each) for each in parts if isinstance(each, Finding))), "")


class _Key(str):
    """A setting's key, on its way through a template."""


class Wording(Formatter):
    """For the command line. Where settings are given in another way, a subclass overrides these first two methods."""

    def setting(self, key: str, value: str) -> str:
        if key == "output":
            return "-o"
        flag = key.replace("_", "-")
        return {"": f"--{flag}", "true": f"--{flag}", "false": f"--no-{flag}"}.get(value, f"--{flag} {value}")

    def template(self, finding: Finding) -> str:
        return templates()[finding.code]

    def words(self, finding: Finding) -> str:
        span = span_text(finding.span_ns) if finding.span_ns else ""
        values = finding.figures | {"file": finding.file, "span": span, "setting": _Key(finding.setting)}
        return self.vformat(self.template(finding), (), values).rstrip()

    def get_value(self, key: int | str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        return _Key(str(key)[2:]) if str(key).startswith("--") else kwargs[str(key)]

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, _Key):
            return self.setting(value, format_spec)
        if isinstance(value, Finding):
            return (ConfigWording() if format_spec == "config" else self).words(value)
        if isinstance(value, list):
            return FORMATS[format_spec or "list"]([self.format_field(each, "") for each in value if each is not None])
        if value is None:
            return ""
        if "/" in format_spec:
            return f"{value} {format_spec.split('/')[value != 1]}"
        return FORMATS[format_spec](value) if format_spec in FORMATS else format(value, format_spec)


class ConfigWording(Wording):
    """For a TOML file of settings."""

    def setting(self, key: str, value: str) -> str:
        if value in ("true", "false"):
            return f"{key} = {value}"
        quoted = value if value.startswith('"') else f'"{value}"'
        return f"{key} = {quoted}" if value else key
