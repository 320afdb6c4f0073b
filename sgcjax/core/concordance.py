"""Each row's concordance with the rest: S_m = Σ_i w_i sgn(x_i − x_m) sgn(y_i − y_m).

Columns arrive sorted once, as dense ranks. A row that lacks either column has weight 0, and its
own sum means nothing. Integer weights give exact sums, which fit int32 as they never exceed n.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_UNROLL = 16
_DIGIT_BITS = 5
RADIX = 1 << _DIGIT_BITS


class Sorted(NamedTuple):
    """A column's ranks by row, the rows in rank order, and each row's position in that order."""

    ranks: Array
    order: Array
    position: Array


def take(array: Array, index: Array) -> Array:
    """`array[index]` for indices known to be in range, which spares the checks."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def by_table(x: Array, y: Array, weights: Array, shape: tuple[int, int]) -> Array:
    """From the contingency table, for ranks below `shape`. It costs n plus the table's size."""
    cell = x.astype(jnp.int32) * shape[1] + y
    table = _tally(cell, weights, shape[0] * shape[1]).reshape(shape)
    return take(_balance(_balance(table).T).T.ravel(), cell)


def _tally(index: Array, weights: Array, size: int) -> Array:
    empty = jnp.zeros(size, weights.dtype)
    return empty.at[index].add(weights, mode="promise_in_bounds", wrap_negative_indices=False)


def _balance(table: Array) -> Array:
    """Down the first axis, the weight after each entry less the weight before it."""

    def step(after: Array, here: Array) -> tuple[Array, Array]:
        return after - 2 * here, after - here

    return lax.scan(step, table.sum(axis=0, dtype=table.dtype), table)[1]


def within_bins(x: Sorted, bins: Array, y: Array, weights: Array, window: int) -> Array:
    """The part of each sum that comes from rows in the same bin of x, by direct comparison.

    The sorted column is cut into windows. Bin 2k holds the ties that lie wholly in window k, and
    bin 2k + 1 the one tie, if any, that runs on past its end. `by_table` on the bins gives the
    rest of the sum. Odd bins add nothing, as their rows are tied.
    """
    even = bins & 1 == 0
    xs, ys, ws = (
        take(part, x.order).reshape(-1, window)
        for part in (x.ranks, y, jnp.where(even, weights, 0))
    )
    counting = jnp.issubdtype(weights.dtype, jnp.integer)
    ws = ws.astype(xs.dtype) if counting else ws

    def add(start: Array, total: Array) -> Array:
        x_part, y_part, w_part = (
            lax.dynamic_slice_in_dim(part, start * _UNROLL, _UNROLL, axis=1)
            for part in (xs, ys, ws)
        )
        for k in range(_UNROLL):
            x_k, y_k, w_k = (
                lax.slice_in_dim(p, k, k + 1, axis=1) for p in (x_part, y_part, w_part)
            )
            total += w_k * (_sign(x_k - xs) * _sign(y_k - ys))
        return total

    total = lax.fori_loop(0, window // _UNROLL, add, jnp.zeros_like(ws))
    return jnp.where(even, take(total.ravel(), x.position), 0).astype(weights.dtype)


def _sign(difference: Array) -> Array:
    one = jnp.ones((), difference.dtype)
    return lax.clamp(-one, difference, one)


def by_radix(x: Sorted, y: Array, weights: Array) -> Array:
    """In O(n log n), for a multiple of `RADIX` rows with ranks below n.

    Two sorts break each column's ties by the other, so that every tied pair counts as
    concordant. The resulting permutation is counted, and the tied pairs are taken off again.
    """
    n = len(y)
    y_ranks, x_place = _sort_by(take(y, x.order), n)
    rows = take(x.order, x_place)
    x_ranks, weights = take(x.ranks, rows).astype(jnp.int32), take(weights, rows)
    _, y_place = _sort_by(x_ranks, n)
    changes = (x_ranks != jnp.roll(x_ranks, 1)) | (y_ranks != jnp.roll(y_ranks, 1))
    cells = jnp.cumsum(changes, dtype=jnp.int32)
    in_x, in_y, in_both = (
        take(_tally(group, weights, n + 1), group) for group in (x_ranks, y_ranks, cells)
    )
    above_less_below = weights.sum(dtype=weights.dtype) - 2 * jnp.cumsum(weights) + weights
    untied = above_less_below.astype(weights.dtype) - 2 * _earlier_balance(y_place, weights)
    return _tally(rows, untied - (in_x + in_y - in_both - weights), n)


def _sort_by(ranks: Array, n: int) -> tuple[Array, Array]:
    """A stable sort and its permutation. One packed key sorts several times faster than two."""
    bits = (n - 1).bit_length()
    index = jnp.arange(n, dtype=jnp.int32)
    wide = jnp.int32 if 2 * bits < 32 else jax.dtypes.canonicalize_dtype(jnp.int64)
    if 2 * bits >= jnp.iinfo(wide).bits:
        return lax.sort_key_val(ranks.astype(jnp.int32), index)
    keys = jnp.sort(ranks.astype(wide) << bits | index)
    return (keys >> bits).astype(jnp.int32), (keys & ((1 << bits) - 1)).astype(jnp.int32)


def _earlier_balance(values: Array, weights: Array) -> Array:
    """For each v of a permutation, Σ weights[u] · sgn(u − v) over the u that come before it.

    This is a radix sort from the highest digit. In each pass, values that share their higher
    digits are compared on the next one: through a table of digits by blocks of `RADIX` values,
    and directly inside a block.
    """
    n = len(values)
    passes = -(-(n - 1).bit_length() // _DIGIT_BITS)
    block = jnp.arange(n, dtype=jnp.int32) >> _DIGIT_BITS
    slot = jnp.arange(RADIX, dtype=jnp.int8)
    counting = jnp.issubdtype(weights.dtype, jnp.integer)

    def one_pass(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        values, total = state
        shift = (passes - 1 - done) * _DIGIT_BITS
        digit, w = (values >> shift) & (RADIX - 1), take(weights, values)
        cell, group_cell = block * RADIX + digit, (block >> shift << shift) * RADIX + digit
        tallies = jnp.stack([_tally(cell, part, n) for part in (jnp.ones_like(w), w)])
        tallies = tallies.reshape(2, -1, RADIX)
        earlier = jnp.cumsum(tallies, axis=1, dtype=w.dtype) - tallies
        through = jnp.cumsum(earlier[1], axis=1, dtype=w.dtype)
        tables = earlier[0], through[:, -1:] - 2 * through + earlier[1]
        equal, signed = (take(t.ravel(), cell) - take(t.ravel(), group_cell) for t in tables)

        digits = digit.astype(jnp.int8).reshape(-1, RADIX)
        ws = (w.astype(jnp.int8) if counting else w).reshape(-1, RADIX)
        digits, ws = lax.optimization_barrier((digits, ws))
        near_equal, near_signed = jnp.zeros_like(digits), jnp.zeros_like(ws)
        for k in range(RADIX - 1):
            d_k, w_k = (lax.slice_in_dim(part, k, k + 1, axis=1) for part in (digits, ws))
            near_equal += (d_k == digits) & (slot > k)
            near_signed += w_k * (_sign(d_k - digits) * (slot > k))
        near_equal, near_signed = lax.optimization_barrier((near_equal, near_signed))

        place = (values >> shift << shift) + equal.astype(jnp.int32) + near_equal.ravel()
        return _tally(place, values, n), total + _tally(values, signed + near_signed.ravel(), n)

    state = values, jnp.zeros_like(weights)
    return lax.fori_loop(jnp.int32(0), jnp.int32(passes), one_pass, state)[1]
