"""The posterior is that of the documented prior, and `prior_rows` strengthens the prior."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from sgcjax.data.encode import encode
from sgcjax.estimators.bayes.estimator import BayesEstimator
from sgcjax.runtime.resources import Resources

# The correlation is the sine of an angle, in which every density here is smooth.
ANGLES = (np.arange(200) + 0.5) / 200 * np.pi - np.pi / 2


def drawn(rows, types, prior_rows, draws=1000):
    estimator = BayesEstimator(chains=2, draws=draws, prior_rows=prior_rows)
    return estimator.fit(encode(rows, types), Resources()).posterior.pairs


def mean_and_deviation(log_likelihoods, prior_rows):
    """The correlation's, from its likelihood at each angle with the margins integrated out."""
    # The prior is (1 − ρ²)^((m − 1)/2), the intercepts' is (1 − ρ²)^(−1/2), and dρ = cos dθ.
    weights = special.softmax(log_likelihoods + (prior_rows - 1) * np.log(np.cos(ANGLES)))
    mean = weights @ np.sin(ANGLES)
    return mean, np.sqrt(weights @ (np.sin(ANGLES) - mean) ** 2)


@pytest.mark.parametrize("prior_rows", [1, 2.5, 20])
@pytest.mark.parametrize("counts", [(12, 4, 3, 9), (16, 7, 0, 5)], ids=["full", "an empty cell"])
def test_two_binary_columns_have_the_posterior_of_numerical_integration(counts, prior_rows):
    first, second = np.meshgrid(*[np.linspace(-2.5, 2.5, 61)] * 2, indexing="ij")
    # Plackett's identity gives the chance that both values are 0, by integrating from ρ = −1.
    angles = ANGLES[:, None, None]
    exponents = (first**2 + second**2 - 2 * first * second * np.sin(angles)) / np.cos(angles) ** 2
    steps = np.exp(-exponents / 2) / (2 * len(ANGLES))
    first, second = special.ndtr(first), special.ndtr(second)
    both = np.maximum(first + second - 1, 0) + np.cumsum(steps, axis=0) - steps / 2
    chances = np.maximum([both, first - both, second - both, 1 - first - second + both], 1e-300)
    logs = special.logsumexp(np.tensordot(counts, np.log(chances), 1), axis=(1, 2))

    rows = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], counts, axis=0)
    draws = drawn(rows, ["binary"] * 2, prior_rows, 10_000)
    expected = mean_and_deviation(logs, prior_rows)
    np.testing.assert_allclose((draws.mean(), draws.std()), expected, atol=0.01)


@pytest.mark.parametrize("prior_rows", [1, 20])
def test_two_continuous_columns_have_the_posterior_of_their_normal_scores(prior_rows):
    """With so few rows the transformations are straight, and only their slopes are unknown."""
    n_rows, rng = 28, np.random.default_rng(0)
    rows = pd.DataFrame(rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], n_rows))
    observed = special.ndtri(rows.rank() / (n_rows + 1)).corr().iloc[0, 1]
    # Over flat intercepts and log-uniform slopes, the likelihood integrates to (1 − ρ²)^((n + 1)/2)
    # times ∫ (cosh w − ρ r)^(−n) dw, where r is the observed correlation.
    spans = np.cosh(np.linspace(-5, 5, 501))[:, None] - observed * np.sin(ANGLES)
    logs = (n_rows + 1) * np.log(np.cos(ANGLES)) + np.log(np.sum(spans**-n_rows, axis=0))

    draws = drawn(rows, ["continuous"] * 2, prior_rows, 10_000)
    expected = mean_and_deviation(logs, prior_rows)
    np.testing.assert_allclose((draws.mean(), draws.std()), expected, atol=0.004)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["binary", "continuous"])
def test_twenty_prior_rows_shrink_every_correlation(kind):
    rng = np.random.default_rng(0)
    latent = rng.standard_normal((100, 5)) + rng.standard_normal((100, 1))
    rows = 1 * (latent > 0) if kind == "binary" else latent
    weak, strong = (drawn(rows, [kind] * 5, each).mean(axis=(0, 1)) for each in (1, 20))
    assert (strong > 0).all()
    assert (strong < 0.95 * weak).all()
