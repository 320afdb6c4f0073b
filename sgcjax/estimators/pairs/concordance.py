"""Concordance sums for many pairs: which route each pair takes, and in what blocks.

A column of few values goes straight into a contingency table. A longer one is cut into windows and
bins, as `windows.py` describes. Pairs of rows in different bins are counted by a table of bins, and
pairs in the same bin by comparing within the window. Between two long columns that costs n^(4/3),
and they take the radix sort instead if the memory budget would force their windows to be too wide.
In a small table every two rows are simply compared, which compiles in a third of the time.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax.core.concordance import by_large_table, by_radix, by_table, take, within_windows
from sgcjax.data.column import MISSING
from sgcjax.data.table import Table
from sgcjax.estimators.pairs.sign_products import all_totals
from sgcjax.estimators.pairs.windows import Ranked, SortedColumns
from sgcjax.runtime.kernels import (
    Effort,
    blocks,
    bucket,
    each,
    fetch,
    run_block,
    share,
    threads,
)
from sgcjax.runtime.resources import Resources

_SHORT = 8  # the most values of a column that goes straight into a table
_SHORT_WINDOW = 32
_TABLE_COPIES = 6
_MOST_BINS_IN_CACHE = 512
_MOST_WINDOW = 2048  # about where two windowed columns stop beating the radix sort
_BLOCK_CELLS = 2**18  # rows × pairs in a block: small enough for a CPU's cache
_ACCELERATOR_BLOCK_CELLS = 2**24
_MOST_BLOCK, _FEW_PAIRS = 128, 32
_FEW_ROWS, _FEW_COLUMNS = 1024, 16
_WORTH_A_KERNEL = 2e6  # rows × pairs below which a cheaper route does not repay its compiling
_LARGE_PAIR, _LARGE_LONG_PAIR = 2**16, 2**12  # in rows
_TALL_ROWS = 2**18
_WIDE_ROWS, _WIDE_COLUMNS = 2048, 128


class Route(NamedTuple):
    """How many of a pair's columns are long, and the window that bins them, if any."""

    long: int
    window: int = 0


class Batch(NamedTuple):
    """A block of pairs, by their positions in the caller's list.

    `sums()` gives each pair's sums by row, and their weighted total, on the devices.
    """

    pairs: np.ndarray
    route: Route
    sums: Callable[[], tuple[Array, Array]]

    def by_row(self) -> Array:
        return self.sums()[0]


def padded_rows(rows: int) -> int:
    """The padded number of rows: a power of two, or past 8,192 at most an eighth more rows."""
    step = bucket(rows, 512) // (16 if rows > 8192 else 1)
    return -(-rows // step) * step


class Concordance:
    """A table's ranks on the devices, and the kernels that count pairs of its columns."""

    def __init__(self, table: Table, resources: Resources) -> None:
        self._table, self._resources = table, resources
        self.rows = padded_rows(table.n_rows)
        self._lengths = np.array([len(column.values) for column in table.columns])
        cells = _ACCELERATOR_BLOCK_CELLS if resources.accelerated else _BLOCK_CELLS
        # The second pair of a block reuses the first's working memory, which is slow to allocate.
        cells = max(cells, 2 * self.rows)
        most = _FEW_PAIRS if len(self._lengths) <= _FEW_COLUMNS else _MOST_BLOCK
        self.block = int(np.clip(min(cells, resources.memory // 256) // self.rows, 1, most))

    @cached_property
    def codes(self) -> np.ndarray:
        """Columns × rows, both padded with `MISSING`."""
        small = max(self.rows, self._lengths.max()) < 2**15
        # A tall table is worth its own kernels, and not the memory of spare columns.
        n_columns = len(self._lengths)
        shape = n_columns if self.rows > _TALL_ROWS else bucket(n_columns, 16), self.rows
        codes = np.full(shape, MISSING, np.int16 if small else np.int32)
        for index, column in enumerate(self._table.columns):
            codes[index, : self._table.n_rows] = column.codes
        return codes

    @cached_property
    def weights(self) -> np.ndarray:
        """The padded weights. Without a design they are integers, which keeps the sums exact."""
        weights = self._table.weights
        weights = np.ones(self._table.n_rows, np.int32) if weights is None else weights
        return np.pad(weights, (0, self.rows - len(weights)))

    def plan(self, pairs: np.ndarray) -> list[Batch]:
        """Split pairs of columns (2 × pairs) into blocks, padding each route with repeats."""
        long = (self._lengths[pairs] > _SHORT).sum(axis=0)
        if self._is_small and long.any():
            count = partial(run_block, _count_directly, self.on_devices, effort=Effort.LOOPS)
            return [
                Batch(
                    block, Route(2, self.rows), partial(count, [*pairs[:, block]], self._resources)
                )
                for block in blocks(np.arange(len(long)), self.block, self._resources)
            ]
        for cheaper in (0, 1):
            group = long == cheaper
            if group.sum() * self.rows < _WORTH_A_KERNEL and (long > cheaper).any():
                long[group] += 1
        longer_first = np.argsort(-self._lengths[pairs], axis=0, kind="stable")
        pairs = np.take_along_axis(pairs, longer_first, axis=0).astype(np.int32)
        long_columns = np.unique(pairs[np.arange(2)[:, None] < long])
        ordered = SortedColumns(self.codes, self.on_devices[0], long_columns, self._resources)
        batches: list[Batch] = []
        for route in (Route(2, self._long_window()), Route(1, _SHORT_WINDOW), Route(0)):
            chosen = np.flatnonzero(long == route.long)
            if not len(chosen):
                continue
            ranked, bins = ordered.binned(np.unique(pairs[: route.long, chosen]), route.window)
            shared = *self.on_devices, ranked
            count = partial(
                run_block,
                _count,
                shared,
                resources=self._resources,
                effort=Effort.LOOPS,
                route=route,
                bins=bins or _SHORT,
                singly=self._goes_singly(route),
            )
            first, *rest = (
                Batch(block, route, partial(count, [*pairs[:, block]]))
                for block in blocks(chosen, self.block, self._resources)
            )
            # Each route starts at once, so that their kernels compile side by side.
            batches = [first, *batches, *rest]
        return batches

    def _goes_singly(self, route: Route) -> bool:
        """Whether a block's pairs are counted one after another, in place of under `vmap`.

        Pairs differ in their number of radix passes. A CPU is also faster on one large pair.
        """
        large = self.rows >= (_LARGE_LONG_PAIR if route.long == 2 else _LARGE_PAIR)
        return route == Route(2) or (large and not self._resources.accelerated)

    def _long_window(self) -> int:
        """The window for two long columns, or 0 if they should take the radix sort.

        Comparisons cost n × window, and the table (n / window)², which balance at about 5 ∛n. A
        wider window is taken if that table would not fit the memory budget.
        """
        window = bucket(int(3.8 * self.rows ** (1 / 3)), _SHORT_WINDOW)
        at_once = self.block if self._resources.accelerated else threads(self._resources)
        room = self._resources.memory // (_TABLE_COPIES * at_once * self.weights.itemsize)
        while (2 * self.rows // window) ** 2 > room:
            window *= 2
        return window if window <= _MOST_WINDOW and self.rows % window == 0 else 0

    def keeps_sums(self, n_pairs: int) -> bool:
        """Whether `totals` of this many pairs keeps the rows' sums, in half of the budget."""
        size = n_pairs * self.rows * self.weights.itemsize
        room = self._resources.memory // 2 * max(1, len(self._resources.devices))
        return size <= room and not self._is_wide

    def totals(self, pairs: np.ndarray) -> tuple[np.ndarray, list[Batch] | None]:
        """Σ w_i w_m sgn · sgn for each pair, and the rows' sums if they are kept."""
        if self._is_wide:
            codes = self.codes[: len(self._lengths)]
            return all_totals(codes, self._table.n_rows, self._resources)[*pairs], None
        keep = self.keeps_sums(pairs.shape[1])

        def work(batch: Batch) -> tuple[Batch, Array]:
            found = batch.sums()
            kept = batch._replace(sums=partial(_already_counted, found)) if keep else batch
            return kept, found[1]

        totals, batches = np.empty(pairs.shape[1]), []
        for batch, total in each(work, self.plan(pairs), self._resources, "Kendall's tau"):
            totals[batch.pairs] = fetch(total)
            batches.append(batch)
        return totals, batches if keep else None

    @cached_property
    def on_devices(self) -> Any:
        """The codes and the weights."""
        return share([self.codes, self.weights], self._resources)

    @property
    def _is_small(self) -> bool:
        small = self.rows <= _FEW_ROWS and len(self._lengths) <= _FEW_COLUMNS
        return small and self._table.weights is None

    @property
    def _is_wide(self) -> bool:
        wide = self.rows <= _WIDE_ROWS and len(self._lengths) >= max(_WIDE_COLUMNS, self.rows // 4)
        return wide and self._table.weights is None


def _already_counted(found: tuple[Array, Array]) -> tuple[Array, Array]:
    return found


def _column(whole: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(whole, index, keepdims=False, allow_negative_indices=False)


def _count_directly(codes: Array, weights: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """`_count` for a table without weights, by comparing every two of its rows."""
    a, b = take(codes, x), take(codes, y)
    present = jnp.where((a >= 0) & (b >= 0), weights, 0)
    sums = present * within_windows(a, b, present, len(weights))
    return sums, jnp.sum(sums, axis=1, dtype=float)


def _count(
    codes: Array,
    weights: Array,
    ranked: Ranked,
    x: Array,
    y: Array,
    *,
    route: Route,
    bins: int,
    singly: bool,
) -> tuple[Array, Array]:
    unweighted = jnp.issubdtype(weights.dtype, jnp.integer)

    def in_own_bin(column: Array, other: Array) -> Array:
        order, position, _, local = (_column(part, column) for part in ranked)
        other, inside = take(other, order), local >= 0
        w = jnp.where(
            inside & (other >= 0), jnp.int32(1) if unweighted else take(weights, order), 0
        )
        if unweighted and other.dtype == jnp.int32:
            # Exact for these ranks, and faster than multiplying wide integers.
            w = w.astype(jnp.float32)
        sums = within_windows(local.astype(other.dtype), other, w, route.window)
        sums = sums.astype(weights.dtype)
        return take(sums * inside, position)

    def one(x: Array, y: Array) -> Array:
        a, b = _column(codes, x), _column(codes, y)
        present = (a >= 0) & (b >= 0)
        w = jnp.where(present, weights, 0)
        if route == Route(2):
            sums = by_radix(jnp.maximum(a, 0), jnp.maximum(b, 0), _column(ranked.order, y), w)
            return jnp.where(present, sums, 0)
        a_bins = _column(ranked.bins, x) if route.long else a
        b_bins = _column(ranked.bins, y) if route.long == 2 else b
        cells = jnp.maximum(a_bins, 0), jnp.maximum(b_bins, 0)
        if route.long == 2 and singly and bins > _MOST_BINS_IN_CACHE:
            sums = by_large_table(*cells, w, bins)
        else:
            sums = by_table(*cells, w, (bins, bins if route.long == 2 else _SHORT))
        if route.long:
            sums += in_own_bin(x, b if route.long == 2 else b.astype(jnp.int16))
        if route.long == 2:
            sums += in_own_bin(y, a_bins)
        return jnp.where(present, sums, 0)

    sums = lax.map(lambda pair: one(*pair), (x, y)) if singly else jax.vmap(one)(x, y)
    # Totals reach n², which float64 holds exactly.
    return sums, jnp.sum(sums if unweighted else sums * weights, axis=1, dtype=float)
