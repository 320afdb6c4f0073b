import jax
import numpy as np
import pytest
from sklearn.covariance import graphical_lasso as peer

from sgcjax.core.graphical_lasso import Graph, graphical_lasso

pytestmark = pytest.mark.usefixtures("x64")
SIZE = 12
OFF = 1 - np.eye(SIZE)
START = Graph(np.eye(SIZE), np.zeros((SIZE, SIZE)), np.array(1.0), np.array(False))
solve = jax.jit(graphical_lasso)


def correlation(rows):
    rng = np.random.default_rng(0)
    return np.corrcoef(rng.normal(size=(SIZE, rows)) + rng.normal(size=rows))


@pytest.mark.parametrize("rows", [8, 200])
@pytest.mark.parametrize("penalty", [0.01, 0.1, 0.4])
def test_solution_meets_the_optimality_conditions(rows, penalty):
    matrix = correlation(rows)
    graph = solve(matrix, penalty * OFF, START)
    precision = np.asarray(graph.precision)
    gap = np.linalg.inv(precision) - matrix
    assert graph.converged
    assert (precision == precision.T).all()
    assert np.abs(gap - penalty * OFF * np.sign(precision))[precision != 0].max() < 1e-6
    assert np.abs(gap).max() < penalty + 1e-6


def test_solution_matches_scikit_learn():
    matrix = correlation(40)
    expected = peer(matrix, 0.15, tol=1e-10, enet_tol=1e-12, max_iter=1000)[1]
    precision = np.asarray(solve(matrix, 0.15 * OFF, START).precision)
    np.testing.assert_allclose(precision, expected, atol=1e-6)
    np.testing.assert_array_equal(precision == 0, expected == 0)


def test_infinite_penalties_give_the_likelihood_fit_of_a_graph():
    matrix = correlation(40)
    chain = np.abs(np.subtract.outer(range(SIZE), range(SIZE))) <= 1
    precision = np.asarray(solve(matrix, np.where(chain, 0, np.inf), START).precision)
    assert (precision[~chain] == 0).all()
    np.testing.assert_allclose(np.linalg.inv(precision)[chain], matrix[chain], atol=1e-7)


def test_running_out_of_iterations_is_reported():
    assert not solve(correlation(40), 0.1 * OFF, START, iterations=2).converged
