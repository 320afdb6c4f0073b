"""The likelihood fit's standard errors, and the analyses that rest on them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from every_analysis import ANALYSES, TYPES, two_factors
from scipy.special import ndtri
from scipy.stats import multivariate_normal

import sgcjax
from sgcjax.estimators.likelihood.covariance import covariance_root
from sgcjax.estimators.likelihood.objective import Objective

pytestmark = pytest.mark.filterwarnings("ignore:Eigenvalues are too close")
SCALES = "f =~ y + grade + dose; g =~ x + age + score"


def fit(table, types=None, **options):
    return sgcjax.fit(table, types, method="likelihood", **options)


@pytest.fixture(scope="module")
def model():
    return fit(two_factors(), TYPES)


@pytest.fixture(scope="module")
def ranked():
    return sgcjax.fit(two_factors(), TYPES, method="rank")


def test_a_few_normal_rows_have_errors_a_little_above_those_of_least_squares():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(70, 8)))
    result = fit(table).regress(0)
    scores = ndtri(table.rank().to_numpy() / 71)
    x, y = scores[:, 1:], scores[:, 0]
    residual = y - x @ np.linalg.lstsq(x, y)[0]
    expected = np.sqrt(residual @ residual / 62 * np.diag(np.linalg.inv(x.T @ x)))
    # Each is the greater of two estimates, so with so few rows they run about a tenth higher.
    assert 1 < np.median(result.se / expected) < 1.2
    assert (result.df == 62).all()


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
def test_a_coefficient_has_one_error_whichever_analysis_gives_it():
    model = fit(pd.DataFrame(np.random.default_rng(0).normal(size=(30, 8))))
    among_outcomes = model.regress([0, 1, 2, 3, 4, 5, 6], [7]).se.loc[7, 0]
    assert among_outcomes == pytest.approx(model.regress(0, [7]).se[7])
    adjusted = model.marginal(0, [7], adjust=[1, 2, 3, 4, 5, 6]).se[7]
    assert adjusted == pytest.approx(model.regress(0).se[7])


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
def test_subgroups_in_separate_strata_differ_with_the_sum_of_their_variances():
    table, row = two_factors(n=160), np.arange(160)
    design = {"strata": row % 2, "clusters": row // 4}
    groups = [fit(table, TYPES, subset=row % 2 == at, **design).regress("y") for at in (0, 1)]
    np.testing.assert_allclose(
        sgcjax.compare(*groups).se, np.hypot(groups[0].se, groups[1].se), rtol=0.02
    )


@pytest.mark.slow
def test_a_sum_scores_reliability_allows_for_gaps_at_random():
    whole = two_factors(loadings=np.full((6, 1), 0.75), n=4000)
    items = (whole[["x", "age", "score", "dose"]].rank(pct=True) > 0.8) * 1
    items = items.assign(y=whole["y"], grade=whole["grade"])
    gappy = items.copy()
    gappy.loc[whole["grade"] > 1, ["x", "age"]] = np.nan
    names = ["x", "age", "score"]
    found, expected = (fit(each).reliability(names).estimate for each in (gappy, items))
    assert found.iloc[2] == pytest.approx(expected.iloc[2], abs=0.04)


def test_a_question_that_only_some_are_asked_is_named():
    table = two_factors(n=300)
    with pytest.warns(sgcjax.SGCWarning, match="constant on the rows") as caught:
        model = fit(table.assign(x=table["x"].where(table["y"] == 1)), TYPES)
    assert set(caught[0].message.note.columns) == {"x", "y"}
    assert model.correlation_se().loc["x", "y"] > 0.4


def test_the_inverse_information_is_that_of_the_exact_hessian():
    own = fit(two_factors(n=120).mask(np.eye(120, 6, dtype=bool)), TYPES)._fit
    objective = Objective(own.ranks, 1.0)
    vector = objective.vector_of(own.parameters, own.transformations)
    objective(vector, 0)
    root, draws = covariance_root(objective, vector), objective.rows.draws
    gradient = objective(vector, draws)[1]
    hessian = [
        (gradient - objective(vector + e, draws)[1]) / 1e-6 for e in 1e-6 * np.eye(len(root))
    ]
    ratios = np.sqrt(np.sum(root**2, axis=1) / np.diag(np.linalg.inv(hessian)))
    np.testing.assert_allclose(ratios, 1, atol=0.06)


@pytest.mark.parametrize("name", ANALYSES)
def test_every_analysis_agrees_with_the_rank_fit_of_a_large_table(name, model, ranked):
    found, expected = ANALYSES[name](model), ANALYSES[name](ranked)
    value, rough = (next(iter(each.parts.values())).tidy() for each in (found, expected))
    assert (value["se"].isna() == rough["se"].isna()).all()
    allowed = (1.5 * rough["se"]).fillna(0.05) + 1e-9
    assert ((value["estimate"] - rough["estimate"]).abs() < allowed).all()
    if (ratios := (value["se"] / rough["se"]).dropna()).size:
        assert 0.8 < ratios.median() < 1.1


def test_measures_of_fit_tell_a_true_model_from_a_false_one():
    loadings = np.repeat(0.7 * np.eye(2), 3, axis=0) @ np.linalg.cholesky([[1, 0.3], [0.3, 1]])
    model = fit(two_factors(loadings=loadings, n=400), TYPES)
    assert model.sem(SCALES).fit_measures["pvalue.scaled"] > 0.01
    assert model.sem("f =~ " + " + ".join(TYPES)).fit_measures["pvalue.scaled"] < 1e-6


@pytest.mark.slow
def test_invariance_is_not_misled_by_gaps_that_depend_on_another_item():
    loadings = np.repeat(0.75 * np.eye(2), 3, axis=0) @ np.linalg.cholesky([[1, 0.3], [0.3, 1]])
    table, groups = two_factors(loadings=loadings, n=1600), np.arange(1600) % 2
    table["grade"] = table["grade"].mask((groups == 1) & (table["dose"] > table["dose"].median()))
    steps = fit(table, TYPES).invariance(SCALES, groups).tests
    assert steps["pvalue"].min() > 0.01


def test_clusters_that_repeat_their_rows_give_the_errors_of_the_rows_alone():
    table = two_factors(n=300)
    repeated = fit(pd.concat([table.assign(person=range(300))] * 4), TYPES, clusters="person")
    ratios = repeated.correlation_se() / fit(table, TYPES).correlation_se()
    assert np.nanmedian(ratios) == pytest.approx(1, abs=0.08)


def test_an_empty_cell_gets_a_wide_interval():
    table = pd.DataFrame(np.repeat([[0, 0], [0, 1], [1, 0]], [80, 10, 10], axis=0))
    lower, upper = fit(table).correlation_tests().conf_int().iloc[0]
    assert lower < -0.7
    assert upper > 0.1


def test_a_regression_with_as_many_coefficients_as_rows_is_withheld():
    with warnings.catch_warnings(action="ignore", category=sgcjax.SGCWarning):
        result = sgcjax.fit(pd.DataFrame(np.random.default_rng(0).normal(size=(8, 8)))).regress(0)
    assert "too_few_rows" in {record.code for record in result.notes}
    assert result.tidy().drop(columns="term").isna().all(axis=None)
    assert np.isnan(result.r2)


def test_an_unrelated_outcome_shows_almost_no_r2_and_its_interval_reaches_zero():
    found = []
    with warnings.catch_warnings(action="ignore", category=sgcjax.SGCWarning):
        for seed in range(12):
            table = two_factors(seed, n=60)
            table["y"] = np.random.default_rng(seed).permutation(table["y"])
            result = sgcjax.fit(table, TYPES).regress("y")
            found.append([result.r2, max(result.r2_adjusted, 0), result.r2_conf_int()["lower"]])
    r2, printed, lower = np.transpose(found)
    assert printed.mean() < r2.mean() / 2
    assert (lower == 0).sum() >= 11
    assert f"R²: {printed[-1]:.4f}, corrected" in str(result)


def test_errors_survive_pickling_and_saving(model, tmp_path):
    model.save(tmp_path / "model.sgc")
    for copy in pickle.loads(pickle.dumps(model)), sgcjax.load(tmp_path / "model.sgc"):
        np.testing.assert_allclose(copy.regress("y").se, model.regress("y").se, rtol=1e-6)


def test_errors_past_the_memory_budget_are_refused_but_the_estimates_stand():
    table = two_factors(n=3000)
    with pytest.warns(sgcjax.SGCWarning, match="memory budget"):
        result = fit(table, TYPES, memory="1MB").regress("y")
    assert result.se.isna().all()
    np.testing.assert_allclose(result.coef, fit(table, TYPES).regress("y").coef, atol=2e-3)


def test_the_papers_variance_is_refused(model):
    with pytest.raises(sgcjax.InputError, match="belongs to the rank fit"):
        model.regress("y", variance="paper")


def test_the_densities_of_discrete_rows_are_probabilities_that_sum_to_one(model):
    rows = pd.DataFrame([(y, grade) for y in (0, 1) for grade in (0, 1, 2)], columns=["y", "grade"])
    rows = rows.reindex(columns=list(TYPES)).set_axis(list("abcdef"))
    found = model.log_density(rows)
    assert found.index.equals(rows.index)
    assert np.exp(found).sum() == pytest.approx(1, abs=2e-3)
    law = multivariate_normal(cov=model.correlation.iloc[:2, :2])
    lowest = law.cdf([model.cutoffs["y"][0], model.cutoffs["grade"][0]])
    assert np.exp(found["a"]) == pytest.approx(lowest, abs=1e-3)


def test_the_log_likelihood_sums_the_densities_and_is_highest_for_its_own_fit(model, ranked):
    assert model.log_likelihood == pytest.approx(model.log_density(two_factors()).sum(), abs=1)
    assert model.log_likelihood > ranked.log_likelihood > model.log_likelihood - 30


def test_a_row_that_lacks_a_covariate_has_the_mean_of_its_densities():
    table = two_factors(n=400).assign(arm=np.arange(400) % 4 == 0)
    table["x"] += table["arm"]
    model = fit(table, TYPES, covariates=["arm"])
    rows = table.iloc[[0, 0, 0]].assign(arm=pd.array([False, True, None], "boolean"))
    without, within, unknown = np.exp(model.log_density(rows))
    assert unknown == pytest.approx(0.75 * without + 0.25 * within)
