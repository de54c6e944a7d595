"""Replacing a set of files in a folder, all or none, beside other files that must stay.

The new files are written in full to a hidden folder. Then the old ones are moved out, and only then the new ones in,
so the folder never shows files of two runs. Only a kill or a power cut can stop these few renames halfway. They leave
a list behind, from which the next access puts the old files back.
"""

import json
import os
import shutil
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from filelock import FileLock

from gnss_huber._runtime.cores import side_by_side
from gnss_huber.core.errors import NO_ROOM, GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import Progress, silent

WORK = ".gnss-huber-partial"
LOCK = ".gnss-huber-lock"
_LIST = "incoming.json"
# Windows refuses a rename while a virus scanner or the indexer reads the new file, which takes them a moment
RENAME_PAUSES_S = (0.01, 0.05, 0.2, 0.5, 1.0) if os.name == "nt" else ()


def check_writable(folder: Path, setting: str = "output") -> None:
    """Find out, leaving no trace, whether files can be made there. `setting` is the one that chose the place."""
    try:
        parent = next(path for path in (folder, *folder.absolute().parents) if path.exists() or path.is_symlink())
        if not parent.is_dir():
            raise GnssHuberError(Finding("folder-is-a-file", folder, setting=setting, parent=parent))
        probe = parent / f"{WORK}-{uuid.uuid4().hex[:8]}"
        probe.mkdir()
        probe.rmdir()
    except OSError as error:
        raise GnssHuberError(Finding("folder-unwritable", folder, setting=setting, cause=error.strerror)) from None


def publish(
    folder: Path,
    writers: Mapping[str, Callable[[Path], None]],
    stale: Callable[[], Iterable[str]] = tuple,
    progress: Progress = silent,
    setting: str = "output",
) -> None:
    """Write each named file or folder with its writer, and remove those that `stale` names once the lock is held."""
    work = folder / WORK
    is_new = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _exclusive(folder):
            _roll_back(folder)
            try:
                (work / "new").mkdir(parents=True)
                (work / "old").mkdir()
                _write_all(work / "new", writers, progress)
                with _uninterrupted():
                    _swap(folder, list(writers), list(stale()))
            finally:
                with _uninterrupted():
                    _roll_back(folder)
        progress("Writing", 1.0)
    except OSError as error:
        cause, advice = error.strerror or str(error), _advice(folder, error, setting)
        raise GnssHuberError(Finding("writing-failed", folder, cause=cause, advice=advice)) from None
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # succeeds only if nothing arrived


def recover(folder: Path) -> None:
    """Put back the files that a killed run had begun to replace."""
    if (folder / WORK / _LIST).exists():
        with _exclusive(folder):
            _roll_back(folder)


def rename(old: Path, new: Path) -> None:
    """Onto any file of the new name."""
    for pause_s in RENAME_PAUSES_S:
        with suppress(PermissionError):
            old.replace(new)
            return
        time.sleep(pause_s)
    old.replace(new)


def _write_all(folder: Path, writers: Mapping[str, Callable[[Path], None]], progress: Progress) -> None:
    """Files side by side, with the first on this thread. Folders take minutes, so they follow where Ctrl-C arrives."""
    done: list[Path] = []

    def write_one(path: Path) -> None:
        progress("Writing", len(done) / len(writers))
        writers[path.name](path)
        if path.is_file():  # a folder holds copies, which can be made again
            _flush(path)
        done.append(path)

    side_by_side(*(partial(write_one, folder / name) for name in writers if Path(name).suffix))
    for name in (name for name in writers if not Path(name).suffix):
        write_one(folder / name)


def _swap(folder: Path, incoming: list[str], stale: list[str]) -> None:
    work = folder / WORK
    (work / "list").write_text(json.dumps(incoming), encoding="ascii")
    _flush(work / "list")
    rename(work / "list", work / _LIST)
    for name in reversed(stale + incoming):
        with suppress(FileNotFoundError):
            rename(folder / name, work / "old" / name)
    for name in incoming:
        rename(work / "new" / name, folder / name)
    (work / _LIST).unlink()


def _roll_back(folder: Path) -> None:
    """Undo an unfinished swap, if there is one, and clear the hidden folder. Safe to stop and to repeat."""
    work = folder / WORK
    if (work / _LIST).exists():
        for name in (Path(listed).name for listed in reversed(json.loads((work / _LIST).read_bytes()))):
            if not (work / "new" / name).exists() and (folder / name).exists():
                rename(folder / name, work / "new" / name)
        for old in sorted((work / "old").iterdir()):
            rename(old, folder / old.name)
        (work / _LIST).unlink()
    shutil.rmtree(work, ignore_errors=True)


def _flush(path: Path) -> None:
    """A network drive may report a full disk only now."""
    with path.open("r+b") as stream:
        os.fsync(stream.fileno())


@contextmanager
def _exclusive(folder: Path) -> Iterator[None]:
    """Wait for any other run that is writing here. The system frees the lock of a run that dies."""
    with ExitStack() as held:
        with suppress(NotImplementedError):  # some cluster file systems have no locks
            held.enter_context(FileLock(folder / LOCK))
        try:
            yield
        finally:
            held.close()
            with suppress(OSError):
                (folder / LOCK).unlink()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill until the block ends."""
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: handler for number in numbers if (handler := signal.getsignal(number)) is not None}
    for number in handlers:
        signal.signal(number, lambda received, _: caught.append(received))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _advice(folder: Path, error: OSError, setting: str) -> Finding:
    name = Path(os.fsdecode(error.filename)).name if error.filename else ""
    if isinstance(error, PermissionError) and name and (folder / name).is_file():
        return Finding("close-the-file", name, setting=setting)
    return Finding("free-some-space" if error.errno in NO_ROOM else "choose-another-folder", setting=setting)
