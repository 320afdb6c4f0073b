"""Concordance sums for many pairs: which kernel each pair takes, and in what blocks."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core.concordance import Sorted, by_radix, by_table, take, within_bins
from sgcjax.core.tau import sign_products
from sgcjax.data.column import MISSING
from sgcjax.data.table import Table
from sgcjax.estimate.kernels import blocks, bucket, each, fetch, run_block, share
from sgcjax.estimate.resources import Resources

_SHORT = 8  # columns of up to this many values go straight into a table
_MOST_WINDOWED_ROWS = 30_720  # ranks fit int16, and two windowed columns still beat the radix sort
_BLOCK_CELLS = 2**17  # rows × pairs in a block: small enough for a CPU's cache
_ACCELERATOR_BLOCK_CELLS = 2**24
_WORTH_A_KERNEL = 4e6  # rows × pairs below which a cheaper route does not repay its compiling
_WIDE_ROWS, _WIDE_COLUMNS, _TILE, _ROW_PAIRS = 2048, 128, 256, 4096


class Route(NamedTuple):
    """The window that bins each column of a pair, or 0 for a column of few values."""

    first: int
    second: int


_RADIX = Route(-1, -1)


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
        device = resources.devices[0] if resources.devices else jax.devices()[0]
        cells = _BLOCK_CELLS if device.platform == "cpu" else _ACCELERATOR_BLOCK_CELLS
        self.block = int(np.clip(min(cells, resources.memory // 256) // self.rows, 1, 256))

    @cached_property
    def codes(self) -> np.ndarray:
        """Columns × rows, both padded with `MISSING`."""
        small = max(self.rows, self._lengths.max()) <= _MOST_WINDOWED_ROWS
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

    @cached_property
    def _sorted(self) -> Any:
        """Each row's place in its column's order, and the first and last place of its tie."""
        order, position, first, last = np.zeros((4, *self.codes.shape), self.codes.dtype)
        places = np.arange(self.rows)
        for place, codes in enumerate(self.codes[: len(self._lengths)]):
            order[place] = np.sort(codes.astype(np.int64) << 32 | places) & 0xFFFFFFFF
            position[place, order[place]] = places
            sizes = np.bincount(codes + 1)
            ends = np.cumsum(sizes)
            first[place], last[place] = (ends - sizes)[codes + 1], ends[codes + 1] - 1
        return share([self.codes, order, position, first, last, self.weights], self._resources)

    def plan(self, pairs: np.ndarray) -> list[Batch]:
        """Split 2 × pairs column places into blocks. The last of each route repeats a pair."""
        long_sides = (self._lengths[pairs] > _SHORT).sum(axis=0)
        for cheaper in (0, 1):
            group = long_sides == cheaper
            if group.sum() * self.rows < _WORTH_A_KERNEL and (long_sides > cheaper).any():
                long_sides[group] += 1
        window = max(32, bucket(int(self.rows**0.5)))
        both_long = Route(window, window) if self.rows <= _MOST_WINDOWED_ROWS else _RADIX
        return [
            Batch(block, route)
            for count, route in enumerate([Route(0, 0), Route(32, 0), both_long])
            for block in blocks(np.flatnonzero(long_sides == count), self.block, self._resources)
        ]

    def count(self, pairs: np.ndarray, batch: Batch) -> tuple[Array, Array]:
        """Each row's sum, and their weighted total, for a block of pairs."""
        columns = pairs[:, batch.pairs]
        longer_first = np.argsort(-self._lengths[columns], axis=0, kind="stable")
        items = np.take_along_axis(columns, longer_first, axis=0).astype(np.int32)
        return run_block(_count, self._sorted, [*items], self._resources, route=batch.route)

    def totals(self, pairs: np.ndarray) -> tuple[np.ndarray, list[Batch] | None]:
        """Σ w_i w_m sgn · sgn for each pair, and the rows' sums if the budget can keep them."""
        wide = self.rows <= _WIDE_ROWS and len(self._lengths) >= max(_WIDE_COLUMNS, self.rows // 4)
        if wide and self._table.weights is None:
            return self._totals_by_products()[pairs[0], pairs[1]], None
        size = pairs.shape[1] * self.rows * self.weights.itemsize
        keep = size <= self._resources.memory // 2 * max(1, len(self._resources.devices))
        totals, kept = np.empty(pairs.shape[1]), []
        for batch, total in self._each(pairs):
            totals[batch.pairs] = total
            if keep:
                kept.append(batch)
        return totals, kept or None

    def _each(self, pairs: np.ndarray) -> Iterator[tuple[Batch, np.ndarray]]:
        def work(batch: Batch) -> tuple[Batch, np.ndarray]:
            sums, total = self.count(pairs, batch)
            return batch._replace(sums=sums), fetch(total)

        self._sorted  # noqa: B018 (built once, before the threads ask for it)
        return each(work, self.plan(pairs), self._resources, "Kendall's tau")

    def _totals_by_products(self) -> np.ndarray:
        """The upper triangle of all totals, from tiles of the matrix of signs."""
        codes = np.pad(self.codes, ((0, -len(self.codes) % _TILE), (0, 0)), constant_values=MISSING)
        row_pairs = np.array(np.triu_indices(self._table.n_rows, 1), np.int32)
        row_pairs = np.pad(row_pairs, ((0, 0), (0, -row_pairs.shape[1] % _ROW_PAIRS)))
        steps = row_pairs.shape[1] // _ROW_PAIRS
        row_pairs = np.pad(row_pairs, ((0, 0), (0, self.rows**2 // 2 - row_pairs.shape[1])))
        shared = share([codes, row_pairs, np.int32(steps)], self._resources)
        corners = _TILE * np.array(np.triu_indices(-(-len(self._lengths) // _TILE)), np.int32)
        totals = np.zeros((len(codes), len(codes)))

        def work(tiles: np.ndarray) -> None:
            sums = fetch(run_block(_tile_totals, shared, [*corners[:, tiles]], self._resources))
            for (top, left), tile in zip(corners[:, tiles].T, sums, strict=True):
                totals[top : top + _TILE, left : left + _TILE] = 2 * tile

        tasks = blocks(np.arange(corners.shape[1]), 1, self._resources)
        list(each(work, tasks, self._resources, "Kendall's tau"))
        return totals


def _count(
    codes: Array,
    order: Array,
    position: Array,
    first: Array,
    last: Array,
    weights: Array,
    x: Array,
    y: Array,
    *,
    route: Route,
) -> tuple[Array, Array]:
    def side(column: Array, window: int) -> tuple[Sorted, Array, int]:
        ranked = Sorted(*(take(part, column) for part in (codes, order, position)))
        if window <= 0:
            return ranked, jnp.maximum(ranked.ranks, 0), _SHORT
        start, end = (take(part, column) >> (window.bit_length() - 1) for part in (first, last))
        return ranked, 2 * start + (end > start), 2 * len(weights) // window

    def one(x: Array, y: Array) -> Array:
        (a, a_bins, height), (b, b_bins, width) = side(x, route.first), side(y, route.second)
        present = (a.ranks >= 0) & (b.ranks >= 0)
        w = jnp.where(present, weights, 0)
        if route == _RADIX:
            x_ranks, y_ranks = (take(first, column) for column in (x, y))
            return jnp.where(present, by_radix(a._replace(ranks=x_ranks), y_ranks, w), 0)
        sums = by_table(a_bins, b_bins, w, (height, width))
        if route.first:
            sums += within_bins(a, a_bins, b.ranks, w, route.first)
        if route.second:
            sums += within_bins(b, b_bins, a_bins, w, route.second)
        return jnp.where(present, sums, 0)

    sums = jax.vmap(one)(x, y)
    # Totals reach n², which float64 holds exactly.
    return sums, jnp.sum(sums * weights.astype(float), axis=1)


def _tile_totals(codes: Array, row_pairs: Array, steps: Array, tops: Array, lefts: Array) -> Array:
    def one(top: Array, left: Array) -> Array:
        tiles = top + jnp.arange(_TILE), left + jnp.arange(_TILE)

        def add(step: Array, total: Array) -> Array:
            rows = jax.lax.dynamic_slice_in_dim(row_pairs, step * _ROW_PAIRS, _ROW_PAIRS, axis=1)
            return total + sign_products(codes, rows[0], rows[1], tiles)

        return jax.lax.fori_loop(jnp.int32(0), steps, add, jnp.zeros((_TILE, _TILE), jnp.float32))

    return jax.vmap(one)(tops, lefts)
