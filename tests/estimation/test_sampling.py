"""A dense session that is solved on a sample of its epochs gets what the whole of it would give."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from simulated_baseline import CLEAN, errors_enu_m, keeping, sd_enu_m, solve

import gnss_huber
from gnss_huber.cli import main
from gnss_huber.core.observations import LLI_LOST_LOCK
from gnss_huber.estimation.preparing import trial_fits
from gnss_huber.estimation.screening.repairs import keeping_epochs
from gnss_huber.jobs.simulate import simulate
from gnss_huber.model import sampling

FLIGHT = replace(CLEAN, duration_s=150, interval_s=0.1, speed_m_s=10, outliers=60, slips=4)


@pytest.fixture
def both_ways(monkeypatch):
    """The solution from every epoch, that from a sample, and which blocks were in it."""

    def solved(run, **settings):
        whole, chosen, choose = solve(run, **settings), [], sampling.choose_blocks
        monkeypatch.setattr(sampling, "FEWEST_BLOCKS", 150)
        monkeypatch.setattr(sampling, "choose_blocks", lambda problem: chosen.append(choose(problem)) or chosen[-1])
        return whole, solve(run, **settings), chosen[-1]

    return solved


def assert_alike(run, whole, thinned, chosen):
    assert chosen.mean() < 0.5
    assert np.abs((errors_enu_m(thinned, run) - errors_enu_m(whole, run)) / sd_enu_m(whole)).max() < 0.5
    assert np.abs(np.log(sd_enu_m(thinned) / sd_enu_m(whole))).max() < 0.2
    assert np.array_equal(thinned.tables["positions"]["status"], whole.tables["positions"]["status"])
    ours, theirs = (each.tables["measurements"] for each in (thinned, whole))
    assert np.percentile(np.abs(ours["normalised_residual"] - theirs["normalised_residual"]), 99) < 0.5
    gross = np.abs(theirs["normalised_residual"]) > 6
    assert gross.sum() > 20 and ours["outlier"][gross].all() and (ours["weight"][gross] < 0.3).all()
    assert thinned.summary["epochs"] == whole.summary["epochs"]
    assert [each.summary["solver"]["epochs"] for each in (thinned, whole)] == [chosen.sum(), len(chosen)]


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ({}, {}),
        ({}, {"fix": True}),
        ({}, {"loss": "redescending"}),
        ({"baseline_m": 25_000, "systems": "GRE"}, {"fix": True}),
        ({"speed_m_s": 0}, {"mode": "static"}),
        ({"speed_m_s": 0}, {"mode": "static", "fix": True}),
    ],
)
def test_every_epoch_gets_the_position_deviations_status_and_flags_of_the_whole_session(both_ways, scenario, settings):
    run = simulate(replace(FLIGHT, **scenario))
    whole, thinned, chosen = both_ways(run, **settings)
    assert_alike(run, whole, thinned, chosen)
    ours, theirs = (each.tables["positions"] for each in (thinned, whole))
    assert np.abs((ours["ls_shift_up_m"] - theirs["ls_shift_up_m"]) / theirs["sd_up_m"]).max() < 1


def without_phase(run):
    def blanked(series):
        return replace(
            series, phase_cycles=np.where((series.epoch > 700) & (series.epoch < 712), np.nan, series.phase_cycles)
        )

    return replace(run.rover, signals={key: blanked(series) for key, series in run.rover.signals.items()})


def under_a_bridge(run):
    return keeping(run.rover, lambda _, series: (series.epoch < 700) | (series.epoch > 730) | (series.prn % 7 == 0))


def flickering(run):
    def flagged(series):
        lost = (series.prn == series.prn[0]) & (series.epoch > 600) & (series.epoch < 700) & (series.epoch % 5 == 0)
        return replace(series, lli=series.lli | np.uint8(LLI_LOST_LOCK) * lost)

    return replace(run.rover, signals={key: flagged(series) for key, series in run.rover.signals.items()})


@pytest.mark.parametrize("spoil", [without_phase, under_a_bridge, flickering])
@pytest.mark.parametrize("fix", [False, True])
def test_so_it_does_around_breaks(both_ways, spoil, fix):
    run = simulate(FLIGHT)
    run = replace(run, rover=spoil(run))
    assert_alike(run, *both_ways(run, fix=fix))


def test_so_it_does_with_a_base_that_logs_once_a_second(both_ways):
    run = simulate(FLIGHT)
    run = replace(run, base=keeping_epochs(run.base, np.arange(len(run.base.time_ns)) % 10 == 0, "thinned"))
    assert_alike(run, *both_ways(run, fix=True))


def test_an_epoch_between_fixed_ones_is_not_fixed_if_its_own_phases_do_not_fit(both_ways):
    run, rng = simulate(replace(FLIGHT, slips=0)), np.random.default_rng(0)

    def scattered(series):
        noise = rng.choice([-1, 1], len(series.prn)) * rng.uniform(0.3, 0.5, len(series.prn))
        return replace(series, phase_cycles=series.phase_cycles + noise * (series.epoch == 803) * (series.prn % 5 < 2))

    run = replace(
        run, rover=replace(run.rover, signals={key: scattered(each) for key, each in run.rover.signals.items()})
    )
    whole, thinned, chosen = both_ways(run, fix=True)
    assert not chosen[803]
    assert thinned.tables["positions"]["status"][802:805].tolist() == ["fixed", "float", "fixed"]
    assert whole.tables["positions"]["status"][803] == "float"


def test_least_squares_feels_the_outliers_between_the_sampled_epochs(both_ways, monkeypatch):
    noises, estimate = [], trial_fits.estimate_noise
    # Both are held to the whole session's noise levels, since least squares moves with every weight
    monkeypatch.setattr(trial_fits, "estimate_noise", lambda *given: noises.append(estimate(*given)) or noises[:2][-1])
    whole, thinned, _ = both_ways(simulate(replace(FLIGHT, speed_m_s=0)), mode="static")
    ours, theirs = (each.tables["positions"] for each in (thinned, whole))
    apart_m = ours["ls_shift_up_m"] + ours["up_m"] - theirs["ls_shift_up_m"] - theirs["up_m"]
    assert abs(apart_m) < 0.02 * abs(theirs["ls_shift_up_m"])


def test_the_report_says_when_a_sample_was_taken(monkeypatch, tmp_path):
    CliRunner().invoke(main, ["simulate", str(tmp_path), "--duration", "200", "--interval", "1", "--systems", "G"])

    def report():
        gnss_huber.process(tmp_path / "rover.obs", tmp_path / "base.obs", output=tmp_path / "results")
        return (tmp_path / "results/report.html").read_text(encoding="utf-8")

    assert "solved from a sample" not in report()
    monkeypatch.setattr(sampling, "FEWEST_BLOCKS", 20)
    assert "solved from a sample" in report()


def test_the_recursions_own_estimates_are_never_thinned(monkeypatch):
    monkeypatch.setattr(sampling, "choose_blocks", None)
    assert len(solve(simulate(replace(FLIGHT, duration_s=10)), forward=True).tables["positions"]["x_m"]) == 100
