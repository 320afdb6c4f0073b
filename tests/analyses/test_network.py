import shutil
import subprocess

import numpy as np
import pytest
from studies import glasso_parity, network_edges
from support import synthetic

import sgcjax
from sgcjax import SGCWarning

SIZE = network_edges.SIZE
CHAIN = 0.5 ** np.abs(np.subtract.outer(range(SIZE), range(SIZE)))
LINKS = {(place, place + 1) for place in range(SIZE - 1)}


@pytest.fixture(scope="module")
def rows():
    return synthetic.table(CHAIN, 1000, 0)


@pytest.fixture(scope="module")
def model(rows):
    return synthetic.fit(rows)


def links(network):
    return set(zip(network.edges["first"], network.edges["second"], strict=True))


@pytest.mark.parametrize("weighted", [False, True])
def test_a_chain_is_recovered_and_its_weights_are_not_shrunk(model, weighted):
    network = model.network(weighted=weighted)
    assert network.converged
    assert links(network) == LINKS
    assert (network.edges["partial_correlation"] > 0).all()
    again = model.network(penalty=network.penalty, weighted=weighted)
    assert links(again) == LINKS
    # At the unpenalised fit of a graph, the correlation along each edge is reproduced exactly.
    implied = np.linalg.inv(network.precision)
    np.testing.assert_allclose(np.diag(implied, 1), np.diag(model.correlation, 1), atol=1e-6)
    assert network.edges["partial_correlation"].mean() == pytest.approx(0.405, abs=0.02)
    assert "17 of 153 edges" in network.summary()


def test_the_diagonal_is_not_penalised(model):
    network = model.network(penalty=0.1)
    precision = network.precision.to_numpy()
    gap = np.linalg.inv(precision) - model.correlation.to_numpy()
    expected = 0.1 * np.sign(precision) * (1 - np.eye(SIZE))
    np.testing.assert_allclose(gap[precision != 0], expected[precision != 0], atol=1e-7)
    assert np.abs(gap).max() < 0.1 + 1e-7


def test_no_penalty_gives_the_partial_correlations(model):
    precision = np.linalg.inv(model.correlation)
    expected = 2 * np.eye(SIZE) - precision / np.sqrt(np.outer(*[np.diag(precision)] * 2))
    np.testing.assert_allclose(model.network(penalty=0).partial_correlation, expected, atol=1e-7)


def test_precision_matches_r_glasso(model):
    probe = ["Rscript", "-e", "library(glasso)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs R with glasso")
    expected = glasso_parity.r_precision(model.correlation.to_numpy(), 0.05)
    np.testing.assert_allclose(model.network(penalty=0.05).precision, expected, atol=1e-6)


def test_false_edges_are_rare():
    rates = network_edges.study(2, [("empty", 1000, False), ("random", 1000, False)])
    assert (rates["absent edges reported"] < 0.02).all()
    assert (rates["true edges found"].dropna() > 0.9).all()


def test_the_weights_among_the_items_of_one_scale_sum_to_the_truth():
    truth = synthetic.one_factor([0.65] * 15)
    rows = sgcjax.simulate(truth, ["ordinal"] * 15, [[-1, -0.3, 0.3, 1]] * 15, 1000, seed=0)
    precision = np.linalg.inv(truth)
    total = sgcjax.fit(rows, method="rank").network().edges["partial_correlation"].sum()
    assert total == pytest.approx(-105 * precision[0, 1] / precision[0, 0], rel=0.05)


def test_repeating_rows_within_clusters_adds_no_edges():
    repeated = synthetic.table(np.eye(SIZE), 100, 1).loc[np.repeat(range(100), 10)]
    types = dict(enumerate(synthetic.kinds(SIZE)))
    clustered = sgcjax.fit(
        repeated.assign(unit=repeated.index), types, clusters="unit", method="rank"
    )
    assert len(clustered.network().edges) <= 1
    assert len(sgcjax.fit(repeated, types, method="rank").network().edges) > 20


def test_an_unseen_pair_gets_no_edge(rows):
    rows = rows.astype(float)
    rows.loc[:499, 3], rows.loc[500:, 5] = np.nan, np.nan
    with pytest.warns(SGCWarning):
        model = synthetic.fit(rows)
    with pytest.warns(SGCWarning, match="3 with 5"):
        network = model.network(penalty=1e-3)
    assert network.precision.loc[3, 5] == 0
    assert network.converged


def test_a_model_without_rows_says_that_it_approximates(model, tmp_path):
    model.save(tmp_path / "model", rows=False)
    loaded = sgcjax.load(tmp_path / "model")
    assert loaded.network(penalty=0.1).precision.equals(model.network(penalty=0.1).precision)
    with pytest.warns(SGCWarning, match="without its rows"):
        assert links(loaded.network()) == LINKS


def test_an_empty_network_prints(model):
    assert "0 of 153 edges" in repr(model.network(penalty=1))


@pytest.mark.parametrize("option", [{"penalty": -1}, {"penalty": "cv"}, {"gamma": np.nan}])
def test_bad_options_are_named(model, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        model.network(**option)
