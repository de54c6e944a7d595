"""What earlier runs worked out, kept by a digest of everything that it depends on."""

import hashlib
import json
import os
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnss_huber.core.version import VERSION
from gnss_huber.outputs.folder import rename
from gnss_huber.readers.files.paths import sha256_of

FOLDER = ".gnss-huber-cache"
FORMAT_VERSION = 5  # of the stored records. Those of another are worked out again
_SETTLED_S = 3.0  # FAT keeps times to 2 s, so a file younger than this could change again unnoticed

Record = dict[str, Any]


@dataclass(frozen=True)
class Source:
    """An input file. Only its content counts, so a campaign can be moved or copied without being solved again."""

    path: str  # absolute, as workers have other working folders
    sha256: str
    size: int | None = None  # of one that may still be growing: the bytes that the checksum covers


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
            stored = json.loads(Path(self.results, FOLDER, f"{key}.json").read_bytes())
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


class FileNotes:
    """What was found out about each input file, which holds while its size and its times stay the same.

    So a rerun need not open the files that it has seen, of which a monitor has thousands.
    """

    def __init__(self, store: Store) -> None:
        self.store, self.earlier = store, store.get(key_of("files")) or {}
        self.notes: dict[str, Record] = {}

    def about(self, path: Path, subject: str, find_out: Callable[[], Any]) -> Any:
        """What `find_out` gives must be fit for JSON."""
        name = os.path.abspath(path)  # noqa: PTH100 (Path's costs several times as much)
        if name not in self.notes:
            stamp, earlier = _stamp(path), self.earlier.get(name, {})
            self.notes[name] = dict(earlier) if stamp and earlier.get("stamp") == stamp else {"stamp": stamp}
        if subject not in self.notes[name]:
            self.notes[name][subject] = find_out()
        return self.notes[name][subject]

    def source(self, path: Path, may_grow: bool = False) -> Source:
        def checksum() -> list[Any]:
            size = path.stat().st_size if may_grow and path.is_file() else None
            return [sha256_of(path, size), size]

        return Source(str(path.absolute()), *self.about(path, "checksum", checksum))

    def save(self) -> None:
        if (settled := {name: note for name, note in self.notes.items() if note["stamp"]}) != self.earlier:
            self.store.put(key_of("files"), settled)


def _stamp(path: Path) -> list[int] | None:
    with suppress(OSError):
        status = path.stat()
        if abs(time.time() - max(status.st_mtime, status.st_ctime)) > _SETTLED_S:
            return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    return None
