"""The ANTEX file that a user has chosen to keep for all later runs."""

import os
import re
import sys
import tempfile
from pathlib import Path
from urllib.parse import unquote

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.readers.antex import AntexFile, read_antex
from gnss_huber.readers.files import read_document
from gnss_huber.readers.files.paths import reason

IGS_ADDRESS = "https://files.igs.org/pub/station/general/igs20.atx"


def data_folder() -> Path:
    """Not the cache, which may be emptied at any time: results depend on what is here."""
    if named := os.environ.get("GNSS_HUBER_DATA"):
        return Path(named).expanduser()
    if system_data := os.environ.get("APPDATA" if sys.platform == "win32" else "XDG_DATA_HOME"):
        return Path(system_data) / "gnss-huber"
    return Path.home() / ("Library/Application Support" if sys.platform == "darwin" else ".local/share") / "gnss-huber"


def kept_antex() -> str | None:
    try:
        found = max((data_folder() / "antennas").glob("*.atx"), key=lambda path: path.stat().st_mtime_ns, default=None)
    except (OSError, RuntimeError):  # an account may have no home
        return None
    return str(found.absolute()) if found else None


def keep_file(name: str) -> None:
    _store(Path(name).name, _whole(name).data, source=Path(name))


def keep_download(url: str) -> None:
    from gnss_huber.readers.download import DownloadFailure, download

    def fault_of(path: Path) -> Finding | None:
        try:
            _whole(str(path))
        except GnssHuberError as error:
            if kind := error.finding.figures.get("kind"):
                return Finding("arrived-other-kind", kind=kind)
            return Finding("arrived-no-calibrations" if error.finding.code == "no-calibrations" else "arrived-damaged")
        return None

    with tempfile.TemporaryDirectory() as scratch:
        try:
            data = read_document(download(url, Path(scratch) / "download", fault_of))
        except DownloadFailure as failure:
            raise GnssHuberError(Finding("calibrations-download-failed", url=url, cause=failure)) from None
    _store(re.split(r"[/\\=]", unquote(url))[-1], data)


def _whole(name: str) -> AntexFile:
    found = read_antex(name, read_document(name))
    if found.data.rfind(b"END OF ANTENNA") < found.data.rfind(b"START OF ANTENNA"):
        raise GnssHuberError(Finding("calibrations-cut", name))
    return found


def _store(name: str, data: bytes, source: Path | None = None) -> None:
    """Unpacked, since every run reads it. The earlier file goes only once the new one is whole."""
    earlier = kept_antex()
    stem = re.sub(r"(?i)(\.atx)?(\.(gz|z|zip|bz2|xz))?$", "", name, count=1)
    try:
        path = data_folder().absolute() / "antennas" / (re.sub(r"[^\w.-]", "_", stem)[:80].lstrip(".") or "antennas")
        path = path.with_name(f"{path.name}.atx")
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            (Path(scratch) / "new").write_bytes(data)
            (Path(scratch) / "new").replace(path)
        if earlier and not any(own and own.exists() and own.samefile(earlier) for own in (path, source)):
            Path(earlier).unlink()
    except (OSError, RuntimeError) as error:
        raise GnssHuberError(Finding("calibrations-not-kept", reason=reason(error))) from None
