"""The bootstrap, pooling and comparison, for every kind of result."""

import numpy as np
import pandas as pd
import pytest
from every_analysis import ANALYSES, LOADINGS, TYPES, public_values, two_factors

import sgcjax
from sgcjax import SGCWarning

WITHOUT_ERRORS = ("lasso", "network", "weighted_projection")
every_analysis = pytest.mark.parametrize("name", ANALYSES)


@pytest.fixture(scope="module")
def groups():
    return [sgcjax.fit(two_factors(seed), TYPES, method="rank") for seed in range(3)]


@pytest.fixture(scope="module")
def imputed():
    """Models of one table, with a tenth of its cells replaced in three ways."""
    kept = np.random.default_rng(0).random((1000, 6)) > 0.1
    return [
        sgcjax.fit(two_factors().where(kept, two_factors(k)), TYPES, method="rank")
        for k in (1, 2, 3)
    ]


def estimates(result, column="estimate"):
    return {name: part.tidy()[column].to_numpy() for name, part in result.parts.items()}


@every_analysis
def test_a_bootstrapped_result_keeps_its_class_and_estimates(name, groups):
    plain, result = ANALYSES[name](groups[0]), groups[0].bootstrap(ANALYSES[name], 4)
    assert type(result) is type(plain)
    assert set(public_values(result)) == {*public_values(plain), "replicates"}
    for part, expected in estimates(plain).items():
        np.testing.assert_allclose(estimates(result)[part], expected, atol=1e-12)
        np.testing.assert_allclose(
            estimates(result, "se")[part], result.parts[part].replicates.std()
        )
    assert "Bootstrap of 4 replicates" in result.summary()


@pytest.mark.parametrize("name", ["regress", "pcr", "quantile effect", "factor"])
def test_the_bootstrap_agrees_with_the_delta_method_in_every_part(name, groups):
    plain, result = ANALYSES[name](groups[0]), groups[0].bootstrap(ANALYSES[name], 100)
    for part, expected in estimates(plain, "se").items():
        # A standard error from 100 replicates is itself uncertain by 7%.
        np.testing.assert_allclose(estimates(result, "se")[part], expected, rtol=0.3, err_msg=part)


def test_a_bootstrapped_likelihood_fit_keeps_its_adjusted_r2():
    model = sgcjax.fit(two_factors(n=300)[["y", "grade", "x"]], method="likelihood")
    result = model.bootstrap(lambda refit: refit.regress("y"), 5)
    assert result.r2_adjusted == pytest.approx(model.regress("y").r2_adjusted)
    assert result.r2_adjusted < result.r2
    assert result.notes == ()


@every_analysis
@pytest.mark.filterwarnings("ignore:Results 1, 2, 3 lack")
def test_a_pooled_result_keeps_its_class_and_follows_rubins_rules(name, imputed):
    results = [ANALYSES[name](model) for model in imputed]
    pooled = sgcjax.pool(results)
    assert type(pooled) is type(results[0])
    assert set(public_values(pooled)) == {*public_values(results[0]), "missing_information"}
    assert pooled.summary().heading[0].startswith("Pooled over 3 imputations")
    for part, found in estimates(pooled).items():
        values, errors = (
            np.array([estimates(r, c)[part] for r in results]) for c in ("estimate", "se")
        )
        # Correlations are averaged as Fisher's z, which differs in the second order.
        tolerance = 1e-3 if isinstance(pooled, sgcjax.Correlations | sgcjax.Reliability) else 1e-12
        if part != "r2_adjusted":
            np.testing.assert_allclose(found, values.mean(axis=0), atol=tolerance)
            total = np.mean(errors**2, axis=0) + 4 / 3 * values.var(axis=0, ddof=1)
            np.testing.assert_allclose(estimates(pooled, "se")[part], total**0.5, atol=tolerance)
    assert pooled.tidy().filter(["se"]).notna().all(axis=None) or name in WITHOUT_ERRORS


@every_analysis
def test_a_comparison_has_the_difference_in_every_part(name, groups):
    first, second = (ANALYSES[name](model) for model in groups[:2])
    comparison = sgcjax.compare(first, second)
    assert list(comparison.parts) == list(first.parts)
    for part, found in estimates(comparison).items():
        np.testing.assert_allclose(found, estimates(first)[part] - estimates(second)[part])
        errors = np.hypot(estimates(first, "se")[part], estimates(second, "se")[part])
        np.testing.assert_allclose(estimates(comparison, "se")[part], errors)
    assert comparison.summary().heading[0].startswith("Group 1 less group 2")


def test_a_comparisons_attributes_are_shaped_like_the_results(groups):
    first, second = (model.regress("y") for model in groups[:2])
    comparison = sgcjax.compare({"women": first, "men": second})
    assert comparison.r2 == pytest.approx(first.r2 - second.r2)
    assert comparison.r2_se == pytest.approx(np.hypot(first.r2_se, second.r2_se))
    pd.testing.assert_series_equal(comparison.coef, first.coef - second.coef)
    assert "Group 'women' less group 'men'" in comparison.summary()
    first, second = (model.pca(n_components=2) for model in groups[:2])
    pd.testing.assert_frame_equal(
        sgcjax.compare(first, second).loadings, first.loadings - second.loadings
    )
    with pytest.raises(AttributeError, match="groups"):
        sgcjax.compare(first, second).scores  # noqa: B018


def test_named_groups_label_the_differences(groups):
    results = dict(zip("abc", (model.regress("y") for model in groups), strict=True))
    named, numbered = sgcjax.compare(results), sgcjax.compare(*results.values())
    pd.testing.assert_series_equal(named.estimate["c"], numbered.estimate[3])
    np.testing.assert_allclose(named.cov.loc["b", "c"], results["a"].cov)
    assert named.r2["c"].item() == pytest.approx(results["a"].r2 - results["c"].r2)
    assert list(named.groups) == ["a", "b", "c"]
    for wrong in [({"a": results["a"]},), (results["a"],), (results, results["a"])]:
        with pytest.raises(sgcjax.InputError, match="at least 2 groups"):
            sgcjax.compare(*wrong)


@pytest.fixture(scope="module")
def rivals():
    """Two models whose factors come in opposite order, and with opposite sign for one of them."""
    stronger = np.array([[0.7, 0], [0.7, 0], [0.7, 0], [0, 0.7], [0, -0.8], [0, 0.7]])
    weaker = np.array([[0.75, 0], [0.75, 0], [0.75, 0], [0, 0.75], [0, -0.6], [0, 0.6]])
    shared = np.linalg.cholesky([[1, 0.3], [0.3, 1]])
    return [
        sgcjax.fit(two_factors(0, each @ shared, 4000), TYPES, method="rank")
        for each in (stronger, weaker)
    ]


def test_factors_are_matched_in_order_and_sign_before_they_are_combined(rivals):
    first, second = (model.factor(2, rotation="oblimin") for model in rivals)
    by_hand = second.loadings[["F2", "F1"]].to_numpy() * [-1, 1]
    assert np.abs(first.loadings - second.loadings).max(axis=None) > 0.6
    comparison, pooled = sgcjax.compare(first, second), sgcjax.pool([first, second])
    np.testing.assert_allclose(comparison.loadings, first.loadings - by_hand)
    np.testing.assert_allclose(pooled.loadings, (first.loadings + by_hand) / 2)
    aligned = comparison.groups[2]
    np.testing.assert_allclose(aligned.loadings_se, second.loadings_se[["F2", "F1"]])
    np.testing.assert_allclose(aligned.explained_share, second.explained_share[::-1])
    assert aligned.factor_correlation.iloc[0, 1] == -second.factor_correlation.iloc[0, 1]
    rows = two_factors(n=5)
    np.testing.assert_allclose(aligned.scores(rows), second.scores(rows)[["F2", "F1"]] * [-1, 1])


def test_components_are_matched_in_sign_and_column_order():
    table = two_factors()[["x", "age"]].assign(age=lambda rows: -rows["age"])
    first, second = (
        sgcjax.fit(table, method="rank").pca(order, 1) for order in (["x", "age"], ["age", "x"])
    )
    assert first.loadings.loc["x", "PC1"] == pytest.approx(-second.loadings.loc["x", "PC1"])
    with pytest.warns(SGCWarning, match="rows are in more than one of the groups"):
        np.testing.assert_allclose(sgcjax.compare(first, second).loadings, 0, atol=1e-12)
    np.testing.assert_allclose(sgcjax.pool([first, second]).correlations, first.correlations)


def test_unlike_components_are_warned_of(groups):
    other = sgcjax.fit(
        two_factors(1, LOADINGS * [[1], [-1], [1], [-1], [1], [1]]), TYPES, method="rank"
    )
    with pytest.warns(SGCWarning, match="loadings of 'PC1' differ"):
        sgcjax.compare(groups[0].pca(n_components=1), other.pca(n_components=1))


def test_comparisons_can_be_pooled(imputed, groups):
    other = groups[1].factor(2)
    comparisons = [sgcjax.compare(model.factor(2), other) for model in imputed]
    pooled = sgcjax.pool(comparisons)
    np.testing.assert_allclose(pooled.loadings, sum(each.loadings for each in comparisons) / 3)
    np.testing.assert_allclose(pooled.groups[1].loadings - other.loadings, pooled.loadings)


def test_a_part_is_aligned_like_its_whole_result(rivals):
    wholes = [model.factor(2, rotation="oblimin") for model in rivals]
    parts = [whole.parts["loadings"] for whole in wholes]
    np.testing.assert_allclose(sgcjax.pool(parts).estimate, sgcjax.pool(wholes).loadings)
    np.testing.assert_allclose(sgcjax.compare(*parts).estimate, sgcjax.compare(*wholes).estimate)
    repeated = [sgcjax.pool([part, part]) for part in parts]
    np.testing.assert_allclose(sgcjax.compare(*repeated).estimate, sgcjax.compare(*wholes).estimate)


def test_comparisons_of_factors_in_opposite_order_are_aligned(rivals):
    first, second = (model.factor(2, rotation="oblimin") for model in rivals)
    opposite = sgcjax.pool([sgcjax.compare(first, second), sgcjax.compare(second, first)])
    np.testing.assert_allclose(opposite.loadings, 0, atol=1e-12)


def test_the_bootstrap_aligns_a_model_that_the_statistic_fits_itself(rivals):
    turns = iter([0, 1, 0, 1])
    result = rivals[0].bootstrap(lambda _: rivals[next(turns)].factor(2, rotation="oblimin"), 3)
    assert result.se.max(axis=None) < 0.2


def test_the_bootstrap_keeps_the_cautions_that_resampling_does_not_answer(groups):
    with pytest.warns(SGCWarning, match="too close"):
        assert groups[0].bootstrap(lambda m: m.pca(), 2).notes[0].code == "close_eigenvalues"
    with pytest.warns(SGCWarning, match="too near the end"):
        result = groups[0].bootstrap(lambda m: m.effect("x", "y", 0, 1, quantile=[0.5, 0.9999]), 3)
    assert result.se.isna().tolist() == [False, True]


def test_results_of_different_analyses_are_not_combined_silently(imputed, groups):
    one, other = imputed[:2]
    with pytest.raises(sgcjax.InputError, match="Result 2 is not"):
        sgcjax.pool([one.correlation_tests(), other.partial_correlation()])
    first, second = (model.regress("y") for model in groups[:2])
    with pytest.raises(sgcjax.InputError, match="Result 2 is not"):
        sgcjax.pool(map(sgcjax.compare, [{"w": first, "m": second}, {"m": second, "w": first}]))
    with pytest.warns(SGCWarning, match="not of the same analysis"):
        sgcjax.compare(groups[0].factor(2), groups[1].factor(2, rotation="oblimin"))
    effects = [one.effect("y", "x", -1, end, adjust="grade") for end in (1, 1.05, 2)]
    assert sgcjax.pool(effects[:2]).notes == ()
    with pytest.warns(SGCWarning, match="between different values of 'x'"):
        sgcjax.pool(effects[1:])
