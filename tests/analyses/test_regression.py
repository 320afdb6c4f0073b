import numpy as np
import pandas as pd
import pytest
from scipy import stats
from tables import TYPES, mixed, one_factor

import sgcjax
from sgcjax import SGCWarning


@pytest.fixture(scope="module")
def model():
    return sgcjax.fit(mixed(missing=0.1), TYPES, method="rank")


@pytest.mark.parametrize("outcome", TYPES)
def test_any_type_of_outcome(model, outcome):
    result = model.regress(outcome)
    others = model.correlation.drop(index=outcome)
    expected = np.linalg.solve(others.drop(columns=outcome), others[outcome])
    np.testing.assert_allclose(result.coef, expected, atol=1e-12)
    np.testing.assert_allclose(result.pvalues, 2 * stats.norm.sf(np.abs(result.coef / result.se)))
    np.testing.assert_allclose(
        result.conf_int(0.9).T, stats.norm.interval(0.9, expected, result.se)
    )
    lower, upper = result.r2_conf_int()
    assert 0 < lower < result.r2_adjusted < result.r2 < upper < 1
    assert result.tidy()["term"].tolist() == others.index.tolist()
    assert f"{result.r2_adjusted:.4f}, corrected" in result.summary()


def test_several_outcomes_share_one_covariance(model):
    joint, alone = model.regress(["y", "age"], ["x", "dose"]), model.regress("age", ["x", "dose"])
    np.testing.assert_allclose(joint.coef["age"], alone.coef)
    np.testing.assert_allclose(joint.se["age"], alone.se)
    assert joint.r2_adjusted["age"] == pytest.approx(alone.r2_adjusted)
    assert joint.wald("x").df == 2

    def difference(r):
        from jax.numpy.linalg import solve

        return solve(r[2:, 2:], r[2:, 0] - r[2:, 1])[0]

    direct = model.delta(difference, ["y", "age", "x", "dose"])
    test = joint.wald({("y", "x"): 1, ("age", "x"): -1})
    assert test.statistic == pytest.approx((direct.estimate / direct.se) ** 2)
    assert model.regress(["y"]).coef.shape == (5, 1)


def test_wald_by_names_and_by_contrast(model):
    result = model.regress("y")
    beta, cov = result.coef[["x", "age"]], result.cov.loc[["x", "age"], ["x", "age"]]
    named = result.wald(["x", "age"], method="classical")
    assert named.statistic == pytest.approx(beta @ np.linalg.solve(cov, beta))
    assert (named.df, named.pvalue) == (2, pytest.approx(stats.chi2.sf(named.statistic, 2)))
    rotated = result.wald([[0, 0, 1, 1, 0], [0, 0, 1, -1, 0]], method="classical")
    assert rotated.statistic == pytest.approx(named.statistic)
    assert result.wald([0, 0, 1, 0, 0]).pvalue == pytest.approx(result.pvalues["x"])
    assert result.wald("x", value=beta["x"]).statistic == 0


def test_wald_reads_whole_numbers_as_an_arrays_column_names():
    result = sgcjax.fit(mixed().to_numpy(float)[:, :3], method="rank").regress(0)
    assert result.wald([1, 2]).df == 2
    assert result.wald([1, -1]).df == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.regress("grades"), "'grades'. Did you mean 'grade'"),
        (lambda m: m.regress("y", ["x", "y"]), "outcome 'y' is among"),
        (lambda m: m.regress("y", ["x", "x"]), "'x' is repeated"),
        (lambda m: m.regress("y", []), "no predictors"),
        (lambda m: m.regress("y", variance="robust"), "'robust'"),
        (lambda m: m.regress("y").conf_int(95), "level=95"),
        (lambda m: m.regress("y").wald(["z"]), "'z'"),
        (lambda m: m.regress("y").wald([[1, 0, 0, 0, 0], [2, 0, 0, 0, 0]]), "singular.*row 2"),
        (lambda m: m.regress("y").wald([[1, 0]]), "5 columns"),
        (lambda m: m.marginal("y", ["x"], adjust=["x"]), "'x' is in both"),
        (lambda m: m.marginal("y", adjust=["y"]), "outcome 'y'"),
        (lambda m: m.pcr("y", n_components=6), "n_components=6"),
        (lambda m: m.pcr("y", n_components=1).by_predictor.wald([[0] * 5]), "singular"),
        (lambda m: m.correlation_cov([("x", "y"), ("y", "x")]), "repeated"),
        (lambda m: m.correlation_tests().tidy(adjust="sidak"), "'sidak'"),
    ],
)
def test_bad_input_is_named(model, call, message):
    with pytest.raises(sgcjax.SGCError, match=message):
        call(model)


def test_nearly_collinear_predictors_are_named():
    table = mixed()
    table["twin"] = table["x"] + np.random.default_rng(1).normal(0, 0.2, len(table))
    with pytest.warns(SGCWarning, match="collinear.*'twin'") as caught:
        result = sgcjax.fit(table, method="rank").regress("y", ["x", "twin", "age"])
    assert "'age'" not in str(caught[0].message)
    assert caught[0].filename == __file__
    assert result.se.notna().all()


def test_marginal_withholds_only_the_flagged_regression():
    table = mixed().assign(copy=lambda t: t["y"])
    with pytest.warns(SGCWarning):
        model = sgcjax.fit(table, method="rank")
    with pytest.warns(SGCWarning, match="regressions on 'copy'"):
        result = model.marginal("y")
    assert result.se.index[result.se.isna()].tolist() == ["copy"]
    np.testing.assert_allclose(result.se[:-1], model.correlation_se()["y"][1:-1])


def test_adjusted_r2_is_the_classical_one_for_independent_normal_columns():
    table = sgcjax.simulate(one_factor([0.0] * 30), ["continuous"] * 30, [[]] * 30, 500)
    result = sgcjax.fit(table, method="rank").regress(table.columns[0])
    assert result.r2 - result.r2_adjusted == pytest.approx(29 / 500, rel=0.2)
    assert result.r2_conf_int()["lower"] == 0


def test_names_stay_text_in_a_notebook():
    model = sgcjax.fit(mixed().rename(columns={"x": "<script>", "y": "<b>"}), method="rank")
    for shown in (model, model.regress("<b>"), model.pca(n_components=1)):
        assert "&lt;b&gt;" in shown._repr_html_()
        assert "<script>" not in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()


def test_groups_are_compared_by_name(model):
    other = sgcjax.fit(mixed(seed=1), TYPES, method="rank")
    first, second = model.regress("y", ["x", "dose"]), other.regress("y", ["dose", "x"])
    difference = sgcjax.compare(first, second)
    pd.testing.assert_series_equal(
        difference.se, np.hypot(first.se, second.se[["x", "dose"]]), check_names=False
    )
    assert difference.estimate["x"] == first.coef["x"] - second.coef["x"]
    third = sgcjax.fit(mixed(seed=2).assign(x=lambda t: -t["x"]), method="rank").regress(
        "y", ["x", "dose"]
    )
    forward, backward = (
        sgcjax.compare(*rs).wald() for rs in ([first, second, third], [third, first, second])
    )
    assert (forward.df, forward.statistic) == (4, pytest.approx(backward.statistic))
    assert forward.pvalue < 0.001 < difference.wald().pvalue
    with pytest.raises(ValueError, match="same rows"):
        sgcjax.compare(first, model.regress("age", ["x", "dose"]))
    with pytest.raises(ValueError, match="'dose'"):
        sgcjax.compare(first, other.regress("y", ["x"]))


def test_errors_from_a_handful_of_shared_rows_are_warned_of():
    table = mixed()
    table.loc[:240, "x"] = table.loc[252:, "age"] = np.nan
    model = sgcjax.fit(table, method="rank")
    with pytest.warns(SGCWarning, match="Fewer than 20 rows are shared by 'x' with 'age'"):
        model.regress("x", ["age"])


def test_few_rows_are_warned_of_only_for_the_pairs_that_a_result_uses():
    table = mixed()[["x", "age", "score"]]
    table.loc[:240, "age"] = table.loc[256:, "score"] = np.nan
    model = sgcjax.fit(table, method="rank")
    assert model.marginal("x").notes == ()
    with pytest.warns(SGCWarning, match="Fewer than 20 rows are shared by 'age' with 'score'"):
        model.pcr("age", n_components=1)


def test_wald_finds_a_column_on_either_side_of_a_pair(model):
    pairs = model.correlation_tests(["y", "grade", "x"])
    assert pairs.wald("grade") == pairs.wald([("y", "grade"), ("grade", "x")])
    assert pairs.wald("y").df == 2
    assert pairs.wald(("x", "y")) == pairs.wald(("y", "x"))


def test_wald_takes_a_tuple_as_one_predictor_across_outcomes():
    names = [("wave", number) for number in range(4)]
    table = mixed()[["y", "grade", "x", "age"]].set_axis(pd.Index(names), axis=1)
    result = sgcjax.fit(table, method="rank").regress(names[:2])
    assert result.wald(names[2]) == result.wald([(name, names[2]) for name in names[:2]])


@pytest.mark.parametrize("analysis", ["regress", "marginal"])
def test_the_zero_coefficient_of_an_unseen_pair_is_called_an_assumption(analysis):
    table = mixed()[["x", "age"]]
    table.loc[:249, "x"] = table.loc[250:, "age"] = np.nan
    with pytest.warns(SGCWarning, match="never seen together"):
        model = sgcjax.fit(table, method="rank")
    with pytest.warns(SGCWarning, match="assumed, not found"):
        assert getattr(model, analysis)("x").coef["age"] == 0
