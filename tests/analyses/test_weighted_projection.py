import numpy as np
import pytest
from studies import projection_error
from support import synthetic
from tables import TYPES, mixed

import sgcjax
from sgcjax.estimators.precision import pair_variances

SIZE = projection_error.SIZE


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
def test_the_matrix_meets_the_optimality_conditions():
    model = synthetic.fit(synthetic.table(0.6 + 0.4 * np.eye(SIZE), 40, 0))
    result = model.weighted_projection()
    matrix = result.matrix.to_numpy()
    excess = matrix - model._fit.estimator.floor * np.eye(SIZE)
    assert result.projected
    assert result.converged
    assert (np.diag(matrix) == 1).all()
    assert np.linalg.eigvalsh(excess)[0] > -1e-12
    # The weighted change, with some diagonal, is a semidefinite multiplier orthogonal to `excess`.
    change = matrix - model.pairwise_correlation.to_numpy()
    multiplier = change / pair_variances(model._fit, list(range(SIZE)))
    multiplier -= np.diag(np.sum(multiplier * excess, axis=1) / np.diag(excess))
    assert np.abs(multiplier @ excess).max() < 1e-4 * np.abs(multiplier).max()
    assert np.linalg.eigvalsh(multiplier)[0] > -1e-4 * np.abs(multiplier).max()
    assert abs(result.tidy()["change"][0]) == pytest.approx(np.abs(change).max())


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
def test_it_is_closer_than_highams_with_uneven_gaps():
    errors = projection_error.study(4, [(1000, 0.08)]).iloc[0]
    assert errors["weighted"] < 0.97 * errors["Higham"]


def test_a_positive_definite_matrix_is_left_alone():
    model = sgcjax.fit(mixed(), TYPES, method="rank")
    result = model.weighted_projection()
    assert result.matrix.equals(model.correlation)
    assert "Nothing needed to move" in result.summary()
