"""Ridge and lasso coefficients from correlations alone, along a path of strengths.

With R the predictors' matrix and r their correlations with the outcome, both minimise
βᵀRβ / 2 − rᵀβ plus a penalty: strength ‖β‖² / 2 or strength ‖β‖₁.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class _Search(NamedTuple):
    coef: Array
    extrapolated: Array
    since_restart: Array
    converged: Array
    steps: Array


def soft_threshold(values: Array, threshold: Array) -> Array:
    """Move each value toward zero by `threshold`, stopping there."""
    return values - jnp.clip(values, -threshold, threshold)


def ridge_path(matrix: Array, with_outcome: Array, strengths: Array) -> tuple[Array, Array]:
    """Coefficients, strengths x predictors, and whether each row is finite."""
    values, vectors = jnp.linalg.eigh(matrix)
    path = (with_outcome @ vectors / (values + strengths[:, None])) @ vectors.T
    return path, jnp.isfinite(path).all(axis=1)


def lasso_path(
    matrix: Array,
    with_outcome: Array,
    strengths: Array,
    tolerance: ArrayLike = 1e-10,
    iterations: ArrayLike = 100_000,
) -> tuple[Array, Array]:
    """Coefficients, strengths x predictors, and whether each row converged.

    Each strength starts from the last one's solution, so give them from high to low. The steps
    are Beck and Teboulle's accelerated ones (2009), with O'Donoghue and Candès's restart (2015).
    """
    curvature = jnp.linalg.eigvalsh(matrix)[-1]

    def solve(start: Array, strength: Array) -> tuple[Array, tuple[Array, Array]]:
        def step(search: _Search) -> _Search:
            coef, ahead = search.coef, search.extrapolated
            moved = ahead - (matrix @ ahead - with_outcome) / curvature
            updated = soft_threshold(moved, strength / curvature)
            run = jnp.where((ahead - updated) @ (updated - coef) > 0, 0, search.since_restart + 1)
            converged = curvature * jnp.abs(updated - ahead).max() < tolerance
            extrapolated = updated + run / (run + 3) * (updated - coef)
            return _Search(updated, extrapolated, run, converged, search.steps + 1)

        first = _Search(start, start, jnp.zeros((), matrix.dtype), jnp.array(False), jnp.array(0))
        last = jax.lax.while_loop(
            lambda search: ~search.converged & (search.steps < iterations), step, first
        )
        return last.coef, (last.coef, last.converged)

    return jax.lax.scan(solve, jnp.zeros_like(with_outcome), strengths)[1]
