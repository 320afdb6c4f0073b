"""Linear algebra with a positive definite matrix."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax.core.parameters import AnyArray

# A process's first call to LAPACK takes a third of a second, to load it. Up to this size,
# elimination in plain JAX takes a few milliseconds.
_MOST_WITHOUT_LAPACK = 256


def solve_positive_definite(matrix: Array, right: Array) -> Array:
    """x such that `matrix @ x` equals `right`. Its derivatives reuse one inverse of `matrix`."""
    fixed = lax.stop_gradient(matrix)
    inverse = _eliminate(fixed) if len(matrix) <= _MOST_WITHOUT_LAPACK else jnp.linalg.inv(fixed)
    return lax.custom_linear_solve(
        lambda x: matrix @ x, right, lambda _, vector: inverse @ vector, symmetric=True
    )


def _eliminate(matrix: Array) -> Array:
    """The inverse by Gauss-Jordan elimination. A positive definite matrix needs no pivoting."""
    positions = jnp.arange(len(matrix))

    def step(pivot: Array, matrix: Array) -> Array:
        at_pivot = positions == pivot
        row = jnp.where(at_pivot, 1, matrix[pivot]) / matrix[pivot, pivot]
        others = jnp.where(at_pivot[None, :], 0, matrix) - jnp.outer(matrix[:, pivot], row)
        return jnp.where(at_pivot[:, None], row[None, :], others)

    return lax.fori_loop(0, len(matrix), step, matrix)


def partial_correlations(precision: AnyArray) -> AnyArray:
    """The partial correlation of each pair, row by row along the upper triangle."""
    scale = precision.diagonal() ** -0.5
    return (0 - precision * scale[:, None] * scale[None, :])[np.triu_indices(len(precision), 1)]
