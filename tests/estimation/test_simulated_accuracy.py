"""Positions reach the truth, and their standard deviations tell how closely."""

from dataclasses import replace

import numpy as np
import pytest
from simulated_baseline import CLEAN, distances_m, errors_enu_m, rms, sd_enu_m, solve, tags_ns, xyz_m

from gnss_huber.core.signals import satellite_number
from gnss_huber.jobs.simulate import precise_orbit, simulate


def assert_reaches_the_truth(solution, run, within_m):
    errors_m = errors_enu_m(solution, run)
    assert np.median(np.linalg.norm(errors_m, axis=1)) < within_m
    assert rms(errors_m / sd_enu_m(solution)) < 2.5


@pytest.mark.parametrize(("mode", "within_m"), [("kinematic", 0.03), ("static", 0.015)])
def test_a_still_rover_is_found_through_outliers_and_slips(mode, within_m):
    run = simulate(replace(CLEAN, systems="GRECJ", duration_s=3000, interval_s=60, outliers=8, slips=3))
    solution = solve(run, mode=mode)
    assert_reaches_the_truth(solution, run, within_m)
    assert solution.tables["positions"]["status"].astype(str).tolist() == ["float"] * (50 if mode == "kinematic" else 1)


@pytest.mark.parametrize(("duration_s", "interval_s", "within_m"), [(600, 2, 0.06), (60, 0.2, 0.15)])
def test_a_flight_is_followed_through_its_turns_with_the_precision_of_phase(duration_s, interval_s, within_m):
    run = simulate(replace(CLEAN, speed_m_s=10, duration_s=duration_s, interval_s=interval_s))
    solution = solve(run)
    assert_reaches_the_truth(solution, run, within_m)
    assert errors_enu_m(solution, run).std(axis=0).max() < 0.015


def test_on_clean_data_at_1_hz_huber_costs_little_against_least_squares():
    runs = [simulate(replace(CLEAN, duration_s=60, interval_s=1, seed=seed)) for seed in range(4)]
    huber, ls = (rms([distances_m(solve(run, loss=loss), run) for run in runs]) for loss in ("huber", "ls"))
    assert huber < 1.3 * ls


@pytest.mark.parametrize("mode", ["kinematic", "static"])
@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"multipath": 1.5, "interval_s": 15, "duration_s": 900},
        # These two have errors as slow and as large as the real baselines show, which the model must assume.
        {"forest": True, "interval_s": 20, "multipath": 1, "correlation_s": 350},
        {"baseline_m": 30e3, "multipath": 1.5, "orbit_error_m": 4, "ionosphere": 2, "weather": 2},
    ],
    ids=["white", "multipath", "forest", "30km"],
)
def test_standard_deviations_match_the_errors_over_many_sessions(mode, conditions):
    runs = [simulate(replace(CLEAN, seed=seed, **conditions)) for seed in range(8)]
    solutions = [solve(run, mode=mode) for run in runs]
    z = np.concatenate([errors_enu_m(each, run) / sd_enu_m(each) for each, run in zip(solutions, runs, strict=True)])
    # A long line's priors also allow for gradients of the troposphere, which the simulator lacks.
    assert (0.35 if "baseline_m" in conditions else 0.5) < rms(z) < 1.5


@pytest.mark.parametrize("mode", ["kinematic", "static"])
def test_the_same_multipath_at_1_s_and_at_30_s_gets_similar_standard_deviations(mode):
    run = simulate(replace(CLEAN, systems="G", interval_s=1, multipath=3))
    fast, slow = (np.median(sd_enu_m(solve(run, mode=mode, interval_s=step)), axis=0) for step in (1, 30))
    np.testing.assert_allclose(np.log(fast / slow), 0, atol=np.log(1.5))


@pytest.mark.parametrize("systems", ["G", "R", "E", "C", "GJ"])
def test_each_system_solves_alone(systems):
    run = simulate(replace(CLEAN, systems="GRECJ", duration_s=4800, interval_s=60))
    solution = solve(run, mode="static", systems=systems)
    assert solution.summary["systems"] == systems
    assert_reaches_the_truth(solution, run, 0.04)


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("mode", ["kinematic", "static"])
def test_one_band_or_three_solve(bands, mode):
    run = simulate(replace(CLEAN, bands=bands, slips=2, outliers=5))
    assert_reaches_the_truth(solve(run, mode=mode), run, 0.05)


@pytest.mark.parametrize(("mode", "within_m"), [("kinematic", 0.06), ("static", 0.03)])
def test_a_line_of_200_km(mode, within_m):
    run = simulate(replace(CLEAN, baseline_m=200e3, duration_s=4 * 3600, interval_s=60))
    assert_reaches_the_truth(solve(run, mode=mode), run, within_m)


def test_a_height_difference_of_1000_m():
    run = simulate(replace(CLEAN, baseline_m=3000, height_difference_m=1000, duration_s=3600))
    assert_reaches_the_truth(solve(run, mode="static"), run, 0.015)


@pytest.mark.parametrize("mode", ["kinematic", "static"])
@pytest.mark.parametrize(("duration_s", "within_m"), [(60, 0.25), (1, 1.5)])
def test_a_session_of_one_minute_or_one_epoch(mode, duration_s, within_m):
    run = simulate(replace(CLEAN, duration_s=duration_s, interval_s=1))
    assert_reaches_the_truth(solve(run, mode=mode), run, within_m)


@pytest.mark.parametrize("place", [(-33.9, -70.7, 500.0), (89.9, 179.99, 0.0), (0.0, 179.995, -30.0)])
def test_anywhere_on_earth_and_across_the_end_of_a_week(place):
    run = simulate(replace(CLEAN, origin=place, start="2024-03-16T23:50:00", systems="GRE"))
    assert_reaches_the_truth(solve(run, mode="static"), run, 0.03)


def test_precise_orbits_mend_what_poor_broadcast_ones_spoil():
    scenario = replace(CLEAN, baseline_m=100e3, duration_s=7200, interval_s=120, orbit_error_m=50)
    run = simulate(scenario)
    poor, mended = solve(run, mode="static"), solve(run, mode="static", precise=[precise_orbit(scenario)])
    assert (poor.summary["orbits"]["precise_share"], mended.summary["orbits"]["precise_share"]) == (0, 1)
    exact = solve(simulate(replace(scenario, orbit_error_m=0)), mode="static", precise=[precise_orbit(scenario)])
    assert np.linalg.norm(xyz_m(mended) - xyz_m(exact)) < 0.001
    assert_reaches_the_truth(mended, run, 0.03)
    assert np.linalg.norm(xyz_m(poor) - xyz_m(exact)) > 0.05


def test_float_ambiguities_lie_about_the_true_integers():
    run = simulate(replace(CLEAN, slips=3))
    table = solve(run).tables["ambiguities"]

    def between_receivers(row, satellite, start):
        key = (satellite_number(table[satellite].astype(str)[row]), table["signal"].astype(str)[row])
        time_ns = tags_ns(table[start][row], run)
        return run.truth.ambiguity_cycles(*key, time_ns) - run.base_truth.ambiguity_cycles(*key, time_ns)

    whole = [
        between_receivers(row, "satellite", "start_gpst")
        - between_receivers(row, "reference_satellite", "reference_start_gpst")
        for row in range(len(table["cycles"]))
    ]
    assert np.median(np.abs(table["cycles"] - whole)) < 0.15
    assert rms((table["cycles"] - whole) / table["sd_cycles"]) < 2


def test_forward_estimates_converge_on_the_whole_session_ones():
    run = simulate(CLEAN)
    forward, whole = solve(run, forward=True), solve(run)
    assert np.linalg.norm(xyz_m(forward)[-1] - xyz_m(whole)[-1]) < 0.005
    assert (sd_enu_m(forward)[0] > 5 * sd_enu_m(whole)[0]).all()
    assert rms(errors_enu_m(forward, run) / sd_enu_m(forward)) < 2.5
