"""The pieces of the paper, each against a dense computation from its definition."""

import numpy as np
import pytest
from block_problems import C, huber, ordinary, stacked
from scipy.linalg import block_diag
from scipy.optimize import brentq

from gnss_huber.solver import Block, RecursiveHuber, fit
from gnss_huber.solver._loss import line_search
from gnss_huber.solver._model import check_block
from gnss_huber.solver._updating import BlockFactor, GammaFactor


def factor_of(X, Z):
    return BlockFactor(check_block(Block(np.zeros(len(X)), X, Z), 0, 0, False), 0, keep_q=True)


def exact_step(r, d, c, slope=0.0, curvature=0.0):
    return brentq(lambda a: slope + a * curvature - np.clip(r - a * d, -c, c) @ d, 0.0, 1e15, xtol=1e-300, maxiter=2000)


@pytest.mark.parametrize("seed", range(40))
def test_the_line_search_finds_the_zero_of_the_slope(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 60)
    r, d = rng.standard_cauchy(n) * 10.0 ** rng.integers(0, 4), rng.normal(size=n) * 10.0 ** rng.integers(-6, 6)
    c = rng.choice([0.1, 1.5, np.inf], n, p=[0.3, 0.68, 0.02])
    d *= np.sign(np.clip(r, -c, c) @ d)
    extra = (-abs(d[0]), d[0] ** 2) if seed % 2 else (0.0, 0.0)
    assert line_search(r, d, np.column_stack([c, c]), *extra) == pytest.approx(exact_step(r, d, c, *extra), rel=1e-9)


def test_the_line_search_stands_still_in_an_uphill_or_empty_direction():
    r, c = np.array([1.0, 5.0]), np.full((2, 2), C)
    assert line_search(r, -r, c, 0.0, 0.0) == line_search(r, 0 * r, c, 0.0, 0.0) == 0.0


@pytest.mark.parametrize("shape", [(20, 4, 10), (8, 3, 10), (6, 0, 2), (5, 2, 0)])
def test_factors_equal_fresh_ones_after_hundreds_of_updates(shape):
    rng, (n, p, q) = np.random.default_rng(1), shape
    A = rng.normal(size=(n, p + q)) * np.logspace(-4, 4, p + q)
    factor, lengths = factor_of(A[:, :p], A[:, p:]), np.linalg.norm(A, axis=0)
    for _ in range(300):
        active = rng.random(n) < rng.random()
        factor.use(active.astype(float), rng.normal(size=n))
        assert factor.w[active].all()
        assert factor.w.sum() == max(active.sum(), p)
        fresh = np.linalg.qr(A[factor.w > 0], mode="r")
        assert np.allclose(np.abs(factor.T[: len(fresh)]) / lengths, np.abs(fresh) / lengths, atol=1e-9)
        assert np.allclose(factor.Qt.T @ factor.T / lengths, A * factor.w[:, None] / lengths, atol=1e-12)


def test_rank_is_completed_by_the_smallest_residuals_that_add_to_it():
    X = np.array([[1.0, 0], [1, 0], [0, 1], [0, 1], [0, 1]])
    factor = factor_of(X, np.empty((5, 0)))
    factor.use(np.array([1.0, 0, 0, 0, 0]), np.array([0.0, 2, 9, -4, 5]))
    assert factor.w.tolist() == [1, 0, 0, 1, 0]


def test_qr_and_cholesky_give_the_same_factor_of_gamma():
    rng, factors = np.random.default_rng(2), (GammaFactor(cholesky=False), GammaFactor(cholesky=True))
    parts = {}
    for k in rng.integers(0, 5, 50).tolist():
        parts[k] = rng.normal(size=(rng.integers(1, 6), 4))
        for factor in factors:
            factor.widen(4)
            factor.replace(k, parts[k], np.arange(4))
    for factor in factors:
        expected = np.linalg.qr(np.vstack(list(parts.values())), mode="r")
        assert np.allclose(np.abs(factor.R_tilde(np.arange(4), np.ones(4))), np.abs(expected))


@pytest.mark.parametrize("method", ["newton", "modified", "h", "w"])
def test_the_iterates_are_those_of_the_papers_equations_written_densely(method):
    """Two iterations a step, so that the result shows the directions and the start, and not merely the minimum."""
    rng = np.random.default_rng(3)
    blocks = []
    for _ in range(5):
        y = rng.normal(size=30) + 8.0 * (np.arange(30) < 2)
        blocks.append(Block(y, rng.normal(size=(30, 2)), rng.normal(size=(30, 3))))
    solver, frozen = RecursiveHuber(C, method, max_iterations=2), np.empty(0)
    for k, block in enumerate(blocks):
        A, y, c = stacked(blocks[: k + 1])
        if k == 0:
            x = np.linalg.lstsq(A, y)[0]
        else:
            x = np.concatenate([x[:-3], np.linalg.lstsq(block.X, block.y - block.Z @ x[-3:])[0], x[-3:]])
        for _ in range(2):
            r = y - A @ x
            active = np.abs(r) <= C
            w = {"newton": active, "modified": np.append(frozen, active[-30:]), "h": 1.0, "w": C / np.abs(r).clip(C)}
            h = np.linalg.solve(A.T * w[method] @ A, A.T @ r.clip(-C, C))
            if np.abs(h).max() > 1e-12:
                x += exact_step(r, A @ h, c) * h
        frozen = np.append(frozen, np.abs(y - A @ x)[-30:] <= C)
        estimate = solver.update(block)
        assert np.allclose(np.concatenate([*estimate.betas, estimate.gamma]), x, rtol=0, atol=1e-10)


def test_the_modified_method_keeps_no_q_of_a_past_step():
    modified, newton = RecursiveHuber(C, "modified"), RecursiveHuber(C, "newton")
    for block in ordinary(np.random.default_rng(0)):
        modified.update(block), newton.update(block)
    assert (len(modified._engine.factors), len(newton._engine.factors)) == (0, 6)


def test_newton_recomputes_only_the_terms_of_blocks_whose_active_set_changed(monkeypatch):
    solver, renewed, replace = RecursiveHuber(C, "newton", gamma_factor="cholesky"), [], GammaFactor.replace
    for block in ordinary(np.random.default_rng(0)):
        estimate = solver.update(block)
    monkeypatch.setattr(GammaFactor, "replace", lambda self, k, *rest: (renewed.append(k), replace(self, k, *rest)))
    solver.update(Block(estimate.gamma + 1e-3, np.empty((4, 0)), np.eye(4)))
    assert renewed == [6]


def test_an_entry_of_gamma_seen_only_by_outliers_goes_to_their_median():
    """Every block has full rank while the active rows of γ have none, which the paper's completion does not cover."""
    values = [-300.0, 40.0, 7.0, 2000.0, -55.0]
    blocks = [Block([0.1, -0.1, v], block_diag([[1.0], [1.0]], np.empty((1, 0))), [[0], [0], [1.0]]) for v in values]
    for method in "newton", "modified":
        estimate = fit(blocks, C, method)
        assert estimate.gamma == pytest.approx([7.0])
        assert estimate.objective == pytest.approx(0.05 + huber(np.subtract(values, 7.0), np.full(5, C)))
