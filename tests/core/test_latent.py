"""The pure estimator and simulator."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compiling import quickly
from tables import COLUMNS, TRUTH, TYPES, mixed

import sgcjax
from sgcjax import core
from sgcjax.core import latent

pytestmark = [
    pytest.mark.usefixtures("x64"),
    pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning"),
]
KINDS, ROWS, UPPER = tuple(TYPES.values()), 150, np.triu_indices(6, 1)
TABLE = mixed(ROWS, missing=0.1)
WEIGHTS = np.random.default_rng(0).gamma(4, size=ROWS)


@pytest.fixture(scope="module")
def differentiated():
    """A table of every type and its weights -> `jax.jacfwd` in the weights, and the matrix."""

    def with_value(weights, x):
        return (core.latent_correlation(x, KINDS, weights, max_levels=4),) * 2

    function = quickly(jax.jacfwd(with_value, has_aux=True))
    return lambda table, weights: function(weights, table.to_numpy(float))


def test_the_fits_covariance_is_that_of_jacfwd_for_every_type(differentiated):
    model = sgcjax.fit(TABLE, TYPES, method="rank")
    slopes, matrix = differentiated(TABLE, np.ones(ROWS))
    np.testing.assert_allclose(matrix, model.pairwise_correlation, rtol=0, atol=1e-9)
    expected = slopes[UPPER] @ slopes[UPPER].T
    np.testing.assert_allclose(model.correlation_cov(), expected, rtol=0, atol=1e-10)
    np.testing.assert_allclose(model.correlation_se().to_numpy()[UPPER] ** 2, np.diag(expected))
    by_pair = jax.jacfwd(lambda r: jnp.linalg.solve(r[1:, 1:], r[1:, 0]))(matrix)
    by_row = np.tensordot(by_pair, slopes)
    np.testing.assert_allclose(model.regress("y").cov, by_row @ by_row.T, rtol=0, atol=1e-8)


def test_weights_give_the_weighted_fit_and_its_derivative(differentiated):
    model = sgcjax.fit(TABLE, TYPES, weights=WEIGHTS, method="rank")
    slopes, matrix = differentiated(TABLE, WEIGHTS)
    np.testing.assert_allclose(matrix, model.pairwise_correlation, rtol=0, atol=1e-9)
    step = 1e-5 * np.random.default_rng(1).normal(size=ROWS)
    up, down = (differentiated(TABLE, WEIGHTS + sign * step)[1] for sign in (1, -1))
    np.testing.assert_allclose(slopes @ step, (up - down) / 2, rtol=0, atol=1e-12)
    # With unequal weights the fit's influence differs from the derivative by terms of order 1 / n.
    errors = np.linalg.norm(slopes * WEIGHTS, axis=-1)
    np.testing.assert_allclose(model.correlation_se(), errors, rtol=2 / ROWS)


def test_pairs_that_go_wrong_are_as_in_the_fit_and_spare_the_others(differentiated):
    table, weights = TABLE.copy(), np.ones(ROWS)
    table.loc[:74, "x"] = table.loc[75:, "dose"] = np.nan
    table["y"] = table["grade"].eq(3).astype(float).mask(table["grade"].isna())
    table.loc[table["dose"].notna(), "age"] = table["age"].min()
    table.loc[0, "score"], weights[0] = -5, 0
    model = sgcjax.fit(table, TYPES, weights=weights, method="rank")
    assert model.diagnostics["status"].nunique() == 4
    slopes, matrix = differentiated(table, weights)
    np.testing.assert_allclose(matrix, model.pairwise_correlation, rtol=0, atol=1e-9)
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize("fault", ["third value", "fifth level", "negative weight", "no weight"])
def test_what_cannot_be_estimated_is_nan(differentiated, fault):
    table, weights, column = TABLE.copy(), np.ones(ROWS), int(fault == "fifth level")
    if "weight" in fault:
        weights[0] = -1 if fault == "negative weight" else np.nan
    else:
        table.iloc[0, column] = 9
    lost = np.isnan(differentiated(table, weights)[1])
    assert lost[column].sum() == 5
    assert lost.sum() == (30 if "weight" in fault else 10)


def test_tall_tables_are_sorted_and_give_each_rows_influence():
    table = mixed(1100, missing=0.1)[["x", "y"]].assign(z=np.arange(1100) % 7 + mixed(1100)["x"])
    kinds, x = ("continuous", "binary", "continuous"), table.to_numpy(float)
    influence = quickly(partial(core.row_influence, kinds=kinds, max_levels=2))(x)
    pairs = influence[:, *np.triu_indices(3, 1)]
    expected = sgcjax.fit(table, list(kinds), method="rank").correlation_cov()
    np.testing.assert_allclose(pairs.T @ pairs, expected, rtol=0, atol=1e-11)


def test_a_vmapped_study_recovers_the_truth():
    kinds, truth = ("capped", "continuous"), np.array([[1, -0.6], [-0.6, 1]])

    def replicate(key):
        x = core.simulate(key, truth, kinds, [[0.5], []], 200)
        return x, core.latent_correlation(x, kinds)[0, 1]

    tables, estimates = quickly(jax.vmap(replicate))(jax.random.split(jax.random.key(0), 50))
    assert abs(estimates.mean() + 0.6) < 3 * estimates.std() / 50**0.5
    assert estimates[7] == pytest.approx(
        sgcjax.fit(tables[7], list(kinds), method="rank").correlation.iloc[0, 1]
    )


def test_the_simulator_has_every_type_and_gives_nan_for_an_invalid_model():
    cutoffs = [np.array(own, float) for _, own in COLUMNS.values()]
    draw = quickly(lambda r, cuts: core.simulate(jax.random.key(0), r, KINDS, cuts, 4000))
    model = sgcjax.fit(draw(TRUTH, cutoffs), method="rank")
    assert tuple(model.types) == KINDS
    assert (np.abs(model.correlation - TRUTH) <= 4 * model.correlation_se()).all(axis=None)
    np.testing.assert_allclose(np.hstack([*model.cutoffs.values()]), np.hstack(cutoffs), atol=0.08)
    assert np.isnan(draw(2 * TRUTH, cutoffs)).all()
    assert np.isnan(draw(2 * TRUTH - np.eye(6), cutoffs)).all()
    falling = draw(TRUTH, [own[::-1] for own in cutoffs])
    assert np.isnan(falling).all(axis=0).tolist() == [len(own) > 1 for own in cutoffs]


def test_levels_are_counted_unless_the_table_is_traced():
    x, kinds = np.column_stack([np.arange(40) % 11, np.arange(40.0)]), ("ordinal", "continuous")
    assert latent._checked(x, kinds, None, None)[3] == 11
    assert jax.jit(lambda traced: latent._checked(traced, kinds, None, None)[3])(x) == 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kinds": ("binary",)}, "one column for each"),
        ({"kinds": ("binary", "nominal")}, "nominal"),
        ({"weights": np.ones(3)}, "weights needs shape"),
        ({"max_levels": 1}, "max_levels"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sgcjax.InputError, match=message):
        core.latent_correlation(np.zeros((9, 2)), **{"kinds": ("binary", "binary"), **arguments})
