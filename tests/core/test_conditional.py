import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm, qmc

from sgcjax.core.conditional import last_given_rest

pytestmark = pytest.mark.usefixtures("x64")
MATRIX = np.array([[1, 0.5, 0.7], [0.5, 1, 0.8], [0.7, 0.8, 1]])
UNIFORMS = qmc.Sobol(2, seed=0).random(4096).T


@jax.jit
def summarise(lower, upper):
    mixture = last_given_rest(MATRIX, lower, upper, UNIFORMS)
    quantile = mixture.quantile(0.9)
    return mixture.cdf(np.array(0.4)), quantile, mixture.cdf(quantile)


def test_points_give_the_textbook_conditional_normal():
    point = np.array([1.5, -0.3])
    slopes = np.linalg.solve(MATRIX[:2, :2], MATRIX[:2, 2])
    truth = norm(slopes @ point, np.sqrt(1 - slopes @ MATRIX[:2, 2]))
    np.testing.assert_allclose(summarise(point, point), [truth.cdf(0.4), truth.ppf(0.9), 0.9])


def test_intervals_give_the_ratio_of_box_probabilities():
    lower, upper = np.array([1.0, -30]), np.array([30, 0.5])
    both = multivariate_normal(cov=MATRIX, abseps=1e-8, seed=0)
    joint = both.cdf([*upper, 0.4], lower_limit=[*lower, -30])
    given = multivariate_normal(cov=MATRIX[:2, :2]).cdf(upper, lower_limit=lower)
    below, _, reached = summarise(lower, upper)
    assert below == pytest.approx(joint / given, abs=2e-4)
    assert reached == pytest.approx(0.9, abs=1e-10)


def test_a_far_tail_mirrors_its_opposite():
    lower, upper = np.array([9.0, -30]), np.array([30.0, 30])
    mixtures = [
        last_given_rest(MATRIX, *box, UNIFORMS) for box in [(lower, upper), (-upper, -lower)]
    ]
    expected = 0.7 * norm.pdf(9) / norm.sf(9)
    means = [mixture.weights @ mixture.means for mixture in mixtures]
    np.testing.assert_allclose(means, [expected, -expected], atol=1e-3)


def test_derivatives_match_finite_differences():
    lower, upper, nudge = np.array([0.2, -0.5]), np.array([30.0, 1]), np.array([1e-6, 2e-6])
    slopes = jax.jvp(lambda lower: summarise(lower, upper), (lower,), (nudge,))[1]
    differences = np.subtract(summarise(lower + nudge, upper), summarise(lower - nudge, upper)) / 2
    np.testing.assert_allclose(slopes, differences, atol=1e-12)
