"""How fast receivers' logs are read, from the bytes on disk to observations and orbits, beside the Python libraries.

python benchmarks/log_reading.py [--epochs 3600] [FILE...]

With no FILE, a log of each kind is made up: four systems, ten satellites of each, two bands. Times are processor time
on one core, after compiling.
"""

import argparse
import io
import struct
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

from pyrtcm import RTCMReader
from pysbf2 import SBFReader
from pyubx2 import UBXReader

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import made_up_logs as made
import made_up_subframes as sent

from gnss_huber.readers.files import Kind
from gnss_huber.readers.receiver import read_receiver

LIBRARY_BYTES = 100_000  # they get only the start of a file
LIBRARIES = {Kind.UBX: UBXReader, Kind.RTCM: RTCMReader, Kind.SBF: SBFReader}
BANDS = {"G": "12", "R": "12", "E": "17", "C": "27"}


def sky(**ids: tuple[int, int]) -> list[made.Row]:
    return [
        made.Row(f"{system}{prn:02}", own_id, band)
        for system, own in ids.items()
        for prn in range(1, 11)
        for own_id, band in zip(own, BANDS[system], strict=True)
    ]


def made_up(epochs: int) -> Iterator[tuple[str, bytes]]:
    """One epoch over and over, with a new time. The UBX log has as many pages of orbits as a receiver's."""
    seconds = range(made.SECOND, made.SECOND + epochs)
    rest = made.rawx(0, sky(G=(0, 3), R=(0, 2), E=(0, 6), C=(0, 2)))[14:-2]
    pages = b"".join(sent.sfrbx(*page) for page in sent.every_page())
    yield "rawx.ubx", b"".join(made.ubx(0x0215, struct.pack("<d", second) + rest) + pages for second in seconds)
    rest = made.meas_epoch(0, sky(G=(0, 2), R=(8, 11), E=(17, 21), C=(28, 29)))[14:]
    yield "measepoch.sbf", b"".join(made.sbf(4027, made.stamp(second) + rest) for second in seconds)
    for kind in 7, 4:
        ids = {"G": (2, 10), "R": (2, 8), "E": (2, 15), "C": (2, 14)}
        bodies = {system: made.msm(kind, 0, sky(**{system: own}))[3:-3] for system, own in ids.items()}
        stamped = (
            body[:3] + (made.epoch_field(system, second) << 2).to_bytes(4) + body[7:]
            for second in seconds
            for system, body in bodies.items()
        )
        yield (
            f"msm{kind}.rtcm3",
            b"".join([made.system_parameters(), *sent.every_rtcm_orbit(), *map(made.rtcm, stamped)]),
        )


def read(path: Path) -> Kind:
    receiver = read_receiver(path)
    receiver.logged_orbits()
    return receiver.logs[0].kind


def seconds_for(work: Callable, *arguments: object) -> float:
    start_s = time.process_time()
    work(*arguments)
    return time.process_time() - start_s


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("files", nargs="*", type=Path, help="logs that are not packed")
    options.add_argument("--epochs", type=int, default=3600, help="of each made-up log")
    arguments = options.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        paths = list(arguments.files)
        for name, data in () if paths else made_up(arguments.epochs):
            paths.append(Path(folder) / name)
            paths[-1].write_bytes(data)
        print(f"{'file':24}{'MB':>8}{'MB/s':>8}{'peak MB':>9}{'library MB/s':>14}")
        for path in paths:
            kind, size_mb, start = read(path), path.stat().st_size / 1e6, path.read_bytes()[:LIBRARY_BYTES]
            ours = size_mb / min(seconds_for(read, path) for _ in range(5))
            theirs = len(start) / 1e6 / seconds_for(list, LIBRARIES[kind](io.BytesIO(start), quitonerror=0))
            tracemalloc.start()
            read(path)
            peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{path.name[-23:]:24}{size_mb:8.1f}{ours:8.0f}{peak_mb:9.0f}{theirs:14.2f}", flush=True)


if __name__ == "__main__":
    main()
