"""Time and memory for a simulated forest, and for one ten times as long. Exits 0 within 12 and 10 times."""

import argparse
import subprocess
import tempfile
from pathlib import Path

from processes import Cost, cost_of


def run(minutes: int, flags: list[str]) -> Cost:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulate = ["gnss-huber", "simulate", name, "--forest", "--interval", "5", "--duration", f"{minutes}min"]
        subprocess.run(simulate, check=True, capture_output=True)
        cost = cost_of(["gnss-huber", "process", "rover.obs", "base.obs", *flags], folder)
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
    run(5, flags)  # compiles whatever is not compiled yet
    short, long = run(arguments.minutes, flags), run(10 * arguments.minutes, flags)
    time, memory = long.cpu_s / short.cpu_s, long.peak_mb / short.peak_mb
    print(f"{time:.1f} times the CPU time, {memory:.1f} times the memory")
    raise SystemExit(time > 12 or memory > 10)


if __name__ == "__main__":
    main()
