"""The second stage: each pair's correlation, given both columns' own fits (Muthén 1984)."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core.boundary import LIMIT
from sgcjax.core.pair_likelihood import best_correlation
from sgcjax.data.column import MISSING, Column
from sgcjax.data.table import Table
from sgcjax.estimators.adjusted.columns import FirstStage
from sgcjax.estimators.pairs.pairwise import Pairwise, shared_weight, square
from sgcjax.estimators.pairs.status import Status
from sgcjax.runtime.kernels import Effort, blocks, each, fetch, run_block, share
from sgcjax.runtime.resources import Resources

_EVERY_CASE = (0, 1, 2)
# Pairs with fewer cells than this in all use the general kernel, in place of compiling their own.
_WORTH_A_KERNEL = 500_000
_BLOCK_CELLS, _MOST_BLOCK = 2**17, 8
_PROBED_ROWS = 256


def estimate_pairs(table: Table, stage: FirstStage, resources: Resources) -> Pairwise:
    size = len(table.columns)
    pairs, rows = np.array(np.triu_indices(size, 1)), shared_weight(table, None).astype(np.int64)
    status = np.where(rows[*pairs] > 0, _statuses(table.columns, pairs), Status.NEVER_TOGETHER)
    rho, start = np.full(pairs.shape[1], np.nan), _starting_values(stage)[*pairs]
    shared = share([stage.probits.limits, stage.cells.is_point, stage.cells.weights], resources)

    def work(task: tuple[tuple[int, ...], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        cases, chosen = task
        items = pairs[:, chosen].T, start[chosen]
        found = run_block(_solve, shared, items, resources, effort=Effort.USUAL, cases=cases)
        return chosen, fetch(found)

    usable = np.flatnonzero(np.isin(status, [Status.OK, Status.BOUNDARY]))
    tasks = list(plan(stage, pairs, usable, resources))
    for chosen, found in each(work, tasks, resources, "Correlations"):
        rho[chosen] = found
    status[np.abs(rho) > LIMIT - 1e-4] = Status.BOUNDARY
    tau = np.full((size, size), np.nan)
    return Pairwise(
        tau, square(rho, size, 1.0), rows, square(status.astype(np.int8), size, Status.OK)
    )


def plan(
    stage: FirstStage, pairs: np.ndarray, wanted: np.ndarray, resources: Resources
) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Blocks of the `wanted` positions in `pairs`, each with the kinds of row that it has.

    A kind of row is its number of intervals, as in the `cases` of `core.pair_likelihood`.
    """
    seen, is_point = np.asarray(stage.cells.weights) > 0, np.asarray(stage.cells.is_point)
    points, intervals = ((seen & own).any(axis=1)[pairs] for own in (is_point, ~is_point))
    mixed = (points & intervals[::-1]).any(axis=0)
    occurs = np.column_stack([points.all(axis=0), mixed, intervals.all(axis=0)])
    kinds, which, counts = np.unique(occurs, axis=0, return_inverse=True, return_counts=True)
    kinds[counts * seen.shape[1] < _WORTH_A_KERNEL] = True
    occurs = kinds[which.ravel()]
    block = int(np.clip(_BLOCK_CELLS // seen.shape[1], 1, _MOST_BLOCK))
    for kind in np.unique(occurs[wanted], axis=0):
        cases = tuple(case for case in _EVERY_CASE if kind[case])
        for chosen in blocks(wanted[(occurs[wanted] == kind).all(axis=1)], block, resources):
            yield cases, chosen


def of_column(columns: Any, index: Array) -> Any:
    """One column's share of arrays that have the columns on their first axis."""
    return jax.tree.map(
        lambda whole: jax.lax.dynamic_index_in_dim(whole, index, keepdims=False), columns
    )


def _solve(
    limits: Array,
    is_point: Array,
    weights: Array,
    pairs: Array,
    starts: Array,
    *,
    cases: tuple[int, ...],
) -> Array:
    def one(task: tuple[Array, Array]) -> Array:
        pair, start = task
        first, second = (of_column((limits, is_point, weights), index) for index in pair)
        own_limits, own_points, own_weights = map(jnp.stack, zip(first, second, strict=True))
        return best_correlation(start, own_limits, own_points, own_weights.min(axis=0), cases)

    # The pairs go one at a time, so that each takes only the steps and the nodes that it needs.
    return jax.lax.map(one, (pairs, starts))


def _starting_values(stage: FirstStage) -> np.ndarray:
    """The correlations to first order, from the expected values of the residuals."""
    weights = np.asarray(stage.cells.weights)
    root, seen = np.sqrt(weights), 1.0 * (weights > 0)
    # A row's expected residual is the slope of its log likelihood in its own mean.
    expected = -np.asarray(stage.probits.gradients)[:, :2].sum(axis=1) / np.maximum(root, 1e-150)
    squares = expected**2 @ seen.T
    first_order = expected @ expected.T * (root @ root.T) / np.maximum(squares * squares.T, 1e-300)
    return first_order.clip(-0.9, 0.9)


def _statuses(columns: tuple[Column, ...], pairs: np.ndarray) -> np.ndarray:
    """Whether a column is constant on each pair's rows, or the two are never out of order."""
    codes = np.stack([column.extreme_codes() for column in columns]).astype(np.int64)
    status, doubtful = np.zeros(pairs.shape[1], np.int8), np.arange(pairs.shape[1])
    # A few rows are enough to clear nearly every pair.
    for own in codes[:, :: max(1, codes.shape[1] // _PROBED_ROWS)], codes:
        step = max(1, 2**22 // own.shape[1])
        for start in range(0, len(doubtful), step):
            chosen = doubtful[start : start + step]
            status[chosen] = _status(*own[pairs[:, chosen]])
        doubtful = np.flatnonzero(status)
    return status


def _status(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    gap, constant, ordered = (x == MISSING) | (y == MISSING), np.False_, np.False_
    for turned in (y, y.max(initial=0) - y):
        keys = np.sort(np.where(gap, -1, x << 32 | turned), axis=1)
        x_steps, y_steps = (
            np.diff(z) * (keys[:, :-1] >= 0) for z in (keys >> 32, keys & 2**32 - 1)
        )
        constant |= ~x_steps.any(axis=1) | ~y_steps.any(axis=1)
        ordered |= (y_steps >= 0).all(axis=1)
    return np.select([constant, ordered], [Status.CONSTANT, Status.BOUNDARY], Status.OK)
