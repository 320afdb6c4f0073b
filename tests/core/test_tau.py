import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kendalltau
from tables import brute_force

from sgcjax.core import kendall

levels = st.sampled_from([1, 2, 5, 32, 33, 200, 10**6])


@given(seed=st.integers(0, 999), first=levels, second=levels, gaps=st.sampled_from([0, 0.3]))
def test_tau_and_h_match_brute_force_under_ties_and_gaps(seed, first, second, gaps):
    rng = np.random.default_rng(seed)
    base = rng.random(1100)
    x, y = (np.floor((base + rng.random(1100)) / 2 * count) for count in (first, second))
    x[rng.random(1100) < gaps] = y[rng.random(1100) < gaps] = np.nan
    for found, expected in zip(kendall(x, y), brute_force(x, y), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_counts_do_not_overflow_without_x64():
    x, noise = np.random.default_rng(0).permuted(np.tile(np.arange(70_000.0), (2, 1)), axis=1)
    y = np.argsort(np.argsort(x + noise / 3)).astype(float)
    assert kendall(x, y)[0] == pytest.approx(kendalltau(x, y).statistic, abs=1e-5)


def test_unequal_lengths_are_refused():
    with pytest.raises(ValueError, match="one length"):
        kendall(np.zeros(3), np.zeros(4))
