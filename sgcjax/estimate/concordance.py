"""Concordance sums for many pairs: which route each pair takes, and in what blocks.

A column of few values goes straight into a contingency table. A longer one is sorted once and cut
into windows. A *bin* is either the ties that lie wholly inside one window, or one tie that runs
past a window's end. Pairs of rows in different bins are counted by a table of bins, and pairs in
the same bin by comparing within the window. Between two long columns that costs n^1.5, so tall
tables take the radix sort instead.
"""

from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core.concordance import by_radix, by_table, take, within_windows
from sgcjax.data.column import MISSING
from sgcjax.data.table import Table
from sgcjax.estimate.kernels import Effort, blocks, bucket, each, fetch, run_block, share
from sgcjax.estimate.resources import Resources
from sgcjax.estimate.sign_products import all_totals

_SHORT = 8  # the most values of a column that goes straight into a table
_SHORT_WINDOW = 32
_MOST_WINDOWED_ROWS = 131_072  # about where two windowed columns stop beating the radix sort
_BLOCK_CELLS = 2**17  # rows × pairs in a block: small enough for a CPU's cache
_ACCELERATOR_BLOCK_CELLS = 2**24
_MOST_BLOCK, _FEW_PAIRS = 128, 32
_WORTH_A_KERNEL = 2e6  # rows × pairs below which a cheaper route does not repay its compiling
_WIDE_ROWS, _WIDE_COLUMNS = 2048, 128


class Route(NamedTuple):
    """How many of a pair's columns are long, and the window that bins them, if any."""

    long: int
    window: int = 0


class _Ranked(NamedTuple):
    """Columns × rows arrays. `bins` is `MISSING` where the rank is."""

    bins: Any
    order: Any
    position: Any
    # In sorted order: a row's rank from its window's first, or -1 if its bin is no window's.
    local: Any


class Batch(NamedTuple):
    """A block of pairs, by their places in the caller's list, with their sums on the devices."""

    pairs: np.ndarray
    route: Route
    sums: Array | None = None


def padded_rows(rows: int) -> int:
    """Few row counts are compiled for: powers of two, and eighths of an octave past 8,192."""
    step = bucket(rows, 512) // (16 if rows > 8192 else 1)
    return -(-rows // step) * step


class Concordance:
    """A table's ranks on the devices, and the kernels that count pairs of its columns."""

    def __init__(self, table: Table, resources: Resources) -> None:
        self._table, self._resources = table, resources
        self.rows = padded_rows(table.n_rows)
        self._lengths = np.array([len(column.values) for column in table.columns])
        cells = _BLOCK_CELLS if resources.platform == "cpu" else _ACCELERATOR_BLOCK_CELLS
        most = _FEW_PAIRS if len(self._lengths) <= 16 else _MOST_BLOCK
        self.block = int(np.clip(min(cells, resources.memory // 256) // self.rows, 1, most))
        self._inputs: dict[Route, tuple[Any, int]] = {}

    @cached_property
    def codes(self) -> np.ndarray:
        """Columns × rows, both padded with `MISSING`."""
        small = max(self.rows, self._lengths.max()) < 2**15
        shape = bucket(len(self._lengths), 16), self.rows
        codes = np.full(shape, MISSING, np.int16 if small else np.int32)
        for place, column in enumerate(self._table.columns):
            codes[place, : self._table.n_rows] = column.codes
        return codes

    @cached_property
    def weights(self) -> np.ndarray:
        """Padded, and integers where all rows count the same, which keeps the sums exact."""
        weights = self._table.weights
        weights = np.ones(self._table.n_rows, np.int32) if weights is None else weights
        return np.pad(weights, (0, self.rows - len(weights)))

    def plan(self, pairs: np.ndarray) -> list[Batch]:
        """Split 2 × pairs column places into blocks. The last of each route repeats a pair."""
        long = (self._lengths[pairs] > _SHORT).sum(axis=0)
        for cheaper in (0, 1):
            group = long == cheaper
            if group.sum() * self.rows < _WORTH_A_KERNEL and (long > cheaper).any():
                long[group] += 1
        window = bucket(int(self.rows**0.5), _SHORT_WINDOW) * (self.rows <= _MOST_WINDOWED_ROWS)
        batches = [
            Batch(block, route)
            for route in (Route(2, window), Route(1, _SHORT_WINDOW), Route(0))
            for block in blocks(np.flatnonzero(long == route.long), self.block, self._resources)
        ]
        firsts = {batch.route: batch for batch in reversed(batches)}
        self._inputs |= {
            route: self._prepare(route) for route in firsts if route not in self._inputs
        }
        # Each route starts at once, so that their kernels compile side by side.
        return sorted(batches, key=lambda batch: batch is not firsts[batch.route])

    def count(self, pairs: np.ndarray, batch: Batch) -> tuple[Array, Array]:
        """Each row's sum, and their weighted total, for a block of pairs."""
        columns = pairs[:, batch.pairs]
        longer_first = np.argsort(-self._lengths[columns], axis=0, kind="stable")
        items = np.take_along_axis(columns, longer_first, axis=0).astype(np.int32)
        shared, bins = self._inputs[batch.route]
        return run_block(
            _count,
            shared,
            [*items],
            self._resources,
            effort=Effort.LOOPS,
            route=batch.route,
            bins=bins,
        )

    def totals(self, pairs: np.ndarray) -> tuple[np.ndarray, list[Batch] | None]:
        """Σ w_i w_m sgn · sgn for each pair, and the rows' sums if the budget can keep them."""
        wide = self.rows <= _WIDE_ROWS and len(self._lengths) >= max(_WIDE_COLUMNS, self.rows // 4)
        if wide and self._table.weights is None:
            codes = self.codes[: len(self._lengths)]
            return all_totals(codes, self._table.n_rows, self._resources)[*pairs], None
        size = pairs.shape[1] * self.rows * self.weights.itemsize
        keep = size <= self._resources.memory // 2 * max(1, len(self._resources.devices))

        def work(batch: Batch) -> tuple[Batch, np.ndarray]:
            sums, total = self.count(pairs, batch)
            return batch._replace(sums=sums if keep else None), fetch(total)

        totals, batches = np.empty(pairs.shape[1]), []
        for batch, total in each(work, self.plan(pairs), self._resources, "Kendall's tau"):
            totals[batch.pairs] = total
            batches.append(batch)
        if not keep:
            return totals, None
        self._inputs.clear()
        return totals, batches

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's rows in rising order, and each row's position in that order."""
        order, position = np.zeros((2, *self.codes.shape), self.codes.dtype)
        places = np.arange(self.rows)
        for place, codes in enumerate(self.codes[: len(self._lengths)]):
            order[place] = np.sort(codes.astype(np.int64) << 32 | places) & 0xFFFFFFFF
            position[place, order[place]] = places
        return order, position

    def _prepare(self, route: Route) -> tuple[Any, int]:
        """The arrays that a route's kernel reads, and the number of bins that it tabulates."""
        if not route.window:
            ranked, bins = (
                _Ranked(None, self._sorted[0] if route.long else None, None, None),
                _SHORT,
            )
        else:
            ranked, bins = self._binned(route.window)
        return share([self.codes, ranked, self.weights], self._resources), bins

    def _binned(self, window: int) -> tuple[_Ranked, int]:
        order, position = self._sorted
        windows = self.rows // window
        bins = np.zeros(self.codes.shape, np.int16 if 2 * windows < 2**15 else np.int32)
        local = np.zeros(self.codes.shape, np.int16)
        for place, codes in enumerate(self.codes[: len(self._lengths)]):
            sizes = np.bincount(codes + 1)
            ends = np.cumsum(sizes)
            first = (ends - sizes) // window
            crosses = (ends - 1) // window > first
            number = np.cumsum(np.diff(2 * first + crosses, prepend=-1) != 0) - 1
            number[0], crosses[0] = MISSING, True
            bins[place] = number[codes + 1]
            ties = np.repeat(np.cumsum(sizes > 0), sizes).reshape(-1, window)
            local[place] = np.where(np.repeat(crosses, sizes), -1, (ties - ties[:, :1]).ravel())
        # Columns without ties need half the bins. A small table is not worth a second shape.
        halved = windows > _SHORT_WINDOW and bins.max() <= windows
        return _Ranked(bins, order, position, local), windows + 1 if halved else 2 * windows + 1


def _count(
    codes: Array, ranked: _Ranked, weights: Array, x: Array, y: Array, *, route: Route, bins: int
) -> tuple[Array, Array]:
    def in_own_bin(column: Array, other: Array) -> Array:
        _, order, position, local = (take(part, column) for part in ranked)
        other, inside = take(other, order), local >= 0
        unweighted = jnp.issubdtype(weights.dtype, jnp.integer)
        w = jnp.where(
            inside & (other >= 0), jnp.int32(1) if unweighted else take(weights, order), 0
        )
        sums = within_windows(local.astype(other.dtype), other, w, route.window)
        return take(sums * inside, position)

    def one(x: Array, y: Array) -> Array:
        a, b = take(codes, x), take(codes, y)
        present = (a >= 0) & (b >= 0)
        w = jnp.where(present, weights, 0)
        if route == Route(2):
            sums = by_radix(jnp.maximum(a, 0), jnp.maximum(b, 0), take(ranked.order, y), w)
            return jnp.where(present, sums, 0)
        a_bins = take(ranked.bins, x) if route.long else a
        b_bins = take(ranked.bins, y) if route.long == 2 else b
        shape = bins, bins if route.long == 2 else _SHORT
        sums = by_table(jnp.maximum(a_bins, 0), jnp.maximum(b_bins, 0), w, shape)
        if route.long:
            sums += in_own_bin(x, b if route.long == 2 else b.astype(jnp.int16))
        if route.long == 2:
            sums += in_own_bin(y, a_bins)
        return jnp.where(present, sums, 0)

    # Pairs differ in their number of radix passes, and each is large enough to run alone.
    sums = (
        jax.lax.map(lambda pair: one(*pair), (x, y)) if route == Route(2) else jax.vmap(one)(x, y)
    )
    # Totals reach n², which float64 holds exactly.
    return sums, jnp.sum(sums * weights.astype(float), axis=1)
