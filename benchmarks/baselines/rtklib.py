"""Score RTKLIB's rnx2rtkp under three settings, and keep the scores in each case's peers.json for the scoreboard."""

import argparse
import json
import shutil
import subprocess
from dataclasses import asdict
from itertools import product
from pathlib import Path

import numpy as np

from gnss_huber.core.frames import cartesian
from gnss_huber.core.times import SECOND_NS, WEEK_NS

from .cases import Case, add_data_option, load_cases
from .scoring import Positions, Score, score

PROGRAM = "rnx2rtkp"
GPS, GLONASS, GALILEO, QZSS, BEIDOU = 1, 4, 8, 16, 32  # bits of pos1-navsys
# The keys are those of the RTKLIB 2.4.2 manual, appendix B.4.
SETTINGS: dict[str, dict[str, object]] = {
    "all-signals": {},
    "gps-galileo": {"pos1-navsys": GPS | GALILEO, "pos1-frequency": 2},
    "snr-mask": {"pos1-snrmask_r": "on"},
    "atmosphere": {"pos1-frequency": 2, "pos1-ionoopt": "est-stec", "pos1-tropopt": "est-ztd"},
}
LONG_LINE_M = 10_000  # beyond it, "atmosphere" takes the place of "snr-mask"
FIXING = {"kinematic": ("instantaneous", "fix-and-hold"), "static": ("continuous",)}
SNR_MASK_DBHZ = 38  # unless the case has its own
MOST_WRONG = 0.05  # the fixes of a setting that is wrong more often count for nothing
_FIXED = 1  # the quality flag


def configuration(case: Case, mode: str, setting: str = "all-signals", fixing: str = "off") -> str:
    facts, kinematic = case.facts, mode == "kinematic"
    options: dict[str, object] = {
        "pos1-posmode": mode,
        "pos1-soltype": "combined" if kinematic else "forward",
        "pos1-navsys": GPS | GLONASS | GALILEO | QZSS | BEIDOU,
        "pos1-frequency": 3,
        "pos1-elmask": 15,
        "pos1-ionoopt": "brdc",
        "pos1-tropopt": "saas",
        "pos1-dynamics": "on" if kinematic and facts["obstructed"] else "off",
        "pos2-armode": fixing,
        "pos2-gloarmode": "off",
        "pos2-maxage": 30,
        "misc-timeinterp": "on",
        "out-solformat": "llh",
        "out-timeform": "tow",
        "ant1-antdelu": facts["rover_antenna_height_m"],
        "ant2-antdelu": facts["base_antenna_height_m"],
        "ant2-postype": "xyz",
    }
    options |= zip(("ant2-pos1", "ant2-pos2", "ant2-pos3"), facts["base_xyz_m"], strict=True)
    by_elevation = ",".join(9 * [str(facts.get("peer_snr_mask", SNR_MASK_DBHZ))])
    options |= dict.fromkeys(("pos1-snrmask_L1", "pos1-snrmask_L2", "pos1-snrmask_L5"), by_elevation)
    if "antennas" in facts:
        options |= zip(("ant1-anttype", "ant2-anttype"), facts["antennas"], strict=True)
        options |= {"file-rcvantfile": "antennas.atx", "pos1-posopt2": "on"}
    if fixing == "instantaneous":  # lifts RTKLIB-EX's limit on the float variance, which a single epoch cannot meet
        options |= {"pos2-arthres1": 1000, "pos2-arfilter": "off"}
    return "".join(f"{key}={value}\n" for key, value in (options | SETTINGS[setting]).items())


def prepare(work: Path, text: str, program: str = PROGRAM) -> list[str]:
    """Put a configuration beside the unpacked inputs. Return the command that uses it."""
    if not (found := shutil.which(program)):
        raise SystemExit(f"{program} was not found. It comes with RTKLIB: on Debian, `apt install rtklib`.")
    (work / "rtklib.conf").write_text(text)
    (work / "rtklib.pos").unlink(missing_ok=True)
    return [str(Path(found).absolute()), "-k", "rtklib.conf", "-o", "rtklib.pos", "rover.obs", "base.obs", "brdc.nav"]


def read_positions(work: Path) -> Positions:
    """None at all where rnx2rtkp wrote no file."""
    path = work / "rtklib.pos"
    lines = path.read_text().splitlines() if path.exists() else []
    table = np.array([line.split()[:10] for line in lines if not line.startswith("%")], float).reshape(-1, 10)
    week, second, lat_deg, lon_deg, height_m, quality, _, north_m, east_m, up_m = table.T
    gps_s = week * (WEEK_NS // SECOND_NS) + second
    sd_enu_m = np.column_stack([east_m, north_m, up_m])
    return Positions(gps_s, cartesian(lat_deg, lon_deg, height_m), sd_enu_m, quality == _FIXED)


def solve(work: Path, text: str, program: str = PROGRAM) -> Positions:
    subprocess.run(prepare(work, text, program), cwd=work, capture_output=True)
    return read_positions(work)


def best(case: Case, mode: str, fix: bool) -> Score | None:
    """Each figure from whichever version and setting did best in it."""
    path = case.folder / "peers.json"
    if not path.exists():
        return None
    scores = [Score(**each) for each in json.loads(path.read_text())[_task(mode, fix)].values()]
    trusted = [each for each in scores if each.wrong_fix <= MOST_WRONG]
    fixing = max(trusted, key=lambda each: (each.right_fix, -each.wrong_fix), default=Score())
    p50_m, p95_m = min(each.p50_m for each in scores), min(each.p95_m for each in scores)
    return Score(p50_m, p95_m, fixing.right_fix, fixing.wrong_fix)


def score_settings(case: Case, programs: list[str]) -> dict[str, dict[str, dict[str, float]]]:
    unused = "snr-mask" if case.facts["length_m"] > LONG_LINE_M else "atmosphere"
    settings = [setting for setting in SETTINGS if setting != unused]
    scores: dict[str, dict[str, dict[str, float]]] = {}
    with case.unpacked() as work:
        for mode, fix in product(case.modes, (False, True)):
            runs = scores[_task(mode, fix)] = {}
            for program, setting, fixing in product(programs, settings, FIXING[mode] if fix else ["off"]):
                positions = solve(work, configuration(case, mode, setting, fixing), program)
                runs[f"{program} {setting} {fixing}"] = asdict(score(case, mode, positions))
    return scores


def _task(mode: str, fix: bool) -> str:
    return f"{mode}-{'fix' if fix else 'float'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="cases (default: all)")
    parser.add_argument("--program", action="append", help=f"once for each version to run (default: {PROGRAM})")
    add_data_option(parser)
    arguments = parser.parse_args()
    for case in load_cases(arguments.data, arguments.names):
        path = case.folder / "peers.json"
        if path.exists():
            print(f"{case.name}: scored already; delete {path} to do it again")
            continue
        path.write_text(json.dumps(score_settings(case, arguments.program or [PROGRAM]), indent=1) + "\n")
        print(f"{case.name}: scored", flush=True)


if __name__ == "__main__":
    main()
