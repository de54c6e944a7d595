"""What earlier runs worked out, kept by a digest of everything that it depends on."""

import hashlib
import json
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnss_huber.core.version import VERSION
from gnss_huber.outputs.folder import rename
from gnss_huber.readers.files.paths import sha256_of

FOLDER = ".gnss-huber-cache"
FORMAT_VERSION = 4  # of the stored records. Those of another are worked out again

Record = dict[str, Any]


@dataclass(frozen=True)
class Source:
    """An input file. Only its content counts, so a campaign can be moved or copied without being solved again."""

    path: str  # absolute, as workers have other working folders
    sha256: str


def source_of(path: Path) -> Source:
    return Source(str(path.absolute()), sha256_of(path))


def key_of(*facts: Any) -> str:
    return _digest([VERSION, FORMAT_VERSION, *facts])


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Store:
    """A file per record, written as each arrives, so that a run which is stopped loses nothing."""

    results: Path

    def get(self, key: str) -> Record | None:
        """None also for a record that is damaged or of another format."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            stored = json.loads((self.results / FOLDER / f"{key}.json").read_bytes())
            if stored["format_version"] == FORMAT_VERSION and stored["digest"] == _digest(stored["record"]):
                return stored["record"]
        return None

    def put(self, key: str, record: Record) -> None:
        folder = self.results / FOLDER
        partial = folder / f"{uuid.uuid4().hex}.partial"
        stored = {"format_version": FORMAT_VERSION, "version": VERSION, "digest": _digest(record), "record": record}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_text(json.dumps(stored), encoding="ascii")
            rename(partial, folder / f"{key}.json")
        except OSError:  # this costs only a repeat; a full disk is reported when the results are written
            with suppress(OSError):
                partial.unlink()
