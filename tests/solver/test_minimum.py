"""Every method against an optimiser that shares nothing with it."""

from functools import cache

import numpy as np
import pytest
from block_problems import KINDS, C, haphazard, huber, least_objective, ordinary, singular, stacked, ties

from gnss_huber.solver import Block, RecursiveHuber, RecursiveLeastSquares, _methods, fit, minimum

METHODS = {
    "newton": {"method": "newton"},
    "newton-cholesky": {"method": "newton", "gamma_factor": "cholesky"},
    "modified": {"method": "modified"},
    "modified-cholesky": {"method": "modified", "gamma_factor": "cholesky"},
    "window-1": {"window": 1},
    "window-3": {"window": 3},
    "h": {"method": "h"},
    "w": {"method": "w"},
}
SEEDS = range(4)


@cache
def problem(kind, seed):
    blocks = kind(np.random.default_rng(seed))
    return blocks, least_objective(*stacked(blocks))


def objective_at(blocks, estimate):
    A, y, c = stacked(blocks)
    return huber(y - A @ np.concatenate([*estimate.betas, estimate.gamma]), c)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
def test_fit_reaches_the_minimum_that_a_qp_solver_finds(kind, method):
    for seed in SEEDS:
        blocks, least = problem(kind, seed)
        estimate = fit(blocks, C, **METHODS[method])
        assert estimate.converged
        assert objective_at(blocks, estimate) == pytest.approx(least, rel=1e-8)
        assert estimate.objective == pytest.approx(least, rel=1e-8)


@pytest.mark.parametrize("method", ["newton", "newton-cholesky", "window-1", "window-3", "h", "w"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_recursion_ends_at_that_minimum_too(kind, method):
    for seed in SEEDS[:2]:
        blocks, least = problem(kind, seed)
        solver = RecursiveHuber(C, **METHODS[method])
        for block in blocks:
            solver.update(block)
        assert objective_at(blocks, solver.finish()) == pytest.approx(least, rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_the_gradient_vanishes_whatever_the_shapes_and_even_where_gamma_is_open(method):
    for seed in *range(25), 56, 166, 274, 513:  # at the last four, only rounding errors point along an open direction
        blocks, solver = haphazard(seed), RecursiveHuber(C, **METHODS[method])
        assert all(solver.update(block).converged for block in blocks)
        estimate, (A, _, c) = solver.finish(), stacked(blocks)
        A /= np.linalg.norm(A, axis=0).clip(1e-300)
        assert estimate.determined == (np.linalg.matrix_rank(A) == A.shape[1])
        assert np.abs(A.T @ np.concatenate(estimate.residuals).clip(-c, c)).max() < 1e-5


@pytest.mark.parametrize("method", ["newton", "modified"])
def test_every_step_is_the_minimum_of_the_blocks_so_far(method):
    blocks, solver = ordinary(np.random.default_rng(7)), RecursiveHuber(C, method)
    for k, block in enumerate(blocks, 1):
        least = least_objective(*stacked(blocks[:k]))
        assert objective_at(blocks[:k], solver.update(block)) == pytest.approx(least, rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
def test_no_iteration_goes_uphill(kind, method, monkeypatch):
    changes = []

    def watch(owner, value):
        move = owner.move

        def watched(self, alpha):
            before = value(self)
            size = move(self, alpha)
            changes.append((value(self) - before) / (1.0 + before))
            return size

        monkeypatch.setattr(owner, "move", watched)

    def published(engine):
        session = engine.blocks.session
        return huber(session.residuals(engine.beta, engine.gamma), session.c[:, 0])

    watch(_methods.Published, published)
    watch(
        minimum._Whole, lambda it: huber(it.session.residuals(it.beta, it.gamma) * it.session.scale, it.session.c[:, 0])
    )
    fit(problem(kind, 0)[0], C, **METHODS[method], max_iterations=230)
    assert min(changes) < 0.0
    assert max(changes) < 1e-13


def test_the_hard_problems_are_as_hard_as_their_names_say():
    A, y, c = stacked(problem(singular, 0)[0])
    active = np.abs(y - A @ np.linalg.lstsq(A, y)[0]) <= c
    assert active.sum() < 4  # too few for any block's β, or for γ
    on_the_edge = [np.isclose(np.abs(np.concatenate(fit(problem(ties, s)[0], C).residuals)), C).sum() for s in SEEDS]
    assert max(on_the_edge) > 0


@pytest.mark.parametrize("method", METHODS)
def test_residuals_of_exactly_c_are_active_and_stay_put(method):
    estimate = fit([Block([1.0, -1.0, 1.0, -1.0], np.ones((4, 1)), [[1.0], [1.0], [0], [0]])], 1.0, **METHODS[method])
    assert np.allclose([*estimate.beta, *estimate.gamma], 0.0, atol=1e-12)
    assert estimate.objective == pytest.approx(2.0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [2.0**-40, 2.0**40])
def test_the_default_stopping_rule_does_not_depend_on_scale(method, unit):
    blocks = problem(ordinary, 0)[0]
    plain = fit(blocks, C, **METHODS[method])
    rescaled = fit([Block(b.y * unit, b.X, b.Z) for b in blocks], C * unit, **METHODS[method])
    assert rescaled.iterations == plain.iterations
    assert np.allclose(rescaled.gamma / unit, plain.gamma, rtol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_recursive_least_squares_equals_lapack(kind):
    blocks, solver = problem(kind, 0)[0], RecursiveLeastSquares()
    estimate = [solver.update(block) for block in blocks][-1]
    A, y, _ = stacked(blocks)
    lengths = np.linalg.norm(A, axis=0)
    expected = np.linalg.lstsq(A / lengths, y)[0]
    found = np.concatenate([*estimate.betas, estimate.gamma]) * lengths
    assert np.allclose(found, expected, rtol=0, atol=1e-11 * np.abs(expected).max())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shares", [(1.0, 0.3), (0.2, 1.0)])
def test_a_loss_with_two_thresholds_reaches_its_own_minimum(method, shares):
    blocks = problem(ordinary, 0)[0]
    A, y, c = stacked(blocks)
    below, above = (share * c for share in shares)
    estimate = fit(blocks, (C * shares[0], C * shares[1]), **METHODS[method])
    r = y - A @ np.concatenate([*estimate.betas, estimate.gamma])
    least = least_objective(A, y, above, below)
    assert huber(r, np.where(r > 0, above, below)) == pytest.approx(least, rel=1e-8)
    assert estimate.objective == pytest.approx(least, rel=1e-8)
