"""Screen whole simulated days under an ionospheric storm that both receivers share. Exits 0 if no check speaks.

python benchmarks/stormy_days.py
"""

from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.screening.stage import screen
from gnss_huber.jobs.simulate import Scenario, simulate
from gnss_huber.physics.orbits import Orbits
from gnss_huber.settings import Settings

DAY = {"start": "2024-03-12T00:00:00", "duration_s": 86_400, "baseline_m": 500, "storm": 1.0, "orbit_error_m": 2.0}
CASES = [
    {"interval_s": 5, "systems": "GREC", "forest": True},
    {"interval_s": 5, "systems": "G", "bands": 1, "multipath": 1.5},
    {"interval_s": 1, "systems": "GE", "multipath": 1.5},
]


def main() -> None:
    total = 0
    for case in CASES:
        run = simulate(Scenario(**DAY, **case))
        screened = screen(BaselineData(run.rover, run.base, Orbits(run.ephemerides), Settings(), run.base_xyz_m, None))
        print(f"{case}: {len(screened.repairs)} repairs", *screened.findings, sep="\n    ", flush=True)
        total += len(screened.findings)
    print(f"{total} findings in {len(CASES)} stormy days")
    raise SystemExit(total > 0)


if __name__ == "__main__":
    main()
