"""Which files of a folder or a pattern hold observations or orbits, judged by their first lines."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.jobs.campaign.execution.store import FileNotes
from gnss_huber.readers.files import Kind, documents_in, files_in, find_files, refusal
from gnss_huber.readers.files.kinds import LOGS
from gnss_huber.readers.files.paths import FOLDER_DEPTH

_MEMBERS_SEEN = 20  # of an archive that merely lies beside the observations


def orbit_files(spec: str, notes: FileNotes) -> list[Path]:
    try:
        return files_holding(spec, {Kind.NAVIGATION, Kind.SP3}, notes)
    except GnssHuberError:
        if logs := [path for path in find_files(spec) if set(_noted_kinds(path, notes, LOGS)) & set(LOGS)]:
            return logs
        raise


def files_holding(spec: str, kinds: set[Kind], notes: FileNotes) -> list[Path]:
    """The files of a folder or pattern that hold, or were meant to hold, one of these kinds of data."""
    if Path(spec).is_dir() and Kind.NAVIGATION in kinds:  # an SP3 file that merely lies in a folder is not named
        has_broadcast = any(Kind.NAVIGATION in _noted_kinds(path, notes) for path in find_files(spec))
        kinds = {Kind.NAVIGATION} if has_broadcast else kinds
    for depth in (0, FOLDER_DEPTH):
        found = {path: _noted_kinds(path, notes, kinds) for path in find_files(spec, depth)}
        if wanted := [path for path, held in found.items() if _is_wanted(path, held, kinds)]:
            return wanted
    if Kind.OBSERVATION in kinds and Path(spec).is_file():  # a log may start with anything, which its reader judges
        return [Path(spec)]
    others = [(str(path), kind) for path, held in found.items() for kind in held]
    raise GnssHuberError(refusal(others, spec, "observation-data" if Kind.OBSERVATION in kinds else "navigation-data"))


def _is_wanted(path: Path, held: list[Kind], kinds: set[Kind]) -> bool:
    """A download that failed is passed on too, so that it is reported and not quietly missed."""
    failed = not held or held[0] in (Kind.EMPTY, Kind.WEB_PAGE, Kind.HEADERLESS, Kind.POINTER, Kind.LOCKED)
    packed = path.name.lower().endswith(("o", "d", ".obs", ".rnx", ".crx", ".gz", ".z", ".zip"))
    return not kinds.isdisjoint(held) or (failed and packed and Kind.OBSERVATION in kinds)


def kinds_in(path: Path, until: Iterable[Kind] = (), most: int | None = None) -> list[Kind]:
    """By the first lines of each member. Empty for a file that cannot be read."""
    kinds = []
    with suppress(GnssHuberError):
        for document in islice(documents_in(path, ()), most):
            kinds.append(document.kind)
            if document.kind in until:
                break
    return kinds


def _noted_kinds(path: Path, notes: FileNotes, until: Collection[Kind] = (), most: int | None = None) -> list[Kind]:
    subject = f"kinds {most} {' '.join(sorted(kind.name for kind in until))}"
    names = notes.about(path, subject, lambda: [each.name for each in kinds_in(path, until, most)])
    return [Kind[name] for name in names]


def navigation_in(folders: set[Path], notes: FileNotes) -> list[Path]:
    paths = (path for folder in sorted(folders) for path in files_in(folder))
    found = (path for path in paths if Kind.NAVIGATION in _noted_kinds(path, notes, [Kind.NAVIGATION], _MEMBERS_SEEN))
    return list({path.resolve(): path for path in found}.values())
