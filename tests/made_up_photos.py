"""Photos as cameras write them, and what exiftool reads from them."""

import io
import json
import shutil
import struct
import subprocess
from datetime import datetime, timedelta

import pytest
from PIL import Image
from PIL.ExifTags import IFD, Base

needs_exiftool = pytest.mark.skipif(not shutil.which("exiftool"), reason="exiftool is not installed")


def exiftool(*paths):
    """For each file, every tag by group and name."""
    command = [
        "exiftool",
        "-json",
        "-a",
        "-u",
        "-n",
        "-b",
        "-G1",
        "-validate",
        "-all",
        "--System:all",
        *map(str, paths),
    ]
    files = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return [{name: value for name, value in tags.items() if name != "SourceFile"} for tags in files]


def write_photo(path, clock_s=None, model="CAMERA", **more):
    """With no position. `clock_s` counts from 1980-01-06."""
    exif = Image.Exif()
    exif[Base.Model] = model
    if clock_s is not None:
        taken = datetime(1980, 1, 6) + timedelta(seconds=float(clock_s))
        exif[IFD.Exif] = {Base.DateTimeOriginal: f"{taken:%Y:%m:%d %H:%M:%S}"}
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.new("RGB", (16, 16), "teal").save(path, exif=exif.tobytes(), **more)
    return path


def dji_exif(order, with_gps=True, padded=False):
    """DJI's maker note is a bare directory whose offsets count from the TIFF header, so it must not be moved."""

    def directory(*entries, link=0):
        packed = (
            struct.pack(f"{order}HHI", *entry[:3]) + (entry[3] if isinstance(entry[3], bytes) else number(entry[3]))
            for entry in entries
        )
        return struct.pack(f"{order}H", len(entries)) + b"".join(packed) + number(link)

    def number(*values):
        return struct.pack(f"{order}{len(values)}I", *values)

    thumbnail = io.BytesIO()
    Image.new("RGB", (8, 8), "red").save(thumbnail, "JPEG")
    note = directory((1, 2, 12, 218)) + b"maker's own\0"
    gps = [(0, 1, 4, b"\2\3\0\0"), (1, 2, 2, b"N\0\0\0"), (2, 5, 3, 400), (3, 2, 2, b"E\0\0\0"), (4, 5, 3, 424)]
    parts = {
        0: (b"II*\0" if order == "<" else b"MM\0*") + number(8),
        8: directory((271, 2, 4, b"DJI\0"), (34665, 4, 1, 100), *[(34853, 4, 1, 280)] * with_gps, link=500),
        100: directory((37500, 7, len(note), 200)),
        200: note,
        280: directory(*gps, (6, 5, 1, 448), (7, 5, 3, 456), (9, 2, 2, b"V\0\0\0")) * with_gps,
        400: number(24, 1, 40, 1, 490009, 10000, 120, 1, 57, 1, 61257, 10000, 18657, 100, 3, 1, 1, 1, 21, 1) * with_gps,
        500: directory((513, 4, 1, 540), (514, 4, 1, len(thumbnail.getvalue()))),
        540: thumbnail.getvalue(),
    }
    data = b""
    for offset, part in parts.items():
        data = data.ljust(offset, b"\0") + part
    return (b"Exif\0\0" + data).ljust(65_533 * padded, b"\0")
