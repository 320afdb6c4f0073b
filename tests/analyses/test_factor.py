import numpy as np
import pytest
from studies.loading_recovery import LOADINGS
from support import synthetic

import sgcjax
from sgcjax import SGCWarning
from sgcjax.core.rotation import rotate
from sgcjax.estimators.precision import pair_variances
from sgcjax.runtime.kernels import Effort, run

BETWEEN = synthetic.with_unit_diagonal(np.full((3, 3), 0.3))
TRUTH = synthetic.with_unit_diagonal(LOADINGS @ BETWEEN @ LOADINGS.T)
PLACES = list(range(12))


@pytest.fixture(scope="module")
def rows():
    return synthetic.table(TRUTH, 4000, 0)


@pytest.fixture(scope="module")
def model(rows):
    return synthetic.fit(rows)


def with_matrix(model, matrix):
    """The same estimate, with the same weights, had it found these correlations."""
    moved = model._fit.estimator.with_correlation(model._fit, matrix)
    vars(moved.ranks)["influence"] = model._fit.ranks.influence
    return sgcjax.Model(moved)


def matched(result):
    return np.abs(LOADINGS.T @ result.loadings.to_numpy()).argmax(axis=1)


def test_simulated_loadings_are_recovered(model):
    result = model.factor(3, rotation="oblimin")
    order = matched(result)
    assert result.converged
    np.testing.assert_allclose(result.loadings.iloc[:, order], LOADINGS, atol=0.07)
    np.testing.assert_allclose(result.factor_correlation.iloc[order, order], BETWEEN, atol=0.07)
    np.testing.assert_allclose(result.uniquenesses, 1 - LOADINGS.sum(axis=1) ** 2, atol=0.08)
    assert result.explained_share.is_monotonic_decreasing
    assert result.explained_share.sum() == pytest.approx(1 - result.uniquenesses.mean())
    assert "Factor correlations" in result.summary()


def test_an_exact_model_is_fitted_exactly(model):
    result = with_matrix(model, TRUTH).factor(3, rotation="oblimin")
    np.testing.assert_allclose(result.loadings.iloc[:, matched(result)], LOADINGS, atol=1e-5)
    assert result.rmsr < 1e-6


def test_weighted_residuals_are_orthogonal_to_the_loadings(model):
    result = model.factor(3, rotation=None)
    loadings, residuals = result.loadings.to_numpy(), result.residuals.to_numpy()
    weights = 1 / (model.correlation_se().to_numpy() + np.eye(12)) ** 2
    assert np.abs((weights * residuals) @ loadings).max() < 1e-6 * weights.mean()
    assert np.abs(residuals @ loadings).max() > 1e-3
    np.testing.assert_allclose(np.triu(loadings.T @ loadings, 1), 0, atol=1e-10)


def test_varimax_is_a_rotation_that_no_turn_improves(model):
    result = model.factor(3)
    np.testing.assert_allclose(
        result.residuals, model.factor(3, rotation=None).residuals, atol=1e-9
    )
    unit = result.loadings.to_numpy() / np.sqrt(1 - result.uniquenesses.to_numpy())[:, None]
    slope = unit.T @ (unit * (unit**2 - np.mean(unit**2, axis=0)))
    np.testing.assert_allclose(slope, slope.T, atol=1e-6)
    assert np.var(unit**2, axis=0).sum() > 0.55


@pytest.mark.parametrize("rotation", ["varimax", "oblimin"])
def test_the_derivative_behind_standard_errors_matches_refitting(model, rotation, monkeypatch):
    weights = 1 / pair_variances(model._fit, PLACES)
    monkeypatch.setattr(
        "sgcjax.analyses.structure.factors.pair_variances", lambda *_: 1 / (weights + 1e-99)
    )
    result, matrix = model.factor(3, rotation=rotation), model.correlation.to_numpy()
    change = np.triu(np.random.default_rng(0).normal(size=(12, 12)), 1) * 1e-3
    up, down = (
        with_matrix(model, matrix + side * (change + change.T)).factor(3, rotation=rotation)
        for side in (1, -1)
    )
    jacobian = result._main.distribution._source.jacobian[:36]
    linear = jacobian @ change[np.triu_indices(12, 1)]
    np.testing.assert_allclose(
        linear, (up.loadings - down.loadings).to_numpy().ravel() / 2, atol=2e-6
    )
    between = result._main.distribution._source.jacobian[36]
    assert result.factor_correlation_se.iloc[0, 1] ** 2 == pytest.approx(
        between @ model.correlation_cov() @ between
    )
    np.testing.assert_allclose(result.tidy()["estimate"], result.loadings.stack(), atol=1e-6)
    np.testing.assert_allclose(
        result.loadings_se.stack(),
        np.sqrt(np.diag(jacobian @ model.correlation_cov() @ jacobian.T)),
    )


def test_scores_are_the_expected_factors(model):
    rng = np.random.default_rng(1)
    factors = rng.multivariate_normal(np.zeros(3), BETWEEN, 2000)
    noise = rng.normal(size=(2000, 12)) * np.sqrt(1 - LOADINGS.sum(axis=1) ** 2)
    latent, rows = factors @ LOADINGS.T + noise, np.full((2000, 12), np.nan)
    # Only the continuous and binary columns are shown.
    rows[:, [0, 6]], rows[:, [1, 7]] = latent[:, [0, 6]], latent[:, [1, 7]] > 0.6
    result = model.factor(3, rotation="oblimin")
    scores = result.scores(rows).to_numpy()[:, matched(result)]
    for score, factor in zip(scores.T[:2], factors.T, strict=False):
        assert np.polyfit(score, factor, 1) == pytest.approx([1, 0], abs=0.08)


def test_a_heywood_case_is_named_and_has_no_errors(model):
    loadings = LOADINGS.copy()
    loadings[0, 0] = 1.1
    matrix = synthetic.with_unit_diagonal(loadings @ loadings.T)
    with pytest.warns(SGCWarning, match="uniqueness of 0 is"):
        result = with_matrix(model, matrix).factor(3, rotation="varimax")
    assert result.converged
    assert result.uniquenesses[0] == pytest.approx(0.005)
    assert result.loadings_se.isna().all(axis=None)


def test_an_unseen_pair_has_no_weight_and_no_residual(model):
    matrix = TRUTH.copy()
    matrix[0, 1] = matrix[1, 0] = np.nan
    result = with_matrix(model, matrix).factor(3, rotation="oblimin")
    np.testing.assert_allclose(result.loadings.iloc[:, matched(result)], LOADINGS, atol=1e-5)
    assert result.residuals.isna().sum(axis=None) == 2


def test_a_model_without_rows_has_close_loadings_and_no_errors(model, tmp_path):
    model.save(tmp_path / "model", rows=False)
    with pytest.warns(SGCWarning, match="approximated"):
        result = sgcjax.load(tmp_path / "model").factor(3)
    np.testing.assert_allclose(result.loadings, model.factor(3).loadings, atol=0.005)
    with pytest.warns(SGCWarning, match="standard errors need"):
        assert result.tidy()["se"].isna().all()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((0,), {}, "whole number"),
        ((8,), {}, "at most 7"),
        ((1, [0, 1]), {}, "3 columns or more"),
        ((2,), {"rotation": "equamax"}, "rotation"),
    ],
)
def test_bad_arguments_are_named(model, arguments, options, message):
    with pytest.raises(ValueError, match=message):
        model.factor(*arguments, **options)


def test_bootstrap_replicates_keep_the_order_of_equal_factors(model):
    result = model.bootstrap(lambda fit: fit.factor(3).loadings, 4)
    assert result.se.max(axis=None) < 0.06


@pytest.mark.parametrize(
    ("rotation", "first_rows", "correlation"),
    [
        ("promax", [[0.839583, 0.088422], [0.725593, 0.082987], [0.553516, 0.191378]], 0.42242),
        ("geomin", [[0.810206, 0.013539], [0.699886, 0.018168], [0.546227, 0.236837]], 0.301638),
    ],
)
def test_oblique_rotations_match_r(rotation, first_rows, correlation):
    """The figures are from psych's `kaiser(rotate="Promax")` and GPArotation's `geominQ`.

    R stops its varimax early, so it was first run to convergence.
    """
    loadings = np.array([[0.7, 0.6, 0.65, 0.5, 0.55, 0.4], [0.4, 0.35, 0.1, -0.45, -0.3, -0.5]]).T
    found, between, converged = run(
        rotate, loadings, np.eye(2)[None], rotation=rotation, effort=Effort.LEAST
    )
    assert converged
    np.testing.assert_allclose(found @ between @ found.T, loadings @ loadings.T, atol=1e-12)
    np.testing.assert_allclose(-np.sort(-np.abs(found[:3])), first_rows, atol=1e-5)
    assert abs(between[0, 1]) == pytest.approx(correlation, abs=1e-5)


def test_the_measures_of_fit_tell_three_factors_from_a_model_that_needs_four(model):
    result = model.factor(3, rotation="oblimin")
    measures = result.fit_measures
    assert measures["df"] == 66 - (36 - 3)
    assert measures["pvalue.scaled"] > 0.05
    assert measures["srmr"] == pytest.approx(result.rmsr * np.sqrt(66 / 78))
    np.testing.assert_allclose(model.factor(3).fit_measures, measures, rtol=1e-5)
    fourth = 0.4 * (np.arange(12) % 4 == 3) - 0.4 * (np.arange(12) % 4 == 2)
    matrix = synthetic.with_unit_diagonal(TRUTH + np.outer(fourth, fourth))
    assert with_matrix(model, matrix).factor(3).fit_measures["pvalue.scaled"] < 1e-6


def test_the_summary_is_sorted_by_factor_and_its_data_are_whole(model):
    result = model.factor(3, rotation="oblimin")
    (loadings,) = result.summary().tables
    assert list(loadings.data["column"]) == PLACES
    blank = loadings.shown[["F1", "F2", "F3"]] == ""
    np.testing.assert_array_equal(~blank, np.kron(np.eye(3), np.ones((4, 1))))
