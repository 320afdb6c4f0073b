"""Every statistic is right far from the estimate, so it can be mapped over draws."""

from dataclasses import dataclass, replace

import jax
import numpy as np
import pandas as pd
import pytest
from every_analysis import ANALYSES, TYPES, two_factors
from scipy import integrate, stats

import sgcjax
from sgcjax.core.parameters import Parameters
from sgcjax.uncertainty.posterior import ParameterDraws

pytestmark = pytest.mark.filterwarnings("ignore:Eigenvalues are too close")
UPPER = np.triu_indices(6, 1)
N_DRAWS = 4


@dataclass
class Given:
    """Chosen parameters, which stand in for a sampler's draws.

    They are repeated to the size of a real block of draws, so as to share its compiled kernels.
    """

    draws: Parameters
    count: int = 50

    def correlations(self, chosen, first, second):
        return self.draws.correlation[chosen % len(self.draws.correlation)][:, first, second]

    def parameters(self, chosen, point):
        own = [
            jax.tree.map(lambda each, at=at: each[at], self.draws).select(point.columns)
            for at in chosen % len(self.draws.correlation)
        ]
        scores = point.parameters.scores
        own = [each._replace(scores=scores) for each in own]
        return jax.tree.map(lambda *each: np.stack(each), *own)


def with_draws(fit, draws):
    none = np.zeros((6, 6), bool)
    uncertainty = ParameterDraws(Given(draws), fit.table, none, none[0], fit.resources)
    return sgcjax.Model(replace(fit, uncertainty=uncertainty))


@pytest.fixture(scope="module")
def fit():
    return sgcjax.fit(two_factors(), TYPES, method="rank")._fit


@pytest.fixture(scope="module")
def draws(fit):
    """Parameters that are up to about 0.15 away from the estimates, or five standard errors."""
    rng = np.random.default_rng(0)
    samples = rng.multivariate_normal(np.zeros(6), fit.correlation, (N_DRAWS, 200))
    matrices = np.array([np.corrcoef(rows.T) for rows in samples])
    assert np.abs(matrices - fit.correlation).max() > 0.1
    return Parameters(matrices, scores=np.empty((N_DRAWS, 0)))


@pytest.fixture(scope="module")
def model(fit, draws):
    return with_draws(fit, draws)


def mapped(result, part):
    return result.parts[part].replicates.to_numpy()


@pytest.mark.parametrize("name", ANALYSES)
def test_each_draw_gives_what_the_analysis_gives_when_that_draw_is_the_estimate(
    name, fit, draws, model
):
    result = ANALYSES[name](model)
    for number, matrix in enumerate(draws.correlation):
        moved = replace(fit, parameters=Parameters(matrix)).with_deferred_errors()
        # The pairs keep the weights that they have at the estimate.
        vars(moved)["tested"] = fit
        direct = ANALYSES[name](sgcjax.Model(moved, align_with=sgcjax.Model(fit)))
        for part in set(direct.parts) - {"r2_adjusted"}:
            expected = direct.parts[part].tidy()["estimate"]
            # An effect is simulated, in an order of columns that depends on the estimate.
            tolerance = 2e-3 if "effect" in name else 1e-6
            np.testing.assert_allclose(mapped(result, part)[number], expected, atol=tolerance)


def test_regressions_and_components_match_numpy(model, draws):
    regression, pca = model.regress("y"), model.pca(n_components=2)
    pcr, partial = model.pcr("y", n_components=2), model.partial_correlation()
    for number, matrix in enumerate(draws.correlation):
        beta = np.linalg.solve(matrix[1:, 1:], matrix[1:, 0])
        values, vectors = np.linalg.eigh(matrix)
        vectors = vectors[:, :-3:-1] * np.sign(
            np.sum(vectors[:, :-3:-1] * pca.loadings, axis=0).values
        )
        basis = np.linalg.eigh(matrix[1:, 1:])[1][:, -2:]
        within = basis @ np.linalg.solve(basis.T @ matrix[1:, 1:] @ basis, basis.T @ matrix[1:, 0])
        precision = np.linalg.inv(matrix)
        scale = np.sqrt(np.diag(precision))
        for result, part, expected in [
            (regression, "coef", beta),
            (regression, "r2", [beta @ matrix[1:, 0]]),
            (pca, "eigenvalues", values[:-3:-1]),
            (pca, "loadings", vectors.ravel()),
            (pcr, "by_predictor", within),
            (partial, "partial_correlation", (-precision / np.outer(scale, scale))[UPPER]),
        ]:
            np.testing.assert_allclose(mapped(result, part)[number], expected, atol=1e-12)


def test_an_effect_matches_quadrature(model, draws, fit):
    effect = model.effect("y", "grade", 0, 2, adjust=[])
    observed = sgcjax.Model(fit).cutoffs
    for number, matrix in enumerate(draws.correlation):
        cutoff, rho, (low, high) = observed["y"][0], matrix[0, 1], observed["grade"]

        def risk(lower, upper, cutoff=cutoff, rho=rho):
            def density(z):
                return stats.norm.pdf(z) * stats.norm.sf(cutoff, rho * z, (1 - rho**2) ** 0.5)

            return integrate.quad(density, lower, upper)[0] / np.diff(
                stats.norm.cdf([lower, upper])
            )

        expected = risk(high, np.inf) - risk(-np.inf, low)
        assert effect.replicates.loc[number, 1] == pytest.approx(expected[0], abs=5e-4)


@pytest.mark.parametrize("rotation", ["varimax", "oblimin", None])
def test_factors_are_found_again_from_far_away_and_at_their_bound(rotation, fit):
    loadings = np.array([[0.5, 0], [0.6, 0], [0.9, 0], [0, 0.8], [0, 0.4], [0, 0.9]])
    heywood = np.where(loadings == 0.8, 1.05, loadings)
    matrices = np.array([np.where(np.eye(6), 1, each @ each.T) for each in (loadings, heywood)])
    far = Parameters(matrices, scores=np.empty((2, 0)))
    result = with_draws(fit, far).factor(2, rotation=rotation)
    np.testing.assert_allclose(mapped(result, "loadings")[0], loadings.ravel(), atol=1e-5)
    assert mapped(result, "uniquenesses")[1, 3] == pytest.approx(0.005, abs=1e-6)


def test_estimates_are_means_and_intervals_are_quantiles_of_the_draws(model):
    result = model.regress("y")
    pd.testing.assert_series_equal(result.coef, result.replicates.mean(), check_names=False)
    np.testing.assert_allclose(result.se, result.replicates.std())
    np.testing.assert_allclose(result.conf_int(0.5).T, result.replicates.quantile([0.25, 0.75]))
