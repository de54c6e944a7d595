"""What is read from a series, on made-up ones whose motion is known. benchmarks/monitor_series.py gives the rates."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gnss_huber.core.times import DAY_NS
from gnss_huber.jobs.monitor.movement import EquipmentChange, assess, drift_alike, with_steps_of_the_base
from gnss_huber.jobs.monitor.series import Series

SD_M = np.array([0.002, 0.002, 0.005])
ALARM_M = (0.01, 0.025)
DAY = np.arange(200)
EAST, NORTH, UP = np.eye(3)


def assessed(sigmas, direction=EAST, day=None, seed=0, noise=1.0, stated=1.0, reference=range(20), changes=()):
    """For a motion along one direction, in units of SD_M. `noise` scales the true errors and the stated ones."""
    day = np.arange(len(sigmas)) if day is None else day
    white = np.random.default_rng(seed).normal(size=(len(day), 3))
    sd_m = np.outer(noise * np.ones(len(day)), SD_M)
    enu_m = np.outer(sigmas, direction) * SD_M + lfilter([0.954], [1, -0.3], white, axis=0) * sd_m
    series = Series((day * DAY_NS).astype(np.int64), enu_m, stated * sd_m)
    return assess(series, np.isin(np.arange(len(day)), reference), ALARM_M, changes)


def firsts(movement):
    return [step.first for step in movement.steps]


@pytest.mark.parametrize("stated", [0.2, 1, 5])
def test_bounds_follow_the_scatter_whatever_the_sessions_state(stated):
    movement = assessed(np.zeros(600), stated=stated)
    assert 0.9 < (np.abs(movement.series.enu_m) < 1.96 * movement.series.sd_m).mean() < 0.99
    assert (movement.state(ALARM_M), movement.steps, movement.alarm_since) == ("steady", [], None)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 6, 7, 12])
def test_the_first_few_sessions_raise_nothing(count):
    for seed in range(3):
        movement = assessed(np.zeros(count), seed=seed, reference=range(6))
        assert movement.state(ALARM_M) == ("steady" if count >= 6 else "starting")
        assert movement.alarm_since is None and np.isfinite(movement.series.sd_m).all()


@pytest.mark.parametrize("size", [8, 100, 10_000])
@pytest.mark.parametrize("first", [30, 120, 197])
def test_a_step_is_dated_and_sized_and_leaves_the_velocity_alone(size, first):
    movement = assessed(size * (first <= DAY) + 0.01 * DAY, UP)
    (step,) = movement.steps
    assert (step.first, step.cause, movement.alarm_since) == (first, "station", first)
    assert (np.abs(step.size.value - size * UP * SD_M) < 3.5 * step.size.sd).all()
    assert (np.abs(movement.velocity.value - 3.6525 * UP * SD_M) < 3.5 * movement.velocity.sd).all()


@pytest.mark.parametrize("count", [16, 200])
@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_a_step_during_a_session_is_one_step(count, share):
    (step,) = assessed(60 * (np.arange(count) - 11 + share).clip(0, 1), reference=range(4)).steps
    assert step.first in (11, 12)
    assert step.size.value[0] == pytest.approx(60 * SD_M[0], rel=0.1)


@pytest.mark.parametrize("back", [-15, 15])
@pytest.mark.parametrize("apart", [4, 10, 40])
def test_steps_close_together_do_not_hide_each_other(back, apart):
    assert firsts(assessed(15 * (DAY >= 100) + back * (100 + apart <= DAY))) == [100, 100 + apart]


def test_a_step_in_a_gap_is_found_and_a_steady_creep_across_it_is_none():
    day = np.r_[:100, 160:260]
    assert firsts(assessed(10 * (day > 130), day=day)) == [100]
    assert firsts(assessed(0.5 * day, day=day)) == []


@pytest.mark.parametrize("size", [10, 100, 1000])
@pytest.mark.parametrize(
    "shape",
    [np.exp((DAY - 199) / 10), (DAY - 150).clip(min=0) / 50, (DAY - 100).clip(0, 20) / 20, np.sin(DAY * np.pi / 12)],
    ids=["accelerating", "setting in", "a surge", "a cycle"],
)
def test_gradual_motion_is_no_step(shape, size):
    assert firsts(assessed(size * shape, seed=size)) == []


def test_a_creep_is_dated_and_given_its_own_velocity():
    movement = assessed(0.4 * (DAY - 160).clip(min=0), NORTH)
    assert movement.steady_since == pytest.approx(160, abs=5)
    assert movement.recent_velocity.value[1] == pytest.approx(0.4 * 365.25 * SD_M[1], rel=0.15)
    assert 170 <= movement.alarm_since <= 180


def test_the_seasons_cancel_in_the_velocity_of_several_years():
    day = np.arange(1100)
    velocity = assessed(5 * np.sin(2 * np.pi * day / 365.25) + day / 365.25, UP).velocity
    assert velocity.value[2] == pytest.approx(SD_M[2], abs=0.0008) and velocity.sd[2] < 0.0008


def test_visits_with_long_pauses_give_a_velocity():
    day = np.r_[:5, 70:75, 300:305, 420:425]
    velocity = assessed(20 * day / 365.25, day=day, reference=range(5)).velocity
    assert abs(velocity.value[0] - 20 * SD_M[0]) < 3 * velocity.sd[0] < 5 * SD_M[0]


def test_bad_sessions_ring_no_alarm_until_three_agree():
    assert assessed(50 * np.isin(DAY, [0, 5, 50, 51, 80, 82])).alarm_since is None
    assert assessed(50 * np.isin(DAY, [50, 52]) - 50 * (DAY == 51)).alarm_since is None
    pending = assessed(50 * (DAY >= 198))
    assert (pending.alarm_since, pending.state(ALARM_M), pending.outlier[-2:].any()) == (None, "unconfirmed", False)


def test_an_alarm_stands_after_the_station_came_back_until_the_reference_is_moved():
    excursion = 20 * ((DAY >= 50) & (DAY < 60))
    assert assessed(excursion).alarm_since == 50
    assert assessed(excursion, reference=range(70, 90)).alarm_since is None


def test_float_sessions_neither_ring_an_alarm_nor_keep_fixed_ones_from_it():
    noise = np.where(DAY % 3, 40, 1)
    assert assessed(0 * DAY, noise=noise).alarm_since is None
    assert assessed(10 * (DAY >= 99), noise=noise).alarm_since in range(96, 103)


def test_a_reference_ends_at_a_step_within_it():
    movement = assessed(20 * (DAY >= 8))
    assert movement.reference_is_cut and movement.reference[-1] == 7
    assert movement.series.latest().value[0] == pytest.approx(20 * SD_M[0], abs=0.006)


@pytest.mark.parametrize("reference", [range(20), range(150, 170)])
def test_a_step_at_a_change_of_height_is_taken_out_and_widens_the_bounds(reference):
    movement = assessed(
        20 * (DAY >= 100), UP, reference=reference, changes=[EquipmentChange(range(100, 101), 0.12 * UP)]
    )
    assert ([step.cause for step in movement.steps], movement.alarm_since) == (["equipment"], None)
    assert np.abs(movement.series.enu_m[:, 2]).max() < 5 * SD_M[2]
    assert movement.series.sd_m[199 - reference[0], 2] > movement.series.sd_m[reference[0], 2]


@pytest.mark.parametrize(("size", "direction", "first"), [(20, EAST, 100), (200, UP, 100), (20, UP, 110)])
def test_equipment_takes_no_blame_for_what_it_cannot_cause(size, direction, first):
    movement = assessed(size * (first <= DAY), direction, changes=[EquipmentChange(range(100, 101), 0.12 * UP)])
    assert ([step.cause for step in movement.steps], movement.alarm_since) == (["station"], first)


def test_a_step_is_the_bases_only_if_all_who_could_show_it_have_it():
    step = 15.0 * (DAY >= 100)
    one, alike, other, still = (assessed(each, seed=seed) for seed, each in enumerate([step, step, 2 * step, 0 * step]))
    noisy, absent = assessed(step, seed=5, noise=30), assessed(np.zeros(50), seed=6)

    def cause(*peers):
        return with_steps_of_the_base(one, peers).steps[0].cause

    assert cause(alike) == cause(alike, noisy, absent) == "base"
    assert cause() == cause(other) == cause(alike, still) == cause(noisy) == "station"


def test_a_base_that_creeps_shows_as_one_velocity_at_all_stations():
    one, alike, faster, still = (assessed(rate * DAY, seed=seed) for seed, rate in enumerate([0.1, 0.1, 0.2, 0]))
    assert drift_alike([one, alike])
    assert not any(map(drift_alike, [[one], [one, faster], [one, alike, still], [still, still]]))
