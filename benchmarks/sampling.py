"""How far a solution on a sample of the epochs lies from the whole session's.

The real cases are too short to be sampled, so the limits are lowered for them.
"""

import argparse
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np
from accuracy import solve
from baselines.cases import add_data_option, load_cases
from baselines.scoring import Positions

from gnss_huber.core.frames import enu_axes
from gnss_huber.estimation import solve_baseline
from gnss_huber.jobs.simulate import Scenario, simulate
from gnss_huber.model import sampling
from gnss_huber.physics.orbits import Orbits
from gnss_huber.settings import Settings

SIMULATED = {
    "Simulated flight": Scenario(duration_s=1200, interval_s=0.1, speed_m_s=10),
    "Simulated forest": Scenario(duration_s=1200, interval_s=0.1, forest=True),
}
REAL = ("fujisawa-car", "galway-river")
LOWERED = {"FEWEST_BLOCKS": 20, "LARGEST_SHARE": 0.9}


def compare(name: str, solved: Callable[..., Positions]) -> None:
    cells = []
    for fix in (False, True):
        sampled = solved(fix=fix)
        with patch.object(sampling, "LARGEST_SHARE", 0.0):
            whole = solved(fix=fix)
        apart = (sampled.xyz_m - whole.xyz_m) @ enu_axes(whole.xyz_m[0]).T / whole.sd_enu_m
        cells.append(f"{np.sqrt(np.mean(apart**2)):.2f} / {np.abs(apart).max():.2f}")
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def simulated(scenario: Scenario) -> Callable[..., Positions]:
    run = simulate(scenario)
    solved = partial(solve_baseline, run.rover, run.base, Orbits(run.ephemerides), base_xyz_m=np.array(run.base_xyz_m))
    return lambda fix: Positions.of_table(solved(Settings(fix=fix)).tables["positions"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    folder = parser.parse_args().data
    print("| Session | Float | `--fix` |\n|---|---|---|")
    for name, scenario in SIMULATED.items():
        compare(name, simulated(scenario))
    present = [name for name in REAL if (folder / name).is_dir()]
    with patch.multiple(sampling, **LOWERED):
        for case in load_cases(folder, present) if present else ():
            compare(case.name, partial(solve, case))


if __name__ == "__main__":
    main()
