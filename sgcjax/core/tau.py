"""Kendall's tau-a, in which ties count 0 and stay in the denominator."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from sgcjax._errors import InputError
from sgcjax.core.concordance import RADIX, by_radix, by_table
from sgcjax.core.promotion import standard_promotion

_FEW_VALUES = 32


def kendall(x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    """Tau-a of two columns, and each row's H: its mean concordance with the other rows.

    NaN is missing. A row that lacks either column is left out and has H = NaN, so tau is
    `nanmean(H)`. The cost is O(n log n), with a table for columns of few values.
    """
    x, y = jnp.asarray(x), jnp.asarray(y)
    if x.ndim != 1 or x.shape != y.shape or not len(x):
        raise InputError(f"kendall needs two 1-D arrays of one length, not {x.shape}, {y.shape}.")
    return _kendall(x, y)


@jax.jit
@standard_promotion()
def _kendall(x: Array, y: Array) -> tuple[Array, Array]:
    present = ~(jnp.isnan(x) | jnp.isnan(y))
    padding = (0, -len(x) % RADIX)
    weights = jnp.pad(present.astype(jnp.int32), padding)
    (first, _), (second, order) = (
        dense_ranks(jnp.pad(jnp.where(present, z, 0), padding)) for z in (x, y)
    )
    sums = lax.cond(
        jnp.maximum(first.max(), second.max()) < _FEW_VALUES,
        lambda: by_table(first, second, weights, (_FEW_VALUES, _FEW_VALUES)),
        lambda: by_radix(first, second, order, weights),
    )
    dtype = jnp.result_type(x, y, float)
    means = jnp.where(present, sums[: len(x)].astype(dtype) / (present.sum() - 1), jnp.nan)
    return jnp.nanmean(means), means


def dense_ranks(values: Array) -> tuple[Array, Array]:
    """Dense ranks, and the rows in their order."""
    ordered, order = lax.sort_key_val(values, jnp.arange(len(values), dtype=jnp.int32))
    ranks = jnp.cumsum(jnp.pad(ordered[1:] != ordered[:-1], (1, 0)), dtype=jnp.int32)
    return ranks.at[order].set(ranks), order
