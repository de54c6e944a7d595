"""Feed the causal estimator a simulated day, an epoch at a time, with four systems on two bands.

Exits 0 if the last hour costs within 20 % of the second in time and in memory, under 400 MB and 0.1 s an epoch.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
import psutil
from baselines.cutting import between
from threadpoolctl import threadpool_limits

from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.causal import CausalEstimator
from gnss_huber.jobs.simulate import Scenario, broadcast, observe
from gnss_huber.physics.orbits import Orbits
from gnss_huber.settings import Settings

PART_S = 600  # simulated at a time, so that the data takes little memory. Every phase starts anew with each part
GROWTH, MOST_MB, LONGEST_S = 1.2, 400, 0.1


def run_hour(estimator: CausalEstimator, scenario: Scenario, hour: int) -> tuple[float, float]:
    """Print its row, and give the processor time of an epoch and the memory at its end."""
    seconds, errors_m, satellites = [], [], []
    for start_s in range(3600 * hour, 3600 * (hour + 1), PART_S):
        ends = (replace(each, start_s=start_s, duration_s=PART_S) for each in (scenario.rover, scenario.base))
        (rover, truth), (base, _) = (observe(scenario, each) for each in ends)
        for time_ns, true_m in zip(rover.time_ns.tolist(), truth.xyz_m, strict=True):
            rover_epoch, base_epoch = (between(each, time_ns, time_ns + SECOND_NS) for each in (rover, base))
            began_s = time.process_time()
            estimator.add_base(base_epoch, scenario.origin_xyz_m)
            position = estimator.update(rover_epoch)
            seconds.append(time.process_time() - began_s)
            satellites.append(position.satellites)
            errors_m += [np.linalg.norm(position.xyz_m - true_m)] * (position.status == "fixed")
    epoch_s, memory_mb = float(np.mean(seconds)), psutil.Process().memory_info().rss / 1e6
    fixed = f"{len(errors_m) / len(seconds):7.1%}{max(errors_m, default=np.nan):9.3f}"
    print(f"{hour + 1:4}{np.mean(satellites):12.0f}{1e3 * epoch_s:8.1f}{memory_mb:6.0f}{fixed}", flush=True)
    return epoch_s, memory_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24, help="at least 2")
    parser.add_argument("--interval", type=float, default=1.0, metavar="S", help="at least 1")
    args = parser.parse_args()
    scenario = Scenario(duration_s=3600 * args.hours, interval_s=args.interval, systems="GREC")
    estimator = CausalEstimator(Settings(fix=True))
    estimator.orbits = Orbits(broadcast(scenario))
    print("hour  satellites      ms    MB  fixed  worst m")
    with threadpool_limits(limits=1, user_api="blas"):
        hours = np.array([run_hour(estimator, scenario, hour) for hour in range(args.hours)])
    growth, (slowest_s, most_mb) = hours[-1] / hours[1], hours[1:].max(axis=0)
    print(f"The last hour takes {growth[0]:.2f} times the second's time and {growth[1]:.2f} times its memory")
    raise SystemExit(bool(growth.max() > GROWTH or most_mb > MOST_MB or slowest_s > LONGEST_S))


if __name__ == "__main__":
    main()
