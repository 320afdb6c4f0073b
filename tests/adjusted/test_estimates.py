"""Fits with covariates and censoring, against other software, the truth and the jackknife."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from shared_data import shared
from studies import covariate_coverage, survival_concordance
from support import adjusted

import sgcjax
from sgcjax import InputError, SGCWarning
from sgcjax.core.normal import bivariate_cdf
from sgcjax.core.pair_likelihood import log_likelihoods, scores
from sgcjax.data.censoring import redistributed
from sgcjax.demo import cohort

DESIGN = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "clusters": "SDMVPSU"}


def public(name):
    return pd.read_csv(shared(f"data/public/{name}.csv"))


@pytest.mark.parametrize(
    ("name", "design"), [("mort5", {}), ("mort5 with design", DESIGN), ("HUQ010", {})]
)
def test_covariates_alone_give_rs_probit_regression(name, design):
    expected = pd.read_csv(shared("reference/nhanes_probit.csv"), index_col=[0, 1]).loc[name]
    outcome, table = name.split()[0], pd.read_csv(shared("data/nhanes/frailty.csv"))
    model = sgcjax.fit(
        table, columns=[outcome], covariates=["age", "sex", "wave"], method="rank", **design
    )
    result = model.regress(outcome, [])
    assert list(result.coef.index) == list(expected.index)
    np.testing.assert_allclose(result.coef, expected["estimate"], atol=1e-4)
    if outcome == "mort5":
        np.testing.assert_allclose(result.se, expected["se"], rtol=0.02)


def test_ordinal_correlations_given_covariates_match_lavaan():
    items = ["A1", "A2", "C1", "E2", "N1"]
    table = public("bfi")[[*items, "gender", "age"]].dropna().assign(A1=lambda t: t["A1"] > 2)
    model = sgcjax.fit(table, covariates=["gender", "age"], method="rank")
    # The residual polychoric correlations of lavaan 0.6.14, for the items regressed on the two.
    expected = [
        -0.36535,
        0.03593,
        0.04848,
        0.2135,
        0.10985,
        -0.26169,
        -0.11625,
        -0.10133,
        -0.07126,
        0.17802,
    ]
    np.testing.assert_allclose(model.correlation_tests().tidy()["estimate"], expected, atol=1e-3)


@pytest.mark.parametrize("rho", [-0.25, 0.55, 0.95])
def test_the_pair_likelihood_and_its_derivatives_are_the_bivariate_normals(rho, x64):
    limits = np.array([[[-0.3, 0.4, 0.4], [1.1, 0.4, 0.4]], [[0.2, -40, 0.9], [40, 0.5, 0.9]]])
    is_point = np.array([[False, True, True], [False, False, True]])

    def plain(rho, limits):
        (a, b), (c, d) = limits[..., 0]
        corners = bivariate_cdf(jax.numpy.array([[a], [b]]), jax.numpy.array([c, d]), rho)
        return jax.numpy.log(corners[1, 1] - corners[0, 1] - corners[1, 0] + corners[0, 0])

    @jax.jit
    def both(rho, limits):
        ours = jax.jacfwd(scores, (0, 1))(rho, limits, is_point, (0, 1, 2))
        theirs = jax.jacfwd(jax.jacfwd(plain), (0, 1))(rho, limits)
        return log_likelihoods(rho, limits, is_point, (0, 1, 2)), plain(rho, limits), ours, theirs

    found, rectangle, ours, theirs = both(rho, limits)
    deviation = np.sqrt(1 - rho**2)
    density = stats.norm.logpdf(0.9, 0.4 * rho, deviation) + np.log(2 * np.pi) / 2
    expected = [rectangle, stats.norm.logcdf(0.5, 0.4 * rho, deviation), density]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    for own, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(own[0], other, atol=1e-5, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:A likelihood fit")
@pytest.mark.parametrize("method", ["rank", "likelihood"])
def test_the_truth_is_recovered(fit, method):
    model = fit(adjusted.table(9206, 1, missing=0.1), method=method)
    found = model.correlation.loc[adjusted.NAMES, adjusted.NAMES]
    np.testing.assert_allclose(found, adjusted.CORRELATION, atol=0.04)
    for outcome in adjusted.OUTCOMES:
        truth = adjusted.coefficients(outcome, adjusted.PREDICTORS)
        np.testing.assert_allclose(
            model.regress(outcome, adjusted.PREDICTORS).coef, truth, atol=0.11
        )


def test_the_likelihood_fit_allows_for_gaps_that_depend_on_the_outcome(fit):
    rows = adjusted.table(9206, 2)
    rows["x"] = rows["x"].mask(
        np.log(rows["y"]) + np.random.default_rng(0).normal(0, 0.5, 9206) > 0.6
    )
    truth = adjusted.coefficients("x", [])
    with pytest.warns(SGCWarning, match="Gaps depend"):
        biased = fit(rows).regress("x", []).coef
    sound = fit(rows, method="likelihood").regress("x", []).coef
    assert abs(biased - truth).max() > 0.12
    np.testing.assert_allclose(sound, truth, atol=0.07)


def test_standard_errors_agree_with_the_cluster_jackknife(study, fit):
    row = np.arange(len(study))
    rows = study.assign(w=1.0 + row % 3, unit=row % 50)

    def analyses(rows):
        model = fit(rows, weights="w", clusters="unit")
        return [
            model.regress("months", ["x", "grade"]),
            model.regress("y", ["ill", "dose"]),
            model.effect("ill", "sex", "female", "male", adjust=["x", "grade"], average=True),
        ]

    replicates = [
        np.concatenate(
            [result.estimate for result in analyses(rows.assign(w=rows["w"] * (rows["unit"] != k)))]
        )
        for k in range(50)
    ]
    ratios = np.concatenate([result.se for result in analyses(rows)]) / (
        np.std(replicates, axis=0) * 7
    )
    # A jackknife of so few clusters is itself a little too large.
    assert ratios.mean() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(ratios, 1, atol=0.1)


def test_a_term_is_tested_as_a_whole_and_every_result_names_the_covariates(model):
    result = model.regress("y", ["x", "sex"])
    assert list(result.coef.index) == ["x", "sex[male]", "site[b]", "site[c]"]
    (test,) = result.term_tests().itertuples()
    assert (test.term, test.df) == ("site", 2)
    assert test.pvalue == result.wald("site").pvalue == result.wald(["site[b]", "site[c]"]).pvalue
    assert "Joint tests of the covariates" in result.summary()
    for other in (model, model.pca(n_components=1), model.correlation_tests(), model.check("y")):
        assert "Given the covariates 'sex', 'site'." in other.summary().heading


def test_marginal_gives_each_predictor_and_then_the_covariates_alone(model):
    result = model.marginal("y", ["x", "dose"], adjust=["grade", "sex"])
    alone, base = model.regress("y", ["dose", "grade"]), model.regress("y", ["grade"])
    expected = pd.concat([alone.tidy().iloc[:1], base.tidy().iloc[1:]])
    np.testing.assert_allclose(result.tidy()[["estimate", "se"]][1:], expected[["estimate", "se"]])


def test_with_continuous_columns_the_results_are_near_those_of_least_squares(study, fit):
    rows = adjusted.table(500, 3).assign(y=lambda t: np.log(t["y"]))
    result = fit(rows).regress("y", ["x"])
    dummies = pd.get_dummies(rows[["sex", "site"]], drop_first=True).assign(one=1).to_numpy(float)
    sds = [np.linalg.lstsq(dummies, rows[name])[1][0] ** 0.5 / 500**0.5 for name in ("y", "x")]
    beta, (squares,), *_ = np.linalg.lstsq(
        np.column_stack([rows["x"] / sds[1], dummies]), rows["y"] / sds[0]
    )
    np.testing.assert_allclose(result.coef, beta[:-1], atol=0.025)
    assert result.r2_total == pytest.approx(
        1 - squares / 500 / np.var(rows["y"] / sds[0]), abs=0.01
    )


def test_a_spline_follows_a_u_shape_and_an_interaction_has_its_own_coefficient():
    rng = np.random.default_rng(0)
    age, sex, arm = rng.normal(60, 10, 9206), *rng.integers(2, size=(2, 9206))
    y = ((age - 60) / 10) ** 2 / 2 + 0.7 * sex * arm + rng.standard_normal(9206)
    rows = pd.DataFrame({"y": y, "age": age, "sex": sex, "arm": arm == 1})
    model = sgcjax.fit(rows, covariates={"age": "spline", ("sex", "arm"): None}, method="rank")
    assert model.covariates == {"age": "spline", "sex": "linear", "arm": "categorical"}
    assert model.regress("y").coef["sex:arm[True]"] == pytest.approx(0.7, abs=0.1)
    medians = model.predict(pd.DataFrame({"age": [45, 60, 75], "sex": 0, "arm": False}), "y")
    np.testing.assert_allclose(medians, [1.125, 0, 1.125], atol=0.2)


def test_height_does_nothing_once_sex_is_a_covariate_and_the_latent_fit_says_so():
    table = public("nhefs")[["sbp", "ht", "age", "sex"]]
    with pytest.warns(SGCWarning, match=r"'sex'.*'ht' by up to 2.7 .*covariates=\['sex'\]"):
        assert sgcjax.fit(table, method="rank").regress("sbp").pvalues["ht"] < 0.01
    assert sgcjax.fit(table, covariates="sex", method="rank").regress("sbp").pvalues["ht"] > 0.2
    with pytest.warns(SGCWarning, match="Holding 'sex'"):
        assert covariate_coverage.is_warned_of(0)
    assert sgcjax.fit(cohort(), method="rank").regress("died").notes == ()


def test_birth_weight_has_errors_for_every_term():
    covariates = {"race": "categorical", "smoke": None, "ht": None, "ui": None}
    model = sgcjax.fit(
        public("birthwt"), columns=["bwt", "age", "lwt"], covariates=covariates, method="rank"
    )
    with pytest.warns(SGCWarning, match="'ht' compares a level that as few as 12 rows hold"):
        result = model.regress("bwt")
    assert (result.se > 0).all()
    assert result.pvalues["smoke"] < 0.005


def test_survival_in_rotterdam_agrees_with_kaplan_meier_and_with_cox():
    table = public("rotterdam")
    columns = table[["dtime", "death", "age", "nodes", "chemo"]]
    with pytest.warns(SGCWarning, match="looks like a follow-up time.*censored={'dtime': 'death'}"):
        sgcjax.fit(columns.drop(columns="chemo"), method="rank").regress("dtime", ["age"])
    model = sgcjax.fit(columns, covariates="chemo", censored={"dtime": "death"}, method="rank")
    assert model.regress("dtime").coef["age"] < 0
    assert (
        "Events: 1,272 of 2,982 times in 'dtime', where 'death' is 1. The rest are censored."
        in model.summary().heading
    )
    curves = model.survival("dtime")
    np.testing.assert_allclose(curves["fitted"], curves["kaplan_meier"], atol=0.03)
    # From survfit and coxph in R's survival package.
    column = model._fit.table.columns[0]
    surviving = [column.counts[column.values > time].sum() / 2982 for time in (1000, 3000, 5000)]
    np.testing.assert_allclose(surviving, [0.868032211, 0.610282536, 0.414697802], atol=1e-8)
    design = table[["age", "nodes", "chemo"]].to_numpy(float) - [55, 3, 0]
    beta = survival_concordance.cox_coefficients(
        design, table["dtime"].to_numpy(), table["death"].to_numpy(bool)
    )
    np.testing.assert_allclose(beta, [0.017967407, 0.089846175, 0.083948756], atol=1e-5)


def test_turnbulls_estimate_matches_a_hand_calculation():
    # One row at each of three values, one below the third and one above the first. The likelihood
    # a b c (a + b)(b + c) is greatest at a = c = (5 − √5) / 10.
    counts = redistributed(np.ones(3), np.array([0, 0, 1.0]), np.array([1.0, 0, 0]))
    end = (5 - 5**0.5) / 10
    np.testing.assert_allclose(counts / 5, [end, 1 - 2 * end, end], atol=1e-8)


def test_limits_that_vary_are_censoring(study, fit):
    rows = adjusted.table(500, 4)
    limit = np.random.default_rng(0).choice([0.3, 1.0, 2.0], 500)
    cells = rows["y"].astype(object).mask(rows["y"] < limit, [f"<{own}" for own in limit])
    with pytest.warns(SGCWarning, match="beyond a limit"):
        model = fit(rows.assign(y=cells.mask(rows["y"] > 9, ">9")))
    assert model.censored == {"y": None, "months": "died"}
    assert model.types["y"] == "bounded"
    np.testing.assert_allclose(
        model.regress("y", ["x"]).coef, fit(rows).regress("y", ["x"]).coef, atol=0.1
    )
    low, lower, exact = model.latent(rows.iloc[[0] * 3].assign(y=["<2", "<0.5", 2]))["y"]
    assert lower < low < exact


def test_a_subset_keeps_the_design_and_otherwise_equals_dropping_the_rows(study):
    rows = study[["y", "x", "grade"]].assign(unit=np.arange(500) % 25)
    chosen = (study["site"] != "a") & (rows["unit"] < 20)
    plain = sgcjax.fit(rows, columns=["y", "x", "grade"], subset=chosen, method="rank")
    dropped = sgcjax.fit(rows[chosen], columns=["y", "x", "grade"], method="rank")
    pd.testing.assert_frame_equal(plain.regress("y").tidy(), dropped.regress("y").tidy())
    assert plain.summary().heading[0] == dropped.summary().heading[0]
    inside, outside = (
        sgcjax.fit(rows, clusters="unit", subset=own, method="rank").regress("y")
        for own in (chosen, ~chosen)
    )
    weighted = sgcjax.fit(
        rows.assign(w=1 * chosen), clusters="unit", weights="w", method="rank"
    ).regress("y")
    pd.testing.assert_frame_equal(inside.tidy(), weighted.tidy())
    assert (inside.df == 24).all()
    assert sgcjax.compare(inside, outside).notes == ()


def test_results_can_be_bootstrapped_pooled_compared_and_pickled(study, fit, model, likelihood):
    def analysis(model):
        return model.regress("months", ["x"])

    result = analysis(model)
    np.testing.assert_allclose(model.bootstrap(analysis, 40).se, result.se, rtol=0.35)
    pooled = sgcjax.pool(analysis(fit(table)) for table in likelihood.impute_draws(study, 2))
    np.testing.assert_allclose(pooled.coef, result.coef, atol=0.06)
    assert pooled.term_tests()["pvalue"][0] == pooled.wald("site").pvalue
    assert sgcjax.compare(result, analysis(fit(adjusted.table(500, 5)))).wald().pvalue > 0.01
    pd.testing.assert_frame_equal(
        analysis(pickle.loads(pickle.dumps(model))).tidy(), result.tidy(), atol=1e-7
    )
    with pytest.raises(InputError, match="paper's variance has no covariates"):
        model.regress("y", variance="paper")


@pytest.mark.filterwarnings("ignore:The outcome varies more")
def test_a_check_allows_for_the_covariates(fit):
    rows = adjusted.table(9206, 6)
    shifted = rows.assign(
        x=rows["x"] + 3 * (rows["sex"] == "male"), y=rows["y"] * np.exp(2 * (rows["site"] == "b"))
    )
    assert fit(shifted).check("y").flagged == []
    with pytest.warns(SGCWarning, match="bends"):
        assert (
            "x" in fit(rows.assign(y=rows["y"] * np.exp(0.3 * rows["x"] ** 2))).check("y").flagged
        )
    with pytest.raises(InputError, match=r"censored.*plot\.survival"):
        fit(rows).check("months")
