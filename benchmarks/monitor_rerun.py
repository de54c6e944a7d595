"""What it costs to add an hour to a month of hourly files of ten stations, beside adding it to a day.

    python benchmarks/monitor_rerun.py

The new hour is simulated, and its time is that of the whole command, with the page. A rerun opens no earlier file, so
these are only headers, and the cache has the new hour's records for them, shifted in time and given noise. The exit
status is 1 if the month takes more than twice the processor time of the day.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np

from gnss_huber.core.times import HOUR_NS
from gnss_huber.jobs.campaign.execution.tasks import ScanObservations, ScanOrbits
from gnss_huber.jobs.monitor import run
from gnss_huber.jobs.simulate import Receiver, Scenario, broadcast, observe, write_navigation, write_observations

SCENARIO = Scenario(duration_s=3600, interval_s=60, systems="GE")  # a cheap hour makes the ratio hard to meet
STATIONS = [f"P{number}" for number in range(10)]
GOAL = 2.0


def write_new_hour(folder: Path) -> None:
    lines = ['nav = ["orbits"]', 'alarm = ["2 cm", "4 cm"]']
    for name in ("orbits", *STATIONS):
        (folder / name).mkdir(parents=True)
    write_navigation(folder / "orbits/0.nav", broadcast(SCENARIO))
    for number, name in enumerate(STATIONS):
        receiver = Receiver(name, 100.0 * number, 200.0 * (number % 3))
        write_observations(folder / name / "0.obs", observe(SCENARIO, receiver)[0])
        lines += [f"[stations.{name}]", f'obs = ["{name}"]', *[f"llh = {list(SCENARIO.origin)}"] * (number == 0)]
    (folder / "monitor.toml").write_text("\n".join(lines), encoding="ascii")


def run_here(folder: Path, outcome_of) -> None:
    with patch.object(run, "open_workers", lambda *_: nullcontext(lambda tasks: enumerate(map(outcome_of, tasks)))):
        run.run_monitor(folder / "monitor.toml", folder / "out")


def kind_of(task) -> tuple[str, str]:
    file = task.file if isinstance(task, ScanObservations | ScanOrbits) else task.rover[0]
    return type(task).__name__, Path(file.path).parent.name


def write_past(folder: Path, new: Path, hours: int, records: dict) -> None:
    """Each file is named for how many hours it lies before the new one. Orbits come by the day."""
    for source in new.glob("*/0.*"):
        (folder / source.parent.name).mkdir(parents=True)
        header = source.read_text().partition("END OF HEADER")[0] + "END OF HEADER\n"
        for back in range(24, hours + 1, 24) if source.suffix == ".nav" else range(1, hours + 1):
            (folder / source.parent.name / f"{back}{source.suffix}").write_text(f"{header}{back}\n")
    shutil.copy(new / "monitor.toml", folder)
    shutil.copy(new / "orbits/0.nav", folder / "orbits")
    random = np.random.default_rng(1)

    def earlier(task):
        record = records[kind_of(task)]
        if "vector_xyz_m" in record:
            return record | {"vector_xyz_m": random.normal(record["vector_xyz_m"], 0.002).tolist()}
        back = int(Path(task.file.path).stem)
        if isinstance(task, ScanOrbits):
            first = SCENARIO.start_ns // HOUR_NS - back - 12
            return (
                record | {"broadcast": [[hour, f"{hour:016}"] for hour in range(first, first + 24)]} if back else record
            )
        (stretch,) = record["stretches"]
        return record | {
            "stretches": [stretch | {key: stretch[key] - back * HOUR_NS for key in ("first_ns", "last_ns")}]
        }

    time.sleep(3.5)  # a file that was only just written is read again by the next run
    run_here(folder, earlier)


def timed(folder: Path, new: Path) -> tuple[float, float, dict]:
    """Seconds of the processor and of the clock, and the counts of sessions."""
    for name in STATIONS:
        shutil.copy(new / name / "0.obs", folder / name)
    before, began = sum(os.times()[2:4]), time.perf_counter()
    command = [sys.executable, "-m", "gnss_huber", "monitor", "monitor.toml", "-o", "out", "--jobs", "1"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    seconds = sum(os.times()[2:4]) - before, time.perf_counter() - began
    return *seconds, json.loads((folder / "out/monitor.json").read_bytes())["sessions"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=30, help="length of the long series")
    parser.add_argument("--keep", type=Path, help="a new folder to work in, which is left to look at")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root, records, spent_s = options.keep or Path(scratch), {}, []
        write_new_hour(root / "new")
        run_here(root / "new", lambda task: records.setdefault(kind_of(task), task.run()))
        for days in (1, options.days):
            write_past(root / f"{days}-days", root / "new", 24 * days, records)
            processor_s, clock_s, sessions = timed(root / f"{days}-days", root / "new")
            print(
                f"{days} days: {processor_s:.1f} s of processor time, {clock_s:.1f} s on the clock, {sessions}",
                flush=True,
            )
            spent_s.append(processor_s or clock_s)  # Windows does not tell the time of child processes
    print(f"The long series takes {spent_s[1] / spent_s[0]:.2f} times as long")
    return int(spent_s[1] > GOAL * spent_s[0])


if __name__ == "__main__":
    sys.exit(main())
