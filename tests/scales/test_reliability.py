import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import synthetic

import sgcjax
from sgcjax import InputError, SGCWarning

LOADINGS = np.array([0.8, 0.7, 0.6, 0.8, 0.7, 0.6])
CUTOFFS = [-0.3, 0.6, 1.4]


def parallel_tests(n, seed=0):
    """Two synthetic sittings of one test, whose items are skewed and unevenly scored."""
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(n, 1)) * LOADINGS
    latent = common + rng.normal(size=(2, n, 6)) * np.sqrt(1 - LOADINGS**2)
    return [pd.DataFrame(np.array([0, 1, 2, 4])[np.searchsorted(CUTOFFS, own)]) for own in latent]


@pytest.fixture(scope="module")
def table():
    return parallel_tests(1000)[0]


@pytest.fixture(scope="module")
def model(table):
    return sgcjax.fit(table, method="rank")


def test_the_coefficients_estimate_what_they_claim(model):
    result, (first, second) = model.reliability(), parallel_tests(400_000, 1)
    total = synthetic.one_factor(LOADINGS).sum()
    truth = [1.2 * (1 - 6 / total), LOADINGS.sum() ** 2 / total]
    truth.append(first.sum(axis=1).corr(second.sum(axis=1)))
    assert (np.abs(result.estimate - truth) < 2.5 * result.se).all()
    rest = model.pairwise_correlation.iloc[1:, 1:].sum(axis=None)
    assert result.items["alpha_if_dropped"][0] == pytest.approx(1.25 * (1 - 5 / rest))


def test_the_sum_scores_reliability_is_green_and_yangs_formula(model):
    result, steps = model.reliability(), np.array([1, 1, 2])
    cutoffs, loadings = list(model.cutoffs.values()), result.items["loading"].to_numpy()

    def variance(matrix):
        total = 0.0
        for (j, k), rho in np.ndenumerate(matrix):
            grid = np.stack(np.meshgrid(cutoffs[j], cutoffs[k], indexing="ij"), axis=-1)
            joint = stats.multivariate_normal(cov=[[1, rho], [rho, 1]], allow_singular=True)
            both = stats.norm.cdf(grid.min(axis=-1)) if rho == 1 else joint.cdf(grid)
            total += steps @ (both - stats.norm.cdf(grid).prod(axis=-1)) @ steps
        return total

    expected = variance(np.outer(loadings, loadings)) / variance(model.pairwise_correlation.values)
    assert result.sum_score == pytest.approx(expected, abs=1e-5)


def test_reverse_keyed_items_are_found_and_change_nothing_once_reversed(table, model):
    turned = sgcjax.fit(table.mul([-1, 1, 1, 1, -1, 1]), method="rank")
    with pytest.warns(SGCWarning, match="were reversed: 0, 4"):
        found = turned.reliability()
    assert found.reversed == (0, 4)
    for result in found, turned.reliability(reverse=[0, 4]):
        np.testing.assert_allclose(result.estimate, model.reliability().estimate, atol=1e-7)
        np.testing.assert_allclose(result.se, model.reliability().se, rtol=1e-5)
    with pytest.warns(SGCWarning, match="As they are keyed.*0, 4"):
        assert turned.reliability(reverse=[]).alpha < 0.3
    with pytest.raises(InputError, match="not among"):
        turned.reliability([0, 1, 2], reverse=[4])


def test_two_factors_and_an_item_on_another_scale_are_noted():
    matrix = synthetic.with_unit_diagonal(np.kron([[0.7, 0.2], [0.2, 0.7]], np.ones((3, 3))))
    rows = sgcjax.simulate(matrix, ["ordinal"] * 6, [CUTOFFS] * 6, 1000)
    with pytest.warns(SGCWarning):
        result = sgcjax.fit(rows.mul([100, 1, 1, 1, 1, 1]), method="rank").reliability()
    assert [record.code for record in result.notes] == ["not_one_factor", "unlike_items"]


def test_cutoffs_have_the_errors_of_a_probit_of_a_share(table):
    gappy = table.mask(np.arange(1000)[:, None] < [400, 0, 0, 0, 0, 0])
    model = sgcjax.fit(gappy, method="rank")
    result = model.cutoff_tests([0, 1])
    for name, n in (0, 600), (1, 1000):
        cutoffs = model.cutoffs[name]
        shares = stats.norm.cdf(cutoffs)
        np.testing.assert_allclose(result.estimate[name], cutoffs)
        expected = np.sqrt(shares * (1 - shares) / n) / stats.norm.pdf(cutoffs)
        np.testing.assert_allclose(result.se[name], expected)
