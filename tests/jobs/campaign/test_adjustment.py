from itertools import combinations

import numpy as np
import pytest
from jobs.campaign.made_up_vectors import NOISE_M, SETUP_M, adjusted

THREE_SESSIONS = ["ABCDEFGH", "HCAFBEDG", "DGBHEACF"]
TOO_HIGH_M = np.array([0, 0, 0.1])


def moved_m(result, clean, but=""):
    return max(np.linalg.norm(result.xyz_m[name] - clean.xyz_m[name]) for name in clean.xyz_m if name not in but)


@pytest.mark.parametrize("station", "ABCDEFGH")
def test_a_wrong_height_is_named_wherever_it_lies_in_the_tree_and_is_not_spread(station):
    seed, day = ord(station), ord(station) % 3
    clean, result = (adjusted(THREE_SESSIONS, seed=seed, wrong=each) for each in ({}, {(day, station): TOO_HIGH_M}))
    assert clean.blamed == []
    assert result.blamed == [{(day, station)}]
    assert result.findings[0].height_only
    assert result.findings[0].offsets_m[0][2] == pytest.approx(0.1, abs=0.012)
    assert moved_m(result, clean, but=station) < 0.005


@pytest.mark.parametrize("size_m", [0.03, 1.5, 300.0])
def test_a_dropped_blunder_leaves_nothing_behind_whatever_its_size(size_m):
    result = adjusted(THREE_SESSIONS, noise=0, wrong={(1, "F"): np.array([size_m, -size_m, 0])})
    assert result.blamed == [{(1, "F")}]
    assert not result.findings[0].height_only
    assert np.abs(list(result.errors_m.values())).max() < 1e-5


def test_several_blunders_in_one_session_are_each_named():
    wrong = {(0, "B"): TOO_HIGH_M, (0, "C"): -3 * TOO_HIGH_M, (0, "G"): np.array([0.2, 0, 0]), (2, "E"): TOO_HIGH_M}
    result = adjusted(THREE_SESSIONS, wrong=wrong)
    assert sorted(map(sorted, result.blamed)) == [[place] for place in sorted(wrong)]


def test_a_wrong_vector_is_not_blamed_on_the_stations_beyond_it():
    result = adjusted(THREE_SESSIONS, wrong={(0, "D", "E"): np.array([0.12, 0.05, -0.1])})
    assert result.blamed == [{(0, "D", "E")}]


def test_of_two_occupations_that_disagree_neither_is_blamed_alone_and_the_doubt_is_in_the_sd():
    result = adjusted(["ABCD", "ABCD", "ABC"], noise=0, wrong={(0, "D"): TOO_HIGH_M})
    assert result.blamed == [{(0, "D"), (1, "D")}]
    assert result.errors_m["D"][2] == pytest.approx(0.05, abs=0.002)
    assert result.sd_m["D"][2] > 0.05
    assert max(np.linalg.norm(result.errors_m[name]) for name in "BC") < 0.0005


def test_one_baseline_measured_twice_cannot_tell_among_its_four_occupations():
    result = adjusted(["AB", "AB"], wrong={(0, "B"): TOO_HIGH_M})
    assert result.blamed == [{(0, "A"), (0, "B"), (1, "A"), (1, "B")}]


def test_mistyped_control_is_named_among_three_and_doubted_among_two():
    wrong = {"D": np.array([0.3, 0, 0])}
    among_three = adjusted(THREE_SESSIONS, control="ADG", noise=0, wrong=wrong)
    assert among_three.blamed == [{"D"}]
    assert np.linalg.norm(among_three.errors_m["B"]) < 1e-4
    assert among_three.errors_m["D"] == pytest.approx(wrong["D"], abs=0.001)  # it is still written as given
    assert adjusted(THREE_SESSIONS, control="AD", wrong=wrong).blamed == [{"A", "D"}]


def test_dependent_vectors_close_loops_but_add_no_redundancy_and_no_precision():
    tree = adjusted(["ABCD"], pairs=lambda names: [(names[0], other) for other in names[1:]])
    every = adjusted(["ABCD"], pairs=lambda names: combinations(names, 2))
    assert [loop.independent for loop in every.loops] == [False] * 3
    assert (every.redundancy, every.checked) == (0, set())
    assert every.sd_m["D"] == pytest.approx(tree.sd_m["D"])


def test_a_lone_vector_keeps_its_own_covariance_and_gains_that_of_two_setups():
    assert adjusted(["AB"]).sd_m["B"] == pytest.approx(np.sqrt(2 * NOISE_M**2 + 2 * SETUP_M**2), rel=0.002)


def test_there_is_a_loop_for_each_redundant_vector_and_those_through_a_blunder_show_it():
    result = adjusted(THREE_SESSIONS, control="AH", noise=0, wrong={(1, "C"): TOO_HIGH_M})
    assert len(result.loops) == 3 * 7 - 6
    for loop in result.loops:
        through = any(link is result.findings[0].links[0] for link, _ in loop.steps)
        assert np.linalg.norm(loop.misclosure_m()) == pytest.approx(0.1 * through, abs=1e-6)


@pytest.mark.parametrize("noise", [1.0, 4.0])
def test_standard_deviations_match_the_errors_and_noise_is_not_flagged_even_if_underrated(noise):
    results = [adjusted([*THREE_SESSIONS, "ABCDEFGH"], seed=seed, noise=noise) for seed in range(25)]
    ratios = [each.errors_m[name] / each.sd_m[name] for each in results for name in "BCDEFGH"]
    assert 0.75 < np.sqrt(np.mean(np.square(ratios))) < 1.2
    assert sum(len(each.findings) for each in results) <= 2


def test_an_uncalibrated_antenna_neither_averages_out_nor_hides_a_wrong_height():
    result = adjusted(["ABC"] * 9, antennas={"B": ("OTHER", 0.06)}, wrong={(4, "B"): TOO_HIGH_M / 2})
    assert result.blamed == [{(4, "B")}]
    assert result.sd_m["B"][2] == pytest.approx(0.05, abs=0.005)
    assert result.sd_m["C"][2] < 0.003
