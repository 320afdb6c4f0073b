"""The leading part of a symmetric eigendecomposition."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def leading_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """The `count` largest eigenvalues, falling, and their vectors as columns."""
    values, vectors = jnp.linalg.eigh(matrix)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


@leading_eigenpairs.defjvp
def _leading_jvp(
    count: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    # The rule of `eigh`, for the wanted columns alone. A tangent costs p² × count in place of p³,
    # and ties among the other eigenvalues do no harm.
    values, vectors = leading_eigenpairs(primals[0], len(primals[0]))
    moved = tangents[0] @ vectors[:, :count]
    own = jnp.eye(len(values), count, dtype=bool)
    gaps = jnp.where(own, jnp.inf, values[:count] - values[:, None])
    changes = jnp.sum(vectors[:, :count] * moved, axis=0), vectors @ (vectors.T @ moved / gaps)
    return (values[:count], vectors[:, :count]), changes


def signed_eigenpairs(matrix: Array, reference: Array) -> tuple[Array, Array]:
    """The leading eigenpairs, as many as `reference` has columns, and signed like those."""
    values, vectors = leading_eigenpairs(matrix, reference.shape[1])
    return values, vectors * jnp.where(jnp.sum(vectors * reference, axis=0) < 0, -1, 1)
