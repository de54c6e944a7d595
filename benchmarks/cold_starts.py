"""Start the causal estimator and rnx2rtkp's forward run at random moments of the real baselines, until they fix.

Exits 0 if at most 1 % of the starts fix wrongly.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from baselines import rtklib
from baselines.cases import Case, add_data_option, load_cases
from baselines.cutting import between
from baselines.scoring import Positions, errors_enu_m
from fix_windows import Peer, Window

from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.causal import CausalEstimator
from gnss_huber.model.occupations import MOVING
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.antex import read_antex
from gnss_huber.readers.inputs import load_inputs
from gnss_huber.settings import Settings

MINUTES = 3  # that a start may take
WRONG_LIMIT = 0.01
CENTIMETRES_M = 0.5  # a case with a wider tolerance cannot tell a wrong fix
Outcome = tuple[float, bool]  # seconds to the first fix, or infinite; whether it is wrong


def first_fix(window: Window, positions: Positions) -> Outcome:
    """A moving rover's reference has gaps, so the first fix that has one is judged."""
    rows, error_m, _ = errors_enu_m(window.case, "kinematic", positions)
    wrong = np.linalg.norm(error_m[positions.fixed[rows]], axis=1)[:1] > window.case.facts["fix_tolerance_m"]
    fixed_s = positions.gps_s[positions.fixed] - window.rover.time_ns[0] / SECOND_NS
    return max(fixed_s.min(initial=np.inf), 0.0), bool(wrong.any())


def ours(window: Window, orbits: Orbits, calibrations: Calibrations | None) -> Outcome:
    estimator, count, fixes = CausalEstimator(Settings(fix=True), calibrations), len(window.rover.time_ns), []
    estimator.orbits, outcome = orbits, (np.inf, False)
    estimator.add_base(window.base, window.case.facts["base_xyz_m"])
    for epoch, solved in estimator.follow(window.rover, np.arange(count), np.full(count, MOVING)):
        if solved and solved.status == "fixed":
            fixes.append([epoch.time_ns / SECOND_NS, *solved.xyz_m])
            table = np.array(fixes)
            positions = Positions(table[:, 0], table[:, 1:], table[:, 1:] * 0, np.ones(len(table), dtype=bool))
            outcome = first_fix(window, positions)
            if len(errors_enu_m(window.case, "kinematic", positions)[0]):
                break
    return outcome


def starts(case: Case, work: Path, count: int, rng: np.random.Generator) -> list[tuple[Outcome, Outcome]]:
    inputs, antex = load_inputs(work / "rover.obs", work / "base.obs", [work / "brdc.nav"]), work / "antennas.atx"
    calibrations = read_antex(antex.name, antex.read_bytes()) if antex.exists() else None
    orbits, peer, length_ns = Orbits(inputs.ephemerides), Peer(work, work), MINUTES * 60 * SECOND_NS
    channels = inputs.base.glonass_channels | inputs.rover.glonass_channels | orbits.glonass_channels
    pair = [replace(each, glonass_channels=channels) for each in (inputs.rover, inputs.base)]
    options = (
        rtklib.configuration(case, "kinematic", fixing="fix-and-hold") + "pos1-soltype=forward\nmisc-timeinterp=off\n"
    )
    time_ns, outcomes = inputs.rover.time_ns, []
    for start_ns in rng.choice(time_ns[time_ns <= time_ns[-1] - length_ns], count).tolist():
        window = Window(case, MINUTES, "all", *(between(each, start_ns, start_ns + length_ns) for each in pair))
        outcomes.append((ours(window, orbits, calibrations), first_fix(window, peer.track(window, options))))
    return outcomes


def cells(outcomes: list[Outcome]) -> str:
    seconds, wrong = np.transpose(outcomes)
    median_s = np.quantile(seconds, 0.5, method="higher")
    median = f"{median_s:.0f} s" if np.isfinite(median_s) else "never"
    return f"{median} | {np.isfinite(seconds).sum()} | {wrong.sum():.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="cases (default: all)")
    parser.add_argument("--starts", type=int, default=200)
    add_data_option(parser)
    args, rng, rows = parser.parse_args(), np.random.default_rng(1), defaultdict(list)
    cases = [case for case in load_cases(args.data, args.names) if case.facts["fix_tolerance_m"] < CENTIMETRES_M]
    for case, share in zip(cases, np.array_split(np.arange(args.starts), len(cases)), strict=True):
        with case.unpacked() as work:
            outcomes = starts(case, work, len(share), rng)
        for row in case.name, "obstructed" if case.facts["obstructed"] else "open sky", "all":
            rows[row] += outcomes
    print(f"| Sites | Starts | Median | Fixed | Wrongly | rnx2rtkp: median | Fixed | Wrongly |\n{'|---' * 8}|")
    for row in (*(case.name for case in cases), "open sky", "obstructed", "all"):
        if rows[row]:
            print(f"| {row} | {len(rows[row])} | {' | '.join(map(cells, zip(*rows[row], strict=True)))} |")
    raise SystemExit(bool(np.mean([wrong for (_, wrong), _ in rows["all"]]) > WRONG_LIMIT))


if __name__ == "__main__":
    main()
