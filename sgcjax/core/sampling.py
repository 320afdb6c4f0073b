"""Drawing a table from a Gaussian copula with known parameters."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sgcjax._errors import InputError
from sgcjax.core.kinds import are_valid, check_cutoffs
from sgcjax.core.parameters import AnyArray

# Loose enough for a matrix that was computed in float32.
MATRIX_TOLERANCE = 1e-6


def simulate(
    key: Array, correlation: ArrayLike, kinds: Sequence[str], cutoffs: Sequence[ArrayLike], n: int
) -> Array:
    """An n × p array of floats, with the values that `sgcjax.simulate` describes.

    Args:
        key: a JAX PRNG key.
        correlation: a positive definite correlation matrix. Any other gives NaN throughout.
        kinds: each column's type name. It is static under `jit`, and so is `n`.
        cutoffs: a rising 1-D array for each column, empty for a continuous one. Cutoffs that fall,
            or are NaN, give a column of NaN.
    """
    matrix = jnp.asarray(correlation)
    matrix = matrix.astype(jnp.result_type(matrix, float))
    if matrix.shape != (len(kinds), len(kinds)) or len(cutoffs) != len(kinds):
        raise InputError(
            f"There are {len(kinds)} kinds and {len(cutoffs)} entries in cutoffs, and correlation "
            f"has shape {matrix.shape}. Each needs one entry, or one row, for each column."
        )
    factor = jnp.linalg.cholesky(matrix)
    departure = jnp.maximum(jnp.abs(matrix - matrix.T).max(), jnp.abs(jnp.diag(matrix) - 1).max())
    usable = jnp.isfinite(factor).all() & (departure <= MATRIX_TOLERANCE)
    normals = jax.random.normal(key, (len(kinds), n), matrix.dtype)
    columns = []
    for latent, kind, given in zip(
        jnp.matmul(factor, normals, precision="highest"), kinds, cutoffs, strict=True
    ):
        own = jnp.atleast_1d(jnp.asarray(given, matrix.dtype))
        check_cutoffs(kind, own)
        values = observe(latent, kind, own).astype(matrix.dtype)
        columns.append(jnp.where(usable & are_valid(own), values, jnp.nan))
    return jnp.stack(columns, axis=1)


def observe(latent: AnyArray, kind: str, cutoffs: AnyArray) -> AnyArray:
    """What a column of this type shows at these latent values, which are JAX's or NumPy's."""
    xp = latent.__array_namespace__()
    match kind:
        case "continuous":
            return latent
        case "truncated":
            return xp.maximum(latent - cutoffs[0], 0)
        case "capped":
            return xp.minimum(latent, cutoffs[0])
        case "bounded":
            return xp.clip((latent - cutoffs[0]) / (cutoffs[1] - cutoffs[0]), 0, 1)
        case _:
            return xp.searchsorted(cutoffs, latent)
