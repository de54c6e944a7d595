"""Antennas, occupations, and the mistakes that a surveyor makes."""

from dataclasses import replace

import numpy as np
import pytest
from made_up_antex import antex, entry
from simulated_baseline import CLEAN, distances_m, errors_enu_m, sd_enu_m, solve, xyz_m

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.estimation import solve_baseline
from gnss_huber.jobs.simulate import Stop, broadcast, simulate
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.antex import read_antex
from gnss_huber.settings import Settings

DISC = "DISC            NONE"
CALIBRATIONS = read_antex(
    "made.atx",
    antex(
        entry(
            DISC, {"G01": (8, -5, 90), "G02": (-4, 6, 110)}, lambda az, zenith: zenith * np.cos(np.radians(az)) / 9, 30
        ),
        entry(CLEAN.base.antenna, {"G01": (0, 0, 0), "G02": (0, 0, 0)}),
    ),
)
STOPS = (Stop("A", 0, 600), Stop("B", 660, 900, 40, 10, antenna_height_m=1.2), Stop("C", 960, 1500, -5, 60, 1.8))


@pytest.fixture(scope="module")
def plain():
    run = simulate(CLEAN)
    return run, solve(run, mode="static")


def warned(solution, *words):
    return any(all(word in str(warning) for word in words) for warning in solution.findings)


def test_a_given_antenna_height_replaces_a_wrong_one_in_the_header(plain):
    run = simulate(
        CLEAN, rover=replace(CLEAN.rover, written_height_m=1.7), base=replace(CLEAN.base, written_height_m=1.6)
    )
    wrong, mended = solve(run, mode="static"), solve(run, mode="static", rover_height_m=2.0, base_height_m=1.5)
    np.testing.assert_allclose(xyz_m(mended), xyz_m(plain[1]), rtol=0, atol=1e-4)
    assert (errors_enu_m(wrong, run) - errors_enu_m(mended, run))[0] == pytest.approx((0, 0, 0.4), abs=0.002)


def test_a_calibration_removes_what_the_antenna_adds(plain):
    run = simulate(CLEAN, rover=replace(CLEAN.rover, antenna=DISC, calibration=CALIBRATIONS.find(DISC)))
    calibrated, bare = solve(run, mode="static", calibrations=CALIBRATIONS), solve(run, mode="static")
    np.testing.assert_allclose(xyz_m(calibrated), xyz_m(plain[1]), rtol=0, atol=0.001)
    assert calibrated.summary["rover"]["calibrated"]
    assert warned(calibrated, "Galileo band 7 uses GPS band 2")
    assert errors_enu_m(bare, run)[0, 2] > 0.05
    assert warned(bare, "--antex")
    assert sd_enu_m(bare)[0, 2] > 2 * sd_enu_m(calibrated)[0, 2]


def test_each_occupation_gets_a_point_with_its_name_and_antenna_height():
    run = simulate(replace(CLEAN, stops=STOPS, interval_s=10))
    solution = solve(run, mode="static")
    assert solution.tables["positions"]["point"].astype(str).tolist() == ["A", "B", "C"]
    vectors = solution.summary["vectors"]
    assert [(each["antenna_height_m"], each["epochs"]) for each in vectors] == [(2.0, 60), (1.2, 24), (1.8, 54)]
    assert distances_m(solution, run).max() < 0.05
    assert np.ptp(errors_enu_m(solution, run), axis=0).max() < 0.01  # the stops share their ambiguities
    assert not warned(solution, "moved")


def test_a_stop_and_go_survey_also_solves_as_a_track():
    run = simulate(replace(CLEAN, stops=STOPS, interval_s=10))
    assert distances_m(solve(run), run).max() < 0.07


@pytest.mark.parametrize("moved_m", [0.1, 0.3, 1.0, 50.0])
def test_a_rover_that_moved_in_static_mode_is_warned_of(moved_m, plain):
    run = simulate(replace(CLEAN, stops=(Stop("A", 0, 900), Stop("A", 960, 1500, east_m=moved_m))))
    unmarked = replace(run, rover=replace(run.rover, setups=plain[0].rover.setups))
    assert warned(solve(unmarked, mode="static"), "moved")


def test_a_still_rover_earns_no_warning(plain):
    assert plain[1].findings == ()
    assert not warned(solve(simulate(replace(CLEAN, forest=True, interval_s=10)), mode="static"), "moved")


def test_the_rover_needs_no_header_position(plain):
    run, expected = plain
    for header_xyz_m in None, (6378137.0, 0.0, 0.0):
        solution = solve(replace(run, rover=replace(run.rover, header_xyz_m=header_xyz_m)), mode="static")
        np.testing.assert_allclose(xyz_m(solution), xyz_m(expected), rtol=0, atol=1e-4)


def test_files_that_share_no_time_are_refused_with_both_spans():
    scenario = replace(CLEAN, duration_s=7200)
    run = simulate(scenario, rover=replace(scenario.rover, duration_s=600), base=replace(scenario.base, start_s=6600))
    with pytest.raises(GnssHuberError, match=r"(?s)share no time.*10:00:00.*11:50:00"):
        solve(run)


def test_navigation_data_of_another_day_is_refused_with_both_dates(plain):
    stale = broadcast(replace(CLEAN, start="2024-03-05T10:00:00"))
    with pytest.raises(GnssHuberError) as refusal:
        solve(replace(plain[0], ephemerides=stale))
    assert all(date in str(refusal.value) for date in ("2024-03-05", "2024-03-12"))


def test_a_system_without_navigation_data_is_named(plain):
    solution = solve(replace(plain[0], ephemerides=broadcast(replace(CLEAN, systems="G"))))
    assert solution.summary["systems"] == "G"
    assert warned(solution, "Galileo", "navigation")


def test_a_mistyped_base_is_warned_of_from_tens_of_metres_and_refused_from_kilometres(plain):
    run, _ = plain

    def with_base_off_by(metres):
        base_xyz_m = np.add(run.base_xyz_m, (metres, 0, 0))
        return solve_baseline(run.rover, run.base, Orbits(run.ephemerides), Settings(), base_xyz_m=base_xyz_m)

    assert warned(with_base_off_by(100), "base position")
    with pytest.raises(GnssHuberError, match=r"base position .* 10\.0 km"):
        with_base_off_by(10_000)


def test_a_short_stop_is_as_precise_within_its_file_as_cut_out_alone():
    stops = (Stop("A", 0, 200), Stop("B", 230, 240, 20, 10), Stop("C", 270, 400, -5, 30))
    run = simulate(replace(CLEAN, systems="GEC", interval_s=1, duration_s=400, stops=stops))
    start_ns = run.scenario.start_ns
    within = solve(run, mode="static", fix=True)
    alone = solve(run, mode="static", fix=True, start_ns=start_ns + 230 * 10**9, end_ns=start_ns + 239 * 10**9)
    assert set(within.tables["positions"]["status"]) == set(alone.tables["positions"]["status"]) == {"fixed"}
    assert np.linalg.norm(sd_enu_m(within)[1]) <= np.linalg.norm(sd_enu_m(alone))
    assert (np.abs(errors_enu_m(within, run)) < 4 * sd_enu_m(within)).all()
