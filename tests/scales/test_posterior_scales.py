"""Scales in a posterior fit of a table so small that some draws give improper solutions."""

import numpy as np
import pytest

import sgcjax

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")]
ONE_FACTOR = "f =~ a + b + c + d"


def posterior(table, **options):
    return sgcjax.fit(table, method="bayes", draws=250, **options)


@pytest.fixture(scope="module")
def table():
    loadings = np.array([0.7, 0.55, 0.5, 0.5])
    truth = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    kinds, cutoffs = dict.fromkeys("abcd", "ordinal"), [[-1, -0.3, 0.4, 1.2]] * 4
    return sgcjax.simulate(truth, kinds, cutoffs, 100, seed=1)


@pytest.fixture(scope="module")
def model(table):
    return posterior(table)


def test_a_few_improper_draws_do_not_decide_the_estimates(model):
    # The loading of a is √(r_ab r_ac / r_bc), which has no bound as r_bc nears 0.
    r = model.draws.reshape(-1, 4, 4)
    squares = r[:, 0, 1] * r[:, 0, 2] / r[:, 1, 2]
    assert squares.max() > 10
    proper = np.sqrt(squares[(squares > 0) & (squares <= 1)])

    result = model.sem("f =~ a + b + c")
    assert [record.code for record in result.notes] == ["replicates_failed"]
    assert result.loadings.loc["a", "f"] == pytest.approx(proper.mean(), abs=0.02)
    assert result.r2["a"] == pytest.approx(np.mean(proper**2), abs=0.02)
    loadings = model.reliability(["a", "b", "c"]).parts["loadings"]
    assert loadings.replicates.abs().max(axis=None) == 1


@pytest.mark.parametrize("analysis", [lambda m: m.sem(ONE_FACTOR), lambda m: m.factor(1)])
def test_residuals_and_every_measure_of_fit_are_the_rank_fits(model, table, analysis):
    ours, theirs = analysis(model), analysis(sgcjax.fit(table, method="rank"))
    np.testing.assert_allclose(ours.residuals, theirs.residuals, atol=1e-5)
    np.testing.assert_allclose(ours.fit_measures, theirs.fit_measures, rtol=1e-4)


def test_tests_on_the_rank_estimates_warn_of_gaps_that_bias_them(table):
    gappy = posterior(table.assign(d=table["d"].mask(table["a"] < 2)))
    warned = {
        "invariance": gappy.invariance("f =~ b + c + d", np.arange(100) % 2),
        "n_factors": gappy.n_factors(replicates=20),
    }
    for result in warned.values():
        assert [own.columns for own in result.notes if own.code == "dependent_gaps"] == [("d",)]
    with pytest.warns(sgcjax.SGCWarning, match="The gaps in 'd' depend strongly"):
        _ = gappy.sem(ONE_FACTOR).fit_measures
    assert not gappy.n_factors(["a", "b", "c"], replicates=20).notes


def test_invariance_is_one_analysis_whatever_the_groups_sizes(model):
    # The sizes differ between imputed tables if the groups were imputed too.
    results = [model.invariance(ONE_FACTOR, np.arange(100) < size) for size in (49, 50)]
    assert sgcjax.pool(results).means.shape == (1, 1)
    with pytest.raises(sgcjax.InputError, match="is not the analysis"):
        sgcjax.pool([results[0], model.invariance(ONE_FACTOR, np.arange(100) < 49, partial="d")])
