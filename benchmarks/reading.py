"""How fast observation files are read, from the bytes on disk to arrays, beside georinex.

python benchmarks/reading.py [--hours 24] [--no-georinex] [FILE...]

With no FILE, a simulated session at 1 Hz is read. Times are processor time on one core, after compiling.
"""

import argparse
import io
import multiprocessing
import re
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

from gnss_huber.jobs.simulate import Receiver, Scenario, observe, write_observations
from gnss_huber.readers.files import read_document
from gnss_huber.readers.receiver import read_observations

GEORINEX_BYTES = 300_000  # it gets only the start of a file, since a whole one takes minutes
EPOCH_LINE = re.compile(rb"^(?:>|(?: [ \d]\d){6}\.\d{7}  0)", re.MULTILINE)


def our_seconds(path: Path) -> float:
    start_s = time.process_time()
    read_observations(path)
    return time.process_time() - start_s


def our_peak_bytes(path: Path) -> int:
    tracemalloc.start()
    read_observations(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def georinex_bytes_per_s(text: bytes) -> float:
    import georinex

    next_epoch = EPOCH_LINE.search(text, GEORINEX_BYTES)
    text = text[: next_epoch.start()] if next_epoch else text
    start_s = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        georinex.load(io.StringIO(text.decode("latin-1")), useindicators=True)
    return len(text) / (time.process_time() - start_s)


def write_session(path: Path, hours: float) -> None:
    scenario = Scenario(duration_s=3600 * hours, interval_s=1, systems="GREC")
    write_observations(path, observe(scenario, Receiver("BASE"))[0])


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("files", nargs="*", type=Path, help="plain RINEX observation files")
    options.add_argument("--hours", type=float, default=1, help="length of the simulated session")
    options.add_argument("--no-georinex", action="store_true")
    arguments = options.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        paths = arguments.files or [Path(folder) / "simulated.obs"]
        if not arguments.files:  # in a process of its own, which gives its memory back
            writer = multiprocessing.Process(target=write_session, args=(paths[0], arguments.hours))
            writer.start()
            writer.join()
        print(f"{'file':32}{'MB':>8}{'MB/s':>8}{'peak MB':>9}{'georinex MB/s':>15}")
        for path in paths:
            size = path.stat().st_size
            seconds = min(our_seconds(path) for _ in range(3))
            row = f"{'/'.join(path.parts[-2:])[-31:]:32}{size / 1e6:8.1f}{size / 1e6 / seconds:8.0f}"
            row += f"{our_peak_bytes(path) / 1e6:9.0f}"
            print(row + ("" if arguments.no_georinex else f"{georinex_bytes_per_s(read_document(path)) / 1e6:15.2f}"))


if __name__ == "__main__":
    main()
