"""The files that a typed file name, folder or pattern stands for."""

import difflib
import glob
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from platformdirs import PlatformDirs

from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding

Spec = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]  # a file, a folder, a pattern, or several of these

FOLDER_DEPTH = 3  # reaches the year/day/hour folders that receivers and archives make


def spec_parts(spec: Spec) -> list[str]:
    return [os.fspath(spec)] if isinstance(spec, str | os.PathLike) else [os.fspath(part) for part in spec]


def spec_name(spec: Spec) -> str:
    parts = spec_parts(spec)
    return ", ".join(parts) if len(parts) <= 3 else f"{parts[0]} and {len(parts) - 1} more"


def files_in(folder: Path, depth: int = 0) -> list[Path]:
    """The ordinary files of a folder, and of subfolders `depth` levels down. Hidden and closed ones are left out."""
    found = []
    try:
        with os.scandir(folder) as entries:
            visible = sorted(folder / entry.name for entry in entries if not entry.name.startswith("."))
    except OSError:
        return []
    for path in visible:
        if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises where it may not look)
            found.append(path)
        elif depth and os.path.isdir(path):  # noqa: PTH112
            found += files_in(path, depth - 1)
    return found


def find_files(spec: Spec, depth: int = 0) -> list[Path]:
    """Each file once. A path that exists is never treated as a pattern."""
    found: dict[Path, Path] = {}
    for part in spec_parts(spec):
        try:
            for path in _expand(part, depth):
                found.setdefault(path.resolve(), path)
        except (OSError, ValueError, RuntimeError) as error:
            raise UsageError(Finding("cannot-open", part, reason=reason(error))) from None
    return list(found.values())


def user_folder(purpose: Literal["cache", "data"]) -> Path:
    """The cache may be emptied at any time, whereas results depend on the data."""
    if named := os.environ.get(f"GNSS_HUBER_{purpose.upper()}"):
        return Path(named).expanduser()
    folders = PlatformDirs("gnss-huber", appauthor=False, roaming=True, opinion=False)
    return folders.user_cache_path if purpose == "cache" else folders.user_data_path


def sha256_of(path: Path, size: int | None = None) -> str:
    """Of the whole file, or of so many of its first bytes."""
    try:
        with path.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256") if size is None else hashlib.sha256(stream.read(size))
        return digest.hexdigest()
    except OSError as error:
        raise unreadable(path, error) from None


def reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


def unreadable(path: Path, error: OSError) -> GnssHuberError:
    return GnssHuberError(Finding("cannot-read", path, reason=reason(error)))


def _expand(part: str, depth: int) -> list[Path]:
    if not part:
        raise UsageError(Finding("empty-file-name"))
    path = Path(part)
    if not path.exists():
        path = path.expanduser() if part.startswith(("~/", "~\\")) else path
    if path.is_dir():
        return files_in(path, depth)
    if path.is_file():
        return [path]
    if path.exists():
        raise GnssHuberError(Finding("pipe-or-device", part))
    if not any(sign in part for sign in "*?["):
        near = difflib.get_close_matches(path.name, [other.name for other in files_in(path.parent)], n=1)
        if near:
            raise UsageError(Finding("file-misspelt", part, nearest=path.parent / near[0]))
        raise UsageError(Finding("no-such-file", part))
    # Folders that exist are literal, so that brackets in their names do no harm.
    root = next(parent for parent in (*path.parents, Path()) if parent.is_dir())
    pattern = str(path.relative_to(root))
    matches = glob.glob(pattern, root_dir=root, recursive=True)  # noqa: PTH207 (Path.glob also matches hidden files)
    found = [root / match for match in sorted(matches)]
    files = [match for match in found if match.is_file()] or [
        file for match in found for file in files_in(match, depth)
    ]
    if not files:
        raise UsageError(Finding("no-file-matches", part))
    return files
