"""Outliers, slips and the other things that receivers do."""

from dataclasses import replace

import numpy as np
import pytest
from simulated_baseline import CLEAN, distances_m, errors_enu_m, keeping, rms, sd_enu_m, solve, tags_ns, xyz_m

from gnss_huber.core.signals import satellite_name
from gnss_huber.jobs.simulate import simulate


def keys(run, table, time_column, *columns, rows=slice(None)):
    texts = (table[column][rows].astype(str).tolist() for column in columns)
    return set(zip(tags_ns(table[time_column][rows], run).tolist(), *texts, strict=True))


def planted(faults, *columns):
    return {(int(row["time_ns"]), satellite_name(row["satellite"]), *(str(row[c]) for c in columns)) for row in faults}


@pytest.mark.parametrize("mode", ["kinematic", "static"])
@pytest.mark.parametrize(
    "conditions",
    [
        {"outlier_sigmas": (10, 10)},
        {"outlier_sigmas": (10, 1000)},
        {"outlier_sigmas": (10, 12), "systems": "GRECJ", "interval_s": 1, "duration_s": 150},
        {"outlier_sigmas": (10, 12), "baseline_m": 20e3},
        {"outlier_sigmas": (10, 12), "bands": 1, "duration_s": 6000},
    ],
    ids=["10 sigma", "to 1000 sigma", "1 Hz", "20 km", "one band"],
)
def test_outliers_of_ten_sigma_are_flagged_on_the_right_satellite_and_clean_measurements_are_not(mode, conditions):
    run = simulate(replace(CLEAN, **({"duration_s": 3600, "outliers": 100} | conditions)))
    table = solve(run, mode=mode).tables["measurements"]
    flagged = keys(run, table, "time_gpst", "satellite", "signal", "kind", rows=table["outlier"])
    truth = planted(run.truth.outliers, "signal", "kind")
    assert len(flagged & truth) >= 0.95 * len(truth) == 95
    assert len(flagged - truth) <= 0.005 * (len(table["outlier"]) - len(truth))


def test_robust_losses_keep_the_accuracy_that_least_squares_loses():
    run = simulate(replace(CLEAN, outliers=150, outlier_sigmas=(10, 20)))
    scatter = {
        loss: rms(errors_enu_m(solve(run, loss=loss), run).std(axis=0)) for loss in ("huber", "redescending", "ls")
    }
    assert max(scatter["huber"], scatter["redescending"]) < 0.6 * scatter["ls"]


@pytest.mark.parametrize("bands", [1, 2])
@pytest.mark.parametrize("speed_m_s", [0, 10])
def test_each_unflagged_slip_begins_an_arc_and_no_spike_does(bands, speed_m_s):
    scenario = replace(CLEAN, bands=bands, speed_m_s=speed_m_s, interval_s=10, slips=12, outliers=20)
    run = simulate(scenario)
    solution = solve(run)
    table = solution.tables["ambiguities"]
    starts = keys(run, table, "start_gpst", "satellite", "signal")
    starts |= keys(run, table, "reference_start_gpst", "reference_satellite", "signal")
    assert planted(run.truth.slips, "signal") <= starts
    assert not planted(run.truth.outliers, "signal") & starts
    assert np.median(distances_m(solution, run)) < 0.06


def test_slips_and_outliers_at_the_base_are_survived_too():
    run = simulate(CLEAN, base=replace(CLEAN.base, slips=6, outliers=20))
    spoiled, clean = solve(run), solve(simulate(CLEAN))
    assert rms((xyz_m(spoiled) - xyz_m(clean)) / np.linalg.norm(sd_enu_m(clean), axis=1, keepdims=True)) < 0.5


def test_huber_beats_least_squares_in_a_forest():
    runs = [simulate(replace(CLEAN, forest=True, interval_s=20, outliers=100, seed=seed)) for seed in range(3)]
    huber, ls = (np.mean([rms(distances_m(solve(run, loss=loss), run)) for run in runs]) for loss in ("huber", "ls"))
    assert huber < min(0.15, ls)


@pytest.mark.parametrize("base_interval_s", [None, 30])
def test_clock_jumps_of_either_receiver_change_nothing(base_interval_s):
    scenario = replace(CLEAN, interval_s=10, base_interval_s=base_interval_s)
    steady = solve(simulate(scenario))
    rover, base = replace(scenario.rover, clock_jumps=3), replace(scenario.base, clock_jumps=4)
    jumping = solve(simulate(scenario, rover=rover, base=base))
    assert len(jumping.tables["ambiguities"]["cycles"]) == len(steady.tables["ambiguities"]["cycles"])
    np.testing.assert_allclose(xyz_m(jumping), xyz_m(steady), rtol=0, atol=0.002)


def test_a_base_at_30_s_serves_every_epoch_of_a_flight():
    run = simulate(replace(CLEAN, speed_m_s=10, duration_s=900, interval_s=2, base_interval_s=30))
    solution = solve(run)
    assert solution.summary["epochs"]["float"] == 450
    assert 14 <= solution.tables["positions"]["age_s"].max() <= 15
    assert np.median(distances_m(solution, run)) < 0.05
    assert rms(errors_enu_m(solution, run) / sd_enu_m(solution)) < 2.5


def test_a_slow_base_is_never_interpolated_across_its_slips():
    scenario = replace(CLEAN, interval_s=5, base_interval_s=30)
    run = simulate(scenario, base=replace(scenario.base, slips=8))
    errors_m = errors_enu_m(solve(run), run)
    assert np.abs(errors_m - np.median(errors_m, axis=0)).max() < 0.04


def test_a_short_gap_of_the_base_is_bridged_and_a_long_one_is_counted():
    scenario = replace(CLEAN, interval_s=5, duration_s=2400)
    run = simulate(scenario, base=replace(scenario.base, gaps_s=((200, 220), (900, 1800))))
    solution = solve(run)
    solved_s = (tags_ns(solution.tables["positions"]["time_gpst"], run) - scenario.start_ns) / 1e9
    assert {200, 205, 210, 215} <= set(solved_s)
    assert not ((solved_s > 1200) & (solved_s < 1500)).any()
    assert sum(solution.summary["epochs"]["dropped"].values()) == 480 - len(solved_s)
    bridged = solution.tables["positions"]["status"] == "bridged"
    assert set(solved_s[bridged]) == {*range(900, 1020, 5), *range(1680, 1800, 5)}
    assert distances_m(solution, run)[~bridged].max() < 0.1
    assert (np.abs(errors_enu_m(solution, run)) < 3 * sd_enu_m(solution))[bridged].all()


def test_time_tags_off_the_bases_are_modelled_at_their_own_time():
    scenario = replace(CLEAN, interval_s=5)
    run = simulate(scenario, rover=replace(scenario.rover, start_s=0.4371))
    assert np.median(distances_m(solve(run), run)) < 0.03


@pytest.mark.parametrize("mode", ["kinematic", "static"])
def test_a_rover_without_phase_gets_code_positions(mode):
    run = simulate(CLEAN, rover=replace(CLEAN.rover, code_only=True))
    solution = solve(run, mode=mode)
    assert set(solution.tables["positions"]["status"].astype(str)) == {"code"}
    assert np.median(distances_m(solution, run)) < 1.0
    assert rms(errors_enu_m(solution, run) / sd_enu_m(solution)) < 2.5


def test_epochs_with_too_few_satellites_are_counted_with_that_reason():
    run = simulate(replace(CLEAN, systems="G"))
    three = np.unique(run.rover.signals["G", "1C"].prn)[1:4]
    rover = keeping(run.rover, lambda _, track: (track.epoch // 5 != 4) | np.isin(track.prn, three))
    epochs = solve(replace(run, rover=rover)).summary["epochs"]
    ((reason, count),) = epochs["dropped"].items()
    assert (epochs["read"], epochs["solved"], count) == (50, 45, 5)
    assert "satellites" in reason


@pytest.mark.parametrize("settings", [{}, {"mode": "static", "systems": "GC", "exclude": ("C01",), "interval_s": 60}])
def test_every_epoch_and_value_that_was_read_is_used_or_dropped_for_a_reason(settings):
    scenario = replace(CLEAN, systems="GRECJ", forest=True, outliers=10, slips=3)
    run = simulate(scenario, base=replace(scenario.base, gaps_s=((600, 1200),)))
    solution = solve(run, **settings)
    epochs, counts = solution.summary["epochs"], solution.summary["measurements"]
    assert epochs["read"] == epochs["solved"] + sum(epochs["dropped"].values()) == 50
    assert epochs["solved"] == epochs["fixed"] + epochs["float"] + epochs["code"] + epochs["bridged"]
    for role, observations in ("rover", run.rover), ("base", run.base):
        values = 2 * sum(len(track.epoch) for track in observations.signals.values())
        assert counts[role]["read"] == counts[role]["used"] + sum(counts[role]["dropped"].values()) == values
        assert min(counts[role]["dropped"].values()) > 0
    assert counts["differences"] + counts["doppler"] == len(solution.tables["measurements"]["outlier"])
    assert counts["outliers"] == solution.tables["measurements"]["outlier"].sum()
    assert counts["outliers"] == solution.tables["positions"]["outliers"].sum()
