"""Cut the sound real baselines at random, and count accusations, lost epochs and wrong fixes.

A cut draws a span, systems, bands and an interval, and is solved with --fix. A pair at rest has its ends exchanged half
of the time, and is solved in static mode one time in five. A cut is harmed if a check accuses it of a fault, or if it
has fewer positions than with --no-repairs. Exits 0 if at most 1 % are harmed, and at most 0.1 % of all fixed epochs are
beyond their case's tolerance.

python benchmarks/false_alarms.py [--cuts 300] [--seed 0] [NUMBER...]
"""

import argparse
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from baselines.cases import Case, add_data_option, load_cases
from baselines.cutting import between, thinned
from baselines.scoring import Positions, errors_enu_m

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.observations import Observations
from gnss_huber.core.solution import Solution
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation import solve_baseline
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.antex import AntexFile, read_antex
from gnss_huber.readers.files import read_document
from gnss_huber.readers.inputs import load_inputs
from gnss_huber.settings import Settings

SHORTEST_S, FEWEST_EPOCHS = 60, 10
MOST_HARMED, MOST_WRONG = 0.01, 0.001
# Findings about sound data that are true of it: what it lacks, and what could not be fixed
TRUE_OF_SOUND_DATA = ("antennas-", "too-few-", "epochs-", "fix-", "system-", "orbits-missing", "orbits-stale")


@dataclass(frozen=True)
class Cut:
    case: Case  # with its base and reference exchanged, if the ends are
    rover: Observations
    base: Observations
    mode: str
    story: str


@dataclass(frozen=True)
class Outcome:
    accusations: list[str]
    positions: int = 0
    lost: int = 0
    fixed: int = 0  # of the positions that have a reference
    wrong: int = 0


@cache
def inputs_of(folder: Path) -> tuple[Observations, Observations, Orbits, AntexFile | None]:
    rover, base, nav, antex = (
        str(folder / f"{name}.gz") for name in ("rover.obs", "base.obs", "brdc.nav", "antennas.atx")
    )
    inputs = load_inputs(rover, base, [nav])
    calibrations = read_antex(antex, read_document(antex)) if Path(antex).exists() else None
    return inputs.rover, inputs.base, Orbits(inputs.ephemerides), calibrations


def draw(cases: list[Case], seed: int, number: int) -> Cut:
    random, case = np.random.default_rng([seed, number]), cases[number % len(cases)]
    rover, base, _, _ = inputs_of(case.folder)
    exchanged = case.facts["motion"] == "static" and random.random() < 0.5
    if exchanged:
        places = {"base_xyz_m": case.facts["reference_xyz_m"], "reference_xyz_m": case.facts["base_xyz_m"]}
        rover, base, case = base, rover, replace(case, facts=case.facts | places)

    whole_s, own_s = np.ptp(rover.time_ns) / SECOND_NS, np.median(np.diff(rover.time_ns)) / SECOND_NS
    interval_s = round(own_s * random.choice([each for each in (1, 1, 2, 3, 6) if each * own_s < 61]))
    shortest_s = min(whole_s, max(SHORTEST_S, FEWEST_EPOCHS * interval_s))
    span_s = min(whole_s, np.exp(random.uniform(np.log(shortest_s), np.log(2 * whole_s))))
    start_ns = int(rover.time_ns[0] + random.uniform(0, whole_s - span_s) * SECOND_NS)

    common = sorted({system for system, _ in rover.signals} & {system for system, _ in base.signals})
    some = {system for system in common if random.random() < 0.5} | {random.choice(sorted(set(common) - {"J"}))}
    systems = "".join([common, ["G"], sorted(some)][random.integers(3)])
    one_band = random.random() < 0.3

    def cut(observations: Observations) -> Observations:
        part = between(observations, start_ns, start_ns + round(span_s * SECOND_NS))
        part = thinned(part, interval_s) if interval_s > own_s + 0.5 else part
        kept = {
            (system, code): series
            for (system, code), series in part.signals.items()
            if system in systems and (not one_band or code[0] == "1" or (system, code[0]) == ("C", "2"))
        }
        return replace(part, signals=kept)

    mode = "static" if case.facts["motion"] == "static" and random.random() < 0.2 else "kinematic"
    story = (
        f"{case.name}{', exchanged' * exchanged}, {mode}, {systems}{' on one band' * one_band}, "
        f"{span_s:.0f} s from second {(start_ns - rover.time_ns[0]) / SECOND_NS:.0f}, every {interval_s} s"
    )
    return Cut(case, cut(rover), cut(base), mode, story)


def solve(cut: Cut, repairs: bool) -> Solution:
    _, _, orbits, calibrations = inputs_of(cut.case.folder)
    settings, base_xyz_m = Settings(mode=cut.mode, fix=True, repairs=repairs), cut.case.facts["base_xyz_m"]
    return solve_baseline(cut.rover, cut.base, orbits, settings, base_xyz_m=base_xyz_m, calibrations=calibrations)


def judge(cut: Cut) -> Outcome:
    """Only a run that made repairs can differ from one without."""
    if not (len(cut.rover.time_ns) and len(cut.base.time_ns)):
        return Outcome([])
    try:
        solution = solve(cut, repairs=True)
    except GnssHuberError as error:
        return Outcome([] if error.finding.code.startswith(TRUE_OF_SOUND_DATA) else [str(error)])
    accusations = [str(each) for each in solution.findings if not each.code.startswith(TRUE_OF_SOUND_DATA)]
    positions = Positions.of_table(solution.tables["positions"])
    count = len(positions.gps_s)
    lost = len(solve(cut, repairs=False).tables["positions"]["status"]) - count if solution.summary["repairs"] else 0
    rows, error_m, _ = errors_enu_m(cut.case, cut.mode, positions)
    fixed_m = np.linalg.norm(error_m[positions.fixed[rows]], axis=1)
    wrong = int(np.sum(fixed_m > cut.case.facts["fix_tolerance_m"]))
    return Outcome(accusations, count, max(lost, 0), len(fixed_m), wrong)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("numbers", nargs="*", type=int, help="run only these cuts")
    parser.add_argument("--cuts", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    add_data_option(parser)
    args = parser.parse_args()
    cases, outcomes = load_cases(args.data), defaultdict[str, list[Outcome]](list)
    for number in args.numbers or range(args.cuts):
        cut = draw(cases, args.seed, number)
        outcome = judge(cut)
        outcomes[cut.case.name].append(outcome)
        if outcome.accusations or outcome.lost or outcome.wrong or args.numbers:
            print(f"{number:4} {cut.story}: {outcome.lost} lost, {outcome.wrong} of {outcome.fixed} fixed wrongly")
            print("".join(f"     {line}\n" for line in outcome.accusations), end="", flush=True)

    print("| Baseline | Cuts | Harmed | Positions | Fixed | Wrongly |\n|---|---|---|---|---|---|")
    outcomes["All"] = [each for listed in outcomes.values() for each in listed]
    for name, own in outcomes.items():
        harmed = sum(bool(each.accusations or each.lost) for each in own)
        positions, fixed, wrong = (sum(getattr(each, key) for each in own) for key in ("positions", "fixed", "wrong"))
        print(f"| {name} | {len(own)} | {harmed} | {positions} | {fixed} | {wrong} |")
    print(f"{harmed} of {len(own)} cuts are harmed, and {wrong} of {fixed} fixed epochs are wrong")
    raise SystemExit(harmed > MOST_HARMED * len(own) or wrong > MOST_WRONG * fixed)


if __name__ == "__main__":
    main()
