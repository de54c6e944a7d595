"""Doppler, bridging and the repair of breaks, on simulated rovers that move."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from simulated_baseline import CLEAN, distances_m, errors_enu_m, keeping, sd_enu_m, solve

from gnss_huber import GnssHuberError
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK
from gnss_huber.jobs.simulate import simulate
from gnss_huber.jobs.simulate.motion import antenna_enu_m
from gnss_huber.model.motion import odometry

FLIGHT = replace(CLEAN, speed_m_s=18, interval_s=1, duration_s=60)  # turns of 1.1 g
DRIVE = replace(CLEAN, speed_m_s=10, interval_s=1, duration_s=130, canyon=True)
simulated = cache(simulate)


def edited(run, **changes):
    """The rover with `changes[column](key, series)` in place of each of these columns."""
    signals = {
        key: replace(series, **{column: change(key, series) for column, change in changes.items()})
        for key, series in run.rover.signals.items()
    }
    return replace(run, rover=replace(run.rover, signals=signals))


def without_doppler(run):
    return edited(run, doppler_hz=lambda _, series: series.doppler_hz * np.nan)


def slipped(run, epoch, largest, seed=0):
    """From this epoch on, every phase has another whole count and no flag."""
    random = np.random.default_rng(seed)

    def counts(_, series):
        return series.phase_cycles + (series.epoch >= epoch) * random.integers(-largest, largest + 1, 100)[series.prn]

    return edited(run, phase_cycles=counts)


def status(solution):
    return solution.tables["positions"]["status"]


def is_honest(solution, run):
    return (np.abs(errors_enu_m(solution, run)) < 4 * sd_enu_m(solution) + 0.01).all()


@pytest.mark.parametrize("interval_s", [1, 0.1])
def test_sharp_turns_are_not_rounded_off(interval_s):
    run = simulated(replace(FLIGHT, interval_s=interval_s, duration_s=30))
    moving, free = (solve(run, fix=True, motion=motion) for motion in (True, False))
    assert (status(moving) == "fixed").all()
    assert distances_m(moving, run).max() <= distances_m(free, run).max() + 1e-4 < 0.04


@pytest.mark.parametrize(("change", "within_m_s"), [(lambda run: run, 0.05), (without_doppler, 0.3)])
def test_velocities_are_the_true_ones(change, within_m_s):
    run = simulated(FLIGHT)
    positions = solve(change(run)).tables["positions"]
    found = np.column_stack([positions[f"velocity_{axis}_m_s"] for axis in ("east", "north", "up")])
    before, after = (antenna_enu_m(FLIGHT.rover, np.arange(60.0) + s) for s in (-0.001, 0.001))
    assert np.median(np.linalg.norm(found - (after - before) / 0.002, axis=1)) < within_m_s


def test_a_bad_doppler_is_flagged_on_its_satellite_and_moves_nothing():
    run = simulated(FLIGHT)
    prn = run.rover.signals["G", "1C"].prn[2]
    bad = edited(run, doppler_hz=lambda key, s: s.doppler_hz + 9 * ((key[0] == "G") & (s.prn == prn) & (s.epoch == 7)))
    solution = solve(bad)
    table = solution.tables["measurements"]
    flagged = table["outlier"] & (table["kind"] == b"doppler")
    assert table["satellite"][flagged].tolist() == [f"G{prn:02}".encode()]
    assert table["residual_m"][flagged] == pytest.approx(-9 * 0.19, abs=0.1)
    np.testing.assert_allclose(distances_m(solution, run), distances_m(solve(run), run), atol=1e-4)


def test_doppler_noise_is_estimated():
    levels = []
    for sd_m_s in 0.01, 0.1:
        noise = solve(simulated(replace(FLIGHT, doppler_sd_m_s=sd_m_s))).summary["noise"]
        levels.append(np.mean([each["sd_m"] for each in noise if each["kind"] == "doppler"]))
    assert levels == pytest.approx([0.014, 0.14], rel=0.35)  # the simulator's factor is √2 at the zenith


@pytest.mark.parametrize("change", [lambda run: run, without_doppler])
def test_an_underpass_is_bridged_with_a_deviation_that_grows_towards_its_middle(change):
    run = simulated(DRIVE)
    solution = solve(change(run), fix=True)
    assert np.flatnonzero(status(solution) == "bridged").tolist() == list(range(92, 100))
    sd_m = sd_enu_m(solution)[:, 0]
    assert sd_m[91] < sd_m[92] < sd_m[94] and sd_m[97] > sd_m[99] > sd_m[100]
    assert is_honest(solution, run)
    assert len(status(solve(run, motion=False))) == 122


def test_an_outage_is_bridged_no_further_than_the_limit():
    run = simulated(replace(FLIGHT, duration_s=80))
    blind = replace(run, rover=keeping(run.rover, lambda _, series: series.epoch < 30))
    assert status(solve(blind)).tolist() == ["float"] * 30 + ["bridged"] * 20


def test_the_rovers_own_signals_bridge_the_end_of_the_base():
    run = simulate(FLIGHT, base=replace(FLIGHT.base, duration_s=30))
    solution = solve(run, fix=True)
    assert status(solution).tolist() == ["fixed"] * 30 + ["bridged"] * 30
    assert distances_m(solution, run).max() < 0.15
    assert is_honest(solution, run)


def test_doppler_smooths_a_rover_that_has_only_code():
    run = simulate(FLIGHT, rover=replace(FLIGHT.rover, code_only=True))
    smooth, free = (solve(run, motion=motion) for motion in (True, False))
    assert np.median(distances_m(smooth, run)) < 0.6 * np.median(distances_m(free, run))
    assert is_honest(smooth, run)


@pytest.mark.parametrize("motion", [True, False])
@pytest.mark.parametrize(("largest", "systems", "bands"), [(5000, "GE", 2), (2, "GE", 2), (2, "GE", 1), (50, "G", 1)])
def test_unflagged_slips_of_every_satellite_at_once_leave_no_trace(largest, systems, bands, motion):
    run = simulated(replace(FLIGHT, systems=systems, bands=bands))
    solution = solve(slipped(run, 30, largest), fix=True, motion=motion)
    assert distances_m(solution, run).max() < 1.0
    assert is_honest(solution, run)


def test_arcs_are_joined_across_a_short_break_of_all_phases():
    run = simulated(replace(FLIGHT, speed_m_s=2, bands=1))
    broken = edited(
        slipped(run, 33, 500),
        phase_cycles=lambda _, series: np.where(series.epoch // 3 == 10, np.nan, series.phase_cycles),
        lli=lambda _, series: np.uint8(LLI_LOST_LOCK) * (series.epoch == 33),
    )
    whole, joined = (solve(each).tables["ambiguities"] for each in (run, broken))
    assert joined["cycles"] == pytest.approx(whole["cycles"], abs=0.5)
    assert len(solve(broken, motion=False).tables["ambiguities"]["cycles"]) == 2 * len(whole["cycles"])


def test_phases_that_are_uncertain_by_half_a_cycle_are_fixed_in_halves():
    run = simulated(replace(CLEAN, duration_s=600))
    halved = edited(
        run,
        phase_cycles=lambda _, series: series.phase_cycles + series.prn % 2 / 2,
        lli=lambda _, series: series.lli | LLI_HALF_CYCLE,
    )
    solution = solve(halved, fix=True)
    assert (status(solution) == "fixed").all()
    assert distances_m(solution, run).max() < 0.04
    assert 0.5 in solution.tables["ambiguities"]["fixed_cycles"] % 1


def test_a_held_rover_stays_put_and_its_residuals_show_an_error_of_its_place():
    run = simulated(replace(CLEAN, duration_s=600))
    true_m = run.truth.xyz_m[0]
    held, off = (solve(run, rover_xyz_m=tuple(true_m + up_m * enu_axes(true_m)[2])) for up_m in (0, 5))
    assert distances_m(held, run) < 1e-4
    assert distances_m(off, run) == pytest.approx(5, abs=1e-3)
    sizes_m = [
        np.std(table["residual_m"][table["kind"] == b"code"])
        for table in (each.tables["measurements"] for each in (held, off))
    ]
    assert sizes_m[1] > 1.5 * sizes_m[0]
    with pytest.raises(GnssHuberError, match=r"rover\.obs put the rover .* m from the place where it is held"):
        solve(run, rover_xyz_m=tuple(true_m + 500))


@pytest.mark.parametrize("open_directions", [(1, 1), (1, 2), (2, 2), (0, 3)])
def test_steps_that_few_satellites_leave_open_keep_a_positive_covariance(open_directions):
    directions = np.linalg.qr(np.random.default_rng(0).normal(size=(500, 3, 3)))[0]

    def steps(count, known_m2):
        variance_m2 = np.where(np.arange(3) < count, odometry.UNKNOWN_M2, known_m2)
        return odometry.Displacements(np.zeros((500, 3)), directions * variance_m2 @ directions.mT)

    fused = odometry._fuse(steps(open_directions[0], 1e-4), steps(open_directions[1], 1e-5), np.ones(500, dtype=bool))
    least_m2 = 1 / (1e4 + 1e5 * (open_directions[1] < 3))
    assert np.allclose(np.linalg.eigvalsh(fused.covariance_m2)[:, 0], least_m2, rtol=0.05, atol=0)
