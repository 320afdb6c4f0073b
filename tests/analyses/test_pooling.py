import numpy as np
import pandas as pd
import pytest
from mixed_rows import TYPES, fitted, gappy
from scipy.stats import t
from shared_data import shared
from tables import mixed

import sgcjax


def frames(estimates, se, **more):
    return [pd.DataFrame({"estimate": [value], "se": se, **more}, ["b"]) for value in estimates]


@pytest.fixture(scope="module")
def models():
    return [
        sgcjax.fit(table, TYPES, method="rank") for table in fitted().impute_draws(gappy(), draws=3)
    ]


def test_rubins_rules_by_hand():
    # Within 4 and between 1, so the total is 4 + 4/3, of which a quarter is from the gaps.
    pooled = sgcjax.pool(frames([1, 2, 3], se=2))
    assert pooled.estimate["b"] == 2
    assert pooled.se["b"] ** 2 == pytest.approx(16 / 3)
    assert pooled.df["b"] == pytest.approx(32)
    assert pooled.missing_information["b"] == pytest.approx((1 / 3 + 2 / 35) / (4 / 3))
    np.testing.assert_allclose(pooled.conf_int().loc["b"], t.interval(0.95, 32, 2, (16 / 3) ** 0.5))


def test_barnard_and_rubins_degrees_of_freedom():
    pooled = sgcjax.pool(frames([1, 2, 3], se=2, df=10))
    assert pooled.df["b"] == pytest.approx(1 / (1 / 32 + 1 / (11 / 13 * 10 * 0.75)))
    assert sgcjax.pool(frames([1, 1], se=2)).df["b"] == np.inf


def test_regressions_are_pooled_with_their_covariance(models):
    results = [model.regress("x") for model in models]
    pooled, coefs = sgcjax.pool(results), pd.DataFrame([result.coef for result in results])
    total = sum(result.cov for result in results) / 3 + 4 / 3 * coefs.cov()
    np.testing.assert_allclose(pooled.coef, coefs.mean())
    np.testing.assert_allclose(pooled.cov, total)
    np.testing.assert_allclose(pooled.se**2, np.diag(total))
    assert pooled.r2 == pytest.approx(np.mean([result.r2 for result in results]))
    assert pooled.wald(["binary"]).pvalue == pytest.approx(pooled.pvalues["binary"])
    assert "Pooled over 3 imputations: Latent regression of 'x'" in pooled.summary()
    tidied = sgcjax.pool(result.tidy() for result in results)
    pd.testing.assert_frame_equal(tidied.tidy(), pooled.tidy())


def test_correlations_are_pooled_as_fishers_z(models):
    results = [model.correlation_tests(["x", "binary"]) for model in models]
    r, se = np.array([result.tidy().loc[0, ["estimate", "se"]] for result in results], float).T
    as_z = sgcjax.pool(
        frames([z], error)[0] for z, error in zip(np.arctanh(r), se / (1 - r**2), strict=True)
    )
    pooled = sgcjax.pool(results)
    np.testing.assert_allclose(pooled.conf_int(), np.tanh(as_z.conf_int()))
    assert pooled.estimate.loc["binary", "x"] == pytest.approx(np.tanh(as_z.estimate["b"]))
    assert pooled.cov.iloc[0, 0] == pytest.approx(pooled.se.iloc[0, 1] ** 2)


def test_a_withheld_error_stays_withheld():
    with pytest.warns(sgcjax.SGCWarning, match="Results 2 lack"):
        pooled = sgcjax.pool([*frames([1], 2), *frames([3], np.nan)])
    assert pooled.estimate["b"] == 2
    assert pooled.conf_int().isna().all(axis=None)


def test_draws_of_columns_never_seen_together_are_warned_of():
    table = mixed(100)[["x", "age", "score"]]
    table.loc[:49, "age"] = table.loc[50:, "score"] = np.nan
    with pytest.warns(sgcjax.SGCWarning, match="never seen together"):
        model = sgcjax.fit(table, method="rank")
    with pytest.warns(sgcjax.SGCWarning, match="say nothing of 'age' with 'score'"):
        model.impute_draws(table, 1)


def test_unlike_results_are_refused(models):
    one, other = (models[0].regress(name, ["binary"]) for name in ("x", "continuous"))
    for results, message in [([one], "at least 2"), ([one, other], "Result 2"), (models, "Model")]:
        with pytest.raises(sgcjax.SGCError, match=message):
            sgcjax.pool(results)


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
def test_groups_are_not_pooled_as_imputations():
    table = pd.read_csv(shared("data/public/bfi.csv"))
    items, halves = table.iloc[:, :10].filter(regex=r"^[AC]\d$"), np.arange(len(table)) % 2
    by_group = [
        [sgcjax.fit(rows, method="rank") for _, rows in items.groupby(groups)]
        for groups in (table["gender"], halves)
    ]
    by_weight = [
        sgcjax.fit(items.assign(w=1 * (halves == k)), weights="w", method="rank") for k in (0, 1)
    ]
    for models in (*by_group, by_weight):
        with pytest.raises(sgcjax.InputError, match=r"come from different rows.*compare"):
            sgcjax.pool([model.correlation_tests() for model in models])


@pytest.mark.parametrize(
    "change",
    [
        lambda table, k: table.sample(frac=1, random_state=k),
        lambda table, k: table.assign(
            x=table["x"] / table["x"].std(), continuous=table["continuous"] + k
        ),
        lambda table, k: table[table["x"] > table["x"].quantile(0.3 + k / 100)],
    ],
)
def test_imputed_tables_may_be_shuffled_rescaled_or_cut_down(change):
    tables = fitted().impute_draws(gappy(), draws=2)
    results = [
        sgcjax.fit(change(t, k), TYPES, method="rank").regress("x") for k, t in enumerate(tables)
    ]
    np.testing.assert_allclose(sgcjax.pool(results).coef, (results[0].coef + results[1].coef) / 2)


def test_the_pooled_r2_is_adjusted_for_the_variation_between_tables(models):
    results = [model.regress("x") for model in models]
    between = pd.DataFrame([result.coef for result in results]).cov()
    among = np.mean([model.correlation.loc[between.index, between.index] for model in models], 0)
    expected = np.mean([result.r2_adjusted for result in results]) - 2 * np.trace(among @ between)
    assert sgcjax.pool(results).r2_adjusted == pytest.approx(expected)
