"""Weighted least squares fits of ΛΛᵀ to a matrix of correlations."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from sgcjax.core.descent import implicit_minimum, minimize

_LONGEST_START = 0.99


def misfit(loadings: Array, matrix: Array, weights: Array) -> Array:
    """The weighted sum of squared residuals. `weights` has a zero diagonal."""
    return jnp.sum(weights * (matrix - loadings @ loadings.T) ** 2) / 4


def fit_loadings(
    matrix: Array, weights: Array, starts: Array, floor: ArrayLike
) -> tuple[Array, Array]:
    """Unrotated p x k loadings with every uniqueness at least `floor`, and whether they converged.

    `starts` is a stack of p x k loadings whose rows are shorter than 1.
    """
    # One more coordinate takes up the rest of each row's variance. A Heywood case is then an
    # ordinary minimum, at which that coordinate is zero.
    rest = jnp.sqrt(1 - jnp.sum(starts**2, axis=-1, keepdims=True))
    starts = jnp.concatenate([starts, rest], axis=-1)
    return _fit_on_spheres(matrix, weights, starts, floor, starts.shape[-1] - 1)


def refit_loadings(
    matrix: Array, weights: Array, start: Array, floor: ArrayLike
) -> tuple[Array, Array]:
    """As `fit_loadings` from one start, rotated to match it, and differentiable in `matrix`.

    The derivative holds only while no uniqueness is at `floor`.
    """
    # A search cannot leave the floor if it starts there, so such a row is moved inside.
    lengths = jnp.linalg.norm(start, axis=1, keepdims=True) / jnp.sqrt(1 - floor)
    inside = start / jnp.sqrt(1 - floor) * jnp.minimum(1, _LONGEST_START / lengths)
    found, converged = fit_loadings(lax.stop_gradient(matrix), weights, inside[None], floor)
    left, _, right = jnp.linalg.svd(found.T @ start)
    found = found @ left @ right

    def loss(loadings: Array) -> Array:
        # The misfit is the same under any rotation, so the second term rules rotations out.
        turning = found.T @ loadings - loadings.T @ found
        return misfit(loadings, matrix, weights / weights.sum(axis=1).mean()) + jnp.sum(turning**2)

    return implicit_minimum(loss, found), converged


def weighted_nearest(
    matrix: Array, weights: Array, start: Array, floor: ArrayLike
) -> tuple[Array, Array]:
    """The correlation matrix, with eigenvalues from `floor` up, of least weighted squared distance.

    Such a matrix is a factor model with p factors and every uniqueness equal to `floor`. The
    problem is convex in the matrix, and a factor of full width adds no local minimum (Burer and
    Monteiro, 2005). `start` is a positive definite correlation matrix. Also returns a flag for
    convergence.
    """
    root = jnp.linalg.cholesky(start)
    loadings, converged = _fit_on_spheres(matrix, weights, root[None], floor, len(matrix))
    return jnp.fill_diagonal(loadings @ loadings.T, 1, inplace=False), converged


def _fit_on_spheres(
    matrix: Array, weights: Array, starts: Array, floor: ArrayLike, width: int
) -> tuple[Array, Array]:
    """Loadings are the first `width` coordinates of rows of length √(1 − floor)."""
    weights = weights / weights.sum(axis=1).mean()
    # A row's curvature is its total weight over its squared length. These lengths even it out.
    totals = weights.sum(axis=1, keepdims=True)
    lengths = jnp.sqrt(jnp.where(totals > 0, totals, 1))

    def loadings(rows: Array) -> Array:
        squares = jnp.sum(rows**2, axis=1, keepdims=True)
        return rows[:, :width] * jnp.sqrt((1 - floor) / squares)

    rows, converged = minimize(
        lambda rows: misfit(loadings(rows), matrix, weights), starts * lengths
    )
    return loadings(rows), converged
