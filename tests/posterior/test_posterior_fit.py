"""The posterior fit's estimates, its convergence checks, and its refusals."""

import subprocess
import sys
import warnings
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from every_analysis import LOADINGS, TYPES
from support import adjusted

import sgcjax
from sgcjax.estimators.bayes.chains import Chains
from sgcjax.estimators.bayes.convergence import Convergence
from sgcjax.estimators.bayes.estimator import BayesEstimator
from sgcjax.estimators.bayes.posterior import Posterior
from sgcjax.estimators.bayes.problem import Problem

TRUTH = np.where(np.eye(6), 1, LOADINGS @ LOADINGS.T)
UPPER = np.triu_indices(6, 1)


def test_with_many_rows_it_has_the_likelihood_estimates_and_the_rank_fits_errors(model, table):
    assert model.converged
    likelihood = sgcjax.fit(table, TYPES, method="likelihood")
    np.testing.assert_allclose(model.correlation, likelihood.correlation, atol=0.01)
    errors = (
        each.correlation_tests().tidy()["se"]
        for each in (model, sgcjax.fit(table, TYPES, method="rank"))
    )
    np.testing.assert_allclose(*errors, rtol=0.15)


def test_estimates_are_the_means_of_the_draws(model):
    assert model.draws.shape == (2, 500, 6, 6)
    np.testing.assert_allclose(model.draws.mean(axis=(0, 1)), model.correlation, atol=1e-12)
    assert np.linalg.eigvalsh(model.draws).min() > 0
    assert "2 chains of" in str(model)


@pytest.mark.slow
def test_the_seed_fixes_the_draws_on_any_devices(model, table, fit):
    np.testing.assert_array_equal(fit(table, TYPES, devices=jax.devices()[:1]).draws, model.draws)
    assert not np.isclose(fit(table, TYPES, seed=1).draws, model.draws)[..., *UPPER].all()


def test_increasing_transforms_change_nothing(model, table, fit):
    np.testing.assert_array_equal(fit(table.assign(x=np.exp(table["x"])), TYPES).draws, model.draws)


def test_gaps_that_depend_on_another_column_do_not_bias_it(table, fit):
    hidden = table.assign(age=table["age"].mask(table["x"] > 0))
    model = fit(hidden, TYPES)
    result = model.correlation_tests(["x", "age"]).tidy().iloc[0]
    assert result["lower"] < TRUTH[3, 4] < result["upper"]
    assert model.pairwise_correlation.loc["x", "age"] < result["lower"]
    bias = hidden["age"].mean() - table["age"].mean()
    assert abs(model.sample(5000)["age"].mean() - table["age"].mean()) < abs(bias) / 3


@pytest.mark.slow
def test_covariates_and_censoring(fit):
    rows = adjusted.table(500, 0, missing=0.1)
    options = {"covariates": adjusted.COVARIATES, "censored": adjusted.CENSORED}
    model = fit(rows, **options)
    ours, ranked = (
        each.regress("months", adjusted.PREDICTORS)
        for each in (model, sgcjax.fit(rows, method="rank", **options))
    )
    assert (
        abs(ours.coef - adjusted.coefficients("months", adjusted.PREDICTORS)) < 3 * ours.se
    ).all()
    assert (abs(ours.coef - ranked.coef) < 0.6 * ours.se).all()
    np.testing.assert_allclose(ours.se, ranked.se, rtol=0.25)
    assert model.to_arviz()["posterior"]["slope"].shape == (2, 500, 6, 3)


@pytest.mark.slow
def test_an_empty_cell_and_a_pair_never_seen_together_get_intervals(table, fit):
    rows = table.assign(y=1 * (table["y"] * table["grade"] == 2), x=table["x"][:500])
    rows["age"] = table["age"][500:]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fit(rows, TYPES).regress("y")
    assert np.isfinite(result.conf_int()).all(axis=None)
    assert ("x", "age") in [each.message.note.columns for each in caught]


@pytest.mark.slow
def test_copied_columns_correlate_at_nearly_one(table, fit):
    with pytest.warns(sgcjax.SGCWarning, match="had not converged for 'x', 'age'.*copied"):
        model = fit(table.assign(age=table["x"]), TYPES | {"age": "continuous"})
    assert 0.999 < model.correlation.loc["x", "age"] < 1


def test_chains_that_disagree_are_found_and_named(model):
    posterior = model._fit.posterior
    pairs = posterior.pairs.copy()
    pairs[0, :, 0] += 0.1
    apart = replace(posterior, pairs=pairs)
    unsettled = Convergence.of(apart, model._fit.ranks.undetermined).unsettled(6)
    assert unsettled.tolist() == [True, True, False, False, False, False]
    unconverged = sgcjax.Model(BayesEstimator().assemble(model._fit.ranks, apart, unsettled, 1))
    assert not unconverged.converged
    assert unconverged.convergence.loc[0, ["first", "second"]].tolist() == ["y", "grade"]
    with pytest.warns(sgcjax.SGCWarning, match="had not converged for 'y'"):
        unconverged.regress("y", "x")
    with pytest.warns(sgcjax.SGCWarning, match="had not converged for 'y', 'grade'"):
        unconverged.regress("y", penalty="lasso", strength=0.05)
    assert unconverged.regress("age", "x").notes == ()


@pytest.mark.parametrize(("n_chains", "n_draws"), [(2, 101), (2, 2000), (4, 1000), (16, 150)])
def test_the_quick_check_leaves_out_no_parameter_that_fails(n_chains, n_draws):
    """Chains are slow, apart, unequally wide or drifting, to degrees on each side of the bounds."""
    rng, shape = np.random.default_rng(0), (n_chains, n_draws, 190)
    degree, by_chain = np.linspace(0, 1, 190), rng.standard_normal((n_chains, 1, 190))
    noise = rng.standard_normal((4, *shape))
    for draw in range(1, n_draws):
        noise[0, :, draw] += 0.99 * np.sin(degree * np.pi / 2) * noise[0, :, draw - 1]
    noise[1] += degree * by_chain
    noise[2] *= np.exp(degree * by_chain)
    noise[3] += degree * np.linspace(-2, 2, n_draws)[:, None]
    for own in noise:
        no_terms = np.empty((n_chains, n_draws, 20, 0))
        posterior = Posterior(
            np.tanh(own / 50), no_terms, no_terms, np.empty((20, 0)), np.zeros(20)
        )
        whole, quick = (
            Convergence.of(posterior, np.empty((20, 0), bool), doubtful_only=only)
            for only in (False, True)
        )
        failures = [np.sum((each.rhat > 1.05) | (each.effective < 100)) for each in (whole, quick)]
        assert 0 < failures[0] == failures[1] < 190
        assert len(quick.rhat) < 190 or n_draws < 1000


def test_sampling_goes_on_up_to_its_limit(table, fit, monkeypatch):
    monkeypatch.setattr("sgcjax.estimators.bayes.convergence.LEAST_EFFECTIVE", 10**6)
    with pytest.warns(sgcjax.SGCWarning, match="had not converged"):
        model = fit(table, TYPES, draws=100)
    assert "2 chains of 1,050 sweeps, with 100 draws" in str(model)


def test_chains_that_fail_narrowly_are_lengthened_least(model):
    found = Convergence.of(model._fit.posterior, model._fit.ranks.undetermined)
    growths = [
        replace(found, effective=np.array([900, least])).growth_needed()
        for least in (300, 95, 50, 5, np.nan)
    ]
    assert growths == pytest.approx([1.2, 1.2, 1.56, 2, 2], abs=0.01)


def test_spaced_draws_are_among_those_of_every_sweep(model):
    ranks, seeds = model._fit.ranks, np.arange(4, dtype="u4").reshape(2, 2)
    start = Problem.of(ranks.table, 1, 1e-4), seeds, ranks.resources
    every, spaced = Chains(*start), Chains(*start)
    expected = every.draw(42, 1, "").pairs[:, np.rint(1.4 * np.arange(1, 31)).astype(int) - 1]
    np.testing.assert_array_equal(spaced.draw(30, 1.4, "").pairs, expected)
    assert spaced.sweeps == every.sweeps == 42


def test_chains_start_far_apart(model):
    ranks, seeds = model._fit.ranks, np.arange(16, dtype="u4").reshape(8, 2)
    starts = Chains(Problem.of(ranks.table, 1, 1e-4), seeds, ranks.resources)._state.correlation
    assert starts[:, 0, 1].std() > 2 * model.draws[..., 0, 1].std()


def test_chains_start_with_lapack_on_one_thread_whatever_was_imported_first():
    """Otherwise the same seed would give other draws in a program that had not yet loaded it."""
    program = """
import numpy, sgcjax, sgcjax.estimators.bayes.estimator as estimator, threadpoolctl
def start(*_):
    import scipy.linalg
    print(max(own["num_threads"] for own in threadpoolctl.threadpool_info()))
    raise SystemExit
estimator.Chains = start
sgcjax.fit(numpy.random.default_rng(0).normal(size=(30, 2)), method="bayes")
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.strip() == "1", done.stderr


def test_the_trace_plot_shows_each_chain(model):
    figure = sgcjax.plot.trace(model, [("y", "x")])
    np.testing.assert_allclose(
        [line.get_ydata() for line in figure.axes[0].lines], model.draws[..., 0, 3]
    )


def test_only_a_posterior_fit_has_chains(table):
    ranked = sgcjax.fit(table, TYPES, method="rank")
    assert not hasattr(ranked, "draws")
    with pytest.raises(sgcjax.InputError, match='method="bayes"'):
        ranked.to_arviz()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": np.arange(1000) // 10}, 'survey weights.*method="rank"'),
        ({"memory": "1MB"}, "past the memory budget"),
        ({"chains": 1}, "comparing chains"),
        ({"draws": 10}, "at least 100"),
        ({"seed": -1}, "whole number"),
    ],
)
def test_refusals(table, fit, options, message):
    with pytest.raises(sgcjax.InputError, match=message):
        fit(table, TYPES, **options)


def test_too_many_columns_are_refused(fit):
    with pytest.raises(sgcjax.InputError, match="at most 250 columns"):
        fit(pd.DataFrame(np.random.default_rng(0).random((30, 251))))
