"""Analyses, imputation and saving of a posterior fit."""

import pickle

import numpy as np
import pytest
from every_analysis import ANALYSES, TYPES, two_factors
from pandas.testing import assert_frame_equal

import sgcjax
from sgcjax.estimators.bayes.estimator import BayesEstimator

pytestmark = pytest.mark.filterwarnings("ignore:Eigenvalues are too close")


@pytest.fixture(scope="module")
def ranked(table):
    return sgcjax.fit(table, TYPES, method="rank")


@pytest.fixture(scope="module")
def likelihood(table):
    return sgcjax.fit(table, TYPES, method="likelihood")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A likelihood fit gives estimates without")
@pytest.mark.parametrize("name", ANALYSES)
def test_with_many_rows_each_analysis_agrees_with_the_other_fits(name, model, likelihood, ranked):
    results = [ANALYSES[name](each) for each in (model, likelihood, ranked)]
    assert "quantile intervals" in str(results[0])
    ours, efficient, with_errors = (next(iter(each.parts.values())).tidy() for each in results)
    assert (abs(ours["estimate"] - efficient["estimate"]) <= ours["se"] / 2 + 1e-9).all()
    both = with_errors["se"] > 1e-9
    np.testing.assert_allclose(ours["se"][both], with_errors["se"][both], rtol=0.25)


def test_r2_and_pvalues_come_from_the_draws(model):
    result = model.regress("y")
    r2 = result.parts["r2"].replicates.iloc[:, 0]
    assert result.r2_adjusted < result.r2 == pytest.approx(r2.mean())
    np.testing.assert_allclose(result.r2_conf_int(), r2.quantile([0.025, 0.975]), atol=0.03)
    below = (result.replicates["x"] < 0).mean()
    assert result.pvalues["x"] == pytest.approx(2 * min(below, 1 - below))
    assert 0 <= result.pvalues["grade"] < 1e-6


def test_groups_that_share_a_seed_are_compared_as_independent(model, fit):
    first, second = model.regress("y"), fit(two_factors(1), TYPES).regress("y")
    difference = sgcjax.compare(first, second)
    np.testing.assert_allclose(difference.coef, first.coef - second.coef)
    np.testing.assert_allclose(difference.se, np.hypot(first.se, second.se), rtol=0.06)


def test_tests_of_fit_are_those_of_the_rank_fit(model, ranked):
    ours, theirs = (ANALYSES["sem"](each) for each in (model, ranked))
    assert ours.fit_measures["chisq.scaled"] == pytest.approx(theirs.fit_measures["chisq.scaled"])
    assert "use the rank estimates" in str(ours)


@pytest.mark.slow
def test_estimates_keep_their_zeros_their_unit_length_and_their_ratios(model):
    network = model.network(penalty=0.2)
    assert len(network.edges) == np.count_nonzero(np.triu(network.precision, 1)) < 10
    assert (model.regress("y", penalty="lasso", strength=0.1).coef == 0).any()
    np.testing.assert_allclose(np.linalg.norm(model.pca(n_components=2).loadings, axis=0), 1)
    effect = model.effect("y", "x", -1, 1, adjust="grade", scale="ratio")
    np.testing.assert_allclose(effect.estimate, effect.at_end / effect.at_start)
    assert "uses the rank estimates" in str(network.stability(20))


def test_chains_that_break_down_are_refused_with_a_remedy(model):
    with pytest.raises(sgcjax.InputError, match=r"The sampler broke down.*Drop totals"):
        BayesEstimator(np.nan, chains=2).fit(model._fit.table, model._fit.resources)


def test_the_papers_variance_and_the_bootstrap_are_refused(model):
    with pytest.raises(sgcjax.InputError, match="intervals from its own draws"):
        model.bootstrap(lambda each: each.regress("y"))
    with pytest.raises(sgcjax.InputError, match="belongs to the rank fit"):
        model.regress("y", variance="paper")


def test_multiple_imputation_needs_no_refit_and_no_rows(model, table, ranked, tmp_path):
    model.save(tmp_path / "model.sgc", rows=False)
    gappy = table.mask(np.random.default_rng(0).random(table.shape) < 0.2)
    completed = sgcjax.load(tmp_path / "model.sgc").impute_draws(gappy, 5)
    assert_frame_equal(completed[0], model.impute_draws(gappy, 5)[0])
    pooled = sgcjax.pool(
        [sgcjax.fit(each, TYPES, method="rank").regress("y") for each in completed]
    )
    assert (abs(pooled.coef - ranked.regress("y").coef) < 1.5 * pooled.se).all()
    assert (pooled.missing_information > 0.05).all()


def test_predictions_agree_with_the_rank_fit(model, ranked, table):
    ours, theirs = (each.predict_proba(table[:200], "y") for each in (model, ranked))
    np.testing.assert_allclose(ours, theirs, atol=0.04)


def test_it_survives_saving_and_pickling(model, table, tmp_path):
    model.save(tmp_path / "model.sgc")
    for again in sgcjax.load(tmp_path / "model.sgc"), pickle.loads(pickle.dumps(model)):
        assert str(again) == str(model)
        assert_frame_equal(again.regress("y").tidy(), model.regress("y").tidy())
        assert_frame_equal(again.latent(table[:200]), model.latent(table[:200]))
