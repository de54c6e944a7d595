"""Tagging photos against copying them: python benchmarks/geotagging.py [COUNT]

The photos are JPEG files of 8 MB. They and one set of copies lie in the temporary folder while it runs. Tagging
includes reading every photo's metadata, and both times include writing to the disk.
"""

import io
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

from gnss_huber.core.solution import Solution
from gnss_huber.jobs.simulate import Scenario, simulate
from gnss_huber.jobs.simulate.photos import photo_files
from gnss_huber.outputs.photos.copies import write_copies
from gnss_huber.readers.photos import read_photos


def large_photo() -> bytes:
    """Noise, with the metadata of a simulated photo."""
    events = simulate(Scenario(systems="G", speed_m_s=10, duration_s=5, interval_s=1)).truth.events
    small, stream = Image.open(io.BytesIO(photo_files(events)["DJI_0001.JPG"])), io.BytesIO()
    noise = Image.fromarray(np.random.default_rng(1).integers(256, size=(3000, 3000, 3), dtype=np.uint8))
    noise.save(stream, "JPEG", quality=90, exif=small.info["exif"], xmp=small.info["xmp"])
    return stream.getvalue()


def copy(paths: list[Path], folder: Path) -> None:
    folder.mkdir()
    for path in paths:
        shutil.copyfile(path, folder / path.name)


def tag(paths: list[Path], folder: Path) -> None:
    ones = np.ones(len(read_photos(paths)))
    photos = {
        "name": np.array([path.name for path in paths]),
        "path": np.array(paths, dtype=str),
        "event": np.arange(len(paths)),
        "status": np.full(len(paths), "fixed"),
        **dict.fromkeys(("lat_deg", "lon_deg", "height_m"), 36.123456789 * ones),
    }
    events = {f"sd_{axis}_m": 0.01 * ones for axis in ("east", "north", "up")}
    write_copies(Solution({"photos": photos, "events": events}, {}), folder)


def main(count: int) -> int:
    data, sync, wall_s = large_photo(), getattr(os, "sync", lambda: None), {}
    with tempfile.TemporaryDirectory() as name:
        if shutil.disk_usage(name).free < 2.2 * count * len(data):
            sys.exit(f"{name} needs {2.2 * count * len(data) / 1e9:.0f} GB free.")
        paths = [Path(name, f"DJI_{number:04}.JPG") for number in range(1, count + 1)]
        for path in paths:
            path.write_bytes(data)
        print(f"{count} photos of {len(data) / 1e6:.1f} MB")
        for job in (copy, tag):
            sync()
            start_s, cpu_s = time.perf_counter(), time.process_time()
            job(paths, Path(name, "copies"))
            sync()
            wall_s[job] = time.perf_counter() - start_s
            print(f"{job.__name__:5}{wall_s[job]:7.2f} s, of CPU {time.process_time() - cpu_s:6.2f} s")
            shutil.rmtree(Path(name, "copies"))
    print(f"Tagging runs at {wall_s[copy] / wall_s[tag]:.2f} of the speed of copying")
    return int(wall_s[tag] > 2 * wall_s[copy])


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000))
