"""Time gnss-huber and rnx2rtkp as whole processes, and print the table of docs/performance.md.

Both solve all systems, kinematic and float, forward and smoothed. They take turns, after one run of gnss-huber that
is not counted because it may compile. The case `flight` is simulated, 20 minutes at 10 Hz, and needs no download.
"""

import argparse
import json
import statistics
import tempfile
from pathlib import Path

from ..processes import Cost, cost_of
from . import rtklib
from .cases import Case, add_data_option, load_cases
from .product import PROGRAM, process

FLIGHT_S, FLIGHT_HZ = 1200, 10


def simulate_flight(work: Path) -> Case:
    flags = ["--speed", "10", "--duration", str(FLIGHT_S), "--interval", f"{FLIGHT_HZ}Hz"]
    cost_of([*PROGRAM, "simulate", ".", *flags], work)
    facts = {
        "epochs": FLIGHT_S * FLIGHT_HZ,
        "obstructed": False,
        "base_xyz_m": json.loads((work / "truth.json").read_text())["base_xyz_m"],
        "rover_antenna_height_m": 0.0,
        "base_antenna_height_m": 0.0,
    }
    return Case(Path("flight"), facts)


def row(case: Case, work: Path, runs: int) -> str:
    command = rtklib.prepare(work, rtklib.configuration(case, "kinematic"))
    positions, _ = process(case, work)
    turns = [(process(case, work)[1], cost_of(command, work)) for _ in range(runs)]
    ours, theirs = zip(*turns, strict=True)
    solved = f"{len(positions.gps_s)} / {len(rtklib.read_positions(work).gps_s)}"
    return f"| {case.name}, {case.facts['epochs']} epochs | {_cell(ours)} | {_cell(theirs)} | {solved} |"


def _cell(costs: tuple[Cost, ...]) -> str:
    return f"{statistics.median(cost.wall_s for cost in costs):.1f} s, {max(cost.peak_mb for cost in costs):.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["rosalia-forest", "delft-35km"], help="default: %(default)s")
    parser.add_argument("--runs", type=int, default=3, help="of which the median time is given (default: 3)")
    add_data_option(parser)
    arguments = parser.parse_args()
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    real = [name for name in arguments.names if name != "flight"]
    cases = load_cases(arguments.data, real) if real else []
    print("| Case | gnss-huber | `rnx2rtkp` | Epochs solved by each |\n|---|---|---|---|", flush=True)
    for case in cases:
        with case.unpacked() as work:
            print(row(case, work, arguments.runs), flush=True)
    if "flight" in arguments.names:
        with tempfile.TemporaryDirectory() as folder:
            print(row(simulate_flight(Path(folder)), Path(folder), arguments.runs))


if __name__ == "__main__":
    main()
