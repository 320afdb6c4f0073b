import jax
import numpy as np
import pytest
from compiling import quickly
from scipy.linalg import logm
from tables import TRUTH

from sgcjax.core import from_matrix_log, nearest_correlation, to_matrix_log

pytestmark = pytest.mark.usefixtures("x64")


def indefinite(size, seed):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (size, size)), 1)
    return upper + upper.T + np.eye(size)


def plain_higham(matrix, floor, steps):
    correction = np.zeros_like(matrix)
    for _ in range(steps):
        values, vectors = np.linalg.eigh(matrix - correction)
        cone = (vectors * np.maximum(values, floor)) @ vectors.T
        correction = cone - (matrix - correction)
        matrix = cone - np.diag(np.diag(cone) - 1)
    return matrix


def test_highams_published_example():
    found = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]), 0.0)
    np.testing.assert_allclose(found.matrix[0], [1, 0.7607, 0.1573], atol=5e-5)


@pytest.mark.parametrize("floor", [1e-8, 0.05])
@pytest.mark.parametrize("seed", range(3))
def test_acceleration_reaches_the_plain_limit_in_few_steps(floor, seed):
    matrix = indefinite(30, seed)
    found = nearest_correlation(matrix, floor)
    assert found.converged
    assert found.iterations < 30
    np.testing.assert_allclose(found.matrix, plain_higham(matrix, floor, 600), atol=1e-7)
    assert np.linalg.eigvalsh(found.matrix)[0] > floor - 1e-13
    np.testing.assert_array_equal(np.diag(found.matrix), 1)


def test_an_unfinished_search_says_so_and_is_still_positive_definite():
    found = nearest_correlation(indefinite(30, 0), 0.01, max_iterations=2)
    assert not found.converged
    assert np.linalg.eigvalsh(found.matrix)[0] > 0.01 - 1e-13


@pytest.fixture(scope="module")
def differentiated():
    """`nearest_correlation`'s matrix, and its Jacobians in forward and in reverse mode."""

    def nearest(matrix, floor, steps):
        return nearest_correlation(matrix, floor, tolerance=1e-14, max_iterations=steps).matrix

    return quickly(nearest), *(quickly(mode(nearest, (0, 1))) for mode in (jax.jacfwd, jax.jacrev))


# The last two have repeated eigenvalues, and the last is left as it is.
@pytest.mark.parametrize("matrix", [indefinite(6, 0), 1.4 * np.eye(6) - 0.4, np.eye(6)])
def test_the_nearest_matrix_has_the_derivatives_of_finite_differences(differentiated, matrix):
    nearest, *modes = differentiated
    step = 1e-6 * np.random.default_rng(1).normal(size=(6, 6))
    up, down = (nearest(matrix + sign * step, 0.05 + sign * 1e-6, 500) for sign in (1, -1))
    for jacobian in modes:
        by_entry, by_floor = jacobian(matrix, 0.05, 500)
        change = np.tensordot(by_entry, step) + 1e-6 * by_floor
        np.testing.assert_allclose(change, (up - down) / 2, rtol=0, atol=1e-12)


def test_an_unfinished_search_has_no_derivative(differentiated):
    assert np.isnan(differentiated[1](indefinite(6, 0), 0.05, 2)[0][0, 1]).all()


def test_matrix_log_matches_scipy_and_inverts():
    gamma = to_matrix_log(TRUTH)
    np.testing.assert_allclose(gamma, logm(TRUTH)[np.triu_indices(6, 1)], atol=1e-13)
    np.testing.assert_allclose(from_matrix_log(gamma), TRUTH, atol=1e-13)


@pytest.mark.parametrize("matrix", [np.eye(6), 0.5 + 0.5 * np.eye(6), TRUTH])
def test_matrix_log_derivatives_hold_at_repeated_eigenvalues(matrix):
    gamma = np.asarray(to_matrix_log(matrix))
    steps = 1e-6 * np.eye(len(gamma))
    finite = np.stack([from_matrix_log(gamma + s) - from_matrix_log(gamma - s) for s in steps], -1)
    inverse = jax.jacfwd(from_matrix_log)(gamma)
    np.testing.assert_allclose(inverse, finite / 2e-6, atol=1e-7)
    round_trip = np.tensordot(jax.jacrev(to_matrix_log)(matrix), inverse)
    np.testing.assert_allclose(round_trip, np.eye(len(gamma)), atol=1e-12)
