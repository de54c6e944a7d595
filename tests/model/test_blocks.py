"""The blocks against double differences formed by hand."""

from dataclasses import replace

import numpy as np
import pytest
from double_differences import double_differences
from scipy.linalg import block_diag
from scipy.sparse import csr_array
from simulated_baseline import CLEAN

from gnss_huber.core.progress import silent
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.preparing.stage import prepare
from gnss_huber.estimation.screening.stage import screen
from gnss_huber.jobs.simulate import simulate
from gnss_huber.model.design import blocks
from gnss_huber.model.stochastic.weights import Weights, weigh
from gnss_huber.physics.orbits import Orbits
from gnss_huber.settings import Settings
from gnss_huber.solver.factor import factorise
from gnss_huber.solver.minimum import minimise


def prepared_for(mode="kinematic", **changes):
    run = simulate(replace(CLEAN, **{"duration_s": 600, "interval_s": 60, "slips": 2, **changes}))
    data = BaselineData(run.rover, run.base, Orbits(run.ephemerides), Settings(mode=mode), run.base_xyz_m, None)
    return prepare(screen(data), silent)


@pytest.mark.parametrize("mode", ["kinematic", "static"])
@pytest.mark.parametrize("baseline_m", [300, 30_000])
def test_least_squares_on_the_blocks_equals_correlated_double_differences(mode, baseline_m):
    prepared = prepared_for(mode, baseline_m=baseline_m)
    model, session = prepared.sample.model, weigh(prepared.sample, Weights(prepared.weights.noise, np.inf))
    ours = minimise(session)

    views = [double_differences(model, session, block) for block in range(session.blocks)]
    whiten = np.linalg.inv(np.linalg.cholesky(block_diag(*(view.covariance for view in views))))
    design = whiten @ np.hstack([block_diag(*(view.X for view in views)), np.vstack([view.Z for view in views])])
    explicit, _, rank, _ = np.linalg.lstsq(design, whiten @ np.concatenate([view.y for view in views]))
    positions = len(explicit) - len(ours.gamma)

    assert rank == len(explicit)
    np.testing.assert_allclose(ours.gamma, explicit[positions:], atol=1e-6)
    variance = factorise(session).covariance().gamma_variance
    np.testing.assert_allclose(variance, np.diag(np.linalg.inv(design.T @ design))[positions:], rtol=1e-5)
    if mode == "kinematic":
        shift_m = model.positions_m(ours.beta, ours.gamma) - model.marker_m[model.epoch]
        np.testing.assert_allclose(shift_m.ravel(), explicit[:positions], atol=1e-6)


def test_double_differences_of_a_group_share_their_references_variance():
    prepared = prepared_for(systems="G", bands=1, baseline_m=100)
    problem, session = prepared.sample, weigh(prepared.sample, prepared.weights)
    code = problem.model.rows[(problem.measurements.epoch == 0) & ~problem.measurements.is_phase]
    variance = np.sort(session.scale[code] ** -2)
    covariance = double_differences(problem.model, session, 0).covariance[: len(code) - 1, : len(code) - 1]
    np.testing.assert_allclose(covariance[~np.eye(len(covariance), dtype=bool)], variance[0])
    np.testing.assert_allclose(np.sort(np.diag(covariance)), variance[0] + variance[1:])


def test_the_matrices_do_not_depend_on_how_many_blocks_are_assembled_at_once(monkeypatch):
    whole = prepared_for(baseline_m=30_000).sample.model.session
    monkeypatch.setattr(blocks, "RUN_BLOCKS", 3)
    pieces = prepared_for(baseline_m=30_000).sample.model.session
    np.testing.assert_equal((*whole.X, *whole.Z), (*pieces.X, *pieces.Z))
    assert csr_array(whole.Z[:3], whole.Z.shape).has_canonical_format


def test_each_connected_set_of_arcs_has_one_datum_and_references_overlap():
    problem = prepared_for(forest=True, duration_s=1800, interval_s=30, systems="G").sample
    arcs = problem.arcs
    overlap = (
        (arcs.group[:, None] == arcs.group) & (arcs.first[:, None] <= arcs.last) & (arcs.last[:, None] >= arcs.first)
    )
    sets = arcs.count - np.linalg.matrix_rank(np.diag(overlap.sum(axis=1)) - overlap)  # the Laplacian's null space
    referring = np.flatnonzero(arcs.reference >= 0)
    assert arcs.count > 50
    assert arcs.count - len(referring) == sets
    assert overlap[referring, arcs.reference[referring]].all()
    assert (arcs.satellite[referring] != arcs.satellite[arcs.reference[referring]]).all()
