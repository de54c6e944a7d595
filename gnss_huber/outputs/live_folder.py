"""The folder of a live job, whose files grow as it runs and are whole after a kill."""

import json
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from gnss_huber.core.findings import Finding
from gnss_huber.outputs.folder import check_writable
from gnss_huber.outputs.formats.csv_tables import csv_rows
from gnss_huber.outputs.formats.text import plain_data
from gnss_huber.outputs.outlets import Writer

STATE_FILE, STATE_VERSION = "live.json", 1
_GROWING = {"rover": "rover.log", "base": "base.log", "positions": "positions.csv"}


class LiveFolder:
    def __init__(self, folder: Path) -> None:
        check_writable(folder)
        folder.mkdir(parents=True, exist_ok=True)
        paths = {key: folder / name for key, name in _GROWING.items()}
        _keep_earlier(list(paths.values()))
        self._writers = {key: Writer(path, partial(path.open, "ab")) for key, path in paths.items()}
        self._writers["state"] = Writer(folder / STATE_FILE, partial(nullcontext, _Replaced(folder / STATE_FILE)))
        self._has_titles = False

    @property
    def troubles(self) -> list[Finding]:
        """Not of the state, which Windows will not replace while someone reads it."""
        return [trouble for key in _GROWING if (trouble := self._writers[key].trouble)]

    def record(self, role: str, data: bytes) -> None:
        self._writers[role].write(data)

    def add_positions(self, rows: list[dict[str, Any]]) -> None:
        if rows:
            titles, self._has_titles = (",".join(rows[0]) + "\n") * (not self._has_titles), True
            table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
            self._writers["positions"].write(titles.encode() + csv_rows(table))

    def set_state(self, state: Mapping[str, Any]) -> None:
        self._writers["state"].write(json.dumps(plain_data({"format_version": STATE_VERSION, **state})).encode())

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()


def _keep_earlier(paths: list[Path]) -> None:
    """An earlier run's files become rover.1.log and so on."""
    for number in count(1):
        kept = [path.with_suffix(f".{number}{path.suffix}") for path in paths]
        if not any(path.exists() for path in kept):
            break
    for path, new in zip(paths, kept, strict=True):
        if path.exists():
            path.rename(new)


class _Replaced:
    """A file that each write replaces in one step."""

    def __init__(self, path: Path) -> None:
        self._path, self._draft = path, path.with_name(f".{path.name}")

    def write(self, data: bytes) -> None:
        self._draft.write_bytes(data)

    def flush(self) -> None:
        self._draft.replace(self._path)
