import runpy
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from jobs.campaign.made_up_vectors import NOISE_M, SETUP_M, adjusted

from gnss_huber.jobs.campaign.planning.control import HEIGHT, HORIZONTAL, NO_AXES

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
    assert result.blunders[0].height_only
    assert result.blunders[0].offsets_m[0][2] == pytest.approx(0.1, abs=0.012)
    assert moved_m(result, clean, but=station) < 0.005


@pytest.mark.parametrize("size_m", [0.03, 1.5, 300.0])
def test_a_dropped_blunder_leaves_nothing_behind_whatever_its_size(size_m):
    result = adjusted(THREE_SESSIONS, noise=0, wrong={(1, "F"): np.array([size_m, -size_m, 0])})
    assert result.blamed == [{(1, "F")}]
    assert not result.blunders[0].height_only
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
    assert (every.redundancy, every.checked) == (0, {})
    assert every.sd_m["D"] == pytest.approx(tree.sd_m["D"])


def test_a_lone_vector_keeps_its_own_covariance_and_gains_that_of_two_setups():
    assert adjusted(["AB"]).sd_m["B"] == pytest.approx(np.sqrt(2 * NOISE_M**2 + 2 * SETUP_M**2), rel=0.002)


def test_there_is_a_loop_for_each_redundant_vector_and_those_through_a_blunder_show_it():
    result = adjusted(THREE_SESSIONS, control="AH", noise=0, wrong={(1, "C"): TOO_HIGH_M})
    assert len(result.loops) == 3 * 7 - 6
    for loop in result.loops:
        through = any(link is result.blunders[0].links[0] for link, _ in loop.steps)
        assert np.linalg.norm(loop.misclosure_m()) == pytest.approx(0.1 * through, abs=1e-6)


@pytest.mark.parametrize("noise", [1.0, 4.0])
def test_standard_deviations_match_the_errors_and_noise_is_not_flagged_even_if_underrated(noise):
    results = [adjusted([*THREE_SESSIONS, "ABCDEFGH"], seed=seed, noise=noise) for seed in range(25)]
    ratios = [each.errors_m[name] / each.sd_m[name] for each in results for name in "BCDEFGH"]
    assert 0.75 < np.sqrt(np.mean(np.square(ratios))) < 1.2
    assert sum(len(each.blunders) for each in results) <= 2


def test_an_uncalibrated_antenna_neither_averages_out_nor_hides_a_wrong_height():
    result = adjusted(["ABC"] * 9, antennas={"B": ("OTHER", 0.06)}, wrong={(4, "B"): TOO_HIGH_M / 2})
    assert result.blamed == [{(4, "B")}]
    assert result.sd_m["B"][2] == pytest.approx(0.05, abs=0.005)
    assert result.sd_m["C"][2] < 0.003


def test_two_blunders_of_ten_sigmas_seldom_pass_and_clean_networks_seldom_get_a_flag():
    shares = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "blunders.py"))["shares"](20)
    assert max(shares["clean: a flag"], shares["two blunders: no flag"]) <= 0.05


def test_a_wrong_height_and_wrong_control_do_not_pass_for_noise():
    wrong = {(1, "C"): 0.45 * TOO_HIGH_M, "B": 0.8 * TOO_HIGH_M}
    result = adjusted(["ACDE", "BCDE", "ABCE"], control="AB", wrong=wrong)
    assert result.blamed == [{"A", "B"}, {(1, "C")}]
    assert result.scale.max() < 1.6


def test_a_small_network_of_rough_setups_is_doubted_and_loses_no_occupation_for_it():
    results = [adjusted(["ABC"] * 3, seed=seed, noise=10) for seed in range(10)]
    assert not any(result.constrained.of_all.passes for result in results)
    assert sum(finding.is_identified for result in results for finding in result.blunders) <= 1
    ratios = [each.errors_m[name] / each.sd_m[name] for each in results for name in "BC"]
    assert np.sqrt(np.mean(np.square(ratios))) < 1.5


def test_a_network_too_large_to_compare_at_once_has_each_of_many_blunders_named():
    wrong = {(day, "BCDE"[day % 4]): (-1) ** day * 0.4 * TOO_HIGH_M for day in range(0, 30, 3)}
    result = adjusted(["ABCDE"] * 30, wrong=wrong | {(7, "A"): np.array([25.0, 0, 0])})
    assert sorted(map(sorted, result.blamed)) == [[place] for place in sorted([*wrong, (7, "A")])]


def test_chi_square_is_the_textbooks_and_only_the_constrained_one_sees_the_control():
    result = adjusted(["AB", "AB"], control="AB", noise=0, wrong={(0, "B"): 0.1 * TOO_HIGH_M, "B": 0.05 * TOO_HIGH_M})
    vector_m2 = 2 * (NOISE_M[2] ** 2 + SETUP_M**2)
    minimal, constrained = result.minimal.of_all, result.constrained.of_all
    assert (minimal.dof.sum(), constrained.dof.sum(), list(result.minimal.held)) == (3, 6, ["A"])
    assert minimal.squares.sum() == pytest.approx(0.01**2 / (2 * vector_m2), rel=0.002)
    assert minimal.limit == pytest.approx(11.345, abs=0.001)  # from tables of χ², at 99 %

    strained = adjusted(THREE_SESSIONS, control="AD", wrong={"D": TOO_HIGH_M})
    assert (strained.minimal.of_all.passes, strained.constrained.of_all.passes) == (True, False)
    assert strained.minimal_misfit_m["D"] == pytest.approx(-TOO_HIGH_M, abs=0.008)


def test_parts_that_only_control_joins_are_each_held_once():
    result = adjusted(["AB", "AB", "CD", "CD"], control="ABC", noise=0)
    assert (list(result.minimal.held), result.minimal.of_all.dof.sum(), result.redundancy) == (["A", "C"], 6, 9)


def test_partial_control_pulls_only_where_it_is_control_and_a_check_nowhere():
    wrong = {"A": np.array([0, 0, 30.0]), "B": np.array([0.5, -0.3, 0]), "C": np.array([0.2, 0.2, 0.2])}
    known = {"A": {"held": HORIZONTAL}, "B": {"held": HEIGHT}, "C": {"held": NO_AXES}}
    result = adjusted(THREE_SESSIONS, control="ABC", noise=0, wrong=wrong, known=known)
    assert (result.blamed, result.redundancy) == ([], 42)
    assert np.abs(list(result.errors_m.values())).max() < 1e-5
    assert all(result.misfit_m[name] == pytest.approx(-wrong[name], abs=1e-4) for name in "ABC")
    assert [(result.sd_m[name] > 0).tolist() for name in "AB"] == [[False, False, True], [True, True, False]]


def test_a_wrong_position_is_not_explained_by_a_height_that_nothing_checks():
    known = {"A": {"held": HORIZONTAL}, "B": {"held": HORIZONTAL}}
    result = adjusted(["DABC"], control="ABC", noise=0, wrong={"C": np.array([0.3, 0, 0])}, known=known)
    assert result.blamed == [{"C", (0, "C")}]
    assert (result.constrained.of_all.dof.tolist(), result.sd_m["D"][2] < 0.005) == ([4, 0], True)


def test_weighted_control_gives_the_weighted_mean_and_passes_on_its_own_doubt():
    known = {"A": {"sd_m": np.full(3, 0.1)}, "B": {"sd_m": np.full(3, 0.2)}}
    result = adjusted(THREE_SESSIONS, control="AB", noise=0, wrong={"B": TOO_HIGH_M}, known=known)
    assert result.blamed == []
    assert [result.errors_m[name][2] for name in "ABC"] == pytest.approx([0.02] * 3, abs=1e-4)
    assert result.sd_m["C"] == pytest.approx(np.full(3, (0.1**-2 + 0.2**-2) ** -0.5), abs=2e-4)
