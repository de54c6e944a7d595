"""A campaign does not pass a station that moves."""

from dataclasses import replace

import numpy as np
import pytest
from jobs.campaign.made_up_network import Field, run, visit
from jobs.campaign.made_up_vectors import adjusted

from gnss_huber.jobs.campaign.network.trends import session_offsets_m, trends_m


def moving(east_mm, seed=0, noise=0.3):
    wrong = {(day, "B"): np.array([each / 1000, 0, 0]) for day, each in enumerate(east_mm)}
    result = adjusted(["ABC"] * len(east_mm), seed=seed, noise=noise, wrong=wrong)
    return trends_m(result.network, session_offsets_m(result.network, result, "A"))


@pytest.mark.parametrize("east_mm", [np.linspace(0, 18, 6), np.linspace(0, 18, 20), [0] * 6 + [18] * 2], ids=len)
def test_a_creep_and_a_step_are_found_at_their_station_alone(east_mm):
    found = moving(east_mm)
    assert list(found) == ["B"]
    assert found["B"] == pytest.approx([0.018, 0, 0], abs=0.004)


@pytest.mark.parametrize("east_mm", [[0, 0, 90], [0] * 7 + [90], [0, 0, 90, 0, 0], np.linspace(0, 3, 20)], ids=len)
def test_one_blunder_or_a_drift_within_the_setups_noise_is_no_trend(east_mm):
    assert moving(east_mm) == {}


def test_setups_as_rough_as_stated_are_no_trend():
    assert not any(moving([0] * (3 + seed % 5), seed, noise=1) for seed in range(20))


def test_a_station_that_creeps_fails_the_tolerance_and_is_sent_to_the_monitor(tmp_path, solves):
    field = Field(tmp_path, [visit("A", 0, 4000)])
    for number in range(4):
        field.record(replace(visit("B", 1000 * number, 600), north_m=300 + 0.008 * number))
    result = run(field.file('fix = true\ntolerance = "2 cm"'), tmp_path / "out")
    assert "gnss-huber monitor" in result.summary["flags"][0]
    assert result.rows("stations")[1]["status"] == "moving" and "0 of 1 within" in result.text
