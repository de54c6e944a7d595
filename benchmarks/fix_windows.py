"""Cut the static baselines into short windows, fix each, and count right and wrong fixes beside rnx2rtkp.

Exits 0 if at most 0.5 % of the windows are fixed wrongly in each mode.
"""

import argparse
import hashlib
import json
import re
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from baselines import rtklib
from baselines.cases import Case, add_data_option, load_cases
from baselines.cutting import between
from baselines.scoring import Positions

from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.observations import Observations
from gnss_huber.core.times import SECOND_NS, from_datetime
from gnss_huber.estimation import solve_baseline
from gnss_huber.jobs.simulate import write_observations
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.antex import read_antex
from gnss_huber.readers.inputs import load_inputs
from gnss_huber.settings import Settings

MINUTES = (1, 5, 15)
PER_LENGTH = 32  # windows of each baseline, evenly spaced; the long ones overlap in a session of a few hours
SIGNALS = {"all": ("GRECJ", False), "one band": ("GRECJ", True), "GPS": ("G", False), "GPS L1": ("G", True)}
MODES = ("static", "kinematic")
PEER_FIXING = {"static": "continuous", "kinematic": "fix-and-hold"}
WRONG_LIMIT = 0.005
NAVIGATION_REACH_NS = 3 * 3600 * SECOND_NS


@dataclass(frozen=True)
class Window:
    case: Case
    minutes: int
    signals: str
    rover: Observations
    base: Observations


@dataclass(frozen=True)
class Fixes:
    right: float  # the share of the window's positions that are fixed, and within the case's tolerance
    wrong: bool  # any fixed position is beyond it


def cut(observations: Observations, start_ns: int, end_ns: int, signals: str) -> Observations:
    systems, one_band = SIGNALS[signals]
    part = between(observations, start_ns, end_ns)
    kept = {}
    for (system, code), series in part.signals.items():
        upper = code[0] == "1" or (system, code[0]) == ("C", "2")
        if system in systems and (upper or not one_band):
            kept[system, code] = series
    return replace(part, signals=kept)


def windows(case: Case, rover: Observations, base: Observations, half: int | None) -> Iterator[Window]:
    for minutes in MINUTES:
        length_ns = minutes * 60 * SECOND_NS
        last = np.searchsorted(rover.time_ns, rover.time_ns[-1] - length_ns)
        for index, epoch in enumerate(np.linspace(0, last, PER_LENGTH).astype(int)):
            turn, choice = divmod(index, len(SIGNALS))
            if half is None or turn % 2 == half:
                start_ns, signals = int(rover.time_ns[epoch]), list(SIGNALS)[choice]
                pair = (cut(each, start_ns, start_ns + length_ns, signals) for each in (rover, base))
                yield Window(case, minutes, signals, *pair)


def score(window: Window, mode: str, xyz_m: np.ndarray, fixed: np.ndarray) -> Fixes:
    facts = window.case.facts
    near = np.linalg.norm(xyz_m - facts["reference_xyz_m"], axis=1) <= facts["fix_tolerance_m"]
    due = 1 if mode == "static" else len(window.rover.time_ns)
    return Fixes(float((fixed & near).sum() / due), bool((fixed & ~near).any()))


def ours(window: Window, mode: str, orbits: Orbits, calibrations: Calibrations | None) -> Fixes:
    settings, base_xyz_m = Settings(mode=mode, fix=True), window.case.facts["base_xyz_m"]
    try:
        solution = solve_baseline(
            window.rover, window.base, orbits, settings, base_xyz_m=base_xyz_m, calibrations=calibrations
        )
    except GnssHuberError:  # too few satellites for any position
        return Fixes(0.0, False)
    positions = solution.tables["positions"]
    xyz_m = np.column_stack([positions[f"{axis}_m"] for axis in "xyz"])
    return score(window, mode, xyz_m, positions["status"] == "fixed")


class Peer:
    """rnx2rtkp on the same windows, written out as RINEX. It gets only the nearby orbits, which saves minutes."""

    def __init__(self, work: Path, cache: Path) -> None:
        self.work, self.cache = work, cache
        self.header, body = re.split(r"(?<=END OF HEADER) *\n", (work / "brdc.nav").read_text(), maxsplit=1)
        self.records = re.split(r"(?m)^(?=[A-Z\d]| \d)", body)[1:]
        self.time_ns = np.array([self._hour_ns(record) for record in self.records])

    def run(self, window: Window, mode: str) -> Fixes:
        options = rtklib.configuration(window.case, mode, fixing=PEER_FIXING[mode])
        name = f"{window.case.name} {window.minutes} {window.signals} {window.rover.time_ns[0]} {options}"
        kept = self.cache / f"{hashlib.sha256(name.encode()).hexdigest()[:20]}.json"
        if not kept.exists():
            track = self.track(window, options)
            rows = slice(-1, None) if mode == "static" else slice(None)
            kept.write_text(json.dumps(vars(score(window, mode, track.xyz_m[rows], track.fixed[rows]))))
        return Fixes(**json.loads(kept.read_text()))

    def track(self, window: Window, options: str) -> Positions:
        write_observations(self.work / "rover.obs", window.rover)
        write_observations(self.work / "base.obs", window.base)
        near = np.flatnonzero(np.abs(self.time_ns - window.rover.time_ns[0]) <= NAVIGATION_REACH_NS)
        (self.work / "brdc.nav").write_text(self.header + "\n" + "".join(self.records[index] for index in near))
        return rtklib.solve(self.work, options)

    @staticmethod
    def _hour_ns(record: str) -> int:
        year, month, day, hour = map(int, record[3:23].split()[:4])
        return int(from_datetime(f"{2000 + year % 100}-{month:02}-{day:02}T{hour:02}:30"))


def cells(scores: list[Fixes]) -> str:
    return f"{100 * np.mean([each.right for each in scores]):.0f} % | {sum(each.wrong for each in scores)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="cases (default: all the static ones)")
    parser.add_argument("--half", type=int, choices=(0, 1), help="only this half of the windows")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir()) / "fix-windows", help="of rnx2rtkp")
    add_data_option(parser)
    args = parser.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)
    scores: dict[tuple[str, str, str], list[Fixes]] = defaultdict(list)
    cases = [case for case in load_cases(args.data, args.names) if case.facts["motion"] == "static"]
    for case in cases:
        with case.unpacked() as work:
            inputs = load_inputs(work / "rover.obs", work / "base.obs", [work / "brdc.nav"])
            antex = work / "antennas.atx"
            calibrations = read_antex(antex.name, antex.read_bytes()) if antex.exists() else None
            orbits, peer = Orbits(inputs.ephemerides), Peer(work, args.cache)
            for window in windows(case, inputs.rover, inputs.base, args.half):
                for mode in MODES:
                    both = {"ours": ours(window, mode, orbits, calibrations), "peer": peer.run(window, mode)}
                    for row in (f"{window.minutes} min", window.signals, case.name, "every window"):
                        for who, result in both.items():
                            scores[row, mode, who].append(result)
        print(f"{case.name} done", file=sys.stderr, flush=True)

    columns = [(mode, who) for mode in MODES for who in ("ours", "peer")]
    titles = (f"{mode.capitalize() if who == 'ours' else 'rnx2rtkp'}: right | wrong" for mode, who in columns)
    print(f"| Windows | Count | {' | '.join(titles)} |\n{'|---' * (2 + 2 * len(columns))}|")
    for row in (*(f"{minutes} min" for minutes in MINUTES), *SIGNALS, *(case.name for case in cases), "every window"):
        figures = " | ".join(cells(scores[row, *column]) for column in columns)
        print(f"| {row} | {len(scores[row, *columns[0]])} | {figures} |")
    worst = max(np.mean([each.wrong for each in scores["every window", mode, "ours"]]) for mode in MODES)
    print(f"\n{worst:.2%} of the windows are fixed wrongly, in the worse mode")
    raise SystemExit(bool(worst > WRONG_LIMIT))


if __name__ == "__main__":
    main()
