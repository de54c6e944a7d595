"""The photos in a folder, and what their names, EXIF and XMP say. No pixel is read."""

import json
import re
import struct
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from math import isfinite, nan
from pathlib import Path
from typing import Any, BinaryIO

from gnss_huber.core.errors import UsageError
from gnss_huber.core.events import Photo
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import Progress, silent
from gnss_huber.readers.files.paths import FOLDER_DEPTH, find_files, reason

Segment = tuple[int, bytes]  # of a JPEG file: the second byte of its marker, and what follows its length

JPEG_START, TIFF_STARTS = b"\xff\xd8", (b"II*\0", b"MM\0*")
EXIF_START, XMP_START = b"Exif\0\0", b"http://ns.adobe.com/xap/1.0/\0"
XMP_TAG, GDAL_TAG, EXIF_TAG, GPS_TAG = 700, 42112, 34665, 34853
_MAKE_TAG, _MODEL_TAG, _TIME_TAG, _TAKEN_TAG, _FRACTION_TAG = 271, 272, 306, 36867, 37521

_START_OF_SCAN = 0xDA
_ANGLES = ("Yaw", "Pitch", "Roll")
_SUFFIXES = (".jpg", ".jpeg", ".tif", ".tiff", ".dng")
_UNREAD_SUFFIXES = (".arw", ".cr2", ".cr3", ".heic", ".iiq", ".nef", ".orf", ".png", ".raf", ".rw2")
# XMP's namespaces, by the prefix that they usually have. Autel's drones bind DJI's to another.
_NAMESPACES = {
    "drone-dji": rb"dji\.com/drone-dji/",
    "Camera": rb"(?:pix4d|sensefly)\.com/[Cc]amera/",
    "exif": rb"adobe\.com/exif/1\.0/?[\"']",
    "MicaSense": rb"micasense\.com/MicaSense/",
}
_DJI_NUMBER = re.compile(r"(?:^|_)(?:\d{3}_\d{4}|DJI(?:_\d{14})?)_(\d{4})(?!\d)", re.IGNORECASE)
_COUNT = re.compile(r"(?<!\d)\d{3,5}(?!\d)")
_BAND = re.compile(
    r"(?<=\d{4})(?:_\d\d?\.tiff?|_(?:[DTWZSFV]|MS_[A-Z]+|GRE|RED|REG|NIR|RGB)\.\w+)$|\.\w+$", re.IGNORECASE
)


def find_photos(folders: Sequence[str]) -> tuple[list[Path], list[Path]]:
    """The photos and the .MRK files, in subfolders too. Tagged copies among earlier results are passed over."""
    photos: dict[Path, Path] = {}
    marks: dict[Path, Path] = {}
    for folder in folders:
        files = find_files(folder, FOLDER_DEPTH)
        copies = {each for each in {file.parent for file in files} if each != Path(folder) and _holds_copies(each)}
        found = [
            file for file in files if file.suffix.lower() in _SUFFIXES + _UNREAD_SUFFIXES and file.parent not in copies
        ]
        if not any(file.suffix.lower() in _SUFFIXES for file in found):
            raise UsageError(Finding("no-photos", file=folder, setting="photos"))
        photos |= {file.resolve(): file for file in found}
        marks |= {file.resolve(): file for file in files if is_mrk(file)}
    return list(photos.values()), list(marks.values())


def is_mrk(path: Path) -> bool:
    return path.suffix.lower() == ".mrk"


def read_photos(paths: Sequence[Path], progress: Progress = silent) -> list[Photo]:
    photos = []
    for done, path in enumerate(paths):
        progress("Reading photos", done / len(paths))
        if path.suffix.lower() in _UNREAD_SUFFIXES:
            photos.append(Photo(path, damage="a format that is not read"))
            continue
        try:
            with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
                photos.append(_read(path, stream))
        except OSError as error:
            photos.append(Photo(path, damage=reason(error)))
        except (ValueError, SyntaxError, struct.error):
            photos.append(Photo(path, damage="damaged, or neither JPEG nor classic TIFF"))
    return photos


def jpeg_segments(stream: BinaryIO) -> list[Segment]:
    """Those before the pixels, at which the stream is left."""
    segments: list[Segment] = []
    stream.seek(len(JPEG_START))
    while True:
        head = stream.read(4)
        if head[:2] == b"\xff\xff":  # a fill byte
            stream.seek(1 - len(head), 1)
            continue
        length = int.from_bytes(head[2:]) - 2
        if len(head) < 4 or head[0] != 0xFF or length < 0:
            raise ValueError("it is damaged or cut short")
        if head[1] == _START_OF_SCAN:
            stream.seek(-4, 1)
            return segments
        segments.append((head[1], stream.read(length)))


def xmp_property(name: str, xmp: bytes) -> re.Pattern[bytes]:
    """Finds it as an attribute or an element, under any prefix of its namespace. The second group is its value."""
    usual, _, local = name.encode().partition(b":")
    bound = re.findall(rb"""xmlns(?::([\w.-]+))?\s*=\s*["'][^"']*?""" + _NAMESPACES[usual.decode()], xmp)
    prefixes = b"|".join(re.escape(prefix + b":") if prefix else b"" for prefix in dict.fromkeys([usual, *bound]))
    full = rb"(?:%s)%s" % (prefixes, local)
    return re.compile(rb"""(\s%s\s*=\s*["']|<%s(?:\s[^<>]*)?(?<!/)>)([^"'<]*)""" % (full, full))


def xmp_value(name: str, xmp: bytes) -> str:
    return _value(xmp_property(name, xmp), xmp)


def gdal_item(name: str) -> re.Pattern[bytes]:
    """GDAL keeps the EXIF of a photo that it converts as XML in a tag of its own. The second group is the value."""
    return re.compile(rb'(<Item name="EXIF_%s"[^>]*>)([^<]*)' % name.encode())


def _holds_copies(folder: Path) -> bool:
    with suppress(OSError, ValueError, LookupError, TypeError):
        return folder.name == "photos" and json.loads((folder.parent / "summary.json").read_bytes())["photos"]["tagged"]
    return False


def _read(path: Path, stream: BinaryIO) -> Photo:
    from PIL import Image

    exif, start = Image.Exif(), stream.read(4)
    if start.startswith(JPEG_START):
        blocks = [data for _, data in jpeg_segments(stream)]
        xmp = b"".join(data for data in blocks if data.startswith(XMP_START))
        try:
            exif.load(next((data for data in blocks if data.startswith(EXIF_START)), b""))
        except (SyntaxError, struct.error):  # its name and its XMP may still tell its event
            exif = Image.Exif()
    elif start in TIFF_STARTS:
        stream.seek(0)
        exif.load_from_fp(stream)
        if not exif:
            raise ValueError("it is damaged or cut short")
        xmp = _as_bytes(exif.get(XMP_TAG, b""))
    else:
        raise ValueError("it is neither a JPEG nor a classic TIFF file")
    details, gdal = exif.get_ifd(EXIF_TAG), _as_bytes(exif.get(GDAL_TAG, b""))
    taken = details.get(_TAKEN_TAG) or _value(gdal_item("DateTimeOriginal"), gdal) or exif.get(_TIME_TAG)
    fraction = re.match(r"\d*", str(details.get(_FRACTION_TAG, "")).strip())
    number, counts = _DJI_NUMBER.findall(path.stem), _COUNT.findall(path.stem)
    capture = xmp_value("drone-dji:CaptureUUID", xmp) or xmp_value("MicaSense:CaptureId", xmp)
    return Photo(
        path,
        size=stream.seek(0, 2),
        number=int(number[-1]) if number else None,
        exposure=capture or _BAND.sub("", path.name),
        camera=f"{exif.get(_MAKE_TAG, '')} {exif.get(_MODEL_TAG, '')}",
        time_s=_seconds(str(taken)),
        order=(float(f"0.{fraction[0] if fraction else 0}"), int(counts[-1]) if counts else 0),
        lat_lon_deg=_place(exif.get_ifd(GPS_TAG)),
        yaw_pitch_roll_deg=_attitude(xmp),
    )


def _as_bytes(value: Any) -> bytes:
    if isinstance(value, tuple) and len(value) == 1:
        value = value[0]
    return value if isinstance(value, bytes) else str(value).encode("latin-1", "replace")


def _value(pattern: re.Pattern[bytes], text: bytes) -> str:
    return found[2].decode("latin-1").strip() if (found := pattern.search(text)) else ""


def _seconds(text: str) -> float:
    with suppress(ValueError, OverflowError):
        year, month, day, hour, minute, second = map(int, re.findall(r"\d+", text)[:6])
        return (datetime(year, month, day, hour, minute, second) - datetime(1980, 1, 6)).total_seconds()
    return nan


def _place(gps: dict[int, Any]) -> tuple[float, float]:
    """A camera that had no position writes zeros."""
    with suppress(LookupError, TypeError, ValueError, ZeroDivisionError):
        lat, lon = (sum(float(part) / 60**power for power, part in enumerate(gps[tag])) for tag in (2, 4))
        if lat or lon:
            return -lat if gps[1] == "S" else lat, -lon if gps[3] == "W" else lon
    return nan, nan


def _attitude(xmp: bytes) -> tuple[float, float, float]:
    """DJI's gimbal looks down at a pitch of −90°, and may then give a roll of 180° with the yaw reversed."""
    for name, nadir_deg in (("drone-dji:Gimbal{}Degree", -90), ("Camera:{}", 0)):
        with suppress(ValueError):
            yaw, pitch, roll = (float(xmp_value(name.format(axis), xmp)) for axis in _ANGLES)
            if nadir_deg and abs(roll) > 90:
                yaw, pitch, roll = yaw + 180, -180 - pitch, roll % 360 - 180
            if isfinite(yaw + pitch + roll):
                return yaw % 360, pitch - nadir_deg, roll
    return nan, nan, nan
