"""How much faster two processes solve a campaign of 20 baselines than one. Run it on an idle machine.

    python benchmarks/campaign.py

Each time is that of the whole command into an empty folder: start-up, reading, solving, adjusting and the report.
The exit status is 1 if the gain is under 1.7.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gnss_huber.jobs.simulate import Receiver, Scenario, broadcast, observe, write_navigation, write_observations

PLACES_M = {"A": (0, 0), "B": (6000, 900), "C": (9000, 5500), "D": (3500, 7000), "E": (-2500, 5000)}
SESSIONS = 4  # each gives four independent baselines and a check
GOAL = 1.7


def write_survey(folder: Path, session_s: float, interval_s: float, sessions: int) -> Path:
    scenario = Scenario(duration_s=sessions * (session_s + 900), interval_s=interval_s)
    folder.mkdir()
    write_navigation(folder / "brdc.nav", broadcast(scenario))
    lines = ['nav = ["brdc.nav"]']
    for name, place_m in PLACES_M.items():
        for session in range(sessions):
            start_s = session * (session_s + 900)
            receiver = Receiver(name, *place_m, start_s=start_s, duration_s=session_s, outliers=10, slips=3)
            write_observations(folder / f"{name}{session}.obs", observe(scenario, receiver)[0])
        lines += [f"[stations.{name}]", f'obs = ["{name}?.obs"]']
        lines += [f"xyz_m = {scenario.origin_xyz_m.tolist()}"] * (name == "A")
    (folder / "campaign.toml").write_text("\n".join(lines), encoding="ascii")
    return folder / "campaign.toml"


def timed(file: Path, jobs: int) -> tuple[float, int, bytes]:
    """Seconds, the baselines solved, and the stations' table."""
    folder = file.parent / f"with-{jobs}"
    began = time.perf_counter()
    command = [sys.executable, "-m", "gnss_huber", "campaign", str(file), "-o", str(folder), "--jobs", str(jobs)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - began
    solved = json.loads((folder / "campaign.json").read_bytes())["baselines"]["solved"]
    return seconds, solved, (folder / "stations.csv").read_bytes()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=120, help="length of a session")
    parser.add_argument("--interval", type=float, default=15, help="seconds between epochs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        timed(write_survey(Path(scratch, "warm"), 600, 60, 2), 2)  # so that nothing is compiled on the clock
        file = write_survey(Path(scratch, "survey"), 60 * options.minutes, options.interval, SESSIONS)
        (one_s, solved, by_one), (two_s, _, by_two) = timed(file, 1), timed(file, 2)
    print(f"{solved} baselines of {options.minutes:g} min at {options.interval:g} s, five systems on two bands")
    print(f"The coordinates are {'the same' if by_one == by_two else 'DIFFERENT'}.")
    print(f"One process {one_s:.1f} s, two {two_s:.1f} s: {one_s / two_s:.2f} times as fast")
    return int(by_one != by_two or one_s / two_s < GOAL)


if __name__ == "__main__":
    sys.exit(main())
