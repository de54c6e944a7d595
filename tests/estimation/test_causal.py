"""The causal estimator on simulations, as `live` feeds it and as `process --forward` runs it."""

from dataclasses import replace

import numpy as np
import pytest
from simulated_baseline import CLEAN, distances_m, keeping, solve, xyz_m

from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.causal import MAX_BASE_AGE_S, CausalEstimator
from gnss_huber.jobs.simulate import Receiver, Stop, observe, simulate
from gnss_huber.physics.orbits import Orbits
from gnss_huber.settings import Settings

FLIGHT = replace(CLEAN, duration_s=40, interval_s=1, speed_m_s=8, baseline_m=900)
SLOW = replace(CLEAN, duration_s=300, interval_s=10, baseline_m=900)


def epoch_of(observations, k):
    own = keeping(observations, lambda _, series: series.epoch == k)
    signals = {key: replace(series, epoch=0 * series.epoch) for key, series in own.signals.items()}
    return replace(own, time_ns=own.time_ns[k : k + 1], power_failure=own.power_failure[k : k + 1], signals=signals)


def stream(run, base_at=None, each_epoch=lambda estimator: None, **settings):
    """The positions of the rover's epochs. `base_at(k)` gives the epochs and markers that arrive before each."""
    estimator, positions = CausalEstimator(Settings(fix=True, **settings)), []
    estimator.orbits = Orbits(run.ephemerides)
    for k in range(len(run.rover.time_ns)):
        for epoch, marker_m in base_at(k) if base_at else [(epoch_of(run.base, k), run.base_xyz_m)]:
            estimator.add_base(epoch, marker_m)
        each_epoch(estimator)
        positions.append(estimator.update(epoch_of(run.rover, k)))
    return positions


def errors_m(positions, run):
    return np.linalg.norm([each.xyz_m for each in positions] - run.truth.xyz_m, axis=1)


def statuses(positions):
    return np.array([each.status for each in positions])


def test_a_flight_with_outliers_and_slips_is_fixed_and_files_give_the_same_as_streams():
    run = simulate(replace(FLIGHT, outliers=8, slips=3))
    positions, solution = stream(run), solve(run, forward=True, fix=True)
    assert (statuses(positions)[3:] == "fixed").all()
    assert errors_m(positions, run)[3:].max() < 0.04
    assert any(each.flagged for each in positions)
    assert np.abs(xyz_m(solution) - [each.xyz_m for each in positions]).max() < 1e-3
    assert solution.tables["positions"]["status"].tolist() == statuses(positions).tolist()


def test_later_epochs_move_no_earlier_position():
    run = simulate(replace(FLIGHT, forest=True, outliers=8, slips=3))
    whole = solve(run, forward=True, fix=True)
    cut = solve(run, forward=True, fix=True, end_ns=int(run.rover.time_ns[24]))
    assert np.abs(xyz_m(cut) - xyz_m(whole)[:25]).max() < 1e-5


def test_without_a_base_positions_are_single_and_they_fix_again_when_it_is_back():
    run = simulate(SLOW)
    positions = stream(run, lambda k: [(epoch_of(run.base, k), run.base_xyz_m)] * (2 <= k < 10 or k >= 20))
    status, age_s = statuses(positions), np.array([each.age_s for each in positions])
    assert np.array_equal(np.isin(status, ("single", "bridged")), ~(age_s <= MAX_BASE_AGE_S))
    assert np.isnan(age_s[:2]).all() and (status[:2] == "single").all()
    assert age_s[19] == pytest.approx(100, abs=0.01)
    assert (status[[9, 10, 22, -1]] == "fixed").all()
    sd_m = np.array([np.trace(each.covariance_m2) ** 0.5 for each in positions])
    assert sd_m[15] > 2 * sd_m[9]
    assert (errors_m(positions, run) < 3 * sd_m).all()


def test_a_base_that_changes_for_another_leaves_no_wrong_fix():
    run = simulate(SLOW)
    other, truth = observe(SLOW, Receiver("VRS", east_m=700, north_m=-300))
    bases = [(run.base, run.base_xyz_m), (other, truth.xyz_m[0])]
    positions = stream(run, lambda k: [(epoch_of(bases[k >= 15][0], k), bases[k >= 15][1])])
    fixed = statuses(positions) == "fixed"
    assert fixed[14] and fixed[18:].all()
    assert errors_m(positions, run)[fixed].max() < 0.04


def test_epochs_of_the_base_that_come_early_or_twice_change_nothing():
    run = simulate(replace(SLOW, duration_s=100))
    disorder = stream(
        run, lambda k: [(epoch_of(run.base, np.clip(j, 0, 9)), run.base_xyz_m) for j in (k + 2, k - 1, k)]
    )
    assert np.abs(errors_m(disorder, run) - errors_m(stream(run), run)).max() < 1e-6


def test_a_base_that_sends_its_systems_in_turn_serves_with_all_of_them():
    run = simulate(replace(FLIGHT, duration_s=15))
    base = keeping(run.base, lambda system, series: series.epoch % 2 == (system == "G"))
    positions, plain = stream(replace(run, base=base)), stream(run)
    assert [each.satellites for each in positions[1:]] == [each.satellites for each in plain[1:]]
    assert (statuses(positions)[3:] == "fixed").all()
    assert errors_m(positions, run)[3:].max() < 0.04


def test_new_orbits_between_the_bases_epoch_and_the_rovers_break_nothing():
    run = simulate(replace(FLIGHT, duration_s=8))

    def renew(estimator):
        kepler = run.ephemerides.kepler.copy()
        kepler["af0"] += np.random.default_rng(estimator.recursion.arcs.count).normal(0, 1e-8, len(kepler))  # 3 m
        estimator.orbits = Orbits(replace(run.ephemerides, kepler=kepler))

    assert np.abs(errors_m(stream(run, each_epoch=renew), run) - errors_m(stream(run), run)).max() < 1e-3


def test_no_orbits_a_repeated_epoch_and_an_empty_one_give_no_position_and_a_wrong_date_is_outlived():
    run, estimator = simulate(replace(SLOW, duration_s=40)), CausalEstimator(Settings())
    assert estimator.update(epoch_of(run.rover, 0)) is None
    estimator.orbits = Orbits(run.ephemerides)
    estimator.add_base(run.base, run.base_xyz_m)
    assert estimator.update(epoch_of(run.rover, 0)).status == "float"
    assert estimator.update(epoch_of(run.rover, 0)) is None
    assert (
        estimator.update(replace(epoch_of(run.rover, 1), signals={}, time_ns=run.rover.time_ns[:1] + 30 * SECOND_NS))
        is None
    )
    assert estimator.update(replace(epoch_of(run.rover, 1), time_ns=run.rover.time_ns[:1] + 10**6 * SECOND_NS)) is None
    estimator.add_base(run.base, run.base_xyz_m)
    assert estimator.update(epoch_of(run.rover, 2)).status == "float"


def test_a_live_rover_at_rest_is_averaged_until_it_moves():
    run = simulate(replace(SLOW, stops=(Stop("A", 0, 100), Stop("B", 160, 290, east_m=30))))
    resting, free = stream(run, mode="static"), stream(run)
    assert np.trace(resting[9].covariance_m2) < np.trace(free[9].covariance_m2)
    assert errors_m(resting, run)[3:].max() < 0.04


def test_stops_get_one_position_each_with_their_tables():
    stops = Stop("A", 0, 100), Stop("B", 160, 290, east_m=30)
    run = simulate(replace(SLOW, stops=stops))
    solution = solve(run, forward=True, fix=True, mode="static")
    positions, ambiguities, history = (solution.tables[name] for name in ("positions", "ambiguities", "history"))
    assert positions["point"].tolist() == ["A", "B"]
    assert positions["status"].tolist() == ["fixed"] * 2
    assert distances_m(solution, run).max() < 0.015
    assert set(solution.tables["convergence"]["position"]) == {0, 1}
    assert np.nanmax(np.abs(ambiguities["cycles"] - ambiguities["fixed_cycles"]) / ambiguities["sd_cycles"]) < 3
    whole = solve(run, fix=True, mode="static").tables["ambiguities"]
    assert np.array_equal(ambiguities["fixed_cycles"], whole["fixed_cycles"], equal_nan=True)
    assert set(history["ambiguity"]) == set(range(len(ambiguities["cycles"])))
    counts = solution.summary["measurements"]["rover"]
    assert counts["read"] == counts["used"] + sum(counts["dropped"].values())


def test_a_rover_at_rest_outlasts_a_gap_of_the_base_and_sparse_epochs_keep_their_arcs():
    scenario = replace(SLOW, duration_s=1800, interval_s=120)
    run = simulate(scenario, base=replace(scenario.base, gaps_s=((1150, 1400),)))
    solution = solve(run, forward=True, mode="static", loss="ls")
    assert solution.summary["epochs"]["solved"] == 13
    assert solution.tables["ambiguities"]["epochs"].max() >= 8
    assert distances_m(solution, run).max() < 0.05


def test_a_window_does_not_widen_as_arcs_come_and_go():
    run, widths = simulate(replace(SLOW, duration_s=900, forest=True, slips=20)), []
    stream(run, each_epoch=lambda estimator: widths.append(len(estimator.recursion.window.held)))
    assert max(widths[45:]) < 1.5 * max(widths[:20])
