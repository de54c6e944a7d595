"""A simulated day at 1 Hz with four systems and two bands, solved by gnss-huber and by rnx2rtkp."""

import argparse
import subprocess
from pathlib import Path

import numpy as np
from processes import cost_of

SIMULATE = ["--duration", "24h", "--interval", "1", "--systems", "GREC", "--outliers", "2000", "--slips", "200"]
RTKLIB = {
    "pos1-posmode": "kinematic",
    "pos1-soltype": "combined",
    "pos1-frequency": "l1+l2",
    "pos1-navsys": "45",
    "pos1-elmask": "15",
    "pos1-ionoopt": "brdc",
    "pos1-tropopt": "saas",
    "pos2-armode": "off",
    "ant2-postype": "rinexhead",
}


def xyz_m(path: Path) -> np.ndarray:
    table = np.genfromtxt(path, delimiter=",", names=True, usecols=("x_m", "y_m", "z_m"))
    return np.column_stack([table[name] for name in table.dtype.names])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="1.5 GB of room; the day is simulated unless it is there")
    parser.add_argument("--only", choices=("gnss-huber", "rnx2rtkp"))
    arguments = parser.parse_args()
    folder = arguments.folder
    if not (folder / "rover.obs").exists():
        subprocess.run(["gnss-huber", "simulate", str(folder), *SIMULATE], check=True)
    if arguments.only != "rnx2rtkp":
        cost = cost_of(["gnss-huber", "process", "rover.obs", "base.obs"], folder)
        error_m = np.linalg.norm(
            xyz_m(folder / "results/positions.csv") - xyz_m(folder / "truth_positions.csv"), axis=1
        )
        report_mb = (folder / "results/report.html").stat().st_size / 1e6
        print(f"gnss-huber: {cost}; median error {np.median(error_m):.4f} m; report {report_mb:.1f} MB")
    if arguments.only != "gnss-huber":
        (folder / "rtklib.conf").write_text("".join(f"{key}={value}\n" for key, value in RTKLIB.items()))
        cost = cost_of(
            ["rnx2rtkp", "-k", "rtklib.conf", "-o", "rtklib.pos", "rover.obs", "base.obs", "brdc.nav"], folder
        )
        epochs = sum(not line.startswith("%") for line in (folder / "rtklib.pos").read_text().splitlines())
        print(f"rnx2rtkp: {cost}; {epochs} epochs")


if __name__ == "__main__":
    main()
