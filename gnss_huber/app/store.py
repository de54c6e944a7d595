"""A job on disk: an ordinary results folder that also holds the files that were dropped, and what was typed."""

import filecmp
import hashlib
import itertools
import json
import re
import shutil
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import IO, Any, Self

from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.outputs.folder import rename
from gnss_huber.readers.files.packing import Unpacking

FORMAT_VERSION = 1
RECORD, INPUTS = "job.json", "inputs"
RECEIVERS = ("rover", "base")  # also the folders in which one receiver's several files are gathered
FILE_LIMIT_BYTES = 20 * 10**9
PIECE_BYTES = 8 << 20
_SPARE_BYTES = 500 * 10**6  # an upload leaves this much of the disk, for results and for other programs
_INCOMING = ".incoming"
_ARCHIVE = re.compile(r"\.(zip|tar|tgz|tar\.\w+)$", re.IGNORECASE)
_WINDOWS_DEVICE = re.compile(r"^(?=(con|prn|aux|nul|com\d|lpt\d) *(\.|$))", re.IGNORECASE)
_LOCK = threading.RLock()  # of every job's record

Record = dict[str, Any]


@dataclass(frozen=True)
class Job:
    folder: Path

    @classmethod
    def create(cls, root: Path, form: Record) -> Self:
        now = datetime.now()
        with _LOCK:
            job = cls(_unused(root / f"{now:%Y-%m-%d-%H%M%S}"))
            (job.folder / INPUTS).mkdir(parents=True)
            empty: Record = {"places": [], "items": [], "problem": None, "result": None}
            job._write({"format_version": FORMAT_VERSION, "created": f"{now:%Y-%m-%d %H:%M}", "form": form, **empty})
        return job

    @classmethod
    def all_in(cls, root: Path) -> Iterator[Self]:
        """The newest first. A record that is damaged, or of a later version, is left alone."""
        for path in sorted(root.glob(f"*/{RECORD}"), reverse=True):
            with suppress(OSError, ValueError, LookupError, TypeError):
                if cls(path.parent).read()["format_version"] <= FORMAT_VERSION:
                    yield cls(path.parent)

    def read(self) -> Record:
        with _LOCK:
            return json.loads((self.folder / RECORD).read_bytes())

    @contextmanager
    def changing(self) -> Iterator[Record]:
        with _LOCK:
            yield (record := self.read())
            self._write(record)

    def update(self, **changes: Any) -> None:
        with self.changing() as record:
            record.update(changes)

    def _write(self, record: Record) -> None:
        draft = self.folder / f".{RECORD}"
        draft.write_text(json.dumps(record), encoding="ascii")
        rename(draft, self.folder / RECORD)

    def results(self) -> list[Path]:
        paths = (path for path in self.folder.iterdir() if path.name not in (RECORD, INPUTS, *RECEIVERS))
        return sorted(path for path in paths if not path.name.startswith("."))

    def results_digest(self) -> str | None:
        """It changes whenever a run replaces the results."""
        summary = self.folder / "summary.json"
        return hashlib.sha256(summary.read_bytes()).hexdigest() if summary.is_file() else None

    def receive(self, name: str, size: int, offset: int, piece: IO[bytes]) -> str | None:
        """One piece of an upload. The file comes among the inputs only once it is whole, and then has a name."""
        if size > FILE_LIMIT_BYTES:
            raise UsageError(Finding("upload-too-large", name, limit=FILE_LIMIT_BYTES))
        if size - offset > shutil.disk_usage(self.folder).free - _SPARE_BYTES:
            raise GnssHuberError(Finding("upload-without-room", name, folder=self.folder))
        target = self.folder / INPUTS / harmless(name)
        part = self.folder / _INCOMING / hashlib.sha256(name.encode()).hexdigest()
        part.parent.mkdir(exist_ok=True)
        with part.open("ab" if offset else "wb") as file:
            in_turn = file.tell() == offset
            shutil.copyfileobj(piece, file)
        if not in_turn or part.stat().st_size > size:
            part.unlink()
            raise UsageError(Finding("upload-out-of-order", name))
        return str(_keep(part, target).relative_to(self.folder)) if part.stat().st_size == size else None

    def unpack_archives(self) -> None:
        """A dropped archive becomes a folder, as it may hold both receivers. A damaged one is left to the readers."""
        draft = self.folder / _INCOMING
        archives = [path for path in (self.folder / INPUTS).rglob("*") if _ARCHIVE.search(path.name) and path.is_file()]
        for archive in archives:
            shutil.rmtree(draft, ignore_errors=True)
            with suppress(GnssHuberError):
                if _unpacked(archive, draft):
                    rename(draft, _unused(archive.with_name(_ARCHIVE.sub("", archive.name))))
                    archive.unlink()
        shutil.rmtree(draft, ignore_errors=True)

    def gathered(self, role: str, names: list[str]) -> str:
        """One word for a receiver's files, as the command needs: its only file, or a folder of just these."""
        folder = self.folder / role
        shutil.rmtree(folder, ignore_errors=True)
        if len(names) == 1:
            return names[0]
        folder.mkdir()
        for source in (self.folder / name for name in names):
            target = _unused(folder / source.name)
            try:
                target.hardlink_to(source)
            except OSError:  # it lies on another disk
                shutil.copyfile(source, target)
        return role


def harmless(name: str) -> Path:
    """A name from an upload or an archive, as a path that stays in its folder and that every system can hold."""
    parts = (re.sub(r'[<>:"|?*\x00-\x1f]', "_", part).strip(". ") for part in re.split(r"[/\\]", name))
    return Path(*[_WINDOWS_DEVICE.sub("_", part) for part in parts if part] or ["unnamed"])


def _unused(path: Path) -> Path:
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(each for each in itertools.chain([path], numbered) if not each.exists())


def _keep(part: Path, target: Path) -> Path:
    """Two receivers may give their logs one name, so a different file never replaces the first."""
    with _LOCK:
        target.parent.mkdir(parents=True, exist_ok=True)
        is_copy = target.is_file() and filecmp.cmp(part, target, shallow=False)
        target = target if is_copy else _unused(target)
        rename(part, target)
    return target


def _unpacked(archive: Path, folder: Path) -> bool:
    """Whether all of it was sound."""
    unpacking, count = Unpacking(archive, archive.stat().st_size), 0
    for member in unpacking.open():
        if member.locked:
            return False
        _write_chunks(_unused(folder / harmless(member.name.removeprefix(str(archive)))), member.chunks)
        count += 1
    return count > 0 and not unpacking.damaged


def _write_chunks(path: Path, chunks: Iterable[bytes]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.writelines(chunks)
