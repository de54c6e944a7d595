"""The compiled core that `process` runs, against dense linear algebra."""

from copy import deepcopy
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from block_problems import C, huber, least_objective, ordinary, stacked
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from gnss_huber.solver import UndeterminedError
from gnss_huber.solver.factor import factorise
from gnss_huber.solver.minimum import minimise
from gnss_huber.solver.session import Session
from gnss_huber.solver.window import Window, recurse


def session_of(Xs, Z, y, scale=1.0, threshold=C):
    starts = (np.cumsum([0, *(X.shape[axis] for X in Xs)]) for axis in (0, 1))
    scale, threshold = np.broadcast_to(scale, len(y)), np.broadcast_to(threshold, len(y))
    return Session(np.asarray(y, float), csr_array(block_diag(*Xs)), csr_array(Z), *starts, scale, threshold)


def forest(seed, K=14, dense_columns=3):
    """Like a baseline: clock groups of 5, 4 and 2 rows, coarse and fine rows, short arcs, a prior on each, outliers."""
    rng, group = np.random.default_rng(seed), np.repeat(np.arange(3), [5, 4, 2])
    arcs = np.cumsum((rng.random((len(group), K)) < 0.2) | (np.arange(K) == 0)).reshape(-1, K) - 1
    entry = np.eye(arcs.max() + 2)
    Xs, Zs, scale, threshold = [], [], [], []
    for k in range(K):
        born = arcs[arcs[:, k] != arcs[:, k - 1] if k else slice(None), k]
        clocks, sights = np.eye(3)[group], rng.normal(size=(len(group), dense_columns))
        X = np.hstack([block_diag(clocks, clocks), np.vstack([sights, sights])])
        Xs.append(np.vstack([X, np.zeros((len(born), X.shape[1]))]))
        lasting = rng.normal(size=(len(group), 1)) * entry[-1]
        Zs += [lasting, lasting + entry[arcs[:, k]], entry[born]]
        scale += [*rng.uniform(0.5, 2, len(group)), *rng.uniform(50, 200, len(group)), *[0.2] * len(born)]
        threshold += [C] * 2 * len(group) + [np.inf] * len(born)
    noise = rng.normal(size=len(scale)) * np.where((rng.random(len(scale)) < 0.2) & np.isfinite(threshold), 30, 1)
    return session_of(Xs, np.vstack(Zs), noise / scale, scale, threshold)


def dense(session):
    return np.hstack([session.X.toarray(), session.Z.toarray()]) * session.scale[:, None]


def first_blocks(session, k):
    n, p = session.row_start[k], session.beta_start[k]
    starts = session.row_start[: k + 1], session.beta_start[: k + 1]
    return Session(session.y[:n], session.X[:n, :p], session.Z[:n], *starts, session.scale[:n], session.threshold[:n])


def quadratic(session):
    return replace(session, threshold=np.full(len(session.y), np.inf))


@pytest.fixture(params=["one thread", "two threads"])
def threads(request, monkeypatch):
    if request.param == "two threads":
        monkeypatch.setattr("gnss_huber.solver.session.SHARED_ROWS", 0)


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize("dense_columns", [0, 3, 5])
def test_solutions_covariances_and_leverages_equal_those_of_the_dense_inverse(dense_columns):
    session = forest(0, dense_columns=dense_columns)
    weights = np.random.default_rng(1).uniform(0.05, 1, len(session.y))
    A, p = dense(session) * np.sqrt(weights)[:, None], session.X.shape[1]
    pseudo = np.linalg.pinv(A)
    inverse, factor = pseudo @ pseudo.T, factorise(session, weights)
    close = {"rtol": 1e-6, "atol": 1e-7}
    assert np.allclose(
        np.concatenate(factor.solve(session.y)), pseudo @ (session.y * session.scale * weights**0.5), **close
    )
    assert np.allclose(factor.solve_gamma(np.eye(len(inverse) - p)), inverse[p:, p:], **close)

    covariance = factor.covariance()
    assert np.allclose(covariance.gamma_variance, inverse.diagonal()[p:], **close)
    assert np.allclose(covariance.leverage, (A @ pseudo).diagonal(), **close)
    given_gamma = np.linalg.inv(A[:, :p].T @ A[:, :p])
    for k, end in enumerate(session.beta_start[1:]):
        corner = np.s_[end - 3 : end, end - 3 : end]
        assert np.allclose(covariance.own[k], given_gamma[corner], **close)
        assert np.allclose(covariance.own[k] + covariance.shared[k], inverse[corner], **close)

    swept = list(factor.sweep([0, 5, 13]))
    assert [k for k, _, _ in swept] == [13, 5, 0]
    for k, entries, joint in swept:
        assert set(entries) == set(session.Z[session.row_start[k] : session.row_start[k + 1]].indices)
        assert np.allclose(joint, inverse[np.ix_(p + entries, p + entries)], **close)


def test_the_factor_gives_what_the_first_blocks_alone_say():
    session = quadratic(forest(1))
    whole = minimise(session)
    looks = list(factorise(session).forward([13, 0, 6], whole.residuals))
    assert [k for k, *_ in looks] == [0, 6, 13]
    for k, entries, step, covariance in looks:
        part = first_blocks(session, k + 1)
        pseudo, at = np.linalg.pinv(dense(part)), session.beta_start[k + 1] + entries
        assert set(entries) == set(part.Z[part.row_start[k] :].indices)
        assert np.allclose(whole.gamma[entries] + step, (pseudo @ (part.y * part.scale))[at], atol=1e-5)
        assert np.allclose(covariance, pseudo[at] @ pseudo[at].T, rtol=1e-4, atol=1e-6)


def test_a_second_thread_does_not_change_the_factor(monkeypatch):
    session = forest(0, K=60)
    alone = factorise(session)
    whole, solved = alone.covariance(), alone.solve(session.y)
    monkeypatch.setattr("gnss_huber.solver.session.SHARED_ROWS", 0)
    shared = factorise(session)
    for name, values in vars(shared.covariance()).items():
        assert np.allclose(values, getattr(whole, name), rtol=1e-6, atol=1e-9, equal_nan=True)
    assert np.allclose(np.concatenate(shared.solve(session.y)), np.concatenate(solved), atol=1e-7)
    assert np.array_equal(shared.R, alone.R)
    assert np.allclose(shared.D, alone.D, rtol=1e-8)
    assert np.allclose(shared.L, alone.L, atol=1e-8)


def test_the_front_is_as_wide_as_the_living_entries_however_long_the_session():
    session = forest(0, K=100)
    assert session.Z.shape[1] > 200
    assert session.pattern.slots.slot.max() == 11
    assert replace(session, scale=2 * session.scale).pattern is session.pattern
    assert replace(session, Z=session.Z[:, :5]).pattern.slots.slot.max() < 5


@pytest.mark.parametrize("seed", range(3))
def test_the_final_pass_reaches_the_minimum_that_a_qp_solver_finds(seed):
    session = forest(seed, K=8)
    least = least_objective(dense(session), session.y * session.scale, session.threshold)
    for start in None, recurse(session):
        found = minimise(session, start, tolerance=1e-6)
        assert found.converged
        assert huber(found.residuals * session.scale, session.threshold) == pytest.approx(least, rel=1e-8)


def test_many_small_singular_groups_take_few_iterations():
    session = forest(0, K=150)
    found = minimise(session, recurse(session))
    assert found.converged
    assert found.iterations <= 20


def test_a_rough_fit_stops_sooner_and_near_the_minimum():
    session = forest(0, K=150)
    rough, exact = minimise(session, rms_tolerance=0.03), minimise(session)
    assert rough.iterations < exact.iterations
    F_rough, F = (huber(found.residuals * session.scale, session.threshold) for found in (rough, exact))
    assert F < F_rough < 1.001 * F


def test_least_squares_keeps_its_digits_beside_huge_unknowns():
    session = quadratic(forest(0))
    shift = np.random.default_rng(0).normal(size=session.Z.shape[1]) * 1e7
    plain, shifted = minimise(session), minimise(replace(session, y=session.y + session.Z @ shift))
    assert shifted.iterations == 1
    assert np.allclose(shifted.gamma - shift, plain.gamma, rtol=0, atol=1e-6)


@pytest.mark.parametrize("length", [1, 2, 3, 8, 50])
def test_without_outliers_the_recursion_is_exact_whatever_the_window(length):
    session = quadratic(forest(1))
    exact = np.linalg.pinv(dense(session)) @ (session.y * session.scale)
    assert np.allclose(np.concatenate(recurse(session, length)), exact, atol=1e-5)


def test_the_window_stays_near_the_exact_minimum_of_each_step():
    session, robust, plain, errors = forest(3, K=40), Window(), Window(), []
    for k in range(40):
        block, entries = one_block(session, k)
        steps = robust.update(block, entries), plain.update(quadratic(block), entries)
        if k >= 4:
            exact = minimise(first_blocks(session, k + 1)).beta[-3:]
            errors.append([np.linalg.norm(step.beta[-3:] - exact) for step in steps])
    assert np.median(errors, axis=0)[0] < 0.15 * np.median(errors, axis=0)[1]


def one_block(session, k):
    """Block k with only its own columns of Z, and the entries of γ that those are."""
    part = session.part(k, k + 1)
    entries, column = np.unique(part.Z.indices, return_inverse=True)
    Z = part.Z._replace(indices=column, shape=(len(part.y), len(entries)))
    return replace(part, Z=Z), entries.tolist()


def test_no_step_within_the_window_goes_uphill():
    session, window, changes = forest(0), Window(4, 1e-9), []
    for k in range(session.blocks):
        states = []
        for limit in range(1, 7):
            trial = deepcopy(window)
            trial.max_iterations = limit
            trial.update(*one_block(session, k))
            x = trial._iterate
            states.append((huber(x.r, x.blocks.session.c[:, 0]), x.gamma, x.pull))
        for (loss, gamma, pull), (next_loss, next_gamma, next_pull) in pairwise(states):
            changes.append(next_loss - loss - (pull + next_pull) @ (next_gamma - gamma) / 2)  # exact on a quadratic
        window.update(*one_block(session, k))
    assert min(changes) < 0.0
    assert max(changes) < 1e-9


def test_a_window_that_is_told_what_has_ended_stays_narrow_and_exact():
    session, window = quadratic(forest(0, K=50)), Window(4)
    for k in range(session.blocks):
        block, entries = one_block(session, k)
        window.end([key for key in list(window.keys) if key not in entries])
        window.update(block, entries)
    assert session.Z.shape[1] > 100
    assert len(window.held) <= 32
    A, at = dense(session), session.X.shape[1] + np.array(entries)
    pseudo = np.linalg.pinv(A)
    assert np.allclose(window.values(entries), pseudo[at] @ (session.y * session.scale), atol=1e-5)
    assert np.allclose(window.covariance(entries), pseudo[at] @ pseudo[at].T, rtol=1e-4, atol=1e-6)

    pseudo = np.linalg.pinv(np.vstack([A, 3 * A[-len(block.y) :]]))
    again = window.covariance(entries, again=np.full(len(block.y), 9.0))
    assert np.allclose(again, pseudo[at] @ pseudo[at].T, rtol=1e-4, atol=1e-6)


def test_a_wrong_first_impression_is_outgrown():
    y = np.where(np.arange(400) < 10, 30.0, 0.0)
    session = session_of([np.empty((1, 0))] * 400, np.ones((400, 1)), y)
    assert abs(recurse(session)[1][0]) < 1.0


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize("fault", ["beta", "gamma", "unused"])
def test_open_unknowns_are_named_by_the_factor_and_survived_by_the_passes(fault):
    blocks = ordinary(np.random.default_rng(0))
    A, y, c = stacked(blocks)
    Xs, Z = [b.X for b in blocks], A[:, -4:]
    if fault == "beta":
        Xs[4] = np.column_stack([Xs[4][:, :2] @ [0.3, 0.7], Xs[4]])
    else:
        Z = np.column_stack([Z, A[:, :18:3].sum(axis=1) * (fault == "gamma")])
    session = session_of(Xs, Z, y)
    with pytest.raises(UndeterminedError) as refusal:
        factorise(session)
    assert (refusal.value.block, refusal.value.entry) == ((4, None) if fault == "beta" else (None, 4))
    found = minimise(session, recurse(session, 2), tolerance=1e-6)
    assert huber(found.residuals, c) == pytest.approx(least_objective(A, y, c), rel=1e-8)
    assert np.abs(found.gamma).max() < 100


def test_an_x_that_reaches_into_another_block_is_refused():
    session = forest(0)
    with pytest.raises(ValueError, match="X of block 0"):
        factorise(replace(session, beta_start=np.maximum(session.beta_start - 1, 0)))


@pytest.mark.parametrize("seed", range(3))
def test_a_frozen_factor_leads_to_the_same_minimum(seed):
    session = forest(seed)
    fresh, frozen = (minimise(session, tolerance=1e-6, frozen_for=count) for count in (1, 3))
    assert frozen.converged
    losses = [huber(each.residuals * session.scale, session.threshold) for each in (fresh, frozen)]
    assert losses[1] == pytest.approx(losses[0], rel=1e-9)
