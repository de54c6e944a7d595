"""How often the monitor's statistics are right, on simulated years of daily sessions.

    python benchmarks/monitor_series.py

The errors have a correlation of 0.3 between neighbours. 1 % of the sessions are outliers of 5 to 50 σ, and 5 % are
missing. The sessions state half of their true standard deviations. The exit status is 1 if a goal is missed.
"""

import argparse
import sys
from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

from gnss_huber.core.times import DAY_NS
from gnss_huber.jobs.monitor.movement import Movement, assess
from gnss_huber.jobs.monitor.series import Series

SD_M = np.array([0.002, 0.002, 0.005])
ALARM_M = 5 * SD_M[0], 5 * SD_M[2]
CORRELATION, OUTLIERS, MISSING = 0.3, 0.01, 0.05


def assessed(random: np.random.Generator, motion: np.ndarray) -> Iterator[Movement]:
    """For a true motion of (years, days, 3) in σ."""
    years, days, _ = motion.shape
    white = random.normal(size=(years, days + 20, 3)) * np.sqrt(1 - CORRELATION**2)
    errors = lfilter([1], [1, -CORRELATION], white, axis=1)[:, 20:]
    blunders = random.normal(size=motion.shape)
    blunders *= random.uniform(5, 50, (years, days, 1)) / np.linalg.norm(blunders, axis=2, keepdims=True)
    errors += blunders * (random.random((years, days, 1)) < OUTLIERS)
    for enu_m, kept in zip((motion + errors) * SD_M, random.random((years, days)) >= MISSING, strict=True):
        day = np.flatnonzero(kept)
        yield assess(Series(day * DAY_NS, enu_m[day], np.tile(SD_M / 2, (len(day), 1))), day < 30, ALARM_M)


def step_days(movement: Movement) -> list[int]:
    return [movement.series.time_ns[step.first] // DAY_NS for step in movement.steps]


def held(movements: list[Movement], true_m_per_year: np.ndarray) -> float:
    value, sd = np.array([(each.velocity.value, each.velocity.sd) for each in movements]).swapaxes(0, 1)
    return float((np.abs(value - true_m_per_year) <= 1.96 * sd).mean())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--years", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    random, years, day = np.random.default_rng(options.seed), options.years, np.arange(365)[:, None]

    at_rest = list(assessed(random, np.zeros((years, 365, 3))))
    accused = np.mean([bool(each.steps) or each.alarm_since is not None for each in at_rest])
    bounded = np.mean(
        [(np.abs(each.series.enu_m) <= 1.96 * each.series.sd_m)[~each.outlier].mean() for each in at_rest]
    )
    moved, held_at_rest = np.mean([each.state(None) == "moved" for each in at_rest]), held(at_rest, np.zeros(3))
    print(f"At rest: {accused:.1%} show a step or ring an alarm at 5 σ, and {moved:.1%} are said to have moved.")
    print(f"  95 % bounds hold {bounded:.1%} of the sessions and {held_at_rest:.1%} of the velocities.")

    when = random.integers(5, 360, (years, 1, 1))
    size = 5 * np.eye(3)[random.integers(3, size=(years, 1))] * random.choice([-1, 1], (years, 1, 1))
    rate = random.normal(0, 5, (years, 1, 3))
    stepped = list(assessed(random, size * (day >= when) + rate * day / 365.25))
    found = [[abs(each - true) <= 2 for each in step_days(one)] for one, true in zip(stepped, when.flat, strict=True)]
    dated, held_stepped = np.mean([each == [True] for each in found]), held(stepped, rate[:, 0] * SD_M)
    print(f"A step of 5 σ on one axis, and a steady creep: {dated:.1%} show just that step, dated to two days.")
    print(f"  95 % bounds hold {held_stepped:.1%} of the velocities.")

    fewer = years // 5
    onset, per_day = random.integers(30, 335, (fewer, 1, 1)), np.geomspace(0.1, 10, fewer)[:, None, None]
    creeping = list(assessed(random, size[:fewer] / 5 * per_day * (day - onset).clip(min=0)))
    since = np.array([each.series.time_ns[each.steady_since] // DAY_NS for each in creeping])
    in_time, with_steps = np.mean(np.abs(since - onset.flat) <= 7), np.mean([bool(each.steps) for each in creeping])
    print(f"A creep of 0.1 to 10 σ a day sets in: {in_time:.1%} are dated to a week, and {with_steps:.1%} show a step.")
    return int(accused > 0.01 or dated < 0.95 or not all(0.9 <= each <= 0.99 for each in (held_at_rest, held_stepped)))


if __name__ == "__main__":
    sys.exit(main())
