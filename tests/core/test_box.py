import jax
import numpy as np
import pytest
from scipy.stats import truncnorm

from sgcjax.core.box import Sites, box_moments
from sgcjax.core.intervals import interval_moments

pytestmark = pytest.mark.usefixtures("x64")
INF = np.inf
moments = jax.jit(interval_moments)


def test_interval_moments_match_scipy():
    limits = [-INF, -12, -3, -0.5, 0, 0.01, 1, 4, 9, 20, INF]
    lower, upper = np.array([(a, b) for a in limits for b in limits if a < b]).T
    mean, variance, *shape = moments(lower, upper)
    wide = upper - lower > 0.1
    expected = truncnorm.stats(lower[wide], upper[wide], moments="sk")
    np.testing.assert_allclose(np.array(shape)[:, wide], expected, atol=1e-3)
    np.testing.assert_allclose(mean, truncnorm.mean(lower, upper), atol=1e-10)
    np.testing.assert_allclose(variance, truncnorm.var(lower, upper), atol=1e-9)


def test_far_tails_follow_their_asymptotes():
    far = np.array([50.0, 300.0, 1000.0])
    for sign, limits in ((1, (far, far + INF)), (-1, (-far - INF, -far))):
        mean, variance, *_ = moments(*limits)
        np.testing.assert_allclose(sign * mean - far, 1 / far - 2 / far**3, rtol=1e-5)
        np.testing.assert_allclose(variance, 1 / far**2 - 6 / far**4, rtol=0.02)


def test_interval_moments_follow_the_callers_precision():
    mean, variance, *_ = moments(np.float32([-INF, 1, 40]), np.float32([INF, 2, INF]))
    assert mean.dtype == variance.dtype == np.float32
    np.testing.assert_allclose(mean, [0, truncnorm.mean(1, 2), 40.025], atol=1e-3)


def test_one_interval_is_exact_and_none_is_the_gaussian():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(8, 12))
    covariance, centre = root @ root.T / 12, rng.normal(size=8)
    precision = np.linalg.inv(covariance)
    lower, upper = np.full((2, 8), -INF), np.full((2, 8), INF)
    lower[0, 5], upper[0, 5] = 1.5, 2.5
    cold = Sites(np.zeros((2, 8)), np.zeros((2, 8)))
    shift = np.tile(precision @ centre, (2, 1))
    box = jax.jit(box_moments)(np.stack([precision] * 2), shift, lower, upper, cold)

    deviation, slope = covariance[5, 5] ** 0.5, covariance[5] / covariance[5, 5]
    law = truncnorm(*(np.array([1.5, 2.5]) - centre[5]) / deviation, centre[5], deviation)
    narrowed = covariance - np.outer(slope, slope) * (deviation**2 - law.var())
    np.testing.assert_allclose(box.mean, [centre + slope * (law.mean() - centre[5]), centre])
    np.testing.assert_allclose(box.covariance, [narrowed, covariance], atol=1e-10)
    assert box.converged.all()
