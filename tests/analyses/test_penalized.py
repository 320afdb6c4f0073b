import numpy as np
import pandas as pd
import pytest
from studies import penalty_choice
from support import synthetic
from tables import TYPES, mixed

import sgcjax
from sgcjax import SGCWarning
from sgcjax.estimators.folds import folds


@pytest.fixture(scope="module")
def model():
    return sgcjax.fit(mixed(missing=0.1), TYPES, method="rank")


def test_ridge_solves_its_equations_and_claims_no_errors(model):
    matrix = model.correlation.to_numpy()
    result = model.regress("y", penalty="ridge", strength=0.3)
    expected = np.linalg.solve(matrix[1:, 1:] + 0.3 * np.eye(5), matrix[1:, 0])
    np.testing.assert_allclose(result.coef, expected, atol=1e-12)
    assert result.tidy()[["se", "pvalue", "lower", "upper"]].isna().all(axis=None)
    assert np.isnan(result.r2_cv)


def test_lasso_meets_its_optimality_conditions(model):
    matrix = model.correlation.to_numpy()
    result = model.regress("y", penalty="lasso", strength=0.2)
    coef = result.coef.to_numpy()
    slope = matrix[1:, 0] - matrix[1:, 1:] @ coef
    assert 0 < np.count_nonzero(coef) < 5
    np.testing.assert_allclose(slope[coef != 0], 0.2 * np.sign(coef[coef != 0]), atol=1e-8)
    assert np.abs(slope).max() < 0.2 + 1e-8
    assert "Left out as zero" in result.summary()


def test_each_of_several_outcomes_is_fitted_as_if_alone(model):
    both = model.regress(["y", "x"], penalty="ridge", strength=0.1)
    alone = model.regress("x", list(both.coef.index), penalty="ridge", strength=0.1)
    np.testing.assert_allclose(both.coef["x"], alone.coef)


def test_the_chosen_strength_ignores_row_order(model):
    shuffled = sgcjax.fit(mixed(missing=0.1).sample(frac=1, random_state=0), TYPES, method="rank")
    first, second = (fit.regress("y", penalty="lasso") for fit in (model, shuffled))
    pd.testing.assert_frame_equal(first.path, second.path)
    assert first.r2_cv == first.path["r2_cv"].max()
    assert first.r2_cv == pytest.approx(model.regress("y").r2_adjusted, abs=0.05)


def test_more_predictors_than_rows():
    truth = penalty_choice.truth(61)
    with pytest.warns(SGCWarning):
        result = synthetic.fit(synthetic.table(truth, 50, 2)).regress(0, penalty="lasso")
    assert result.converged
    assert penalty_choice.true_r2(truth, result.coef) > 0.4


def test_a_held_out_r2_that_rests_on_a_flagged_pair_is_withheld():
    table = mixed().assign(x=lambda rows: rows["x"] + 100 * rows["y"])
    with pytest.warns(SGCWarning):
        result = sgcjax.fit(table, TYPES, method="rank").regress("y", penalty="lasso")
    assert result.coef["x"] > 0
    assert np.isnan(result.r2_cv)


def test_folds_keep_clusters_whole():
    # A fold of split clusters would repeat the other rows, and agree with them far too well.
    repeated = mixed(100).loc[np.repeat(range(100), 5)]
    gaps = []
    for design in ({}, {"clusters": repeated.index.to_numpy()}):
        estimate = sgcjax.fit(repeated, TYPES, method="rank", **design)._fit
        gaps.append(np.std([held - rest for rest, held in folds(estimate, list(range(6)))]))
    assert gaps[1] / gaps[0] == pytest.approx(5**0.5, rel=0.3)


def test_a_model_without_rows_needs_a_strength(model, tmp_path):
    model.save(tmp_path / "model", rows=False)
    loaded, options = sgcjax.load(tmp_path / "model"), {"penalty": "ridge", "strength": 0.3}
    assert loaded.regress("y", **options).coef.equals(model.regress("y", **options).coef)
    with pytest.raises(ValueError, match="Give strength"):
        loaded.regress("y", penalty="ridge")


@pytest.mark.parametrize(("penalty", "strength"), [("l1", 1), (0.1, None), ("ridge", -1)])
def test_bad_options_are_named(model, penalty, strength):
    with pytest.raises(ValueError, match="strength"):
        model.regress("y", penalty=penalty, strength=strength)
