"""What is common to every way of giving the delta method the rows' influences."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax.data.table import Table
from sgcjax.estimators.margin_influence import by_column, through_weights
from sgcjax.estimators.pairs.pairwise import Pairwise, pair_numbers
from sgcjax.estimators.pairs.status import Status
from sgcjax.runtime.kernels import Effort, bucket, each, fetch, run_block, share, summed, zeros
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.distribution import RowBlock
from sgcjax.uncertainty.sandwich import Grouping, Sandwich, Sums, sums_over_rows
from sgcjax.uncertainty.statistic import Point

# A matrix product over fewer pairs than this is limited by the speed of memory.
_PAIRS_PER_PRODUCT, _MOST_BATCHES_PER_PRODUCT = 128, 32
# The pairs × rows of one product, which on a CPU stay in its cache.
_PRODUCT_CELLS, _ACCELERATOR_PRODUCT_CELLS = 2**17, 2**24
# Up to this many estimates × rows, padding the estimates freely costs less than compiling again.
_FEW_CELLS = 2**18


class PairBatch(Protocol):
    """The numbers of some pairs, padded with the last, and a function that works on their rows.

    The function gives an array of pairs × padded rows, which is divided among the devices.
    """

    @property
    def pairs(self) -> np.ndarray: ...

    def by_row(self) -> Array: ...


class Finish(NamedTuple):
    """The pure function that turns some rows of a batch's array into those rows' contributions.

    It is called as `function(array, first_row, *shared, *by_pair)`. It gives zeros for a flagged
    pair, and finite numbers for one that was not asked for.
    """

    function: Callable[..., Array]
    shared: Sequence[Any]
    by_pair: Sequence[Any]


class PairInfluence(ABC):
    """A `RowInfluence` that works through the pairs in blocks, within the memory budget.

    The pairs' contributions stay on the devices, except for the joint covariance of the pairs
    themselves. Pairs are numbered row by row along the upper triangle. Some of what is worked out
    is kept for reuse, but the route to a result depends on sizes alone, and never on earlier calls.
    """

    def __init__(self, table: Table, pairwise: Pairwise, resources: Resources) -> None:
        self._table, self._pairwise, self._resources = table, pairwise, resources
        self._n_pairs = len(table.columns) * (len(table.columns) - 1) // 2
        self._variances: dict[str, np.ndarray] = {}
        self._covariances: dict[str, np.ndarray] = {}

    @abstractmethod
    def prepare(self, first: np.ndarray, second: np.ndarray) -> None: ...

    @abstractmethod
    def _batches(self, numbers: np.ndarray) -> Sequence[PairBatch]:
        """Batches of one size that hold each of these distinct pairs once, and perhaps others."""

    @abstractmethod
    def _finish(self, numbers: np.ndarray, variance: str) -> Finish: ...

    @abstractmethod
    def _margin_contributions(
        self, point: Point, index: int, by_score: np.ndarray, by_slope: np.ndarray
    ) -> np.ndarray:
        """As `margin_contributions`, for one column's finite scores and its covariates' slopes."""

    def variances(self, first: np.ndarray, second: np.ndarray, variance: str) -> np.ndarray:
        """The variance of each pair's correlation, or NaN for a flagged pair."""
        numbers = self._numbers(first, second)
        known = self._variances.setdefault(variance, np.full(self._n_pairs, np.nan))
        wanted = np.unique(numbers[self._usable[numbers] & np.isnan(known[numbers])])
        grouping = None
        for positions, array, finish in self._each_batch(wanted, variance):
            sandwich = Sandwich(self._table.design, len(positions), diagonal=True)
            grouping = grouping or share([sandwich.grouping(0, array.shape[1])], self._resources)
            sandwich.add_sums(fetch(self._run(_own_sums, array, finish, *grouping)))
            known[wanted[positions[positions >= 0]]] = sandwich.result()[positions >= 0]
        return known[numbers]

    def covariance(self, first: np.ndarray, second: np.ndarray, variance: str) -> np.ndarray:
        """The joint covariance of some distinct pairs."""
        numbers = self._numbers(first, second)
        if 2 * len(numbers) < self._n_pairs or not self._can_keep(self._n_pairs**2):
            return self._covariance(first, second, variance)
        if variance not in self._covariances:
            self._covariances[variance] = self._covariance(self._pairs[0], self._pairs[1], variance)
        return self._covariances[variance].take(numbers, axis=0).take(numbers, axis=1)

    def contributions(
        self, first: np.ndarray, second: np.ndarray, variance: str, n_outputs: int = 0
    ) -> Iterator[RowBlock]:
        """Each block of rows takes one pass over the pairs."""
        numbers, size = self._numbers(first, second), max(len(first), n_outputs, 1)
        return self._row_blocks(numbers, variance, self._resources.memory // (4 * 8 * size))

    def products(
        self, first: np.ndarray, second: np.ndarray, variance: str, jacobian: np.ndarray
    ) -> Iterator[tuple[int, Array]]:
        """Each block of rows takes one pass over the pairs."""
        numbers, resources = self._numbers(first, second), self._resources
        n_devices, size = max(1, len(resources.devices)), len(jacobian)
        size = bucket(size, 64) if size * self._table.n_rows <= _FEW_CELLS else size + -size % 8
        # The last row, of zeros, is for a pair that was not asked for.
        by_pair = np.pad(jacobian.T, ((0, 1), (0, size - len(jacobian))))
        start = 0
        while start < self._table.n_rows and len(numbers):
            total = None
            for positions, arrays, finish in self._each_group(numbers, variance):
                n_rows, n_pairs = arrays[0].shape[1], len(positions) // n_devices
                cells = _ACCELERATOR_PRODUCT_CELLS if resources.accelerated else _PRODUCT_CELLS
                most = max(1, resources.memory // (4 * 8 * size))
                # A power of two that divides the padded rows.
                width = min(n_rows & -n_rows, bucket(cells // n_pairs), bucket(most + 1) // 2)
                step = min(most - most % width, n_rows)
                total = run_block(
                    _add_products,
                    [np.int32(start), np.int32(min(step, n_rows - start) // width), finish.shared],
                    [arrays, finish.by_pair, by_pair[positions]],
                    resources,
                    total=zeros((size, step), resources) if total is None else total,
                    effort=Effort.USUAL,
                    finish=finish.function,
                    width=width,
                )
            assert total is not None
            yield start, summed(total, resources)
            start += step

    def margin_contributions(self, point: Point, jacobian: np.ndarray) -> np.ndarray:
        total = through_weights(point, jacobian, self._table.n_rows)
        for own in by_column(point, jacobian):
            total += self._margin_contributions(point, *own)
        return total

    def model_root(self, point: Point, pairs: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Pairwise estimates have no model for their covariance."""
        return np.empty((len(jacobian), 0))

    def _numbers(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return pair_numbers(first, second, len(self._table.columns))

    def _can_keep(self, n_values: int) -> bool:
        return 8 * n_values <= self._resources.memory // 8

    def _covariance(self, first: np.ndarray, second: np.ndarray, variance: str) -> np.ndarray:
        size, memory = len(first), self._resources.memory
        room = np.clip((memory - 8 * size**2) // 3, memory // 32, memory // 4)
        sandwich = Sandwich(self._table.design, size)
        for start, block in self._row_blocks(
            self._numbers(first, second), variance, room // (8 * size)
        ):
            sandwich.add(block, start)
        return sandwich.result()

    def _row_blocks(self, numbers: np.ndarray, variance: str, n_rows: int) -> Iterator[RowBlock]:
        """These pairs' contributions on the host, about `n_rows` at a time."""
        for start in range(0, self._table.n_rows, step := max(1, n_rows)):
            rows = slice(start, min(start + step, self._table.n_rows))
            block = np.empty((len(numbers), rows.stop - start))
            for positions, array, finish in self._each_batch(numbers, variance):
                found = fetch(self._run(_contributions, array, finish))
                block[positions[positions >= 0]] = found[positions >= 0, rows]
            yield start, block

    def _arrays(self, numbers: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, Array]]:
        """Each batch's pairs, their positions in `numbers` or −1 if unwanted, and its array."""
        if not len(numbers):
            return
        self.prepare(*self._pairs[:, numbers])
        position = np.full(self._n_pairs, -1)
        position[numbers] = np.arange(len(numbers))
        batches = self._batches(numbers)
        arrays = each(lambda batch: batch.by_row(), batches, self._resources, "Standard errors")
        for batch, array in zip(batches, arrays, strict=True):
            is_padding = np.diff(batch.pairs, prepend=-1) == 0
            yield batch.pairs, np.where(is_padding, -1, position[batch.pairs]), array

    def _each_batch(
        self, numbers: np.ndarray, variance: str
    ) -> Iterator[tuple[np.ndarray, Array, Finish]]:
        for pairs, positions, array in self._arrays(numbers):
            yield positions, array, self._finish(pairs, variance)

    def _each_group(
        self, numbers: np.ndarray, variance: str
    ) -> Iterator[tuple[np.ndarray, list[Array], Finish]]:
        """As `_each_batch`, for equal groups of batches whose arrays are to be joined."""
        batches, n_devices = self._arrays(numbers), max(1, len(self._resources.devices))
        for batch in batches:
            n_pairs, n_rows = batch[2].shape
            count = min(
                _MOST_BATCHES_PER_PRODUCT,
                -(-_PAIRS_PER_PRODUCT * n_devices // n_pairs),
                -(-self._n_pairs // n_pairs),
                1 + self._resources.memory * n_devices // (8 * 8 * n_pairs * n_rows),
            )
            group = [batch, *islice(batches, count - 1)]
            group += [(batch[0], np.full(n_pairs, -1), batch[2])] * (count - len(group))
            *labels, arrays = zip(*group, strict=True)
            # Each device joins its own parts of the arrays.
            pairs, positions = (
                np.reshape(labels, (2, count, n_devices, -1)).swapaxes(1, 2).reshape(2, -1)
            )
            yield positions, list(arrays), self._finish(pairs, variance)

    def _run(self, kernel: Callable[..., Any], array: Array, finish: Finish, *shared: Any) -> Any:
        return run_block(
            kernel,
            [*shared, finish.shared],
            [array, finish.by_pair],
            self._resources,
            effort=Effort.LOOPS,
            finish=finish.function,
        )

    @cached_property
    def _pairs(self) -> np.ndarray:
        return np.array(np.triu_indices(len(self._table.columns), 1))

    @cached_property
    def _usable(self) -> np.ndarray:
        return self._pairwise.status[*self._pairs] == Status.OK


def _contributions(
    shared: Sequence[Array], array: Array, by_pair: Sequence[Array], *, finish: Callable[..., Array]
) -> Array:
    return finish(array, 0, *shared, *by_pair)


def _own_sums(
    grouping: Grouping,
    shared: Sequence[Array],
    array: Array,
    by_pair: Sequence[Array],
    *,
    finish: Callable[..., Array],
) -> Sums:
    return sums_over_rows(finish(array, 0, *shared, *by_pair), grouping, diagonal=True)


def _add_products(
    total: Array,
    start: Array,
    n_steps: Array,
    shared: Sequence[Array],
    arrays: Sequence[Array],
    by_pair: Sequence[Array],
    slopes: Array,
    *,
    finish: Callable[..., Array],
    width: int,
) -> Array:
    """Add `slopes.T` times some pairs' contributions, in steps of `width` rows from `start`."""

    def add(step: Array, total: Array) -> Array:
        first_row = start + step * width
        joined = jnp.vstack([lax.dynamic_slice_in_dim(own, first_row, width, 1) for own in arrays])
        contributions = finish(joined, first_row, *shared, *by_pair)
        part = lax.dynamic_slice_in_dim(total, step * width, width, 1) + transposed @ contributions
        return lax.dynamic_update_slice_in_dim(total, part, step * width, 1)

    transposed = slopes.T
    return lax.fori_loop(jnp.int32(0), n_steps, add, total)
