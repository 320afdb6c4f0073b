"""Structural models, against lavaan's results and against what they must reduce to."""

import numpy as np
import pandas as pd
import pytest
from shared_data import shared
from support import scales, synthetic

import sgcjax
from sgcjax import InputError, SGCWarning
from sgcjax.analyses.scales.goodness import _traces
from sgcjax.analyses.scales.specification import Specification
from sgcjax.data.syntax.parser import parse
from sgcjax.demo import cohort

KEYS = ["lhs", "op", "rhs"]
# Most tests share the shape of this model, and so its compiled search.
THREE = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9\n"
SWAPPED = "visual =~ x1 + x2 + x9; textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x3"
NAMES = [f"x{number}" for number in range(1, 10)]
LOADINGS = np.kron(np.eye(3), [[0.8], [0.7], [0.6]])
TRUTH = synthetic.with_unit_diagonal(LOADINGS @ scales.BETWEEN @ LOADINGS.T)


def reference(name):
    return pd.read_csv(shared(f"reference/sem/{name}.csv"))


def rows(seed=0, n=1000):
    return synthetic.table(TRUTH, n, seed).set_axis(NAMES, axis=1)


@pytest.fixture(scope="module")
def model():
    return sgcjax.fit(rows(), method="rank")


@pytest.fixture(scope="module")
def holzinger():
    return sgcjax.fit(pd.read_csv(shared("data/public/holzinger.csv")), method="rank")


def with_matrix(model, matrix):
    """The same estimate, with the same weights, had it found these correlations."""
    moved = model._fit.estimator.with_correlation(model._fit, matrix)
    vars(moved.ranks)["influence"] = model._fit.ranks.influence
    return sgcjax.Model(moved)


def implied(loadings=LOADINGS, between=scales.BETWEEN):
    return synthetic.with_unit_diagonal(loadings @ between @ loadings.T)


@pytest.mark.parametrize("name", ["holzinger", "bfi"])
def test_lavaans_results_for_the_same_correlations_are_matched(name):
    syntax = shared(f"reference/sem/{name}_model.txt").read_text()
    table = pd.read_csv(shared(f"data/public/{name}.csv"))[parse(syntax).columns].dropna()
    result = sgcjax.fit(table, method="rank").sem(syntax)
    both = result.tidy().merge(reference(f"{name}_standardized"), "left", KEYS)
    np.testing.assert_allclose(both["estimate"], both["est.std"], atol=1e-5)
    np.testing.assert_allclose(both["se_x"], both["se_y"], rtol=1e-4)
    expected = reference(f"{name}_fit").set_index("measure")["value"][result.fit_measures.index]
    np.testing.assert_allclose(result.fit_measures, expected, rtol=1e-6, atol=1e-6)
    both = result.modification_indices().merge(reference(f"{name}_modindices"), "outer", KEYS)
    np.testing.assert_allclose(both["mi_x"], both["mi_y"], rtol=0.01, atol=1e-6)
    np.testing.assert_allclose(both["epc_x"], both["epc_y"], rtol=0.01, atol=1e-6)


def test_equalities_and_the_nested_test_match_lavaan(holzinger):
    """The figures are lavaan 0.6.14's, by `support.lavaan.run` on the same correlations."""
    narrow = holzinger.sem(
        "visual =~ x1 + a*x2 + b*x3; textual =~ c*x4 + c*x5 + x6; speed =~ x7 + x8 + x9\n"
        "textual ~~ 0*speed; b == 1.5*a"
    )
    np.testing.assert_allclose(narrow.estimate[:4], [0.82338, 0.3947, 0.59204, 0.85397], atol=1e-5)
    np.testing.assert_allclose(narrow.se[:4], [0.066273, 0.035887, 0.05383, 0.018503], rtol=1e-4)
    assert narrow.fit_measures["chisq.scaled"] == pytest.approx(108.1302, rel=1e-5)
    test = narrow.difference_test(holzinger.sem(THREE))
    assert (test.statistic, test.df) == (pytest.approx(22.192, rel=0.005), 3)
    assert holzinger.sem(THREE).difference_test(narrow) == test
    fixed = narrow.tidy().set_index(KEYS).loc["textual", "~~", "speed"]
    assert (fixed["estimate"], fixed["se"], np.isnan(fixed["pvalue"])) == (0, 0, True)
    with pytest.raises(InputError, match="not nested"):
        narrow.difference_test(holzinger.sem(SWAPPED))


def test_mediation_among_columns_is_two_regressions(model):
    result = model.sem("x4 ~ a*x1 + x2; x7 ~ b*x4 + x1 + x2; indirect := a*b")
    second, inflation = model.regress("x7", ["x4", "x1", "x2"]), np.sqrt(1000 / 999)
    np.testing.assert_allclose(result.estimate[2:5], second.coef, atol=1e-7)
    np.testing.assert_allclose(result.se[2:5], inflation * second.se, rtol=1e-6)
    assert result.r2["x7"] == pytest.approx(second.r2)
    a, b = result.estimate.iloc[[0, 2]]
    variance = np.array([b, a]) @ result.cov.iloc[[0, 2], [0, 2]].to_numpy() @ [b, a]
    assert result.estimate["indirect", ":=", "a*b"] == pytest.approx(a * b)
    assert result.se["indirect", ":=", "a*b"] == pytest.approx(np.sqrt(variance))
    assert "cannot be tested" in result.summary()


def test_the_default_covariances_are_lavaans(model):
    text = "f =~ x1 + x2; g =~ x3 + x4; h =~ x5; h ~ f + x6; x8 ~ h + x7; x9 ~ f"
    entries = Specification.of(parse(text), model._fit.table).entries
    added = [str(each) for each in entries if not each.line and not each.is_variance]
    assert added == ["f ~~ g", "x8 ~~ x9", "x6 ~~ x7"]
    assert [str(each) for each in entries if each.fixed == 0] == ["x5 ~~ x5"]


@pytest.mark.parametrize(("first", "fourth", "sign"), [("-1*", "", -1), ("k*", "k*", 1)])
def test_a_marker_changes_only_its_factors_sign(model, first, fourth, sign):
    plain = model.sem(THREE)
    marked = model.sem(THREE.replace("x1", f"{first}x1").replace("x4", f"{fourth}x4"))
    np.testing.assert_allclose(marked.loadings, plain.loadings * [sign, 1, 1], atol=1e-6)
    np.testing.assert_allclose(marked.fit_measures, plain.fit_measures, atol=1e-6)


def test_a_restriction_in_the_markers_units_has_the_errors_of_its_standardized_twin(model):
    marked = model.sem(THREE.replace("x2", "0.9*x2"))
    linear = THREE.replace("x1 + x2", "NA*x1 + a*x1 + b*x2") + "visual ~~ 1*visual; b == 0.9*a"
    twin = model.sem(linear)
    np.testing.assert_allclose(twin.estimate[:9], marked.estimate[:9], atol=1e-6)
    np.testing.assert_allclose(twin.se[:9], marked.se[:9], rtol=1e-4)
    np.testing.assert_allclose(twin.fit_measures, marked.fit_measures, atol=1e-4)
    indices = [each.modification_indices().set_index(KEYS)["mi"] for each in (twin, marked)]
    np.testing.assert_allclose(indices[0][indices[1].index], indices[1], atol=1e-3)
    assert marked.fit_measures["df"] == 25


def test_predictors_that_are_held_uncorrelated_are_named(model):
    result = model.sem("x1 ~ x2 + x4 + x7; x2 ~~ x4")
    assert "frees them: 'x2 ~~ x7', 'x4 ~~ x7'." in " ".join(result.summary().heading)
    assert list(result.fit_measures[["df", "baseline.df"]]) == [2, 6]


def test_a_first_indicator_or_a_marker_loads_positively(model):
    loadings = LOADINGS * np.where(np.arange(9) == 0, -1, 1)[:, None]
    exact = with_matrix(model, implied(loadings))
    np.testing.assert_allclose(exact.sem(THREE).loadings, loadings * [-1, 1, 1], atol=1e-7)
    text = THREE.replace("x1 + x2", "NA*x1 + 1*x2").replace("x7", "NA*x7")
    marked = exact.sem(text + "speed ~~ 1*speed")
    np.testing.assert_allclose(marked.loadings, loadings, atol=1e-7)
    assert marked.fit_measures["df"] == 24


def test_a_factor_whose_first_loading_changes_sign_is_aligned(model):
    results = []
    for first, own in (0.05, model), (-0.05, sgcjax.fit(rows(1), method="rank")):
        loadings = LOADINGS.copy()
        loadings[0, 0] = first
        results.append(with_matrix(own, implied(loadings)).sem(THREE))
    assert results[1].loadings.loc["x2", "visual"] < 0
    differences = sgcjax.compare(*results).estimate
    np.testing.assert_allclose(differences, 0.1 * (np.arange(24) == 0), atol=1e-6)


def test_scores_are_the_expected_factors(model):
    rng = np.random.default_rng(1)
    factors = rng.multivariate_normal(np.zeros(3), scales.BETWEEN, 3000)
    latent = factors @ LOADINGS.T + rng.normal(size=(3000, 9)) * np.sqrt(1 - LOADINGS.sum(1) ** 2)
    table = scales.observe(np.pad(latent, ((0, 0), (0, 3))))
    scores = model.sem(THREE).scores(table.assign(x4=np.nan, x6=np.nan))
    for score, factor in zip(scores.to_numpy().T, factors.T, strict=True):
        assert np.polyfit(score, factor, 1) == pytest.approx([1, 0], abs=0.1)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (implied(np.where(LOADINGS == 0.8, [1.1, 0.8, 0.8], LOADINGS)), "variance of 'x1' is neg"),
        (implied(between=[[1, 1.1, 0.4], [1.1, 1, 0.4], [0.4, 0.4, 1]]), "'visual ~~ textual'"),
        (implied(between=[[1, 0.8, 0.8], [0.8, 1, -0.2], [0.8, -0.2, 1]]), "not positive definite"),
    ],
    ids=["variance", "correlation", "matrix"],
)
def test_a_heywood_case_is_named_and_what_it_spoils_is_withheld(model, matrix, message):
    with pytest.warns(SGCWarning, match=message):
        result = with_matrix(model, matrix).sem(THREE)
    assert result.estimate.notna().all()
    assert result.se.isna().all()
    assert not (result.r2 > 1).any()
    with pytest.warns(SGCWarning, match="withheld"):
        assert list(result.fit_measures.dropna().index) == ["srmr"]
    with pytest.warns(SGCWarning, match="scores are withheld"):
        assert result.scores(rows()[:5]).isna().all(axis=None)


@pytest.mark.parametrize(("other", "message"), [(-0.1, "not converge"), (0, "not identify")])
def test_a_model_with_no_solution_has_no_estimates(model, other, message):
    matrix = implied(between=np.eye(3))
    matrix[:3, :3] = [[1, 0.4, 0.4 * (other < 0)], [0.4, 1, other], [0.4 * (other < 0), other, 1]]
    with pytest.warns(SGCWarning, match=f"{message}.*'visual =~ x1'"):
        result = with_matrix(model, matrix).sem(THREE)
    assert not result.converged
    assert result.tidy()[["estimate", "se"]].isna().all(axis=None)
    assert "withheld" in result.summary()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f =~ x1 + x2; g =~ x3 + x4 + x5; f ~~ 0*g", r"correlations: 'f =~ x1', 'f =~ x2'\. "),
        ("x1 =~ x2 + x3 + x4", "Line 1 .* name of a column"),
        ("f =~ x1 + x2 + g\ng =~ x3 + x4 + f", "measure each other"),
        ("x1 ~ x2\nx2 ~~ 2*x2", "Line 2 .* standardized"),
        ("f =~ x1 + x2 + x3\nf ~~ 0*f", "Line 2 .* standardized"),
        ("f =~ x1 + x2 + x3\nf ~~ 1*f", r"Line 2 .* Write NA\*x1 to estimate"),
        ("f =~ NA*x1 + a*x1 + a*x2 + x3", "depends on the unit of 'f'"),
        ("f =~ a*x1 + x2 + 2*x3 + a*x3", "'a' is fixed at both 1 and 2"),
        ("i =~ 1*x1 + 1*x2 + 1*x3\ns =~ 0*x1 + 1*x2 + 2*x3", "Line 2 .* growth model"),
        ("i =~ 1*x1 + 1*x2 + 1*x3\ns =~ 0*x1 + x2 + 1*x3", "Line 2 .* growth model"),
        ("f =~ x1", "at least 2 columns"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(model, text, message):
    with pytest.raises(InputError, match=message):
        model.sem(text)


def test_a_pair_that_is_never_seen_is_left_out_of_the_fit_and_its_test():
    table = rows()
    table.loc[:499, "x1"] = table.loc[500:, "x9"] = np.nan
    with pytest.warns(SGCWarning, match="never seen|flagged"):
        result = sgcjax.fit(table, method="rank").sem(THREE)
    assert result.fit_measures["df"] == 23
    assert result.residuals.isna().sum(axis=None) == 2
    assert result.se.notna().all()


def test_a_fit_without_errors_has_estimates_and_says_why_it_has_no_test(model, tmp_path):
    model.save(tmp_path / "model", rows=False)
    with pytest.warns(SGCWarning, match="approximated|standard errors need"):
        result = sgcjax.load(tmp_path / "model").sem(THREE)
    np.testing.assert_allclose(result.estimate, model.sem(THREE).estimate, atol=0.01)
    with pytest.warns(SGCWarning, match="sampling covariance"):
        assert result.fit_measures.drop("srmr").isna().all()
    with pytest.warns(SGCWarning, match="indices are withheld"):
        assert result.modification_indices().empty


def test_copying_rows_within_clusters_changes_neither_the_test_nor_rmsea(model):
    # A tiny jitter keeps the copies from being ties.
    copies = pd.concat([rows(), rows().assign(x1=lambda t: t.x1 + 1e-9, x7=lambda t: t.x7 + 1e-9)])
    wrong = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6 + x9; h =~ x7 + x8"
    clustered = sgcjax.fit(
        copies, model.types, clusters=copies.index.to_numpy(), method="rank"
    ).sem(wrong)
    names = ["chisq.scaled", "rmsea.scaled", "cfi.scaled"]
    expected = model.sem(wrong).fit_measures[names]
    np.testing.assert_allclose(clustered.fit_measures[names], expected, rtol=0.02)
    few = sgcjax.fit(rows(), clusters=np.arange(1000) % 20, method="rank").sem(THREE)
    with pytest.warns(SGCWarning, match="only 19 degrees of freedom"):
        assert few.fit_measures.notna().all()


def test_a_pooled_test_counts_the_spread_between_imputations(model):
    alone = model.sem(THREE)
    np.testing.assert_allclose(sgcjax.pool([alone] * 3).fit_measures, alone.fit_measures)
    noise = np.triu(np.random.default_rng(0).normal(0, 0.03, (2, 9, 9)), 1)
    matrix = model.pairwise_correlation.to_numpy()
    spread = [matrix + sign * (own + own.T) for own in noise for sign in (1, -1)]
    results = [with_matrix(model, each).sem(THREE) for each in spread]
    assert sgcjax.pool(results).fit_measures["chisq"] < 0.8 * alone.fit_measures["chisq"]
    with pytest.warns(SGCWarning, match="at least 3 imputations"):
        assert np.isnan(sgcjax.pool(results[:2]).fit_measures["cfi.scaled"])


def test_a_few_imputations_do_not_inflate_the_variance_of_the_statistic():
    rng, within = np.random.default_rng(0), np.eye(60)
    deviations = rng.normal(size=(400, 5, 60))
    deviations = (deviations - deviations.mean(axis=1, keepdims=True)) / 2
    mean, square = np.mean([_traces(within, each) for each in deviations], axis=0)
    # V is 2 I, and the noise in its estimated trace adds 60 / 4. Squaring it as it is gives 1,155.
    assert (mean, square) == (pytest.approx(120, rel=0.02), pytest.approx(255, rel=0.04))


def test_a_path_diagram_shows_every_path_and_keeps_names_as_text(model):
    import matplotlib.pyplot as plt

    result = model.sem(THREE.replace("speed", "`$a_1$`"))
    ax = sgcjax.plot.paths(result, labels={"x1": "First item"})
    texts = [text.get_text() for text in ax.texts]
    plt.close(ax.figure)
    drawn = result.tidy().query("lhs != rhs")["estimate"]
    assert {"First item", r"\$a_1\$", *(f"{value:.2f}" for value in drawn)} <= set(texts)


def shifted_factor(n, direct=0.0):
    """Synthetic items of one factor, which sex and age shift. Sex also shifts `d` by `direct`."""
    rng = np.random.default_rng(0)
    male, age = rng.random(n) < 0.5, rng.normal(50, 10, n)
    factor = 0.5 * male + 0.03 * age + rng.standard_normal(n)
    items = 0.7 * factor[:, None] + 0.51**0.5 * rng.standard_normal((n, 4))
    items[:, 3] += direct * male
    rows = pd.DataFrame(np.digitize(items, [0.5, 1.2, 2.0]), columns=list("abcd"))
    return sgcjax.fit(
        rows.assign(sex=np.where(male, "male", "female"), age=age),
        covariates=["sex", "age"],
        method="rank",
    )


def test_a_factor_is_regressed_on_covariates_and_a_biased_item_shows():
    syntax = "f =~ a + b + c + d; f ~ sex + age"
    result = shifted_factor(9206).sem(syntax)
    paths = result.tidy().query("op == '~'").set_index("rhs")
    assert (abs(paths["estimate"] - [0.5, 0.03]) < 3 * paths["se"]).all()
    np.testing.assert_allclose(paths["se"], [0.0245, 0.00125], rtol=0.15)
    assert result.fit_measures["df"] == 2 + 8 - 2
    assert result.fit_measures["pvalue.scaled"] > 0.01
    biased = shifted_factor(9206, direct=0.3)
    first = biased.sem(syntax).modification_indices().iloc[0]
    assert (first["lhs"], first["rhs"]) == ("d", "sex[male]")
    assert biased.sem(syntax).difference_test(biased.sem(syntax + "; d ~ sex")).pvalue < 1e-6


def test_adjusted_mediation_agrees_with_the_two_regressions():
    model = shifted_factor(9206)
    result = model.sem("a ~ p*sex; b ~ q*a + sex; indirect := p*q").tidy().set_index(["lhs", "rhs"])
    first, second = model.regress("a", []), model.regress("b", ["a"])
    expected = [first.coef["sex[male]"], *second.coef[["a", "sex[male]"]]]
    np.testing.assert_allclose(result["estimate"][:3], expected, atol=1e-6)
    np.testing.assert_allclose(result["se"][1:3], second.se[["a", "sex[male]"]], rtol=1e-3)
    assert result["estimate"].iloc[-1] == pytest.approx(expected[0] * expected[1], abs=1e-6)
    with pytest.raises(sgcjax.InputError, match="is a covariate, so it can only follow"):
        model.sem("f =~ a + b + sex")


def test_the_other_analyses_of_scales_are_given_the_covariates_or_say_why_not():
    model = shifted_factor(9206)
    assert model.reliability().omega == pytest.approx(2.8**2 / (2.8**2 + 4 * 0.51), abs=0.015)
    assert np.isnan(model.reliability().sum_score)
    np.testing.assert_allclose(
        model.cutoff_tests("a").estimate, np.array([0.5, 1.2, 2]) - 1.225, atol=0.05
    )
    with pytest.raises(sgcjax.InputError, match="without covariates"):
        model.invariance("f =~ a + b + c + d", "sex")


def test_a_binary_predictor_is_said_to_be_latent():
    model = sgcjax.fit(cohort(300), columns=["crp", "age", "smoker"], method="rank")
    line = "Paths from 'smoker' start at a latent variable."
    assert line in " ".join(model.sem("crp ~ age + smoker").summary().heading)
    assert "Paths from" not in " ".join(model.sem("smoker ~ age + crp").summary().heading)
