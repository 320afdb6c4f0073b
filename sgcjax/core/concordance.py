"""Each row's concordance with the rest: S_m = Σ_i w_i sgn(x_i − x_m) sgn(y_i − y_m).

Columns arrive as dense ranks. A row that lacks either column has weight 0, and its own sum means
nothing. Integer weights are 0 or 1, and give exact sums that fit int32, as they never exceed n.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_DIGIT_BITS = 5
RADIX = 1 << _DIGIT_BITS
_UNROLL = 4
_RUN, _LONGEST_PRODUCT = 16, 72
_EXACT_IN_FLOAT32 = 2**24


def take(array: Array, index: Array) -> Array:
    """`array[index]` for indices known to be in range, which spares the checks."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def by_table(x: Array, y: Array, weights: Array, shape: tuple[int, int]) -> Array:
    """From the contingency table, for ranks below `shape`. It costs n plus the table's size."""
    cell = x.astype(jnp.int32) * shape[1] + y
    table = tally(cell, _for_products(weights), shape[0] * shape[1]).reshape(shape)
    across = _balance(_balance(table).T).ravel()
    return take(across, y.astype(jnp.int32) * shape[0] + x).astype(weights.dtype)


def by_large_table(x: Array, y: Array, weights: Array, size: int) -> Array:
    """`by_table` for a square table, in strips of its rows that each stay in a CPU's cache."""
    size += -size % _RUN
    cell, counted = x.astype(jnp.int32) * size + y, _for_products(weights)
    strips = tally(cell, counted, size**2).reshape(-1, _RUN, size)
    signs = np.sign(np.arange(_RUN) - np.arange(_RUN)[:, None]).astype(counted.dtype)

    def one(ahead: Array, strip: Array) -> tuple[Array, Array]:
        """For each y, `ahead` is the weight from this strip on, less the weight before it."""
        others = ahead - (own := strip.sum(axis=0))
        return others - own, _balance(others + jnp.matmul(signs, strip, precision="highest"))

    balances = lax.scan(one, tally(y, counted, size), strips)[1]
    return take(balances.ravel(), cell).astype(weights.dtype)


def within_windows(x: Array, y: Array, weights: Array, window: int) -> Array:
    """The part of each sum that comes from the same run of `window` rows, by direct comparison."""
    if jnp.issubdtype(weights.dtype, jnp.floating):
        x, y = x.astype(weights.dtype), y.astype(weights.dtype)
        return _compare(lambda a, b, w: w * _sign(a * b), x, y, weights, window)
    narrow = weights.astype(x.dtype)
    sums = _compare(lambda a, b, w: w * _sign(a) * _sign(b), x, y, narrow, window)
    return sums.astype(weights.dtype)


def by_radix(x: Array, y: Array, y_order: Array, weights: Array) -> Array:
    """In O(n log n), for a multiple of `RADIX` rows. `y_order` lists the rows by rising y.

    One sort puts the rows in the order of x, and of y within its ties. Counted by position, two
    rows that are tied in x alone are then concordant, and those are taken off again.
    """
    n = len(x)
    x, order = _stable_sort(take(x, y_order))
    rows = take(y_order, order)
    y, weights = take(y, rows).astype(jnp.int32), take(weights, rows)
    changes = (x != jnp.roll(x, 1)) | (y != jnp.roll(y, 1))
    cells = _count_before(changes.astype(jnp.int32)) + changes
    in_x, in_both = (take(tally(group, weights, n + 1), group) for group in (x, cells))
    return tally(rows, _by_position(y, weights) - in_x + in_both, n)


def _by_position(y: Array, weights: Array) -> Array:
    """The sums with each row's position for x, by a radix sort on y from its highest digit.

    Each pass counts the pairs that first differ in one digit, then partitions the rows stably by
    it, so that rows which agree so far stay together and in order (a wavelet matrix).
    """
    n = len(y)
    index = jnp.arange(n, dtype=jnp.int32)
    window, slot = index >> _DIGIT_BITS, (index % RADIX).astype(jnp.int16)
    passes = jnp.maximum(1, (31 + _DIGIT_BITS - lax.clz(y.max())) // _DIGIT_BITS)
    most_groups = n // RADIX + RADIX ** max(0, ((n - 1).bit_length() - 1) // _DIGIT_BITS - 1)

    def one_pass(done: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        groups, group, ys, w, rows, sums = state
        digits = ys >> ((passes - 1 - done) * _DIGIT_BITS) & (RADIX - 1)
        narrow = digits.astype(jnp.int16)
        sums += by_table(window, digits, w, (n // RADIX, RADIX))
        sums += within_windows(slot, narrow, w, RADIX)
        # Pairs from different groups were settled by an earlier digit.
        sums -= by_table(group, digits, w, (most_groups, RADIX))

        cell = digits * (n // RADIX) + window
        place = take(_count_before(tally(cell, jnp.ones_like(cell), n)), cell)
        ones = jnp.ones_like(slot)
        place += _compare(lambda a, b, w: w * (a < 0) * (b == 0), slot, narrow, ones, RADIX)
        source = tally(place, index, n)
        moved = (take(part, source) for part in (digits * groups + group, ys, w, rows, sums))
        return groups * jnp.where(done == 0, digits.max() + 1, RADIX), *moved

    start = jnp.int32(1), jnp.zeros_like(index), y, weights, index, jnp.zeros_like(weights)
    *_, rows, sums = lax.fori_loop(jnp.int32(0), passes, one_pass, start)
    return tally(rows, sums, n)


def _stable_sort(ranks: Array) -> tuple[Array, Array]:
    """The sorted ranks and their permutation. One packed key sorts several times faster."""
    bits = (len(ranks) - 1).bit_length()
    index = jnp.arange(len(ranks), dtype=jnp.int32)
    wide = jnp.int32 if 2 * bits < 32 else jax.dtypes.canonicalize_dtype(jnp.int64)
    if 2 * bits >= jnp.iinfo(wide).bits:
        return lax.sort_key_val(ranks.astype(jnp.int32), index)
    keys = jnp.sort(ranks.astype(wide) << bits | index)
    return (keys >> bits).astype(jnp.int32), (keys & ((1 << bits) - 1)).astype(jnp.int32)


def _compare(term: Callable[..., Array], x: Array, y: Array, weights: Array, window: int) -> Array:
    """Σ term(x_i − x_m, y_i − y_m, w_i) over the rows i in each row m's window."""
    whole: Sequence[Array] = [part.reshape(-1, window) for part in (x, y, weights)]

    def add(step: Array, total: Array) -> Array:
        parts = [lax.dynamic_slice_in_dim(part, step * _UNROLL, _UNROLL, 1) for part in whole]
        for k in range(_UNROLL):
            x_k, y_k, w_k = (lax.slice_in_dim(part, k, k + 1, axis=1) for part in parts)
            total += term(x_k - whole[0], y_k - whole[1], w_k)
        return total

    return lax.fori_loop(0, window // _UNROLL, add, jnp.zeros_like(whole[2])).reshape(x.shape)


def _sign(difference: Array) -> Array:
    one = jnp.ones((), difference.dtype)
    return lax.clamp(-one, difference, one)


def tally(index: Array, weights: Array, size: int) -> Array:
    """The total weight at each index below `size`."""
    empty = jnp.zeros(size, weights.dtype)
    return empty.at[index].add(weights, mode="promise_in_bounds", wrap_negative_indices=False)


def _for_products(weights: Array) -> Array:
    """Counts as float32 where that is exact, since XLA multiplies matrices of floats faster."""
    counts = jnp.issubdtype(weights.dtype, jnp.integer) and len(weights) <= _EXACT_IN_FLOAT32
    return weights.astype(jnp.float32) if counts else weights


def _balance(table: Array) -> Array:
    """Along the last axis, the weight after each entry less the weight before it."""
    return _scan(table, np.sign)


def sums_either_side(values: Array) -> tuple[Array, Array]:
    """The totals before and after each gap between two entries."""
    return _scan(values, lambda ahead: ahead < 0)[1:], _scan(values, lambda ahead: ahead > 0)[:-1]


def _count_before(counts: Array) -> Array:
    return _scan(_for_products(counts), lambda ahead: ahead < 0).astype(counts.dtype)


def _scan(table: Array, factor: Callable[[np.ndarray], np.ndarray]) -> Array:
    """Σ_j factor(j − i) · table[..., j], for a factor of the sign alone that is 0 at 0.

    XLA's matrix products are faster than its cumulative sums, so a long axis goes in runs.
    """
    *others, size = table.shape
    if size <= _LONGEST_PRODUCT:
        factors = factor(np.arange(size)[:, None] - np.arange(size)).astype(table.dtype)
        return jnp.matmul(table, factors, precision="highest")
    padded = jnp.pad(table, [(0, 0)] * len(others) + [(0, -size % _RUN)])
    runs = padded.reshape(*others, -1, _RUN)
    totals = jnp.matmul(runs, np.ones(_RUN, table.dtype), precision="highest")
    sums = _scan(runs, factor) + _scan(totals, factor)[..., None]
    return sums.reshape(padded.shape)[..., :size]
