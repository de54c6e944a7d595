"""The fit of single epochs, against numpy's least squares, planted errors and the paper's solver."""

import numpy as np
import pytest

from gnss_huber.model.epoch_fit import Design, fit_epochs, fit_robustly
from gnss_huber.solver import Block, fit

EPOCHS, ROWS = 20, 16
RANDOM = np.random.default_rng(0)
EPOCH, CLOCK = np.repeat(np.arange(EPOCHS), ROWS), np.tile(np.repeat([0, 1], ROWS // 2), EPOCHS)
SLOPE, SD_M = RANDOM.normal(size=(EPOCHS * ROWS, 3)), RANDOM.uniform(0.5, 2, EPOCHS * ROWS)
NOISE_M = SD_M * RANDOM.normal(size=EPOCHS * ROWS)
DESIGN = Design(EPOCH, EPOCHS + 1, CLOCK, SLOPE)  # the last epoch has no rows


def whitened(epoch):
    rows = np.flatnonzero(epoch == EPOCH)
    return rows, np.column_stack([np.eye(2)[CLOCK[rows]], SLOPE[rows]]) / SD_M[rows, None]


def test_each_epoch_has_its_least_squares_solution():
    found = fit_epochs(DESIGN, NOISE_M, SD_M)
    for epoch in range(EPOCHS):
        rows, X = whitened(epoch)
        exact, (squares,), _, _ = np.linalg.lstsq(X, NOISE_M[rows] / SD_M[rows])
        np.testing.assert_allclose(found.shift_m[epoch], exact[2:], atol=1e-7)
        np.testing.assert_allclose(found.covariance_m2[epoch], np.linalg.inv(X.T @ X)[2:, 2:], atol=1e-7)
        assert found.scatter[epoch] ** 2 * (ROWS - 5) == pytest.approx(squares)
    assert found.redundancy.tolist() == [ROWS - 5] * EPOCHS + [0]
    assert found.sd_3d_m[-1] > 1e9


@pytest.mark.parametrize("planted", [0, 1, 2])
def test_snooping_excludes_the_planted_errors_and_no_others(planted):
    gross = np.isin(np.arange(EPOCHS * ROWS) % ROWS, [3, 11][:planted])
    found = fit_robustly(DESIGN, NOISE_M + 300.0 * gross * (1 + 9 * CLOCK), SD_M)
    assert np.array_equal(found.weight == 0, gross)
    assert (np.linalg.norm(found.shift_m, axis=1) < 3 * found.sd_3d_m).all()


def test_an_error_of_the_time_tag_is_recovered_from_the_range_rates():
    rate_m_s = np.random.default_rng(1).uniform(-800, 800, EPOCHS * ROWS)
    found = fit_epochs(Design(EPOCH, EPOCHS, CLOCK, SLOPE, rate_m_s=rate_m_s), 0.018 * rate_m_s + 40.0 * CLOCK, SD_M)
    np.testing.assert_allclose(found.tag_s, 0.018, atol=1e-8)


def test_a_robust_fit_is_hubers_minimum_with_the_leverages_of_its_weights():
    y_m = SD_M * np.random.default_rng(2).standard_t(2, EPOCHS * ROWS)
    found = fit_epochs(DESIGN, y_m, SD_M, huber_c=np.tile([1.0, 2.0], (len(y_m), 1)))
    for epoch in range(EPOCHS):
        rows, X = whitened(epoch)
        exact = fit([Block(y_m[rows] / SD_M[rows], X, np.zeros((ROWS, 0)))], (1.0, 2.0))
        np.testing.assert_allclose(found.shift_m[epoch], exact.beta[2:], atol=0.02)
        weighted = X * np.sqrt(found.weight[rows, None])
        np.testing.assert_allclose(found.leverage[rows], np.diag(weighted @ np.linalg.pinv(weighted)), atol=1e-6)
