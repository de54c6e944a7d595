"""Flags are laid at the receiver in which they were planted."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from simulated_baseline import CLEAN, solve, tags_ns

from gnss_huber.core.signals import satellite_name
from gnss_huber.estimation.describing import attribution
from gnss_huber.jobs.simulate import simulate


def judged(run):
    found = attribution.judge_receivers(solve(run), run.rover, run.base, {})
    return attribution.with_likely_receivers(*found).tables["measurements"]


@pytest.mark.parametrize(("bands", "forest"), [(2, False), (1, False), (2, True)])
def test_code_outliers_of_ten_sigma_are_laid_at_their_own_receiver(bands, forest):
    scenario = replace(CLEAN, systems="GRE", bands=bands, outlier_sigmas=(10, 10))
    rover, base = replace(scenario.rover, outliers=150, forest=forest), replace(scenario.base, outliers=150)
    run = simulate(scenario, rover=rover, base=base)
    truths = {"rover": run.truth, "base": simulate(scenario, rover=base, base=rover).truth}
    table = judged(run)
    assert not any(table["likely_receiver"][~table["outlier"]])
    names = (table[name].astype(str) for name in ("satellite", "signal", "kind"))
    likely = dict(
        zip(zip(tags_ns(table["time_gpst"], run), *names, strict=True), table["likely_receiver"], strict=True)
    )
    verdicts = Counter()
    for role, truth in truths.items():
        for time_ns, satellite, signal, kind, *_ in truth.outliers.tolist():
            if kind == "code" and (said := likely.get((time_ns, satellite_name(satellite), signal, kind))) is not None:
                verdicts["open" if not said else "right" if said.decode() == role else "wrong"] += 1
    assert verdicts["right"] >= 0.7 * verdicts.total() > 80 and verdicts["wrong"] < 0.02 * verdicts.total()


def test_a_reflection_that_lasts_for_minutes_is_laid_at_the_base():
    run = simulate(CLEAN)
    series = run.base.signals["G", "1C"]
    prn = np.bincount(series.prn, series.cn0_dbhz).argmax()
    series.code_m[(series.prn == prn) & (series.epoch >= 20) & (series.epoch < 32)] += 5
    table = judged(run)
    assert table["likely_receiver"][table["outlier"] & (np.abs(table["residual_m"]) > 3)].tolist() == [b"base"] * 12


def test_taking_a_few_satellites_at_a_time_changes_nothing(monkeypatch):
    run = simulate(replace(CLEAN, systems="GR"), rover=replace(CLEAN.rover, outliers=100))
    given = solve(run), run.rover, run.base, {}
    whole, likely = attribution.judge_receivers(*given)
    monkeypatch.setattr(attribution, "ROWS_AT_ONCE", 100)
    grouped, likely_in_groups = attribution.judge_receivers(*given)
    assert likely.tolist() == likely_in_groups.tolist() and b"rover" in likely
    assert whole.summary["base"]["multipath_rms_m"] == grouped.summary["base"]["multipath_rms_m"] != {}
