"""Concordance totals of a short, wide table, as a product of the signs of row differences."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax.core.concordance import take
from sgcjax.data.column import MISSING
from sgcjax.runtime.kernels import Effort, blocks, bucket, each, fetch, run_block, share
from sgcjax.runtime.resources import Resources

_TILE = 256
_ROW_PAIRS = 2048
_PARTS = 4


def all_totals(codes: np.ndarray, rows: int, resources: Resources) -> np.ndarray:
    """Σ sgn · sgn over ordered pairs of rows, above the diagonal of a columns × columns matrix.

    A task is two tiles of columns and one part of the pairs of rows. Float32 is exact, as a part
    has fewer than 2²⁴ of those.
    """
    tile = min(_TILE, bucket(len(codes)))
    padded = np.pad(codes, ((0, -len(codes) % tile), (0, 0)), constant_values=MISSING)
    tiles = padded.reshape(-1, tile, codes.shape[1]).transpose(0, 2, 1)
    # Padding pairs row 0 with itself, which adds nothing.
    row_pairs = np.zeros((2, codes.shape[1] ** 2 // 2), np.int32)
    row_pairs[:, : rows * (rows - 1) // 2] = np.triu_indices(rows, 1)
    steps = np.int32(-(-rows * (rows - 1) // (2 * _ROW_PAIRS)))
    shared = share([tiles, row_pairs.reshape(2, -1, _ROW_PAIRS), steps], resources)
    tasks = np.array(
        [
            (*corner, part)
            for corner in zip(*np.triu_indices(len(tiles)), strict=True)
            for part in range(_PARTS)
        ],
        np.int32,
    )

    def work(chosen: np.ndarray) -> Array:
        return run_block(_products, shared, [*tasks[chosen].T], resources, effort=Effort.LOOPS)

    totals = np.zeros((len(tiles), tile, len(tiles), tile))
    calls = blocks(np.arange(len(tasks)), 1, resources)
    for chosen, found in zip(calls, each(work, calls, resources, "Kendall's tau"), strict=True):
        # A task that pads the last call is counted once.
        for task, sums in dict(zip(chosen, fetch(found), strict=True)).items():
            totals[tasks[task, 0], :, tasks[task, 1]] += 2 * sums
    return totals.reshape(len(padded), -1)


def _products(
    tiles: Array, row_pairs: Array, steps: Array, tops: Array, lefts: Array, parts: Array
) -> Array:
    def signs(tile: Array, step: Array) -> Array:
        a, b = (take(tiles[tile], rows[step]) for rows in row_pairs)
        return jnp.where((a < 0) | (b < 0), 0, jnp.sign(a - b)).astype(jnp.float32)

    def one(task: tuple[Array, Array, Array]) -> Array:
        top, left, part = task

        def add(turn: Array, total: Array) -> Array:
            step = turn * _PARTS + part
            return total + jnp.matmul(signs(top, step).T, signs(left, step), precision="highest")

        empty = jnp.zeros((tiles.shape[-1],) * 2, jnp.float32)
        return lax.fori_loop(jnp.int32(0), (steps - part + _PARTS - 1) // _PARTS, add, empty)

    return jax.lax.map(one, (tops, lefts, parts))
