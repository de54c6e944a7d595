import numpy as np
import pytest

from gnss_huber.estimation.checks.screening.raim import fit_excluding


@pytest.mark.parametrize("most", [0, 1, 3])
def test_each_epoch_is_least_squares_without_its_worst_rows(most):
    random = np.random.default_rng(most)
    epoch = np.repeat(np.arange(40), random.integers(4, 14, 40))
    design, sd = random.normal(size=(len(epoch), 4)), random.uniform(0.5, 2, len(epoch))
    y = sd * random.normal(size=len(epoch)) * np.where(random.random(len(epoch)) < 0.15, 50, 1)
    fit = fit_excluding(epoch, 41, design, y, sd, 4.0, most)
    assert fit.excluded.max() == most
    assert fit.redundancy[40] == 0 < 1e9 < fit.sd(slice(4))[40]
    for k in range(40):
        a, b = (design / sd[:, None])[epoch == k], (y / sd)[epoch == k]
        for excluded in range(most + 1):
            value = np.linalg.lstsq(a, b)[0]
            size = np.abs(b - a @ value) / np.sqrt((1 - np.diag(a @ np.linalg.pinv(a))).clip(min=1e-3))
            if excluded == most or size.max() <= 4 or len(b) <= 5:
                break
            a, b = np.delete(a, size.argmax(), 0), np.delete(b, size.argmax())
        assert (fit.excluded[k], fit.redundancy[k]) == (excluded, len(b) - 4)
        np.testing.assert_allclose(fit.value[k], value, rtol=1e-6)
        np.testing.assert_allclose(fit.covariance[k], np.linalg.inv(a.T @ a), rtol=1e-6)
        np.testing.assert_allclose(fit.residual[epoch == k], (y - design @ value)[epoch == k], atol=1e-5)
        assert fit.scatter[k] ** 2 * (len(b) - 4) == pytest.approx(((b - a @ value) ** 2).sum(), abs=1e-6)
