"""Every integer that is claimed is compared with the simulator's."""

import json
from dataclasses import replace

import numpy as np
import pytest
from simulated_baseline import CLEAN, distances_m, errors_enu_m, keeping, rms, sd_enu_m, solve, tags_ns, xyz_m

from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK
from gnss_huber.core.signals import satellite_number
from gnss_huber.jobs.simulate import Scenario, Stop, simulate

EVERY_SYSTEM = Scenario()


def claims(solution):
    table = solution.tables["ambiguities"]
    return {name: column[np.isfinite(table["fixed_cycles"])] for name, column in table.items()}


def wrong_integers(solution, run, added_cycles=0.0):
    table = claims(solution)

    def single(satellite, signal, time):
        where = satellite_number(satellite.decode()), signal.decode(), tags_ns(time, run)
        return run.truth.ambiguity_cycles(*where) - run.base_truth.ambiguity_cycles(*where)

    ours = zip(table["satellite"], table["signal"], table["start_gpst"], strict=True)
    theirs = zip(table["reference_satellite"], table["signal"], table["reference_start_gpst"], strict=True)
    truth = [single(*arc) - single(*reference) for arc, reference in zip(ours, theirs, strict=True)]
    return int((table["fixed_cycles"] - added_cycles != truth).sum())


def fixed(solution):
    return solution.tables["positions"]["status"] == "fixed"


def claimed_satellites(solution, signal=None):
    table = claims(solution)
    rows = slice(None) if signal is None else table["signal"] == signal.encode()
    return {name.decode() for column in ("satellite", "reference_satellite") for name in table[column][rows]}


def with_phase(run, change, flag=None):
    """`change(system, signal, track)` gives cycles to add to the rover's phases, and `flag` lock bits to set."""
    signals = {
        key: replace(
            track,
            phase_cycles=track.phase_cycles + change(*key, track),
            lli=track.lli | np.uint8(flag(*key, track) if flag else 0),
        )
        for key, track in run.rover.signals.items()
    }
    return replace(run, rover=replace(run.rover, signals=signals))


def with_receivers(run, rover, base):
    return replace(run, rover=replace(run.rover, receiver=rover), base=replace(run.base, receiver=base))


@pytest.mark.parametrize("mode", ["kinematic", "static"])
@pytest.mark.parametrize(
    "scenario",
    [
        EVERY_SYSTEM,
        Scenario(forest=True, interval_s=10, duration_s=1200, baseline_m=300),
        Scenario(baseline_m=50_000, duration_s=3600, systems="GE"),
        Scenario(bands=1, systems="G", duration_s=2400),
        Scenario(systems="R", duration_s=2400),
    ],
    ids=["slips and outliers", "forest", "50 km", "GPS L1", "GLONASS"],
)
def test_integers_are_the_true_ones_and_give_centimetres(scenario, mode):
    run = simulate(scenario)
    solution = solve(run, fix=True, mode=mode)
    assert fixed(solution).mean() > 0.9
    assert solution.summary["fixing"]["fixed_phase_share"] > 0.7
    assert len(claims(solution)["fixed_cycles"]) == solution.summary["fixing"]["fixed_ambiguities"] > 5
    assert wrong_integers(solution, run) == 0
    assert rms(distances_m(solution, run)[fixed(solution)]) < 0.04


@pytest.mark.parametrize("loss", ["huber", "redescending", "ls"])
def test_fixing_sharpens_a_short_flight_and_keeps_its_float_ambiguities(loss):
    run = simulate(replace(CLEAN, duration_s=90, interval_s=1, speed_m_s=10, multipath=1))
    floating, solution = solve(run, loss=loss), solve(run, loss=loss, fix=True)
    assert fixed(solution).all()
    assert rms(distances_m(solution, run)) < min(0.02, rms(distances_m(floating, run)) / 3)
    assert (np.abs(errors_enu_m(solution, run)) < 2 * sd_enu_m(solution)).mean() > 0.85
    for column in ("cycles", "sd_cycles"):
        np.testing.assert_array_equal(solution.tables["ambiguities"][column], floating.tables["ambiguities"][column])
    evidence = solution.summary["fixing"]
    assert evidence["ratio"] >= evidence["ratio_threshold"] > 1
    assert (solution.tables["positions"]["ratio"] > 1).all()
    assert "fixing" not in floating.summary


def test_each_stop_of_a_survey_is_fixed():
    stops = tuple(Stop(f"P{index}", 100 * index, 100 * index + 40, east_m=20 * index) for index in range(3))
    run = simulate(replace(CLEAN, duration_s=245, interval_s=5, stops=stops))
    solution = solve(run, mode="static", fix=True)
    assert fixed(solution).tolist() == [True] * 3
    assert distances_m(solution, run).max() < 0.02


def test_fixing_starts_again_after_every_loss_of_all_phases():
    run = simulate(replace(CLEAN, duration_s=120, interval_s=1, speed_m_s=10, systems="GEC"))
    run = with_phase(run, lambda *_: 0.0, lambda system, signal, track: LLI_LOST_LOCK * (track.epoch % 8 == 0))
    solution = solve(run, fix=True)
    assert fixed(solution).mean() > 0.9
    assert wrong_integers(solution, run) == 0


def test_epochs_with_three_phases_are_not_called_fixed():
    run = simulate(replace(CLEAN, systems="G"))
    lasting = np.argsort(-np.bincount(run.rover.signals["G", "1C"].prn), kind="stable")[:3]

    def lose(system, signal, track):
        return np.where((track.epoch >= 40) & ~np.isin(track.prn, lasting), np.nan, 0.0)

    solution = solve(with_phase(run, lose), fix=True)
    assert fixed(solution).tolist() == [True] * 40 + [False] * 10
    assert not solution.tables["positions"]["ratio"][40:].any()
    assert any("Only 40 of 50 epochs are fixed" in warning for warning in map(str, solution.findings))


@pytest.mark.parametrize("seed", range(6))
def test_a_phone_whose_phases_are_not_whole_stays_float(seed):
    random = np.random.default_rng(seed)
    run = simulate(replace(CLEAN, seed=seed, bands=1 + seed % 2, systems=("G", "GE", "GEC")[seed % 3]))
    run = with_phase(run, lambda system, signal, track: random.uniform(size=100)[track.prn])
    solution = solve(run, fix=True)
    assert not fixed(solution).any()
    assert not claimed_satellites(solution)
    np.testing.assert_array_equal(xyz_m(solution), xyz_m(solve(run)))
    assert any("No position was fixed" in warning for warning in map(str, solution.findings))
    json.dumps(solution.summary, allow_nan=False)


@pytest.mark.parametrize("seed", range(4))
def test_one_band_that_is_not_whole_gets_no_integers_and_spoils_no_others(seed):
    offsets = np.random.default_rng(seed).uniform(size=100)
    run = simulate(replace(CLEAN, seed=seed))
    solution = solve(with_phase(run, lambda system, signal, track: offsets[track.prn] * (signal == "2W")), fix=True)
    assert fixed(solution).all()
    assert not claimed_satellites(solution, "2W")
    assert wrong_integers(solution, run) == 0


@pytest.mark.parametrize("flagged", [True, False])
def test_satellites_that_are_half_a_cycle_off_get_a_half_if_flagged_and_else_no_integer(flagged):
    run = simulate(CLEAN)
    prns = np.unique(run.rover.signals["G", "1C"].prn)[[2, 4]]

    def chosen(system, signal, track):
        return np.isin(track.prn, prns) & ((system, signal) == ("G", "1C"))

    run = with_phase(run, lambda *where: 0.5 * chosen(*where), lambda *where: LLI_HALF_CYCLE * flagged * chosen(*where))
    solution = solve(run, fix=True)
    assert fixed(solution).all()
    names, table = {f"G{prn:02}" for prn in prns}, claims(solution)
    assert claimed_satellites(solution, "1C") & names == (names if flagged else set())
    ours, theirs = (np.isin(table[column].astype(str), list(names)) for column in ("satellite", "reference_satellite"))
    assert wrong_integers(solution, run, 0.5 * (1.0 * ours - theirs) * (table["signal"] == b"1C")) == 0


@pytest.mark.parametrize("systems", ["G", "GE"])
@pytest.mark.parametrize("seed", range(3))
def test_no_integer_spans_a_quarter_cycle_shift_between_tracking_modes(seed, systems):
    run = simulate(replace(CLEAN, seed=seed, systems=systems))
    run = with_phase(run, lambda system, signal, track: 0.25 * (track.prn % 2) * (signal == "2W"))
    solution = solve(run, fix=True)
    table = claims(solution)
    pairs = zip(table["satellite"], table["reference_satellite"], table["signal"], strict=True)
    assert not any(signal == b"2W" and (int(a[1:]) + int(b[1:])) % 2 for a, b, signal in pairs)
    assert wrong_integers(solution, run) == 0
    assert fixed(solution).all()
    assert rms(distances_m(solution, run)) < 0.02


def test_half_cycles_between_beidou_satellites_of_unlike_receivers_are_not_bridged():
    run = with_receivers(simulate(replace(CLEAN, systems="C")), "ONE MAKE", "ANOTHER")
    run = with_phase(run, lambda system, signal, track: 0.5 * ((track.prn <= 5) | (track.prn >= 59)))
    solution = solve(run, fix=True)
    assert fixed(solution).all()
    assert wrong_integers(solution, run) == 0
    assert rms(distances_m(solution, run)) < 0.02


@pytest.mark.parametrize(
    ("types", "per_channel_m", "whole"),
    [
        (("ONE MAKE", "ANOTHER"), (0.0, 0.0), True),
        (("-Unknown-", "-Unknown-"), (0.026, 0.026), True),
        (("", "ONE MAKE"), (-0.049, -0.049), True),
        (("", ""), (0.03, -0.03), False),
        (("ONE MAKE", "ONE MAKE"), (0.026, 0.026), False),
    ],
)
def test_glonass_is_fixed_where_its_bias_by_channel_is_estimated_or_absent(types, per_channel_m, whole):
    run = with_receivers(simulate(replace(CLEAN, systems="GRE")), *types)
    channel = np.array([run.rover.glonass_channels.get(prn, 0) for prn in range(100)])
    cycles = {"1C": per_channel_m[0] / 0.187, "2C": per_channel_m[1] / 0.241}
    run = with_phase(run, lambda system, signal, track: cycles[signal] * channel[track.prn] if system == "R" else 0.0)
    solution = solve(run, fix=True)
    assert fixed(solution).all()
    assert any(name[0] == "R" for name in claimed_satellites(solution)) == whole
    assert wrong_integers(solution, run) == 0


def test_glonass_alone_is_fixed_between_unlike_receivers():
    run = with_receivers(simulate(replace(CLEAN, systems="R")), "ONE MAKE", "ANOTHER")
    solution = solve(run, fix=True)
    assert fixed(solution).all()
    assert wrong_integers(solution, run) == 0


def test_each_obstacle_is_named():
    run = simulate(CLEAN)
    two_epochs = keeping(run.rover, lambda system, track: (track.epoch < 2) & (system == "G"))
    one_band = replace(two_epochs, signals={("G", "1C"): two_epochs.signals["G", "1C"]})
    for words, hopeless in {
        "no carrier phase": with_phase(run, lambda *_: np.nan),
        "half a cycle": with_phase(replace(run, rover=one_band), lambda *_: 0.0, lambda *_: LLI_HALF_CYCLE),
        "A longer session": replace(run, rover=one_band),
    }.items():
        solution = solve(hopeless, fix=True)
        assert not fixed(solution).any()
        assert any("No position was fixed" in warning and words in warning for warning in map(str, solution.findings))


@pytest.mark.parametrize("step_m", [0.15, 1.0, 20.0])
def test_the_average_of_a_rover_that_moved_is_not_called_fixed(step_m):
    run = simulate(replace(CLEAN, stops=(Stop("A", 0, 700), Stop("B", 760, 1500, east_m=step_m))))
    one_site = replace(run.rover, setups=run.rover.setups[:1])
    assert not fixed(solve(replace(run, rover=one_site), mode="static", fix=True)).any()


@pytest.mark.parametrize("mode", ["kinematic", "static"])
@pytest.mark.parametrize(
    "scenario",
    [
        replace(CLEAN, duration_s=1, interval_s=1, systems="GEC", baseline_m=100),
        replace(CLEAN, duration_s=120, interval_s=1, base_interval_s=30),
        replace(CLEAN, clock_jumps=3, systems="GR"),
    ],
    ids=["one epoch", "a base every 30 s", "clock jumps"],
)
def test_awkward_timing_does_not_stop_a_fix(scenario, mode):
    run = simulate(scenario)
    solution = solve(run, fix=True, mode=mode)
    assert fixed(solution).all()
    assert distances_m(solution, run).max() < 0.05
