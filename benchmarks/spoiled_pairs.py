"""Spoil simulated pairs at random, and count the results that claim more than is true.

The rule: a run that gives positions has no fixed one over 15 cm off, and at most 5 % of them beyond four standard
deviations. At least four draws in five must give positions. A seed decides everything about its draw.

python benchmarks/spoiled_pairs.py [--draws 500] [SEED...]
"""

import argparse
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np
from spoilers import SPOILERS, random_size

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.solution import Solution
from gnss_huber.core.times import SECOND_NS, from_datetime
from gnss_huber.estimation import solve_baseline
from gnss_huber.jobs.simulate import Scenario, Simulation, simulate
from gnss_huber.physics.orbits import Orbits
from gnss_huber.settings import Settings

WRONG_FIX_M = 0.15
MOST_BEYOND = 0.05
LEAST_SOLVED = 0.8


@dataclass(frozen=True)
class Outcome:
    kind: str
    story: str  # what was simulated and spoiled
    said: list[str]  # the warnings, or the refusal
    solved: bool
    broken: str  # how the rule was, or nothing


def draw(seed: int) -> Outcome:
    random = np.random.default_rng(seed)
    interval_s, motion = float(random.choice([1, 1, 5, 15, 30])), str(random.choice(["moving", "resting", "static"]))
    scenario = Scenario(
        seed=seed,
        start=f"2024-03-12T{random.integers(2, 22):02}:{random.integers(60):02}:00",
        interval_s=interval_s,
        duration_s=interval_s * (120 if interval_s < 10 else 60),
        systems=str(random.choice(["G", "GE", "GE", "GRE", "GEC"])),
        bands=int(random.choice([1, 2, 2])),
        baseline_m=abs(random_size(random, 50, 10_000)),
        speed_m_s=8.0 * (motion == "moving"),
        multipath=float(random.choice([0, 1])),
        outliers=3,
        slips=1,
    )
    settings = Settings(mode="static" if motion == "static" else "kinematic", fix=bool(random.random() < 0.6))
    kind, role = list(SPOILERS)[seed % len(SPOILERS)], str(random.choice(["rover", "base"]))
    run, spoiled = SPOILERS[kind](simulate(scenario), role, random)
    story = (
        f"{motion}, {scenario.systems} on {scenario.bands} bands every {interval_s:g} s, {scenario.baseline_m:.0f} m"
        f"{', --fix' * settings.fix}; {role}: {spoiled}"
    )
    try:
        solution = solve_baseline(run.rover, run.base, Orbits(run.ephemerides), settings, base_xyz_m=run.base_xyz_m)
    except GnssHuberError as error:
        return Outcome(kind, story, [str(error)], False, "")
    return Outcome(kind, story, list(map(str, solution.findings)), True, false_claims(solution, run))


def false_claims(solution: Solution, run: Simulation) -> str:
    """Each position is held against the truth at the time that it claims to be of."""
    positions, truth = solution.tables["positions"], run.truth
    claimed_s = (from_datetime(positions["time_gpst"]) - truth.time_ns[0]) / SECOND_NS
    true_s = (truth.time_ns - truth.time_ns[0]) / SECOND_NS - truth.clock_s
    error_m = np.linalg.norm(
        [positions[f"{axis}_m"] - np.interp(claimed_s, true_s, truth.xyz_m[:, i]) for i, axis in enumerate("xyz")],
        axis=0,
    )
    sd_m = np.linalg.norm([positions[f"sd_{axis}_m"] for axis in ("east", "north", "up")], axis=0)
    wrong, beyond = (positions["status"] == "fixed") & ~(error_m <= WRONG_FIX_M), ~(error_m <= 4 * sd_m)
    if wrong.any():
        return f"{wrong.sum()} of {len(wrong)} are fixed and up to {error_m[wrong].max():.2f} m off"
    if beyond.mean() > MOST_BEYOND:
        worst = np.argmax(error_m / sd_m)
        return f"{beyond.sum()} of {len(beyond)} are beyond 4 sd, as {error_m[worst]:.3f} m at {sd_m[worst]:.3f} m"
    return ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seeds", nargs="*", type=int, help="run only these, and print what each said")
    parser.add_argument("--draws", type=int, default=500)
    args = parser.parse_args()
    counts, start_s = Counter[tuple[str, str]](), time.process_time()
    seeds = args.seeds or range(args.draws)
    for seed in seeds:
        outcome = draw(seed)
        result = "broke the rule" if outcome.broken else "kept it" if outcome.solved else "refused"
        counts[outcome.kind, result] += 1
        if result != "kept it" or args.seeds:
            print(f"{seed:4} {outcome.story}\n     => {outcome.broken or result}", flush=True)
            print("".join(f"     {line}\n" for line in outcome.said), end="")
    results = ("kept it", "refused", "broke the rule")
    for kind in SPOILERS:
        print(f"{kind:12}", *(f"{counts[kind, result]:4} {result}" for result in results))
    _, refused, broken = (sum(counts[kind, result] for kind in SPOILERS) for result in results)
    print(
        f"{broken} of {len(seeds)} draws break the rule, and {len(seeds) - refused} give positions "
        f"({time.process_time() - start_s:.0f} s of CPU)"
    )
    raise SystemExit(broken > 0 or refused > (1 - LEAST_SOLVED) * len(seeds))


if __name__ == "__main__":
    main()
