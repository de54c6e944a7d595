"""ANTEX 1.4 files, and the one that a user has chosen to keep for all later runs.

A file is only indexed, and an antenna is parsed when it is asked for.
"""

import difflib
import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from gnss_huber.core.antennas import Antenna, Pattern, type_and_radome
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.signals import BAND_HZ
from gnss_huber.readers.files import read_document
from gnss_huber.readers.files.paths import reason, user_folder

# A label ends its line. A comment may quote one, but then ends in its own.
_TYPE_LABEL = re.compile(rb"TYPE / SERIAL NO *$", re.MULTILINE)
_END_LABEL = re.compile(rb"(END OF ANTENNA|START OF ANTENNA|TYPE / SERIAL NO) *$", re.MULTILINE)
_COMMENT = re.compile(r"^.*COMMENT *\n", re.MULTILINE)
_SATELLITE_CODES = re.compile(r".{20}[A-Z](?:\d\d| {2}) {17}[A-Z]\d{3}")
_LARGEST = 10_000.0  # no angle in degrees or offset in millimetres comes near

IGS_ADDRESS = "https://files.igs.org/pub/station/general/igs20.atx"


@dataclass(frozen=True)
class AntexFile:
    name: str
    data: bytes = field(repr=False)
    # By type and radome, then by serial number, which is empty for the type's mean: the offset of its first line
    entries: dict[tuple[str, str], dict[str, int]] = field(repr=False)

    def find(self, antenna: str, serial: str = "", azimuth_deg: float = 0.0) -> Antenna | None:
        """The antenna's own calibration, or else its type's. Without that radome, the bare antenna stands in."""
        model, radome = type_and_radome(antenna)
        listed = next((cover for cover in (radome, "NONE") if (model, cover) in self.entries), None)
        if listed is None:
            return None
        starts = self.entries[model, listed]
        own = [number for number in starts if number and _plain(number) == _plain(serial)]
        used = own[0] if own else "" if "" in starts else next(iter(starts))
        name, substitutions = f"{model} {listed}", []
        if listed != radome:
            substitutions.append(Finding("radome-uncalibrated", self.name, model=model, radome=radome))
        if used and not own:
            substitutions.append(Finding("no-mean-calibration", self.name, antenna=name, serial=used))
        try:
            patterns = _patterns(self._entry(starts[used]))
        except ValueError:
            line = self.data.count(b"\n", 0, starts[used]) + 1
            raise GnssHuberError(Finding("calibration-damaged", self.name, line=line, antenna=name)) from None
        return Antenna(name, patterns, tuple(substitutions), np.radians(azimuth_deg))

    def has(self, antenna: str) -> bool:
        model, radome = type_and_radome(antenna)
        return (model, radome) in self.entries or (model, "NONE") in self.entries

    def nearest(self, antenna: str) -> list[str]:
        """Up to three names like this one. IGS names begin with the maker's code, which people leave out."""
        model, radome = type_and_radome(antenna)
        letters = re.sub(r"[\W_]", "", model)

        def likeness(key: tuple[str, str]) -> float:
            own = re.sub(r"[\W_]", "", key[0])
            ratio = max(difflib.SequenceMatcher(None, letters, part).ratio() for part in (own, own[3:]))
            return ratio + 0.3 * (letters in own) + 0.01 * (key[1] == radome)

        return [" ".join(key) for key in sorted(self.entries, key=likeness, reverse=True)[:3] if likeness(key) > 0.6]

    def _entry(self, start: int) -> str:
        end = _END_LABEL.search(self.data, self.data.index(b"\n", start))
        if end is None or end[1] != b"END OF ANTENNA":
            raise ValueError("no end")
        return _COMMENT.sub("", self.data[start : end.start()].decode("latin-1"))


def read_antex(name: str, data: bytes) -> AntexFile:
    entries: dict[tuple[str, str], dict[str, int]] = {}
    for label in _TYPE_LABEL.finditer(data):
        start = data.rfind(b"\n", 0, label.start()) + 1
        line = data[start : label.start()].decode("latin-1")
        if (key := type_and_radome(line[:20]))[0] and not _SATELLITE_CODES.match(line):
            entries.setdefault(key, {}).setdefault(line[20:40].strip(), start)
    if not entries:
        raise GnssHuberError(Finding("no-calibrations", name))
    return AntexFile(name, data, entries)


def _plain(serial: str) -> str:
    return serial.strip().upper().lstrip("0")


def _patterns(text: str) -> dict[tuple[str, str], Pattern]:
    """Raises ValueError for whatever is amiss."""
    head, *sections = text.split("START OF FREQUENCY")
    first, last, step = _numbers(head, "ZEN1 / ZEN2 / DZEN")
    (azimuth_step,) = _numbers(head, "DAZI")
    if not (last > first and step > 0.01 and (azimuth_step == 0 or azimuth_step > 0.01)):
        raise ValueError("no grid")
    shape = (round(360 / azimuth_step) + 1 if azimuth_step else 2, round((last - first) / step) + 1)
    patterns = {}
    for before, section in zip([head, *sections], sections, strict=False):
        code = before.rpartition("\n")[2]
        system, band = code[3:4].replace(" ", "G"), code[5:6]
        if band not in BAND_HZ.get(system, {}):
            continue
        north, east, up = _numbers(section, "NORTH / EAST / UP")
        lines = section[section.index("NOAZI") + 5 : section.index("END OF FREQUENCY")].split("\n")[:-1]
        mean, *by_azimuth = (line.split() for line in lines)
        rows = [words[1:] for words in by_azimuth if words] if azimuth_step else [mean, mean]
        grid = np.array(rows, dtype=float)
        if grid.shape != shape or min(shape) < 2 or not (np.abs(grid) < _LARGEST).all():
            raise ValueError("an incomplete grid")
        offset_m = np.array([east, north, up]) / 1000
        patterns[system, band] = Pattern(offset_m, (np.radians(first), np.radians(last)), grid / 1000)
    if not patterns:
        raise ValueError("no band")
    return patterns


def _numbers(text: str, label: str) -> list[float]:
    for line in text.split("\n"):
        if line.rstrip().endswith(label):
            numbers = [float(word) for word in line.rstrip().removesuffix(label).split()]
            if all(abs(number) < _LARGEST for number in numbers):
                return numbers
    raise ValueError(f"no {label}")


def _kept_folder() -> Path:
    return user_folder("data").absolute() / "antennas"


def kept_antex() -> str | None:
    try:
        found = max(_kept_folder().glob("*.atx"), key=lambda path: path.stat().st_mtime_ns, default=None)
    except (OSError, RuntimeError):  # an account may have no home
        return None
    return str(found) if found else None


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
    stem = re.sub(r"[^\w.-]", "_", stem)[:80].lstrip(".") or "antennas"
    try:
        path = _kept_folder() / f"{stem}.atx"
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            (Path(scratch) / "new").write_bytes(data)
            (Path(scratch) / "new").replace(path)
        if earlier and not any(own and own.exists() and own.samefile(earlier) for own in (path, source)):
            Path(earlier).unlink()
    except (OSError, RuntimeError) as error:
        raise GnssHuberError(Finding("calibrations-not-kept", reason=reason(error))) from None
