import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from sgcjax.estimators.copula import Copula
from sgcjax.estimators.margins import Margin
from sgcjax.runtime.resources import Resources

INF = np.inf


def copula_over(correlation, lower, upper, resources=None):
    """A copula in which step i of every column is the box of row i, and those steps."""
    margins = [Margin(a, b, np.empty(0)) for a, b in zip(lower.T, upper.T, strict=True)]
    steps = np.tile(np.arange(len(lower))[:, None], len(margins))
    return Copula(margins, correlation, resources or Resources()), steps


def gibbs_means(correlation, lower, upper, chains=200, sweeps=700, burn=200):
    rng, precision = np.random.default_rng(0), np.linalg.inv(correlation)
    a, b = (np.repeat(limit, chains, axis=0).T for limit in (lower, upper))
    state, total = np.clip(0, a, b), 0
    for sweep in range(sweeps):
        for j, row in enumerate(precision):
            centre, deviation = state[j] - row @ state / row[j], row[j] ** -0.5
            # Draw from the lower tail, where ndtr keeps its digits.
            sign = np.where(a[j] > centre, -deviation, deviation)
            start, end = ndtr((a[j] - centre) / sign), ndtr((b[j] - centre) / sign)
            drawn = centre + sign * ndtri(start + rng.random(len(start)) * (end - start))
            state[j] = np.clip(drawn, a[j], b[j])
        total += state * (sweep >= burn)
    return total.T.reshape(len(lower), chains, -1).mean(axis=1) / (sweeps - burn)


@pytest.fixture(scope="module")
def boxes():
    """Strongly correlated columns, with levels as rare as 0.5%, exact values and gaps."""
    rng = np.random.default_rng(1)
    loadings = np.array([0.95, 0.95, 0.9, -0.9, 0.92, 0.9, 0.85, 0.7])
    correlation = np.where(np.eye(8), 1, np.outer(loadings, loadings))
    # The wider spread makes rare levels common among these rows.
    latent = 1.6 * rng.multivariate_normal(np.zeros(8), correlation, 30)
    cutoffs = [[2.58], [2.0], [0.0], [-2.3], [-1, 0.5, 2.3], [1.5, 1.6, 2.5], [0.3]]
    lower, upper = latent.copy(), latent.copy()
    for j, cuts in enumerate(cutoffs):
        ends, level = np.array([-INF, *cuts, INF]), np.searchsorted(cuts, latent[:, j])
        lower[:, j], upper[:, j] = ends[level], ends[level + 1]
    gaps = rng.random(latent.shape) < 0.2
    lower[gaps], upper[gaps] = -INF, INF
    return correlation, lower, upper


def test_means_match_a_long_gibbs_run(boxes):
    copula, steps = copula_over(*boxes)
    found = copula.given(steps)
    error = found.mean - gibbs_means(*boxes)
    assert found.converged.all()
    assert np.abs(error).max() < 0.03
    assert np.sqrt(np.mean(error**2)) < 0.005


def test_a_row_without_any_of_several_rare_conditions():
    # Without the correction of the means, this is off by 0.02.
    correlation = np.where(np.eye(8), 1, 0.8)
    latent = np.random.default_rng(0).multivariate_normal(np.zeros(8), correlation, 500_000)
    copula, steps = copula_over(correlation, np.full((1, 8), -INF), np.full((1, 8), 2.0))
    expected = latent[(latent < 2).all(axis=1)].mean()
    np.testing.assert_allclose(copula.given(steps).mean, expected, atol=0.005)


def test_sites_resume_where_they_stopped(boxes):
    copula, steps = copula_over(*boxes)
    early = copula.given(steps, sweeps=1)
    assert not early.converged.all()
    resumed = copula.given(steps, sites=early.sites)
    np.testing.assert_allclose(resumed.mean, copula.given(steps).mean, atol=1e-4)


def test_draws_have_the_posterior_moments(boxes):
    copula, steps = copula_over(*boxes)
    noise = np.random.default_rng(2).normal(size=(2, 20_000, 8))
    drawn, _ = copula.draw(np.repeat(steps[:1], 20_000, axis=0), noise)
    found = copula.given(steps[:1])
    np.testing.assert_allclose(drawn.mean(axis=0), found.mean[0], atol=0.015)
    expected = np.linalg.inv(np.linalg.inv(copula.correlation) + np.diag(found.sites[0, 0]))
    inexact = np.flatnonzero(found.variance[0])
    given = np.linalg.inv(np.linalg.inv(expected)[np.ix_(inexact, inexact)])
    np.testing.assert_allclose(np.cov(drawn.T[inexact]), given, atol=0.01)


@pytest.mark.parametrize("rho", [0.9, 0.9999])
def test_a_wildly_improbable_row_is_finite_and_inside_its_box(rho):
    lower, upper = np.array([[4.0, -INF] * 4]), np.array([[INF, -4.0] * 4])
    lower[0, :2] = upper[0, :2] = [5, -5]
    copula, steps = copula_over(np.where(np.eye(8), 1, rho), lower, upper)
    found = copula.given(steps)
    assert found.converged.all()
    assert ((lower <= found.mean) & (found.mean <= upper)).all()
    assert np.abs(found.mean).max() <= 5
    assert (found.variance >= 0).all()
