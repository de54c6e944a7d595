from itertools import product

import numpy as np
import pytest

from gnss_huber.integers.candidates import search
from gnss_huber.integers.decorrelation import decorrelate
from gnss_huber.integers.validation import judge


def elongated(random, size, sd):
    """Like the ambiguities of a short session: three directions are far less certain than the rest."""
    geometry = random.normal(size=(size, 3))
    return sd**2 * (np.eye(size) + 1 + 30 * geometry @ geometry.T)


def draws(random, covariance, count):
    return random.multivariate_normal(np.zeros(len(covariance)), covariance, count)


@pytest.mark.parametrize("seed", range(40))
def test_search_finds_the_two_vectors_that_exhaustive_enumeration_does(seed):
    random, size = np.random.default_rng(seed), 1 + seed % 5
    covariance, a = elongated(random, size, 0.1), random.uniform(-1000, 1000, size)
    problem = decorrelate(a, covariance)
    found = search(problem, size)

    reach = np.sqrt(found.runner_up * np.diag(covariance)) + 1e-6  # the box around that ellipsoid
    axes = (np.arange(np.ceil(low), high) for low, high in zip(a - reach, a + reach, strict=True))
    grid = np.array(list(product(*axes)))
    distances = np.einsum("ij,ij->i", (grid - a) @ np.linalg.inv(covariance), grid - a)
    assert found.complete
    np.testing.assert_array_equal(problem.inverse @ found.best, grid[distances.argmin()])
    np.testing.assert_allclose([found.distance, found.runner_up], np.sort(distances)[:2], rtol=1e-6)


@pytest.mark.parametrize("size", [1, 2, 12, 100])
def test_decorrelation_maps_integers_one_to_one_and_carries_the_covariance_along(size):
    covariance = elongated(np.random.default_rng(size), size, 0.2)
    problem = decorrelate(np.zeros(size), covariance)
    np.testing.assert_array_equal(problem.T, np.rint(problem.T))
    np.testing.assert_array_equal(problem.T @ problem.inverse, np.eye(size))
    np.testing.assert_allclose(problem.L * problem.D @ problem.L.T, problem.T @ covariance @ problem.T.T, atol=1e-8)
    assert np.abs(np.tril(problem.L, -1)).max() <= 0.5 + 1e-9


def test_decorrelation_puts_the_wide_lane_first():
    range_cycles = np.array([1 / 0.190, 1 / 0.244])
    covariance = 0.15**2 * np.outer(range_cycles, range_cycles) + 0.15**2 * np.eye(2)
    assert decorrelate(np.zeros(2), covariance).T[0].tolist() in ([1, -1], [-1, 1])


def test_a_search_that_runs_out_of_steps_says_so():
    random = np.random.default_rng(1)
    problem = decorrelate(random.uniform(size=80), elongated(random, 80, 0.3))
    assert not search(problem, 80, most_steps=1000).complete
    assert not judge(problem, 80, 1e-3, 0.0).accepted


def test_the_success_rate_is_a_close_lower_bound():
    random = np.random.default_rng(2)
    covariance = elongated(random, 8, 0.09)
    problems = [decorrelate(a, covariance) for a in draws(random, covariance, 2000)]
    right = np.mean([not search(problem, 8).best.any() for problem in problems])
    assert 0.5 < right < 0.95
    assert right - 0.1 < problems[0].success_rates[-1] < right + 0.02


@pytest.mark.parametrize("understated", [1.0, 1.5, 3.0])
def test_wrong_integers_pass_no_more_often_than_the_failure_rate_even_if_the_covariance_is_too_small(understated):
    random, failure_rate = np.random.default_rng(3), 0.01
    covariance = elongated(random, 10, 0.06)
    errors = understated * draws(random, covariance, 1500)
    verdicts = [judge(decorrelate(a, covariance), 10, failure_rate, 1.0) for a in errors]
    assert np.mean([verdict.accepted and verdict.integers.any() for verdict in verdicts]) <= failure_rate
    if understated == 1:
        assert np.mean([verdict.accepted for verdict in verdicts]) > 0.25


@pytest.mark.parametrize("size", [1, 3, 10])
def test_precise_numbers_that_are_not_whole_are_refused(size):
    random, covariance = np.random.default_rng(4), 0.02**2 * np.eye(size)
    verdicts = [judge(decorrelate(a, covariance), size, 0.01, 1.0) for a in random.uniform(size=(1000, size))]
    assert np.mean([verdict.accepted for verdict in verdicts]) <= 0.01
