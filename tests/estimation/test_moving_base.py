"""The vector from a base that moves, against the simulator's truth and against the same pair at rest."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from simulated_baseline import CLEAN, epochs_of, keeping, sd_enu_m, solve

from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.frames import enu_axes
from gnss_huber.jobs.simulate import simulate
from gnss_huber.outputs.formats import nmea
from gnss_huber.outputs.tables import each_row
from gnss_huber.settings import Settings

BOAT = replace(CLEAN, moving_base=True, baseline_m=2.0, speed_m_s=30, interval_s=1, duration_s=60)
simulated = cache(simulate)
either_estimator = pytest.mark.parametrize("forward", [False, True])


def vectors_m(solution):
    return np.column_stack([solution.tables["positions"][f"{axis}_m"] for axis in ("east", "north", "up")])


def true_vectors_m(solution, run):
    """Each receiver's truth is of its own clock's instant, so the base is carried on to the rover's."""
    rows, time_s = epochs_of(solution.tables["positions"]["time_gpst"], run), run.truth.time_ns / 1e9
    velocity_m_s = np.gradient(run.base_truth.xyz_m, time_s - time_s[0], axis=0)
    base_m = run.base_truth.xyz_m + velocity_m_s * (run.base_truth.clock_s - run.truth.clock_s)[:, None]
    return (run.truth.xyz_m - base_m)[rows] @ enu_axes(base_m[0]).T


@either_estimator
@pytest.mark.parametrize("clock_jumps", [0, 2])
def test_the_heading_of_a_fast_boat_is_right_whatever_the_clocks_do(clock_jumps, forward):
    run = simulated(replace(BOAT, clock_jumps=clock_jumps))
    solution = solve(run, moving_base=True, fix=True, forward=forward)
    positions, true_m = solution.tables["positions"], true_vectors_m(solution, run)
    assert set(positions["status"]) == {"fixed"}
    assert [finding.code for finding in solution.findings] == ["base-in-motion"]
    assert np.abs(positions["length_m"] - 2.0).max() < 0.015
    miss_deg = (positions["heading_deg"] - np.degrees(np.arctan2(true_m[:, 0], true_m[:, 1])) + 180) % 360 - 180
    for miss, sd in ((miss_deg, positions["sd_heading_deg"]), (positions["pitch_deg"], positions["sd_pitch_deg"])):
        assert 0.3 < np.sqrt(np.mean((miss / sd) ** 2)) < 1.5
    place_m = np.column_stack([positions[f"{axis}_m"] for axis in "xyz"]) - run.truth.xyz_m
    assert (np.abs(place_m).max(axis=1) < 3 * positions["base_sd_m"]).all()


@either_estimator
def test_a_pair_at_rest_has_the_same_fixed_vector_with_and_without_the_flag(forward):
    run = simulate(replace(CLEAN, baseline_m=900, duration_s=600))
    at_rest, moving = (solve(run, fix=True, moving_base=each, forward=forward) for each in (False, True))
    assert set(moving.tables["positions"]["status"]) == {"fixed"}
    assert np.linalg.norm(vectors_m(moving) - vectors_m(at_rest), axis=1).max() < 0.002


def test_the_vector_is_carried_through_a_weak_stretch_while_the_boat_races_on():
    run = simulated(BOAT)
    few = run.rover.signals["G", "1C"].prn[:3]
    rover = keeping(
        run.rover, lambda system, each: (abs(each.epoch - 3) > 1) | (system == "G") & np.isin(each.prn, few)
    )
    solution = solve(replace(run, rover=rover), moving_base=True, fix=True)
    errors_m = vectors_m(solution) - true_vectors_m(solution, run)
    assert len(errors_m) == 60 and np.abs(errors_m).max() < 0.3
    assert (np.abs(errors_m) < 4 * sd_enu_m(solution)).all()


def test_the_two_receivers_doppler_carries_a_causal_vector_across_a_loss_of_phase():
    run = simulated(BOAT)
    signals = {
        key: replace(each, phase_cycles=np.where(abs(each.epoch - 30) > 1, each.phase_cycles, np.nan))
        for key, each in run.rover.signals.items()
    }
    broken = replace(run, rover=replace(run.rover, signals=signals))
    carried, free = (solve(broken, moving_base=True, forward=True, motion=each) for each in (True, False))
    jumps_m = [np.diff(vectors_m(each) - true_vectors_m(each, run), axis=0)[28:32] for each in (carried, free)]
    assert np.abs(jumps_m[0]).max() < 0.2 and np.abs(jumps_m[1]).max() > 0.6


def test_jumps_in_the_code_solution_of_a_base_without_doppler_do_not_move_a_causal_vector():
    """Both antennas see the same reflections, which leave the differences sound. There is no phase to hold on to."""
    run = simulated(BOAT)

    def reflected(observations, doppler):
        signals = {}
        for key, each in observations.signals.items():
            code_m = each.code_m + 25.0 * (each.prn % 3) * (each.epoch % 10 < 5)
            lacking = np.full(len(code_m), np.nan)
            doppler_hz = each.doppler_hz if doppler else lacking.astype(np.float32)
            signals[key] = replace(each, code_m=code_m, phase_cycles=lacking, doppler_hz=doppler_hz)
        return replace(observations, signals=signals)

    spoiled = replace(run, rover=reflected(run.rover, True), base=reflected(run.base, False))
    solution = solve(spoiled, moving_base=True, forward=True)
    assert np.abs(vectors_m(solution) - true_vectors_m(solution, run)).max() < 3.0


@either_estimator
def test_a_right_length_sharpens_the_vector_and_a_wrong_one_changes_nothing(forward):
    run = simulated(BOAT)
    free, right, wrong = (
        solve(run, moving_base=True, fix=True, length_m=each, forward=forward) for each in (None, 2.0, 2.1)
    )
    assert (right.tables["positions"]["sd_length_m"] < free.tables["positions"]["sd_length_m"]).all()
    assert np.std(right.tables["positions"]["length_m"]) < np.std(free.tables["positions"]["length_m"])
    assert "2.00" in str(wrong.findings[0]) and "--length was not used" in str(wrong.findings[0])
    assert np.array_equal(vectors_m(wrong), vectors_m(free))


def test_nmea_gives_the_heading_only_while_it_is_known_and_the_place_to_metres():
    epoch = next(each_row(solve(simulated(BOAT), moving_base=True, fix=True).tables["positions"]))
    *_, gst, hdt = (line.split(b"*")[0].split(b",") for line in nmea.sentences(epoch).splitlines())
    assert hdt[0] == b"$GNHDT" and float(hdt[1]) == pytest.approx(90, abs=0.5) and float(gst[-1]) > 1
    assert nmea.hdt(epoch | {"sd_heading_deg": 20.0}).startswith(b"$GNHDT,,T*")


def test_without_the_flag_the_refusal_offers_it():
    with pytest.raises(GnssHuberError, match="use --moving-base"):
        solve(simulated(BOAT))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"length_m": 2.0}, "needs --moving-base"),
        ({"moving_base": True, "mode": "static"}, "--mode cannot go with"),
        ({"moving_base": True, "base_llh": (36, 138, 600)}, "--base-llh cannot go with"),
    ],
)
def test_settings_that_contradict_a_moving_base_are_refused(settings, words):
    with pytest.raises(UsageError, match=words):
        Settings(**settings)
