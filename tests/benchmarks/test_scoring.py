"""Scores of made-up positions on the equator at longitude zero, where x is up, y east and z north."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.baselines import rtklib, scoreboard
from benchmarks.baselines.cases import Case, load_cases
from benchmarks.baselines.scoring import Positions, score
from benchmarks.processes import cost_of
from gnss_huber.jobs.simulate import Scenario, simulate, write_navigation, write_observations

POINT_M = np.array([6378137.0, 0, 0])
FACTS = {"motion": "static", "reference_xyz_m": POINT_M, "reference_sd_m": 0.03, "fix_tolerance_m": 0.1, "epochs": 5}
STATIC = Case(Path("made-up"), FACTS)


def east_of_point(east_m, gps_s=None, sd_enu_m=(0.04, 0.04, 0.04)):
    count = len(east_m)
    gps_s = np.arange(count) if gps_s is None else np.array(gps_s)
    return Positions(gps_s, POINT_M + np.outer(east_m, [0, 1, 0]), np.tile(sd_enu_m, (count, 1)), np.ones(count, bool))


def test_an_epoch_without_a_position_is_infinitely_wrong():
    scored = score(STATIC, "kinematic", east_of_point([0.01, 0.02, 0.09, 0.3]))
    assert (scored.p50_m, scored.p95_m) == (pytest.approx(0.09), np.inf)
    assert (scored.right_fix, scored.wrong_fix) == (0.6, 0.2)
    assert score(STATIC, "static", east_of_point([])).p50_m == np.inf


@pytest.mark.parametrize(("east_m", "held"), [(0.097, 1), (0.099, 2 / 3)])
def test_the_interval_is_of_each_axis_and_widened_by_the_reference(east_m, held):
    scored = score(STATIC, "static", east_of_point([9, east_m], sd_enu_m=(0.04, 0.001, 0.001)))
    assert (scored.p50_m, scored.covered, scored.z50) == pytest.approx((east_m, held, east_m / 0.05))


def test_a_moving_rover_is_judged_at_the_times_of_its_reference(tmp_path):
    rows = [f"{second},6378137,{second},0" for second in (1, 3, 5)]
    (tmp_path / "reference.csv").write_text("\n".join(["gps_s,x_m,y_m,z_m", *rows]))
    positions = east_of_point([0, 1.02, 2, 3.04, 5], gps_s=[0, 0.987, 2, 3.006, 5.1])
    scored = score(Case(tmp_path, FACTS | {"motion": "moving"}), "kinematic", positions)
    assert (scored.p50_m, scored.p95_m, scored.right_fix) == pytest.approx((0.04, np.inf, 2 / 3))


def test_the_scoreboard_gives_rtklibs_best_without_the_fixes_of_a_setting_that_is_often_wrong(tmp_path, monkeypatch):
    runs = {
        "bold": {"p50_m": 0.011, "p95_m": 0.9, "right_fix": 0.9, "wrong_fix": 0.1},
        "careful": {"p50_m": 0.2, "p95_m": 0.3, "right_fix": 0.5, "wrong_fix": 0.002},
    }
    monkeypatch.setattr(scoreboard, "process", lambda *_: (east_of_point([0.02] * 4 + [0.5]), None))
    cases = [Case(tmp_path / "a", FACTS)]
    assert list(scoreboard.table(cases, fix=False))[2] == "| a | 0.020 | 0.500 | 0.500 | 93 % |"
    (tmp_path / "a").mkdir()
    (tmp_path / "a/peers.json").write_text(json.dumps({"kinematic-fix": runs, "static-fix": runs}))
    lines = list(scoreboard.table(cases, fix=True))
    assert lines[2] == "| a | 0.020 (0.011) | 0.500 (0.300) | 80 % (50 %) | 20.0 % (0.2 %) | 0.500 (0.011) | 93 % |"
    assert lines[-1] == "Of 1 static solutions, 0 are fixed rightly and 1 wrongly."


@pytest.mark.skipif(not shutil.which(rtklib.PROGRAM), reason="RTKLIB is not installed")
def test_rnx2rtkp_finds_a_simulated_rover(tmp_path):
    run = simulate(Scenario(systems="GE", outliers=0, slips=0))
    write_observations(tmp_path / "rover.obs", run.rover)
    write_observations(tmp_path / "base.obs", run.base)
    write_navigation(tmp_path / "brdc.nav", run.ephemerides)
    facts = {"base_xyz_m": run.base_xyz_m, "reference_xyz_m": run.truth.xyz_m[0], "obstructed": False}
    facts["rover_antenna_height_m"] = run.rover.setups[0].offset_enu_m[2]
    facts["base_antenna_height_m"] = run.base.setups[0].offset_enu_m[2]
    case = Case(tmp_path, FACTS | facts)
    positions = rtklib.solve(tmp_path, rtklib.configuration(case, "static", fixing="continuous"))
    assert positions.gps_s[-1] == pytest.approx(run.truth.time_ns[-1] / 1e9, rel=0, abs=0.01)
    assert score(case, "static", positions).right_fix == 1


def test_an_empty_folder_points_to_the_download(tmp_path):
    with pytest.raises(SystemExit, match=r"benchmarks\.baselines\.download"):
        load_cases(tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="costs are measured on POSIX only")
def test_a_command_that_fails_is_quoted(tmp_path):
    with pytest.raises(SystemExit, match=r"status 1\nno orbits"):
        cost_of([sys.executable, "-c", "raise SystemExit('no ' + 'orbits')"], tmp_path)
