"""Settings from a TOML file, as editors save it and people type it."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.readers.files import read_text
from gnss_huber.settings import Settings, canonical_key, read_keys

FILE_KEYS = ("points", "base_from", "site", "antex", "geoid", "events", "photos", "nmea")
_TEXT_KEYS = (*FILE_KEYS, "obs", "nav", "project", "client", "surveyor")  # obs and nav are a campaign's

_ASSIGNMENT = re.compile(r"\s*(?P<key>[\w-]+)\s*=\s*(?P<value>\S.*?)\s*")
_QUOTED = re.compile(r"""#.*|'[^']*'|"(?P<plain>(?:\d\\"|[^"])*)"|[“”„‘’](?P<curled>[^“”‘’]*)[“”‘’]""")
_COMMENT = re.compile(r"\s+#")
_COMMENT_AFTER_TEXT = re.compile(r"\s\s+#|\t#|\s#(?!\S)(?!\s\d)")  # but not that of Lot #12, Lot #A or Lot # 12
_MEANT_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')


def load_settings(config: str | os.PathLike[str] | None, typed: Mapping[str, Any]) -> Settings:
    """The defaults, under the config file, under what was typed as flags or keywords."""
    stored: dict[str, Any] = {}
    if config is not None:
        path = _expanded(os.fspath(config))
        stored = read_keys(with_paths_from(read_toml(path), path.parent), source=str(path))
    return Settings(**stored | read_keys(typed))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        text = read_text(path)
    except GnssHuberError as error:
        raise UsageError(error.finding) from None
    if re.search(r"^(pos|ant)[12]-\w+ *=", text, re.MULTILINE):
        raise UsageError(Finding("rtklib-config", path))
    lines = [_repaired(line) for line in re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))]
    try:
        return tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        shown = Finding("shown-line", text=lines[int(place[1]) - 1][:200]) if place else None
        raise UsageError(Finding("not-toml", file=path, cause=error, shown=shown)) from None


def with_paths_from(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """With file names taken from the config's own folder, so that it works from anywhere and on any system."""

    def located(name: Any) -> Any:
        if isinstance(name, list):
            return [located(each) for each in name]
        if not isinstance(name, str) or not name.strip():
            return name
        return str(folder / _expanded(name.strip().replace("\\", "/")))

    return {key: located(value) if canonical_key(key) in FILE_KEYS else value for key, value in keys.items()}


def _expanded(name: str) -> Path:
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path's raises where ~name is no user)


def _repaired(line: str) -> str:
    """One line as TOML, where it strays in a way that can mean only one thing."""
    if "\\" in line or not _is_toml(line):
        line = _QUOTED.sub(_requoted, line.replace("\u00a0", " "))
    found = _ASSIGNMENT.fullmatch(line)
    if not found or found["value"].startswith(("{", '"', "'")):
        return line
    key, value, is_valid = found["key"], found["value"], _is_toml(line)
    is_text = canonical_key(key) in _TEXT_KEYS and not value.startswith("[")
    if is_valid and not is_text:
        return line
    # The setting's own reader takes these as text: words without quotes, True, a decimal comma, a name such as 2024.10
    value = (_COMMENT_AFTER_TEXT if is_text and not is_valid else _COMMENT).split(f" {value}")[0].strip()
    if not value or (value.startswith("[") and not re.fullmatch(r"\[[^\"']*\]", value)):
        return line
    return f"{key} = {json.dumps(value, ensure_ascii=False)}"


def _requoted(found: re.Match[str]) -> str:
    r"""Backslashes are those of a Windows path: TOML would read "C:\new\table.atx" as a line end and a tab."""
    if found["curled"] is not None:
        return json.dumps(found["curled"], ensure_ascii=False)
    if "\\" in _MEANT_ESCAPE.sub("", found["plain"] or ""):
        return json.dumps(found["plain"], ensure_ascii=False)
    return found[0]


def _is_toml(line: str) -> bool:
    try:
        tomllib.loads(line)
    except (ValueError, RecursionError):
        return False
    return True
