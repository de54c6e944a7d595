from dataclasses import replace

import numpy as np
import pytest

from gnss_huber.core.frames import enu_axes, geodetic
from gnss_huber.core.signals import LIGHT_M_S, SYSTEMS, frequency_hz
from gnss_huber.jobs.simulate import Receiver, Scenario, Stop, observe, simulate

CLEAN = Scenario(systems="GE", outliers=0, slips=0)
L1_M, L2_M = (LIGHT_M_S / frequency_hz("G", band) for band in "12")


def row_of(observations, fault):
    series = observations.signals[SYSTEMS[fault["satellite"] // 100], fault["signal"]]
    here = (observations.time_ns[series.epoch] == fault["time_ns"]) & (series.prn == fault["satellite"] % 100)
    return series, np.flatnonzero(here).item()


def test_the_truth_lists_exactly_the_outliers_that_were_planted():
    clean, _ = observe(CLEAN, CLEAN.rover)
    spoiled, truth = observe(CLEAN, replace(CLEAN.rover, outliers=40))
    changed = sum(
        np.sum(getattr(series, column) != getattr(clean.signals[key], column))
        for key, series in spoiled.signals.items()
        for column in ("code_m", "phase_cycles")
    )
    assert changed == len(truth.outliers) == 40
    for outlier in truth.outliers:
        (after, row), (before, _) = row_of(spoiled, outlier), row_of(clean, outlier)
        wavelength_m = LIGHT_M_S / frequency_hz(SYSTEMS[outlier["satellite"] // 100], outlier["signal"][0])
        phase_m = wavelength_m * (after.phase_cycles - before.phase_cycles)
        change_m = phase_m if outlier["kind"] == "phase" else after.code_m - before.code_m
        assert change_m[row] == pytest.approx(outlier["size_m"], abs=0.0011)


def test_an_outliers_sigmas_are_those_of_the_rover_minus_base_noise():
    scenario = replace(CLEAN, systems="G", duration_s=300, interval_s=1, outliers=400)
    run, quiet = simulate(scenario), simulate(replace(scenario, code_sd_m=0.0, outliers=0))
    ratios = []
    for outlier in run.truth.outliers[run.truth.outliers["kind"] == "code"]:
        (noisy, row), (exact, _) = row_of(run.base, outlier), row_of(quiet.base, outlier)
        ratios.append(np.sqrt(2) * (noisy.code_m - exact.code_m)[row] * outlier["sigmas"] / outlier["size_m"])
    assert np.std(ratios) == pytest.approx(1, abs=0.15)


def test_a_slip_lasts_has_no_flag_and_changes_the_true_ambiguity():
    clean, _ = observe(CLEAN, CLEAN.rover)
    slipped, truth = observe(CLEAN, replace(CLEAN.rover, slips=1))
    (slip,) = truth.slips
    (after, row), (before, _) = row_of(slipped, slip), row_of(clean, slip)
    later = (after.prn == after.prn[row]) & (after.epoch >= after.epoch[row])
    np.testing.assert_allclose(after.phase_cycles - before.phase_cycles, slip["cycles"] * later, atol=0.0011)
    assert after.lli[row] == 0
    old, new = (
        truth.ambiguity_cycles(slip["satellite"], slip["signal"], t) for t in truth.time_ns[after.epoch[row] - 1 :][:2]
    )
    assert new - old == slip["cycles"]


def test_double_differences_on_a_zero_baseline_are_the_true_integers():
    run = simulate(CLEAN, rover=Receiver("TWIN"), base=Receiver("BASE"))
    rover, base = run.rover.signals["G", "2W"], run.base.signals["G", "2W"]
    first = np.flatnonzero(rover.epoch == 0)
    start_ns = CLEAN.start_ns
    whole = [
        run.truth.ambiguity_cycles(p, "2W", start_ns) - run.base_truth.ambiguity_cycles(p, "2W", start_ns)
        for p in rover.prn[first]
    ]
    assert np.ptp(rover.phase_cycles[first] - base.phase_cycles[first] - whole) < 0.3


def test_the_ionosphere_differs_more_on_a_longer_baseline():
    def change_m(baseline_m):
        scenario = replace(CLEAN, systems="G", baseline_m=baseline_m, phase_sd_m=0.0)
        run = simulate(scenario)
        prn = run.rover.signals["G", "1C"].prn[1]
        free = [
            (L1_M * t["G", "1C"].phase_cycles - L2_M * t["G", "2W"].phase_cycles)[t["G", "1C"].prn == prn]
            for t in (run.rover.signals, run.base.signals)
        ]
        return np.ptp(free[0] - free[1])

    assert change_m(100) < 0.001 < 0.01 < change_m(50_000) < 0.3


def test_a_forest_has_many_short_flagged_arcs_and_weak_signals():
    scenario = replace(CLEAN, interval_s=5, forest=True)
    run = simulate(scenario)
    assert len(run.truth.arcs) > 3 * len(run.base_truth.arcs)
    flags = sum(series.lli.sum() for series in run.rover.signals.values())
    assert flags == np.sum(run.truth.arcs["time_ns"] > scenario.start_ns)
    rover, base = (np.percentile(each.signals["G", "1C"].cn0_dbhz, 5) for each in (run.rover, run.base))
    assert rover < base - 2


def test_a_flight_keeps_its_speed_and_turns_smoothly_for_an_hour():
    scenario = replace(CLEAN, systems="J", bands=1, speed_m_s=10, duration_s=3600, interval_s=0.5)
    _, truth = observe(scenario, scenario.rover)
    assert np.linalg.norm(np.diff(truth.xyz_m, axis=0), axis=1) / 0.5 == pytest.approx(10, abs=0.02)
    assert np.linalg.norm(np.diff(truth.xyz_m, 2, axis=0), axis=1).max() / 0.25 == pytest.approx(100 / 30, abs=0.05)
    assert np.ptp(truth.xyz_m, axis=0).max() < 400


def test_the_marker_rests_at_each_stop_whatever_the_antenna_height():
    stops = (Stop("A", 0, 300), Stop("B", 600, 900, east_m=40, antenna_height_m=1.2))
    observations, truth = observe(CLEAN, Receiver("R", stops=stops))
    assert [(s.first_epoch, s.marker, s.moving) for s in observations.setups] == [
        (0, "A", False),
        (10, "A", True),
        (20, "B", False),
        (30, "B", True),
    ]
    enu_m = (truth.xyz_m - CLEAN.origin_xyz_m) @ enu_axes(CLEAN.origin_xyz_m).T
    np.testing.assert_allclose(enu_m[:10], 0, atol=1e-4)
    np.testing.assert_allclose(enu_m[20:30], [[40, 0, 0]] * 10, atol=1e-4)


def test_a_long_baseline_follows_the_ellipsoid():
    run = simulate(replace(CLEAN, duration_s=30, baseline_m=200e3, height_difference_m=1000))
    assert geodetic(run.truth.xyz_m[0])[2] == pytest.approx(1600, abs=1e-3)
    assert np.linalg.norm(run.truth.xyz_m[0] - run.base_xyz_m) == pytest.approx(200e3, rel=1e-3)
