import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import multivariate_normal, norm

from sgcjax.core import log_likelihood
from sgcjax.core.box import cholesky_and_inverse
from sgcjax.core.intervals import log_interval_mass

pytestmark = pytest.mark.usefixtures("x64")
INF = np.inf
ROOT = np.random.default_rng(0).normal(size=(5, 8))
COVARIANCE, MEAN = ROOT @ ROOT.T / 8, np.linspace(-0.5, 0.5, 5)
# Points alone; points and gaps; one interval; every kind; intervals alone; gaps alone.
LOWER = np.array(
    [
        [0.3, -1.0, 0.2, 1.5, 0.0],
        [0.3, -INF, 0.2, -INF, 0.0],
        [0.3, 1.0, 0.2, -INF, 0.0],
        [0.3, 1.0, -INF, -INF, -0.2],
        [0.0, 1.0, -INF, -1.0, -0.2],
        [-INF] * 5,
    ]
)
UPPER = np.array(
    [
        [0.3, -1.0, 0.2, 1.5, 0.0],
        [0.3, INF, 0.2, INF, 0.0],
        [0.3, INF, 0.2, INF, 0.0],
        [0.3, INF, 0.0, INF, 0.4],
        [INF, INF, 0.0, 2.0, 0.4],
        [INF] * 5,
    ]
)


def by_scipy(lower, upper):
    points = np.flatnonzero(lower == upper)
    boxed = np.flatnonzero((lower < upper) & (np.isfinite(lower) | np.isfinite(upper)))
    among, across = COVARIANCE[np.ix_(points, points)], COVARIANCE[np.ix_(boxed, points)]
    slopes, total = across @ np.linalg.inv(among), 0.0
    if len(points):
        total += multivariate_normal(MEAN[points], among).logpdf(lower[points])
    if len(boxed):
        centre = MEAN[boxed] + slopes @ (lower - MEAN)[points]
        left = COVARIANCE[np.ix_(boxed, boxed)] - slopes @ across.T
        law = multivariate_normal(centre, left, seed=0, abseps=1e-8, releps=1e-8)
        total += np.log(law.cdf(upper[boxed], lower_limit=lower[boxed]))
    return total


def test_every_kind_of_row_matches_scipy():
    found = log_likelihood(LOWER, UPPER, MEAN, COVARIANCE)
    expected = [by_scipy(*row) for row in zip(LOWER, UPPER, strict=True)]
    exact = [0, 1, 2, 5]
    np.testing.assert_allclose(found[np.array(exact)], np.take(expected, exact), atol=1e-9)
    np.testing.assert_allclose(found, expected, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("rho", "cutoff"), [(0.9, 1.645), (0.5, 2.326)])
def test_strongly_related_rare_levels_have_their_probability_and_its_slope(rho, cutoff):
    def exact(rho):
        def integrand(factor):
            below = norm.cdf((cutoff - rho**0.5 * factor) / (1 - rho) ** 0.5)
            return norm.pdf(factor) * below**5

        return np.log(quad(integrand, -9, 9, epsabs=1e-13)[0])

    def found(rho):
        lower, upper = np.full((400, 5), -INF), np.full((400, 5), cutoff)
        matrix = jnp.where(np.eye(5), 1, rho)
        return log_likelihood(lower, upper, 0.0, matrix, key=jax.random.key(0)).mean()

    value, slope = jax.value_and_grad(found)(rho)
    assert value == pytest.approx(exact(rho), rel=0.01)
    assert slope == pytest.approx((exact(rho + 1e-4) - exact(rho - 1e-4)) / 2e-4, rel=0.03)


@pytest.mark.slow
def test_gradients_match_differences_in_every_argument():
    def total(change):
        finite = (np.isfinite(LOWER) & (LOWER < UPPER)) * change[0]
        matrix = COVARIANCE + change[2] * np.eye(5)[::-1]
        return log_likelihood(LOWER + finite, UPPER, MEAN * (1 + change[1]), matrix).sum()

    differences = [(total(step) - total(-step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    # The differences let the sites move, which changes only the simulation's error.
    np.testing.assert_allclose(jax.grad(total)(np.zeros(3)), differences, atol=0.02)


@pytest.mark.slow
def test_it_maps_over_covariances_and_ignores_the_order_of_rows():
    both = jax.vmap(lambda scale: log_likelihood(LOWER, UPPER, MEAN, scale * COVARIANCE))
    found = both(np.array([1.0, 2.0]))
    turned = log_likelihood(LOWER[::-1], UPPER[::-1], MEAN, COVARIANCE)[::-1]
    np.testing.assert_allclose(found[0], turned, atol=1e-10)
    assert not np.allclose(found[0], found[1])


@pytest.mark.slow
def test_single_precision_stays_single():
    given = [np.float32(each) for each in (LOWER, UPPER, MEAN, COVARIANCE)]
    found = log_likelihood(*given)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, log_likelihood(LOWER, UPPER, MEAN, COVARIANCE), atol=1e-3)


def test_impossible_input_is_nan_or_refused():
    assert np.isnan(log_likelihood(LOWER, UPPER, MEAN, COVARIANCE - np.eye(5))).all()
    swapped = log_likelihood(UPPER, LOWER, MEAN, COVARIANCE)
    assert np.isnan(swapped).tolist() == [False] + [True] * 5
    with pytest.raises(ValueError, match="rows × columns"):
        log_likelihood(LOWER[0], UPPER[0], MEAN, COVARIANCE)


def test_a_far_interval_keeps_its_digits():
    lower = np.array([-1e6, -3, 5, 60, 500.0])
    np.testing.assert_allclose(log_interval_mass(lower, lower + 2e6), norm.logsf(lower), atol=1e-12)


def test_the_batched_cholesky_factor_matches_numpy():
    matrix = COVARIANCE[:4, :4]
    root, inverse = cholesky_and_inverse(matrix[None])
    np.testing.assert_allclose(root[0], np.linalg.cholesky(matrix), atol=1e-12)
    np.testing.assert_allclose(inverse[0] @ root[0], np.eye(4), atol=1e-12)
