import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from tables import TYPES, brute_force, mixed

import sgcjax
from sgcjax import SGCWarning
from sgcjax.analyses import correlations
from sgcjax.estimators.rank import RankEstimator
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty import jacobians
from sgcjax.uncertainty.statistic import Statistic

UPPER = np.triu_indices(6, 1)


@pytest.fixture(scope="module")
def model():
    return sgcjax.fit(mixed(missing=0.1), TYPES, method="rank")


def statistics(matrix, reference):
    """Every analysis again, in NumPy."""
    beta = np.linalg.solve(matrix[1:, 1:], matrix[1:, 0])
    values, vectors = np.linalg.eigh(matrix[1:, 1:])
    values, vectors = values[:-3:-1], vectors[:, :-3:-1]
    vectors = vectors * np.sign(np.sum(vectors * reference, axis=0))
    gamma = vectors.T @ matrix[1:, 0] / values
    precision = np.linalg.inv(matrix)
    return {
        "correlations": matrix[UPPER],
        "regression": beta,
        "r2": np.array([beta @ matrix[1:, 0]]),
        "marginal": (matrix[0, 2:] - matrix[0, 1] * matrix[1, 2:]) / (1 - matrix[1, 2:] ** 2),
        "eigenvalues": values,
        "loadings": vectors.ravel(),
        "component correlations": (vectors * values**0.5).ravel(),
        "pcr": gamma,
        "pcr by predictor": vectors @ gamma,
        "partial": (-precision / np.sqrt(np.outer(*[np.diag(precision)] * 2)))[UPPER],
    }


@pytest.fixture(scope="module")
def reported(model):
    fitted, pcr = model.regress("y"), model.pcr("y", n_components=2)
    marginal, partial, pca = (
        model.marginal("y", adjust="grade"),
        model.partial_correlation(),
        pcr.pca,
    )
    found = {
        "correlations": (
            model.correlation.to_numpy()[UPPER],
            model.correlation_se().to_numpy()[UPPER],
        ),
        "regression": (fitted.coef, fitted.se),
        "r2": (fitted.r2, fitted.r2_se),
        "marginal": (marginal.coef, marginal.se),
        "eigenvalues": (pca.eigenvalues, pca.eigenvalues_se),
        "loadings": (pca.loadings, pca.loadings_se),
        "component correlations": (pca.correlations, pca.correlations_se),
        "pcr": (pcr.coef, pcr.se),
        "pcr by predictor": (pcr.by_predictor.coef, pcr.by_predictor.se),
        "partial": (partial.estimate.to_numpy()[UPPER], partial.se.to_numpy()[UPPER]),
    }
    return {name: [np.ravel(part) for part in parts] for name, parts in found.items()}


def test_standard_errors_agree_with_the_jackknife(model, reported):
    table, reference = model._fit.table, reported["loadings"][0].reshape(5, 2)
    rows = np.arange(table.n_rows)
    refits = [
        statistics(
            RankEstimator().fit(table.take(rows[rows != row]), Resources()).whole.matrix, reference
        )
        for row in rows
    ]
    for name, (_, se) in reported.items():
        jackknife = np.std([refit[name] for refit in refits], axis=0) * (len(rows) - 1) ** 0.5
        np.testing.assert_allclose(se, jackknife, rtol=0.05, err_msg=name)


def test_values_and_jacobians_match_numpy_and_finite_differences(model, reported):
    matrix, cov = model.correlation.to_numpy(), model.correlation_cov().to_numpy()
    reference = reported["loadings"][0].reshape(5, 2)
    steps = np.zeros((15, 6, 6))
    steps[range(15), *UPPER] = steps[range(15), *UPPER[::-1]] = 1e-6
    up, down = ([statistics(matrix + sign * step, reference) for step in steps] for sign in (1, -1))
    for name, (value, se) in reported.items():
        np.testing.assert_allclose(value, statistics(matrix, reference)[name], atol=1e-12)
        jacobian = np.array([a[name] - b[name] for a, b in zip(up, down, strict=True)]).T / 2e-6
        np.testing.assert_allclose(se**2, np.diag(jacobian @ cov @ jacobian.T), rtol=1e-6)


def test_the_papers_variance_treats_the_cutoffs_as_known(model, x64):
    pair = mixed(missing=0.1)[["y", "grade"]].dropna()
    tau, means = brute_force(pair["y"], pair["grade"])
    rho, cutoffs = (
        model.correlation.iloc[0, 1],
        tuple(sgcjax.fit(pair, method="rank").cutoffs.values()),
    )
    slope = jax.grad(sgcjax.core.bridge)(rho, ("binary", "ordinal"), cutoffs)
    expected = 2 * np.linalg.norm(means - tau) / len(pair) / slope
    assert model.correlation_se("paper").iloc[0, 1] == pytest.approx(float(expected), rel=1e-8)
    assert model.correlation_se("full").iloc[0, 1] < 0.9 * expected


def test_the_papers_pcr_holds_the_loadings_fixed(model):
    result = model.pcr("y", n_components=2, variance="paper")
    weights = (result.pca.loadings / result.pca.eigenvalues).to_numpy()
    cov = model.correlation_cov([("y", name) for name in list(TYPES)[1:]], variance="paper")
    np.testing.assert_allclose(result.cov, weights.T @ cov.to_numpy() @ weights, rtol=1e-10)


@pytest.mark.parametrize("variance", ["full", "paper"])
def test_the_matrix_log_route_equals_the_direct_one(model, variance):
    for cov in (model.correlation_cov, lambda **options: model.regress("y", **options).cov):
        direct, logged = (cov(variance=variance, route=route) for route in ("direct", "matrix_log"))
        np.testing.assert_allclose(logged, direct, rtol=1e-8)


def _many(parameters):
    matrix = parameters.correlation
    return jnp.outer(matrix, jnp.linalg.inv(matrix))[:, :12]


@pytest.mark.parametrize(("memory", "jacobian"), [(10**4, False), (16_000, True)])
def test_reverse_mode_and_pushed_rows_agree_with_jacfwd(model, memory, jacobian):
    statistic = correlations._partial if jacobian else _many
    roomy, point = model._fit.uncertainty, model._fit.point(range(6), model._fit.whole.matrix)
    tight = dataclasses.replace(roomy, resources=Resources(memory))
    forward, other = (each.propagate(Statistic(statistic), point) for each in (roomy, tight))
    assert forward._derivatives.in_forward_mode
    assert not other._derivatives.in_forward_mode
    assert (other.jacobian is not None) == jacobian
    np.testing.assert_allclose(other.variances, forward.variances, rtol=1e-9, atol=1e-20)


def _inverse(parameters):
    return jnp.linalg.inv(parameters.correlation)


def test_tangents_in_chunks_give_the_same_jacobian(model, monkeypatch):
    monkeypatch.setattr(jacobians, "_CHUNK_ENTRIES", 150)
    point = model._fit.point(range(6), model._fit.whole.matrix)
    found = model._fit.uncertainty.propagate(Statistic(_inverse), point)
    inverse, (i, j) = np.linalg.inv(model._fit.whole.matrix), UPPER
    expected = -(inverse[:, None, i] * inverse[:, j] + inverse[:, None, j] * inverse[:, i])
    np.testing.assert_allclose(found.value, inverse.ravel())
    np.testing.assert_allclose(found.jacobian, expected.reshape(36, 15))


def test_a_users_statistic_in_each_shape(model):
    cov = model.correlation_cov([("y", "x"), ("x", "dose")]).to_numpy()
    a, b = model.correlation.loc["y", "x"], model.correlation.loc["x", "dose"]
    columns = ["y", "x", "dose"]
    product = model.delta(lambda r: r[0, 1] * r[2, 1], columns)
    assert product.estimate == pytest.approx(a * b)
    assert product.se == pytest.approx(np.sqrt([b, a] @ cov @ [b, a]))
    named = model.delta(lambda r: {"z": r[0, 1], "a": r[1, 2]}, columns)
    assert named.estimate.to_dict() == {"z": a, "a": b}
    np.testing.assert_allclose(named.cov, cov)
    np.testing.assert_allclose(model.delta(lambda r: r).se, model.correlation_se(), atol=1e-15)


def test_a_users_function_sees_the_values_it_closes_over_now(model):
    scale = [1.0]

    def statistic(matrix):
        return scale[0] * matrix[0, 1]

    first = model.delta(statistic)
    scale[0] = 3.0
    second = model.delta(statistic)
    assert (second.estimate, second.se) == pytest.approx((3 * first.estimate, 3 * first.se))


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        (lambda r: np.linalg.det(r), "jax.numpy"),
        (lambda r: r[0, 6], "past the end"),
        (3, "function"),
    ],
)
def test_a_bad_statistic_is_explained(model, statistic, message):
    with pytest.raises(ValueError, match=message):
        model.delta(statistic)


def test_a_flat_statistic_is_warned_of(model):
    with pytest.warns(SGCWarning, match="derivative"):
        model.delta(lambda r: jnp.sign(r[0, 1]))


def test_only_statistics_of_a_flagged_pair_lose_their_errors():
    table = mixed()
    table.loc[:249, "x"] = table.loc[250:, "dose"] = np.nan
    with pytest.warns(SGCWarning):
        result = sgcjax.fit(table, method="rank").delta(
            lambda r: jnp.array([r[2, 3] + r[0, 1], r[0, 1]])
        )
    assert np.isnan(result.se).tolist() == [True, False]


def test_a_statistic_with_a_warning_is_not_evaluated_later():
    model, results = sgcjax.fit(mixed(15)[["x", "age", "score"]], method="rank"), []
    for column in (1, 2):
        with pytest.warns(SGCWarning, match="Fewer than 20 rows"):
            results.append(model.delta(lambda r: r[0, column]))  # noqa: B023
    expected = model.pairwise_correlation.iloc[0, 1:].tolist()
    assert [result.estimate for result in results] == pytest.approx(expected)


def test_a_statistics_columns_need_an_order(model):
    with pytest.raises(ValueError, match="must be a list"):
        model.delta(lambda r: r[0, 1], {"x", "y", "age"})
