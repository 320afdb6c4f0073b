"""The matrix-log parametrization of a correlation matrix (Archakov and Hansen, 2021)."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from sgcjax._errors import InputError
from sgcjax.core.promotion import standard_promotion

_MOST_STEPS = 10_000


def to_matrix_log(correlation: ArrayLike) -> Array:
    """γ: the entries of log Σ below its diagonal, column by column. Σ is positive definite."""
    matrix = jnp.asarray(correlation, jnp.result_type(correlation, float))
    columns, rows = np.triu_indices(len(matrix), 1)
    return _spectral((matrix + matrix.T) / 2, "log")[rows, columns]


@jax.jit
def from_matrix_log(gamma: ArrayLike) -> Array:
    """The one correlation matrix whose `to_matrix_log` is `gamma`. Any real vector has one."""
    gamma = jnp.asarray(gamma, jnp.result_type(gamma, float))
    size = round((1 + (1 + 8 * gamma.size) ** 0.5) / 2)
    if gamma.shape != (size * (size - 1) // 2,):
        raise InputError(f"gamma needs p(p − 1)/2 entries in one axis, not shape {gamma.shape}.")
    upper = jnp.zeros((size, size), gamma.dtype).at[np.triu_indices(size, 1)].set(gamma)

    def matrix(diagonal: Array) -> Array:
        return _spectral(upper + upper.T + jnp.diag(diagonal), "exp")

    diagonal = lax.custom_root(
        lambda diagonal: jnp.log(jnp.diag(matrix(diagonal))),
        jnp.zeros(size, gamma.dtype),
        _contract,
        lambda linear, right: jnp.linalg.solve(jax.jacfwd(linear)(right), right),
    )
    return matrix(diagonal)


def _contract(excess: Callable[[Array], Array], start: Array) -> Array:
    """Archakov and Hansen's fixed-point iteration for the diagonal of log Σ."""
    enough = 16 * len(start) ** 0.5 * jnp.finfo(start.dtype).eps
    State = tuple[Array, Array, Array]

    def step(state: State) -> State:
        moved = state[0] - state[1]
        return moved, excess(moved), state[2] + 1

    def unfinished(state: State) -> Array:
        return (jnp.abs(state[1]).max() > enough) & (state[2] < _MOST_STEPS)

    return lax.while_loop(unfinished, step, (start, excess(start), jnp.int32(0)))[0]


@partial(jax.custom_jvp, nondiff_argnums=(1,))
@standard_promotion()
def _spectral(matrix: Array, function: str) -> Array:
    """The log or exp of a symmetric matrix."""
    values, vectors = jnp.linalg.eigh(matrix)
    return (vectors * (jnp.log(values) if function == "log" else jnp.exp(values))) @ vectors.T


@_spectral.defjvp
@standard_promotion()
def _spectral_jvp(
    function: str, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    # The derivative of eigh is NaN at repeated eigenvalues. Divided differences are not (the
    # Daleckii-Krein formula).
    values, vectors = jnp.linalg.eigh(primals[0])
    low = jnp.minimum(values[:, None], values)
    gap = jnp.maximum(jnp.abs(values[:, None] - values), jnp.finfo(values.dtype).eps ** 2)
    rise = jnp.log1p(gap / low) if function == "log" else jnp.exp(low) * jnp.expm1(gap)
    tangent = vectors @ (rise / gap * (vectors.T @ tangents[0] @ vectors)) @ vectors.T
    return _spectral(primals[0], function), tangent
