import numpy as np
import pytest
from every_analysis import TYPES, two_factors

import sgcjax


def test_centrality_sums_a_columns_edges():
    table = two_factors().assign(x=lambda rows: -rows["x"])
    network = sgcjax.fit(table, TYPES, method="rank").network(penalty=0.05)
    edges = network.edges.query("first == 'x' or second == 'x'")["partial_correlation"]
    assert (edges < 0).any()
    np.testing.assert_allclose(network.centrality.loc["x"], [edges.abs().sum(), edges.sum()])


def test_a_real_order_is_stable_and_an_order_by_chance_is_not():
    rng = np.random.default_rng(0)
    common, noise = rng.normal(size=(1000, 1)), rng.normal(size=(1000, 6))
    real, by_chance = (
        sgcjax.fit(common * loadings + noise, method="rank").network(penalty=0.05).stability(20)
        for loadings in (np.array([3, 1, 1, 1, 0.3, 0]), np.ones(6))
    )
    assert list(real.coefficient) == [0.75, 0.75]
    assert by_chance.coefficient.max() <= 0.25
    assert by_chance.estimate.loc["strength", 0.1] > by_chance.estimate.loc["strength", 0.75]


def test_a_network_without_edges_has_no_stability():
    with pytest.raises(sgcjax.InputError, match="leaves some edges"):
        sgcjax.fit(two_factors(), TYPES, method="rank").network(penalty=2).stability()
