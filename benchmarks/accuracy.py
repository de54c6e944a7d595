"""Figures of accuracy that the scoreboard does not print."""

import argparse
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
from baselines.cases import DOWNLOAD_COMMAND, SHARED, Case, add_data_option, load_cases
from baselines.scoring import Z_95, Positions, score
from threadpoolctl import threadpool_limits

from gnss_huber.core.frames import enu_axes
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation import solve_baseline
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.antex import read_antex
from gnss_huber.readers.files import read_document
from gnss_huber.readers.inputs import Inputs, load_inputs
from gnss_huber.settings import Settings

WINDOWS = {3: 8, 15: 6, 60: 3}  # by minutes, how many are cut from each static baseline


@cache
def inputs_of(folder: Path, rover: Path | None = None) -> Inputs:
    return load_inputs(rover or folder / "rover.obs.gz", folder / "base.obs.gz", [folder / "brdc.nav.gz"])


def solve(case: Case, rover: Path | None = None, antex: Path | None = None, **settings: object) -> Positions:
    inputs, antex = inputs_of(case.folder, rover), antex or case.folder / "antennas.atx.gz"
    table = solve_baseline(
        inputs.rover,
        inputs.base,
        Orbits(inputs.ephemerides),
        Settings(**settings),
        base_xyz_m=case.facts["base_xyz_m"],
        calibrations=read_antex(antex.name, read_document(antex)) if antex.exists() else None,
    ).tables["positions"]
    return Positions.of_table(table)


def losses(cases: list[Case]) -> None:
    print("| Case | Least squares | Huber | Redescending |\n|---|---|---|---|")
    for case in cases:
        runs = ({"loss": "ls"}, {}, {"loss": "redescending"})
        scores = [score(case, "kinematic", solve(case, **settings)) for settings in runs]
        print(f"| {case.name} |", " | ".join(f"{s.p50_m:.3f} / {s.p95_m:.3f}" for s in scores), "|", flush=True)


def coverage(cases: list[Case]) -> None:
    """The windows start a third of a step after the session does, and alternate between the two modes."""
    print("| Case |", " | ".join(f"{minutes} min" for minutes in WINDOWS), "|\n|---|" + "---|" * len(WINDOWS))
    every = defaultdict(list)
    for case in (case for case in cases if case.facts["motion"] == "static"):
        time_ns, reference_m = inputs_of(case.folder).rover.time_ns, np.array(case.facts["reference_xyz_m"])
        cells = []
        for minutes, count in WINDOWS.items():
            length_ns, errors, held = minutes * 60 * SECOND_NS, [], []
            spare_ns = max(0, int(time_ns[-1] - time_ns[0]) - length_ns)
            for index in range(count):
                start_ns = int(time_ns[0]) + spare_ns * (3 * index + 1) // (3 * count)
                mode = ("kinematic", "static")[index % 2]
                track = solve(case, mode=mode, start_ns=start_ns, end_ns=start_ns + length_ns)
                error_m = (track.xyz_m - reference_m) @ enu_axes(reference_m).T
                errors.append(np.median(np.linalg.norm(error_m, axis=1)))
                held.append(np.mean(np.abs(error_m) <= Z_95 * np.hypot(track.sd_enu_m, case.facts["reference_sd_m"])))
            every[minutes] += held
            cells.append(f"{np.median(errors):.3f} m, {np.mean(held):.0%}")
        print(f"| {case.name} |", " | ".join(cells), "|", flush=True)
    print("| All |", " | ".join(f"{np.mean(held):.0%}" for held in every.values()), "|")


def rates(cases: list[Case]) -> None:
    print("| Case | Every epoch | Every 30 s |\n|---|---|---|")
    for case in (case for case in cases if case.name in ("fujisawa-car", "rosalia-forest")):
        sds_m = [np.median(solve(case, interval_s=interval_s).sd_enu_m, axis=0) for interval_s in (None, 30)]
        print(f"| {case.name} |", " | ".join(" / ".join(f"{each:.3f}" for each in sd_m) for sd_m in sds_m), "|")


def long_line(cases: list[Case]) -> None:
    case = next((case for case in cases if case.name == "delft-35km"), None)
    if case is None:
        raise SystemExit("The long line needs the case delft-35km, whose base it shares.")
    rover, antex = case.folder / "long-line/eijs.obs.gz", case.folder / "antennas.atx.gz"
    if not rover.exists():  # only a downloaded case has EIJS, and the calibration of its antenna
        rover, antex = SHARED / "network/eijs0010.21d.gz", SHARED / "antennas/igs14.atx.gz"
    if not rover.exists():
        raise SystemExit(f"{case.folder} lacks the station EIJS. Get it with `{DOWNLOAD_COMMAND} delft-35km`.")
    track, published_m = solve(case, rover, antex, mode="static"), inputs_of(case.folder, rover).rover.header_xyz_m
    error_m = enu_axes(published_m) @ (track.xyz_m[0] - published_m)
    sd_m = track.sd_enu_m[0]
    print(f"EIJS from ZEGV with igs14.atx, east, north and up: error {error_m.round(3)} m, sd {sd_m.round(3)} m")


def main() -> None:
    tables = {table.__name__: table for table in (losses, coverage, rates, long_line)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--case", action="append", default=[], help="only this case; may be repeated")
    add_data_option(parser)
    arguments = parser.parse_args()
    cases = load_cases(arguments.data, arguments.case)
    with threadpool_limits(1):
        for name in arguments.tables:
            tables[name](cases)


if __name__ == "__main__":
    main()
