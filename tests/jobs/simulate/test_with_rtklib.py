"""An independent program solves the files to the truth, so the simulator and our model cannot share a mistake."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from made_up_antex import antex, entry

from gnss_huber.jobs.simulate import Scenario, simulate, write
from gnss_huber.readers.antex import read_antex

pytestmark = pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="rnx2rtkp (RTKLIB) is not installed")

NAVSYS = {"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}
CLEAN = Scenario(baseline_m=1000, outliers=0, slips=0)


def rtklib_errors_m(run, folder, **options):
    """The distance from the truth at each epoch, and RTKLIB's quality: 1 fixed, 2 float, 5 single."""
    write(run, folder)
    config = {
        "pos1-posmode": "kinematic",
        "pos1-frequency": "l1+l2",
        "pos1-elmask": 10,
        "pos1-ionoopt": "off",
        "pos1-tropopt": "saas",
        "pos1-navsys": sum(NAVSYS[system] for system in run.scenario.systems),
        "pos2-gloarmode": "on",
        "out-solformat": "xyz",
        "out-outhead": "off",
        "ant1-antdelu": run.rover.setups[0].offset_enu_m[2],
        "ant2-postype": "rinexhead",  # which brings the base's antenna height with it
    } | {key.replace("_", "-", 1): value for key, value in options.items()}
    (folder / "rtklib.conf").write_text("".join(f"{key}={value}\n" for key, value in config.items()))
    command = ["rnx2rtkp", "-k", "rtklib.conf", "-o", "rtklib.pos", "rover.obs", "base.obs", "brdc.nav"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    rows = np.loadtxt(folder / "rtklib.pos", comments="%", usecols=(2, 3, 4, 5))
    assert len(rows) == len(run.truth.xyz_m)
    return np.linalg.norm(rows[:, :3] - run.truth.xyz_m, axis=1), rows[:, 3]


@pytest.mark.parametrize("systems", ["G", "R", "E", "C", "GJ", "GRECJ"])
def test_rtklib_fixes_a_still_rover_at_the_truth(systems, tmp_path):
    error_m, quality = rtklib_errors_m(simulate(replace(CLEAN, systems=systems)), tmp_path)
    assert np.mean(quality == 1) >= 0.9
    assert np.median(error_m) < 0.015


@pytest.mark.parametrize("systems", ["G", "R", "E", "C", "GJ"])
def test_rtklibs_standalone_position_is_the_truth_so_orbits_and_clocks_are_right_undifferenced(systems, tmp_path):
    """Differences would hide an error of an orbit, of a satellite's clock or of a time scale."""
    scenario = replace(CLEAN, systems=systems, ionosphere=0, code_sd_m=0.001)
    run = simulate(scenario, rover=replace(scenario.rover, antenna_height_m=0))
    error_m, _ = rtklib_errors_m(run, tmp_path, pos1_posmode="single", pos1_elmask=15)
    assert np.median(error_m) < 0.3


def test_rtklib_follows_a_flight_through_its_turns_and_clock_jumps(tmp_path):
    scenario = replace(CLEAN, systems="GE", speed_m_s=10, duration_s=70, interval_s=0.5, clock_jumps=2)
    error_m, quality = rtklib_errors_m(simulate(scenario), tmp_path)
    assert np.mean(quality == 1) > 0.9
    assert np.percentile(error_m, 90) < 0.025


def test_rtklib_applies_an_antenna_calibration_as_the_simulator_does(tmp_path):
    name = "DISC            NONE"
    data = antex(entry(name, {"G01": (30, -20, 90), "G02": (30, -20, 70)}, lambda azimuth, zenith: zenith / 3))
    (tmp_path / "made.atx").write_bytes(data)
    scenario = replace(CLEAN, systems="G", baseline_m=100)
    run = simulate(scenario, rover=replace(scenario.rover, antenna=name, calibration=read_antex("", data).find(name)))
    options = {"file_rcvantfile": "made.atx", "ant1_anttype": name, "pos1_posopt2": "on"}
    assert np.median(rtklib_errors_m(run, tmp_path, **options)[0]) < 0.01
    assert np.median(rtklib_errors_m(run, tmp_path)[0]) > 0.08
