import numpy as np
import pytest
from compiling import quickly
from scipy.stats import norm

from sgcjax.core.cutoffs import cutoffs_of, interval_influences

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("n_intervals", [6, 200])
def test_cutoffs_and_their_influence_match_the_textbook_formulas(n_intervals):
    rng = np.random.default_rng(0)
    shares, slopes = rng.random(n_intervals), rng.normal(size=n_intervals - 1)
    shares[[0, 2, -1]] = 0
    shares /= shares.sum()
    below = np.cumsum(shares)[1:-2]
    cutoffs = norm.ppf(below)
    np.testing.assert_allclose(quickly(cutoffs_of)(shares), [-np.inf, *cutoffs, np.inf], atol=1e-12)
    is_below = np.arange(n_intervals)[:, None] <= np.arange(1, n_intervals - 2)
    expected = (is_below - below) / norm.pdf(cutoffs) @ slopes[1:-1]
    found = quickly(interval_influences)(shares[None], slopes[None])
    np.testing.assert_allclose(found[0], expected, atol=1e-10)
