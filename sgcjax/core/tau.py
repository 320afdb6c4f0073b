"""Kendall's tau-a, in which ties count 0 and stay in the denominator."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from sgcjax._errors import InputError
from sgcjax.core.concordance import RADIX, Sorted, by_radix, by_table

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
def _kendall(x: Array, y: Array) -> tuple[Array, Array]:
    present = ~(jnp.isnan(x) | jnp.isnan(y))
    padding = (0, -len(x) % RADIX)
    weights = jnp.pad(present.astype(jnp.int32), padding)
    first, second = (_sorted(jnp.pad(jnp.where(present, z, 0), padding)) for z in (x, y))
    sums = lax.cond(
        jnp.maximum(first.ranks.max(), second.ranks.max()) < _FEW_VALUES,
        lambda: by_table(first.ranks, second.ranks, weights, (_FEW_VALUES, _FEW_VALUES)),
        lambda: by_radix(first, second.ranks, weights),
    )
    dtype = jnp.result_type(x, y, float)
    means = jnp.where(present, sums[: len(x)].astype(dtype) / (present.sum() - 1), jnp.nan)
    return jnp.nanmean(means), means


def _sorted(values: Array) -> Sorted:
    index = jnp.arange(len(values), dtype=jnp.int32)
    ordered, order = lax.sort_key_val(values, index)
    position = index.at[order].set(index)
    ranks = jnp.cumsum(jnp.pad(ordered[1:] != ordered[:-1], (1, 0)), dtype=jnp.int32)
    return Sorted(ranks[position], order, position)


def sign_products(
    ranks: Array, rows: Array, other_rows: Array, tiles: tuple[Array, Array]
) -> Array:
    """Σ sgn · sgn over the given pairs of rows, between two tiles of columns, as one product.

    For short, wide tables this beats any sort. `ranks` is columns × rows, negative where
    missing. Float32 is exact for up to 2²⁴ pairs of rows.
    """

    def signs(columns: Array) -> Array:
        part = ranks[columns].T
        a, b = part[rows], part[other_rows]
        return jnp.where((a < 0) | (b < 0), 0, jnp.sign(a - b)).astype(jnp.float32)

    return jnp.matmul(signs(tiles[0]).T, signs(tiles[1]), precision="highest")
