import warnings

import numpy as np
import pandas as pd
import pytest
from mixed_rows import CORRELATION, TYPES, complete, fitted, gappy
from scipy.optimize import minimize
from scipy.special import ndtri
from scipy.stats import multivariate_normal

import sgcjax
from sgcjax.estimators.likelihood import search


def fit(table, types=None, **options):
    return sgcjax.fit(table, types, method="likelihood", **options)


def test_every_type_is_recovered():
    assert fitted().converged
    assert np.abs(fitted().correlation - CORRELATION).max(axis=None) < 0.07


def test_two_binary_columns_give_the_mode_of_their_table_under_the_stated_prior():
    counts = np.array([[60, 9], [0, 11]])
    table = pd.DataFrame(np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], counts.ravel(), axis=0))

    def loss(parameters):
        (first, second, rho), law = parameters, multivariate_normal(seed=0)
        both = multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([first, second])
        below = law.cdf(first), law.cdf(second)
        cells = [both, below[0] - both, below[1] - both, 1 - sum(below) + both]
        return (
            -counts.ravel() @ np.log(np.maximum(cells, 1e-300))
            + 1 / (1 - rho**2)
            + np.log1p(-(rho**2)) / 2
        )

    mode = minimize(loss, [1, 0.7, 0.8], method="Nelder-Mead", bounds=[(0, 2), (0, 2), (0, 0.99)]).x
    model = fit(table)
    found = [*model.cutoffs[0], *model.cutoffs[1], model.correlation.iloc[0, 1]]
    np.testing.assert_allclose(found, mode, atol=0.005)


def test_complete_continuous_columns_give_the_normal_scores_correlation():
    table = complete(2000)[["continuous", "x"]]
    expected = np.corrcoef(ndtri(table.rank().to_numpy().T / 2001))[0, 1]
    assert fit(table).correlation.iloc[0, 1] == pytest.approx(expected, abs=0.002)


def test_more_prior_rows_shrink_the_correlations_and_the_rank_fit_has_none():
    table, pairs = complete(100), np.triu_indices(7, 1)
    weak, strong = (sgcjax.fit(table, TYPES, prior_rows=rows) for rows in (1, 50))
    sizes = [np.abs(each.correlation.to_numpy()[pairs]).mean() for each in (weak, strong)]
    assert sizes[1] < 0.8 * sizes[0]
    assert sgcjax.fit(complete(2000), TYPES, prior_rows=2).method == "likelihood"
    with pytest.raises(sgcjax.InputError, match="no prior"):
        sgcjax.fit(table, method="rank", prior_rows=5)
    for rows in 0, -1, np.nan, "2", True:
        with pytest.raises(sgcjax.InputError, match="prior_rows"):
            fit(table, prior_rows=rows)


@pytest.mark.parametrize("name", ["continuous", "binary", "ordinal", "truncated", "bounded"])
def test_gaps_that_depend_on_another_column_do_not_bias_it(name):
    whole = complete(20_000)[["x", name]]
    table = whole.assign(**{name: whole[name].mask(whole["x"] > 0)})
    model = fit(table, {name: name})
    assert model.correlation.iloc[0, 1] == pytest.approx(
        CORRELATION[6, list(TYPES).index(name)], abs=0.03
    )
    # The fitted margin is that of all rows, not of the observed ones.
    bias = table[name].mean() - whole[name].mean()
    assert abs(model.sample(20_000)[name].mean() - whole[name].mean()) < abs(bias) / 5


@pytest.mark.slow
@pytest.mark.parametrize(("rho", "share"), [(0.9, 0.5), (0.9, 0.05), (0.5, 0.02)])
def test_strongly_related_binary_columns_have_the_tetrachorics_estimates_and_errors(rho, share):
    # Expectation propagation alone falls short by 0.04 to 0.1, and its errors by a quarter.
    cutoffs, pairs = [-ndtri(share)] * 5, np.triu_indices(5, 1)
    table = sgcjax.simulate(np.where(np.eye(5), 1, rho), ["binary"] * 5, cutoffs, 10_000)
    found, expected = fit(table), sgcjax.fit(table, method="rank")
    assert (found.correlation - expected.correlation).to_numpy()[pairs].mean() == pytest.approx(
        0, abs=0.02
    )
    ratios = (found.correlation_se() / expected.correlation_se()).to_numpy()[pairs]
    assert 0.85 < ratios.mean() < 1.1


def test_near_copies_are_not_shrunk_and_are_imputed_with_narrow_intervals():
    whole = sgcjax.simulate([[1, 0.999], [0.999, 1]], ["continuous"] * 2, None, 500)
    table = whole.mask(np.outer(np.arange(500) % 5 == 0, [True, False]))
    model = fit(table)
    assert model.correlation.iloc[0, 1] == pytest.approx(0.999, abs=0.005)
    lower, upper = model.impute_intervals(table)
    # The true intervals are 0.175 wide. Ranks are noisier than the values that they replace.
    assert (upper - lower)[0][::5].median() < 2 * 0.175


@pytest.mark.parametrize("name", ["continuous", "truncated", "ordinal", "binary"])
def test_a_copy_of_a_column_barely_changes_its_correlations_or_its_margin(name):
    table = complete(500)
    alone = fit(table, TYPES)
    copied = fit(table.assign(copy=np.exp(table[name])), TYPES | {"copy": TYPES[name]})
    np.testing.assert_allclose(copied.correlation.iloc[:7, :7], alone.correlation, atol=0.04)
    spreads = [each.sample(20_000)[name].std() for each in (copied, alone)]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.05)


def test_the_search_for_wide_tables_reaches_the_same_mode(monkeypatch):
    expected = fitted().correlation
    monkeypatch.setattr(search, "MOST_EXACT", 0)
    np.testing.assert_allclose(fit(gappy(), TYPES).correlation, expected, atol=2e-3)


def test_the_order_of_rows_and_increasing_transforms_change_nothing():
    table = gappy().iloc[::-1].assign(x=lambda t: np.exp(t["x"]))
    np.testing.assert_allclose(fit(table, TYPES).correlation, fitted().correlation, atol=1e-10)


def test_the_order_of_columns_changes_only_the_simulations_error():
    found = fit(gappy().iloc[:, ::-1], TYPES).correlation.iloc[::-1, ::-1]
    assert ((found - fitted().correlation).abs() / fitted().correlation_se()).max(axis=None) < 0.05


@pytest.mark.slow
def test_weights_undo_informative_sampling():
    population = gappy(90_000, seed=3)
    whole = complete(90_000, seed=3)
    chance = np.where((whole["x"] > 0) == (whole["continuous"] > 0), 0.1, 0.5)
    chance *= np.where(whole["binary"] == 1, 2, 1)
    table = population.assign(w=1 / chance)[np.random.default_rng(0).random(90_000) < chance]
    model = fit(table, TYPES, weights="w")
    assert np.abs(model.correlation - CORRELATION).max(axis=None) < 0.05
    assert np.abs(fit(table[list(TYPES)], TYPES).correlation - CORRELATION).max(axis=None) > 0.15
    assert model.sample(20_000)["binary"].mean() == pytest.approx(whole["binary"].mean(), abs=0.02)


def test_equal_weights_and_rows_of_zero_weight_change_nothing():
    table = pd.concat([gappy().assign(w=3.0), gappy(100, seed=5).assign(w=0.0)])
    found = fit(table, TYPES, weights="w")
    np.testing.assert_allclose(found.correlation, fitted().correlation, atol=1e-6)


@pytest.mark.parametrize(
    "table",
    [
        complete(300).assign(x=lambda t: t["continuous"], ordinal=lambda t: t["binary"]),
        complete(6),
        gappy(300).assign(x=lambda t: t["x"].where(t["continuous"].isna())),
        (complete(2000)[["continuous", "x", "truncated", "capped"]].rank(pct=True) < 0.01) * 1,
    ],
    ids=["copies", "more columns than rows", "never together", "rare levels"],
)
def test_awkward_tables_converge_to_a_definite_matrix(table):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgcjax.SGCWarning)
        model = fit(table)
    assert model.converged
    assert np.linalg.eigvalsh(model.correlation)[0] > 1e-4
    assert np.isfinite(model.latent(table)).all(axis=None)


def test_a_refit_can_start_from_a_fit_with_other_knots():
    start, cold = fitted()._fit, fit(complete(200), TYPES)._fit
    found = start.estimator.fit(cold.table, start.resources, start=start)
    assert found.converged
    np.testing.assert_allclose(found.correlation, cold.correlation, atol=5e-3)


def test_stopping_early_is_reported(monkeypatch):
    monkeypatch.setattr(search, "MOST_STEPS", 1)
    with pytest.warns(sgcjax.SGCWarning, match="had not converged after 2"):
        assert not fit(gappy(), TYPES).converged
