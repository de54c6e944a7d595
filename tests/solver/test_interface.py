"""The library as a user meets it."""

import doctest
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from block_problems import C, ordinary, ragged

from gnss_huber.solver import Block, RecursiveHuber, RecursiveLeastSquares, UndeterminedError, fit

SOLVERS = {
    "newton": lambda: RecursiveHuber(C, "newton"),
    "modified": lambda: RecursiveHuber(C),
    "window": lambda: RecursiveHuber(C, window=2),
    "ls": RecursiveLeastSquares,
}


def with_value(array, place, value):
    array = array.copy()
    array[place] = value
    return array


FAULTS = {
    r"y\[3\] is nan": lambda b: replace(b, y=with_value(b.y, 3, np.nan)),
    r"y\[0\] is nan": lambda b: replace(b, y=np.ma.masked_equal(b.y, b.y[0])),
    r"Z\[1, 2\] is inf": lambda b: replace(b, Z=with_value(b.Z, (1, 2), np.inf)),
    "Rescale": lambda b: replace(b, X=b.X * 1e200),
    "y has 13 rows": lambda b: replace(b, y=b.y[1:]),
    r"X has the shape \(14,\)": lambda b: replace(b, X=b.X[:, 0]),
    "y is not a dense array of real": lambda b: replace(b, y=b.y * 1j),
    "X is not a dense array of real": lambda b: replace(b, X=[[1, 2], [3]]),
    "Z has 3 columns, but γ has 4": lambda b: replace(b, Z=b.Z[:, :3]),
    "Z has 8 columns, but γ has 4": lambda b: replace(b, Z=np.tile(b.Z, 2)),
    "column 3 depends": lambda b: replace(b, X=np.column_stack([b.X, b.X.sum(axis=1)])),
    "column 0 depends": lambda b: replace(b, X=with_value(b.X, (slice(None), 0), 0.0)),
    "2 rows for 3 columns": lambda b: Block(b.y[:2], b.X[:2], b.Z[:2]),
    "twice": lambda b: replace(b, columns=[0, 1, 1, 9]),
    "whole number from 0": lambda b: replace(b, columns=[0, 1, 2, -1]),
    "each of the 4 columns": lambda b: replace(b, columns=[0.0, 1.5, 2, 3]),
    "True or False": lambda b: replace(b, quadratic=np.arange(14)),
}


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_bad_block_is_named_and_changes_nothing(solver):
    blocks, troubled, calm = ordinary(np.random.default_rng(0)), SOLVERS[solver](), SOLVERS[solver]()
    for block in blocks[:2]:
        troubled.update(block), calm.update(block)
    for message, spoil in FAULTS.items():
        with pytest.raises(ValueError, match=f"^Block 2: .*{message}"):
            troubled.update(spoil(blocks[2]))
    with pytest.raises(TypeError, match="Block 2 is a tuple"):
        troubled.update((1, 2, 3))
    assert np.array_equal(troubled.update(blocks[2]).gamma, calm.update(blocks[2]).gamma)


@pytest.mark.parametrize(
    "options",
    [
        {"c": 0},
        {"c": np.nan},
        {"c": "1"},
        {"method": "Newton"},
        {"window": 0},
        {"window": 2.5},
        {"window": 2, "method": "newton"},
        {"gamma_factor": "lu"},
        {"tolerance": -1},
        {"absolute_tolerance": 0},
        {"max_iterations": 0},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=rf"\b{next(iter(options))} "):
        RecursiveHuber(**{"c": C, **options})


@pytest.mark.parametrize("solver", SOLVERS)
def test_short_wide_blocks_are_kept_until_gamma_is_determined(solver):
    rng, estimator = np.random.default_rng(0), SOLVERS[solver]()
    for k in range(5):
        X, Z = rng.normal(size=(3, 2)), rng.normal(size=(3, 4))
        estimate = estimator.update(Block(X @ [1, 2] + Z @ [3, 4, 5, 6], X, Z))
        assert estimate.determined == (k >= 3)
        assert np.isnan([*estimate.gamma, *estimate.betas[0]]).tolist() == [k < 3] * 6
    assert np.allclose(estimate.gamma, [3, 4, 5, 6])


@pytest.mark.parametrize("solver", SOLVERS)
def test_only_the_open_unknowns_are_blank(solver):
    X = np.array([[1.0, 0], [0, 1], [0, 0], [0, 0]])
    Z = np.array([[0.0, 0, 0], [0, 1, 0], [0, 1, 1], [2, 0, 0]])
    estimate = SOLVERS[solver]().update(Block([5.0, 1, 1, 8], X, Z, columns=[0, 2, 3]))
    assert np.allclose(estimate.gamma, [4, np.nan, np.nan, np.nan], equal_nan=True)
    assert np.allclose(estimate.beta, [5, np.nan], equal_nan=True)


@pytest.mark.parametrize("options", [{}, {"method": "modified"}, {"window": 2}])
def test_fit_refuses_a_gamma_that_all_blocks_leave_open(options):
    blocks = [replace(b, Z=np.column_stack([b.Z, b.X[:, 0]])) for b in ordinary(np.random.default_rng(0))]
    with pytest.raises(UndeterminedError, match="γ") as refusal:
        fit(blocks, C, **options)
    assert refusal.value.entry == 4
    with pytest.raises(ValueError, match="no blocks"):
        fit([], C, **options)


@pytest.mark.parametrize("options", [{}, {"method": "modified"}, {"window": 2}])
def test_an_estimate_carries_its_residuals_and_active_set(options):
    blocks = ragged(np.random.default_rng(0))
    estimate = fit(iter(blocks), C, **options)
    for block, beta, r, active in zip(blocks, estimate.betas, estimate.residuals, estimate.active, strict=True):
        gamma = estimate.gamma[:4] if block.columns is None else estimate.gamma[block.columns]
        assert np.allclose(r, block.y - block.X @ beta - block.Z @ gamma)
        assert np.array_equal(active, (np.abs(r) <= C) | (block.quadratic is not None))
    assert np.abs(estimate.residuals[-1]).max() > C  # a prior stays quadratic, however far off it is
    assert not fit(blocks, C, **options, max_iterations=1).converged


@pytest.mark.parametrize("options", [{}, {"method": "modified"}, {"method": "h"}, {"window": 1}])
def test_a_model_may_lack_beta_or_gamma(options):
    y, ones, none = [0.0, 1, 2, 1, 100], np.ones((5, 1)), np.empty((5, 0))
    assert fit([Block(y, ones, none)] * 2, C, **options).beta == pytest.approx([(4 + C) / 4])
    assert fit([Block(y, none, ones)] * 2, C, **options).gamma == pytest.approx([(4 + C) / 4])


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_solver_shares_no_array_with_its_caller(solver):
    blocks, careless, careful = ordinary(np.random.default_rng(0)), SOLVERS[solver](), SOLVERS[solver]()
    kept = []
    for block in blocks:
        expected = careful.update(block)
        kept.append((expected, np.concatenate([expected.beta, expected.gamma])))
        found = careless.update(block)
        assert np.array_equal(found.gamma, expected.gamma)
        for array in block.y, block.X, block.Z, found.gamma, *found.betas, *found.residuals:
            array[:] = np.nan
    assert all(np.array_equal(np.concatenate([e.betas[-1], e.gamma]), then) for e, then in kept)


def test_the_solver_loads_nothing_of_gnss():
    script = "import sys, gnss_huber.solver as s; s.fit; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "gnss_huber.solver._methods" in loaded
    assert not {"gnss_huber.model", "gnss_huber.readers", "gnss_huber.jobs"} & set(loaded)


def test_the_examples_in_the_reference_give_what_it_prints():
    failed, tried = doctest.testfile(str(Path(__file__).parents[2] / "docs/solver.md"), False, encoding="utf-8")
    assert tried and not failed
