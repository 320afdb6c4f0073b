import numpy as np
import pandas as pd
import pytest
from scipy import stats
from shared_data import shared
from support import synthetic
from tables import mixed

import sgcjax
from sgcjax import InputError, SGCWarning


def imputed(n_tables, size, df=np.inf):
    terms = np.arange(1, size + 1)
    names = [f"b{term}" for term in terms]
    return [
        (
            pd.DataFrame({"estimate": 0.3 * terms + np.sin(number * terms) / 4, "df": df}, names),
            pd.DataFrame(synthetic.chain(size, 0.4) * (0.1 + number / 100), names, names),
        )
        for number in range(1, n_tables + 1)
    ]


# From testConstraints in R's mitml 0.4.4.
@pytest.mark.parametrize(
    ("n_tables", "size", "df", "statistic", "denominator_df", "pvalue"),
    [
        (5, 3, np.inf, 1.632260729, 69.01398928, 0.1898573471),
        (3, 2, np.inf, 1.244329634, 42.88350096, 0.2983278235),
        (20, 7, np.inf, 3.973810182, 3601.007877, 0.0002461907728),
        (5, 3, 40, 1.632260729, 21.05389603, 0.2119924279),
        (10, 2, 200, 0.9547627616, 98.69813325, 0.3884292539),
    ],
)
def test_d1_matches_mitml(n_tables, size, df, statistic, denominator_df, pvalue):
    test = sgcjax.pool(imputed(n_tables, size, df)).wald()
    assert (test.method, test.df) == ("D1", size)
    found = test.statistic, test.denominator_df, test.pvalue
    assert found == pytest.approx((statistic, denominator_df, pvalue), rel=1e-7)


def test_an_external_covariance_is_matched_by_name_and_checked():
    tables = imputed(5, 3)
    expected = sgcjax.pool(tables).wald()
    reversed_ = [(table["estimate"], cov.iloc[::-1, ::-1]) for table, cov in tables]
    arrays = [(table["estimate"].to_numpy(), cov.to_numpy()) for table, cov in tables]
    assert sgcjax.pool(reversed_).wald() == sgcjax.pool(arrays).wald() == expected
    table, cov = tables[0]
    for wrong, message in [
        (cov.iloc[1:, 1:], "lacks a row and a column for 'b1'"),
        (np.eye(2), "shape"),
        (np.triu(cov), "symmetric"),
    ]:
        with pytest.raises(InputError, match=message):
            sgcjax.pool([(table, wrong)] * 2)
    with pytest.warns(SGCWarning, match="only their standard errors are known"):
        assert np.isnan(sgcjax.pool([table.assign(se=1) for table, _ in tables]).wald().pvalue)


def test_tables_that_agree_give_the_complete_data_test():
    table, cov = imputed(1, 3)[0]
    test, value = sgcjax.pool([(table, cov)] * 3).wald(), table["estimate"]
    assert test.statistic == pytest.approx(value @ np.linalg.solve(cov, value))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 3))


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
def test_many_predictors_and_few_rows_keep_the_level_where_the_classical_test_does_not():
    truth = synthetic.one_factor([0.0] + [0.5] * 24)
    results = [synthetic.fit(synthetic.table(truth, 250, seed)).regress(0) for seed in range(40)]
    adjusted, classical = (
        np.array([result.wald(method=method).pvalue for result in results])
        for method in (None, "classical")
    )
    assert np.mean(adjusted < 0.05) <= 0.125 < 0.25 <= np.mean(classical < 0.05)
    assert stats.kstest(adjusted, "uniform").pvalue > 0.01


def test_random_groups_of_a_questionnaire_do_not_differ_but_the_sexes_do():
    table = pd.read_csv(shared("data/public/bfi.csv"))
    items = table.filter(regex=r"^[ACENO]\d$")

    def compared(groups):
        fits = {name: sgcjax.fit(rows, method="rank") for name, rows in items.groupby(groups)}
        return sgcjax.compare({name: fit.correlation_tests() for name, fit in fits.items()})

    # Two groups of 500 rows, and the rest left out.
    groups = np.random.default_rng(0).permutation(len(items)) // 500
    halves = compared(np.where(groups < 2, groups, np.nan))
    test = halves.wald()
    assert (test.method, test.df) == ("adjusted", 300)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 300))
    assert test.pvalue > 0.05
    with pytest.warns(SGCWarning, match="300 estimates.*too small"):
        assert halves.wald(method="classical").pvalue < 1e-3
    assert compared(table["gender"]).wald().pvalue < 0.05


def test_the_adjusted_test_does_not_depend_on_how_a_hypothesis_is_written():
    model = sgcjax.fit(mixed(), method="rank")
    result = model.regress("y")
    assert result.wald([[0, 0, 1, 1, 0], [0, 0, 3, -1, 0]]).pvalue == pytest.approx(
        result.wald(["x", "age"]).pvalue
    )
    one, other = (model.delta(lambda r, k=k: r[4, :2] * np.array([1, k])) for k in (1, 1000))
    assert one.wald().pvalue == pytest.approx(other.wald().pvalue)
    with pytest.raises(InputError, match="method='score' is unknown"):
        result.wald(method="score")


def test_labelled_null_values_are_matched_by_label():
    model = sgcjax.fit(mixed(), method="rank")
    result = model.regress("y")
    coef = result.coef
    assert result.wald(value=coef[::-1]).statistic == 0
    assert result.wald(["age", "x"], value=coef[["x", "age"]]).statistic == 0
    assert result.wald({"age", "x"}, value=coef[["x", "age"]]).statistic == 0
    assert result.wald(["age", "x"], value=pd.Series([coef["age"], coef["x"]])).statistic == 0
    contrast = pd.DataFrame({"x": [1, 1], "age": [1, -1]}, ["sum", "difference"])
    values = contrast @ coef[["x", "age"]]
    assert result.wald(contrast, value=values[::-1]).pvalue == pytest.approx(1)
    both = model.regress(["y", "grade"], ["x", "age"])
    assert both.wald("age", value=both.coef.loc["age"][::-1]).statistic == 0
    pairs = model.correlation_tests(["y", "x", "age"])
    values = pairs.tidy().set_index(["second", "first"])["estimate"]
    assert pairs.wald(value=values.iloc[[1, 2, 0]]).statistic == 0


def test_null_ratios_are_matched_by_label_too():
    effect = sgcjax.fit(mixed(), method="rank").effect("grade", "x", -1, 1, scale="ratio")
    ratios = effect.estimate[[0, 2]]
    assert effect.wald(list(ratios.index), value=ratios[::-1]).pvalue == pytest.approx(1)
    with pytest.raises(InputError, match="needs positive numbers"):
        effect.wald(list(ratios.index), value=-1)


@pytest.mark.parametrize(
    ("hypothesis", "value", "message"),
    [
        (["b1", "b2"], pd.Series({"b2": 0.1, "b3": 0.2}), "value is labelled 'b2', 'b3'"),
        ({"b1", "b2"}, [0.1, 0.2], "has no order"),
        (None, np.nan, "missing or infinite"),
        (None, "none", "needs one number"),
        ({}, 0, "nothing to test"),
    ],
)
def test_an_ambiguous_hypothesis_is_refused(hypothesis, value, message):
    with pytest.raises(InputError, match=message):
        sgcjax.pool(imputed(5, 3)).wald(hypothesis, value=value)


@pytest.mark.parametrize(
    "mask", [[True, False, True], pd.Series({"b1": True, "b2": False, "b3": True})]
)
def test_a_mask_is_a_contrast_and_says_so(mask):
    pooled = sgcjax.pool(imputed(5, 3))
    with pytest.warns(sgcjax.SGCWarning, match="tests the sum"):
        assert pooled.wald(mask).pvalue == pooled.wald([1.0, 0.0, 1.0]).pvalue


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
def test_a_joint_test_is_the_same_when_the_jacobian_outgrows_the_memory_budget():
    rows = np.random.default_rng(0).normal(size=(120, 24))
    pairs = np.triu_indices(24, 1)
    roomy, tight = (
        sgcjax.fit(rows, memory=memory, method="rank").delta(lambda r: r[pairs][:130]).wald()
        for memory in (None, "1MB")
    )
    assert tight.pvalue == pytest.approx(roomy.pvalue)
    assert tight.notes == roomy.notes != ()


def test_probabilities_that_sum_to_one_can_be_tested_together():
    effect = sgcjax.fit(mixed(), method="rank").effect("grade", "y", 0, 1, adjust=[])
    assert effect.wald().pvalue < 1e-6
    assert effect.wald(value=effect.estimate).pvalue == 1
    with pytest.raises(InputError, match="singular covariance"):
        effect.wald(method="classical")


def test_many_partial_correlations_for_the_rows_are_warned_of():
    model = sgcjax.fit(np.random.default_rng(0).normal(size=(250, 11)), method="rank")
    assert not model.correlation_tests().wald().notes
    with pytest.warns(sgcjax.SGCWarning, match="too few rows to test 55"):
        model.partial_correlation().wald()


def test_more_hypotheses_than_a_design_has_degrees_of_freedom_are_warned_of():
    rows = np.random.default_rng(0).normal(size=(600, 7))
    tests = sgcjax.fit(rows, clusters=np.arange(600) % 20, method="rank").correlation_tests()
    assert not tests.wald(0).notes
    with pytest.warns(sgcjax.SGCWarning, match="too few clusters or replicates to test 21"):
        tests.wald()
