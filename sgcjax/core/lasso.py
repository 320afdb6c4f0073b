"""Ridge and lasso coefficients from correlations alone, along a path of strengths.

With R the predictors' matrix and r their correlations with the outcome, both minimise
βᵀRβ / 2 − rᵀβ plus a penalty: strength ‖β‖² / 2 or strength ‖β‖₁.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def soft_threshold(values: Array, threshold: Array) -> Array:
    """Move each value toward zero by `threshold`, stopping there."""
    return values - jnp.clip(values, -threshold, threshold)


def ridge_path(among: Array, toward: Array, strengths: Array) -> tuple[Array, Array]:
    """Coefficients, strengths x predictors, and whether each row is finite."""
    values, vectors = jnp.linalg.eigh(among)
    path = (toward @ vectors / (values + strengths[:, None])) @ vectors.T
    return path, jnp.isfinite(path).all(axis=1)


def lasso_path(
    among: Array,
    toward: Array,
    strengths: Array,
    tolerance: ArrayLike = 1e-10,
    iterations: ArrayLike = 100_000,
) -> tuple[Array, Array]:
    """Coefficients, strengths x predictors, and whether each row converged.

    Each strength starts from the last one's solution, so give them from high to low. The steps
    are Beck and Teboulle's accelerated ones (2009), with O'Donoghue and Candès's restart (2015).
    """
    curvature = jnp.linalg.eigvalsh(among)[-1]

    def solve(start: Array, strength: Array) -> tuple[Array, tuple[Array, Array]]:
        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            coef, ahead, run, _, count = state
            moved = ahead - (among @ ahead - toward) / curvature
            updated = soft_threshold(moved, strength / curvature)
            run = jnp.where((ahead - updated) @ (updated - coef) > 0, 0, run + 1)
            done = curvature * jnp.abs(updated - ahead).max() < tolerance
            return updated, updated + run / (run + 3) * (updated - coef), run, done, count + 1

        first: tuple[Array, ...] = (
            start,
            start,
            jnp.zeros((), among.dtype),
            jnp.array(False),
            jnp.array(0),
        )
        coef, _, _, done, _ = jax.lax.while_loop(
            lambda state: ~state[3] & (state[4] < iterations), step, first
        )
        return coef, (coef, done)

    return jax.lax.scan(solve, jnp.zeros_like(toward), strengths)[1]
