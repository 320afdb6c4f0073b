"""Concordance sums for many pairs: which route each pair takes, and in what blocks.

A column of few values goes straight into a contingency table. A longer one is sorted once and cut
into windows. A *bin* is either the ties that lie wholly inside one window, or one tie that runs
past a window's end. Pairs of rows in different bins are counted by a table of bins, and pairs in
the same bin by comparing within the window. Between two long columns that costs n^(4/3), so the
tallest tables take the radix sort instead.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core.concordance import by_radix, by_table, take, within_windows
from sgcjax.data.column import MISSING
from sgcjax.data.table import Table
from sgcjax.estimators.pairs.sign_products import all_totals
from sgcjax.runtime.kernels import Effort, blocks, bucket, each, fetch, run_block, share, threads
from sgcjax.runtime.resources import Resources

_SHORT = 8  # the most values of a column that goes straight into a table
_SHORT_WINDOW = 32
_TABLE_COPIES = 6
_MOST_WINDOWED_ROWS = 1_500_000  # about where two windowed columns stop beating the radix sort
_BLOCK_CELLS = 2**18  # rows × pairs in a block: small enough for a CPU's cache
_ACCELERATOR_BLOCK_CELLS = 2**24
_MOST_BLOCK, _FEW_PAIRS = 128, 32
_WORTH_A_KERNEL = 2e6  # rows × pairs below which a cheaper route does not repay its compiling
_WIDE_ROWS, _WIDE_COLUMNS = 2048, 128


class Route(NamedTuple):
    """How many of a pair's columns are long, and the window that bins them, if any."""

    long: int
    window: int = 0


class _Ranked(NamedTuple):
    """Arrays of columns × rows. `bins` is `MISSING` for a gap."""

    order: Any
    position: Any
    bins: Any
    # In sorted order: a row's rank within its window, or -1 if its tie runs past the window.
    local: Any


class Batch(NamedTuple):
    """A block of pairs, by their positions in the caller's list.

    `sums()` gives each pair's sums by row, and their weighted total, on the devices.
    """

    pairs: np.ndarray
    route: Route
    sums: Callable[[], tuple[Array, Array]]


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

    @cached_property
    def codes(self) -> np.ndarray:
        """Columns × rows, both padded with `MISSING`."""
        small = max(self.rows, self._lengths.max()) < 2**15
        shape = bucket(len(self._lengths), 16), self.rows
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
        for cheaper in (0, 1):
            group = long == cheaper
            if group.sum() * self.rows < _WORTH_A_KERNEL and (long > cheaper).any():
                long[group] += 1
        longer_first = np.argsort(-self._lengths[pairs], axis=0, kind="stable")
        pairs = np.take_along_axis(pairs, longer_first, axis=0).astype(np.int32)
        ordered = self._ordered(np.unique(pairs[np.arange(2)[:, None] < long]))
        batches: list[Batch] = []
        for route in (Route(2, self._long_window()), Route(1, _SHORT_WINDOW), Route(0)):
            chosen = np.flatnonzero(long == route.long)
            if not len(chosen):
                continue
            binned, bins = self._binned(np.unique(pairs[: route.long, chosen]), route.window)
            ranked = _Ranked._make([*ordered, *binned])
            shared = *self._on_devices, *share([ranked], self._resources)
            count = partial(
                run_block,
                _count,
                shared,
                resources=self._resources,
                effort=Effort.LOOPS,
                route=route,
                bins=bins,
            )
            first, *rest = (
                Batch(block, route, partial(count, [*pairs[:, block]]))
                for block in blocks(chosen, self.block, self._resources)
            )
            # Each route starts at once, so that their kernels compile side by side.
            batches = [first, *batches, *rest]
        return batches

    def _long_window(self) -> int:
        """The window for two long columns, or 0 if they should take the radix sort.

        Comparisons cost n × window, and the table (n / window)², which balance at about 5 ∛n.
        """
        window = bucket(int(3.8 * self.rows ** (1 / 3)), _SHORT_WINDOW)
        table = (2 * self.rows // window) ** 2 * self.weights.itemsize
        fits = table * _TABLE_COPIES * threads(self._resources) <= self._resources.memory
        return window if fits and self.rows <= _MOST_WINDOWED_ROWS else 0

    def totals(self, pairs: np.ndarray) -> tuple[np.ndarray, list[Batch] | None]:
        """Σ w_i w_m sgn · sgn for each pair, and the rows' sums if the budget can keep them."""
        wide = self.rows <= _WIDE_ROWS and len(self._lengths) >= max(_WIDE_COLUMNS, self.rows // 4)
        if wide and self._table.weights is None:
            codes = self.codes[: len(self._lengths)]
            return all_totals(codes, self._table.n_rows, self._resources)[*pairs], None
        size = pairs.shape[1] * self.rows * self.weights.itemsize
        keep = size <= self._resources.memory // 2 * max(1, len(self._resources.devices))

        def work(batch: Batch) -> tuple[Batch, np.ndarray]:
            found = batch.sums()
            return batch._replace(sums=partial(_already_counted, found)) if keep else batch, fetch(
                found[1]
            )

        totals, batches = np.empty(pairs.shape[1]), []
        for batch, total in each(work, self.plan(pairs), self._resources, "Kendall's tau"):
            totals[batch.pairs] = total
            batches.append(batch)
        return totals, batches if keep else None

    @cached_property
    def _on_devices(self) -> Any:
        return share([self.codes, self.weights], self._resources)

    def _ordered(self, columns: np.ndarray) -> Any:
        """On the devices, these columns' rows in rising order, and each row's position in it."""
        if not len(columns):
            return None, None
        order, position = np.zeros((2, *self.codes.shape), self.codes.dtype)
        rows = np.arange(self.rows)
        for index in columns:
            order[index] = np.sort(self.codes[index].astype(np.int64) << 32 | rows) & 0xFFFFFFFF
            position[index, order[index]] = rows
        return share([order, position], self._resources)

    def _binned(self, columns: np.ndarray, window: int) -> tuple[tuple[Any, Any], int]:
        """These columns' `bins` and `local` ranks, and how many bins their table needs."""
        if not window:
            return (None, None), _SHORT
        windows = self.rows // window
        bins = np.zeros(self.codes.shape, np.int16 if 2 * windows < 2**15 else np.int32)
        local = np.zeros(self.codes.shape, np.int16)
        for index in columns:
            codes = self.codes[index]
            sizes = np.bincount(codes + 1)
            ends = np.cumsum(sizes)
            first = (ends - sizes) // window
            crosses = (ends - 1) // window > first
            number = np.cumsum(np.diff(2 * first + crosses, prepend=-1) != 0) - 1
            number[0], crosses[0] = MISSING, True
            bins[index] = number[codes + 1]
            ties = np.repeat(np.cumsum(sizes > 0), sizes).reshape(-1, window)
            local[index] = np.where(np.repeat(crosses, sizes), -1, (ties - ties[:, :1]).ravel())
        # Columns without ties need half the bins. A small table is not worth a second shape.
        halved = windows > _SHORT_WINDOW and bins.max() <= windows
        return (bins, local), windows + 1 if halved else 2 * windows + 1


def _already_counted(found: tuple[Array, Array]) -> tuple[Array, Array]:
    return found


def _count(
    codes: Array, weights: Array, ranked: _Ranked, x: Array, y: Array, *, route: Route, bins: int
) -> tuple[Array, Array]:
    def in_own_bin(column: Array, other: Array) -> Array:
        order, position, _, local = (take(part, column) for part in ranked)
        other, inside = take(other, order), local >= 0
        unweighted = jnp.issubdtype(weights.dtype, jnp.integer)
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
