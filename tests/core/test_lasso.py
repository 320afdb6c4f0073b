import numpy as np
import pytest
from sklearn.linear_model import Lasso, Ridge

from sgcjax.core.lasso import lasso_path, ridge_path

pytestmark = pytest.mark.usefixtures("x64")
ROWS = 20
STRENGTHS = np.array([5.0, 0.3, 0.02])


@pytest.fixture
def wide():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, 30))
    return x, x[:, 0] - x[:, 1] + rng.normal(size=ROWS)


def test_lasso_matches_scikit_learn_with_more_predictors_than_rows(wide):
    x, y = wide
    path, converged = lasso_path(x.T @ x / ROWS, x.T @ y / ROWS, STRENGTHS)
    assert converged.all()
    for coef, strength in zip(np.asarray(path), STRENGTHS, strict=True):
        expected = Lasso(strength, fit_intercept=False, tol=1e-14, max_iter=10**5).fit(x, y).coef_
        np.testing.assert_allclose(coef, expected, atol=1e-7)
        np.testing.assert_array_equal(coef == 0, expected == 0)


def test_ridge_matches_scikit_learn(wide):
    x, y = wide
    path, _ = ridge_path(x.T @ x / ROWS, x.T @ y / ROWS, STRENGTHS)
    expected = [Ridge(ROWS * value, fit_intercept=False).fit(x, y).coef_ for value in STRENGTHS]
    np.testing.assert_allclose(path, expected, atol=1e-10)


def test_running_out_of_iterations_is_reported(wide):
    x, y = wide
    assert not lasso_path(x.T @ x / ROWS, x.T @ y / ROWS, STRENGTHS, iterations=3)[1][-1]
