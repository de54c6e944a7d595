"""Time and memory for a simulated forest, and for one ten times as long.

Exits 0 if that takes at most eleven times the processor time, after the start-up that a session of one minute shows.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

from processes import Cost, cost_of

RUNS = 3  # the quickest counts, so that neither compiling nor a busy moment does


def run(minutes: int, flags: list[str]) -> Cost:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulate = ["gnss-huber", "simulate", name, "--forest", "--interval", "5", "--duration", f"{minutes}min"]
        subprocess.run(simulate, check=True, capture_output=True)
        command = ["gnss-huber", "process", "rover.obs", "base.obs", *flags]
        cost = min((cost_of(command, folder) for _ in range(RUNS)), key=lambda each: each.cpu_s)
        epochs, arcs = (
            len((folder / "results" / table).read_text().splitlines()) - 1
            for table in ("positions.csv", "ambiguities.csv")
        )
    print(f"{epochs} epochs, {arcs} ambiguities: {cost}", flush=True)
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=120, help="of the shorter session")
    parser.add_argument("--fix", action="store_true")
    arguments = parser.parse_args()
    flags = ["--fix"] if arguments.fix else []
    start, short, long = (run(minutes, flags) for minutes in (1, arguments.minutes, 10 * arguments.minutes))
    time = (long.cpu_s - start.cpu_s) / (short.cpu_s - start.cpu_s)
    print(f"{time:.1f} times the CPU time after start-up, {long.peak_mb / short.peak_mb:.1f} times the memory")
    raise SystemExit(time > 11)


if __name__ == "__main__":
    main()
