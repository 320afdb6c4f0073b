"""Each row's influence on the pairwise correlations, streamed in blocks of pairs.

For a pair with shared weight W, row m contributes w_m ψ_m / W to its correlation, where

    ψ_m = (2 (H_m − τ) − Σ_r ∂F/∂Δ_r · (1[m is below cutoff r] − Φ(Δ_r)) / φ(Δ_r)) / ∂F/∂ρ.

`variance="paper"` leaves out the sum, as if the cutoffs were known. A flagged pair contributes
nothing; it is the caller's job to withhold what depends on one.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax._errors import InputError
from sgcjax.core.concordance import take
from sgcjax.data.table import Table
from sgcjax.estimate.concordance import Batch, Concordance
from sgcjax.estimate.inversion import Roots
from sgcjax.estimate.kernels import Effort, bucket, each, fetch, run_block, share
from sgcjax.estimate.pairwise import Pairwise, Workings, shared_weight, sides_of
from sgcjax.estimate.resources import Resources
from sgcjax.estimate.sides import Sides, cell_of_value, spread
from sgcjax.estimate.status import Status
from sgcjax.estimate.variance import Scatter

_STACKED_PAIRS = 256


def check_variance(variance: str) -> None:
    if variance not in ("full", "paper"):
        raise InputError(f"variance={variance!r} is unknown. Use 'full' or 'paper'.")


class Influence:
    """Variances and covariances of a table's pairs, named by their numbers (see `numbers`)."""

    def __init__(self, table: Table, pairwise: Pairwise, resources: Resources) -> None:
        self._table, self._pairwise, self._resources = table, pairwise, resources
        self._sides, self._concordance, self._batches = pairwise.workings or Workings(
            Sides.of(table), Concordance(table, resources), None
        )
        self._pairs = np.array(np.triu_indices(len(table.columns), 1))
        self._ok = pairwise.status[*self._pairs] == Status.OK
        self._weight = (
            pairwise.rows if table.weights is None else shared_weight(table, table.weights)
        )
        # For each pair 1 / (W ∂F/∂ρ), and for each cell of its two sides the sum over cutoffs.
        self._scale = np.where(self._ok, np.nan, 0.0)
        self._cells = self._sides.cells[sides_of(self._sides, self._pairs)]
        self._offset = np.cumsum(self._cells).reshape(2, -1) - self._cells
        self._cutoff_terms = np.zeros(self._cells.sum())
        self._variances: dict[str, np.ndarray] = {}
        self._analysed = False
        self._kept = "", np.empty(0, int), np.empty((0, 0))
        self._covariances: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def numbers(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The number of the pair of each two different column places."""
        low, high = np.minimum(first, second), np.maximum(first, second)
        return low * (2 * len(self._table.columns) - low - 3) // 2 + high - 1

    def variances(self, numbers: np.ndarray, variance: str) -> np.ndarray:
        """The variance of each pair's correlation; NaN for a flagged pair."""
        known = self._variances.setdefault(variance, np.full(len(self._ok), np.nan))
        wanted = np.unique(numbers[self._ok[numbers] & np.isnan(known[numbers])])
        for places, block in self._stream(wanted, variance):
            scatter = Scatter(self._table.design, len(places), diagonal=True)
            scatter.add(block)
            known[wanted[places]] = scatter.result()
        return known[numbers]

    def covariance(self, numbers: np.ndarray, variance: str) -> np.ndarray:
        """The joint covariance of some different pairs. The largest so far is kept for reuse."""
        held, matrix = self._covariances.get(variance, (numbers[:0], np.empty((0, 0))))
        if np.array_equal(held, numbers):
            return matrix
        if (places := _places_in(held, numbers)) is not None:
            return matrix.take(places, axis=0).take(places, axis=1)
        scatter = Scatter(self._table.design, len(numbers))
        for start, slab in self.slabs(numbers, variance):
            scatter.add(slab, start)
        matrix = scatter.result()
        if len(numbers) >= len(held):
            self._covariances[variance] = numbers, matrix
        return matrix

    def slabs(
        self,
        numbers: np.ndarray,
        variance: str,
        jacobian: np.ndarray | None = None,
        outputs: int = 0,
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Rows' contributions to `jacobian @ pairs`, or to the pairs themselves.

        Yields the first row's place and a statistics × rows array, with as many rows as the
        memory budget allows for that array, or for `outputs` statistics made from it.
        Each slab takes a pass over the pairs.
        """
        size = len(numbers if jacobian is None else jacobian)
        step = max(1, self._resources.memory // (4 * 8 * max(size, outputs, 1)))
        small = 8 * max(size, len(numbers)) * self._table.n_rows <= self._resources.memory // 8
        # Keeping rows costs a little, so a model's first analysis, often its only one, does not.
        again, self._analysed = self._analysed, True
        if jacobian is not None and small and again:
            places, kept = self._kept_rows(numbers, variance)
            widened = np.zeros((size, len(kept)))
            widened[:, places] = jacobian
            yield 0, widened @ kept
            return
        for start in range(0, self._table.n_rows, step):
            rows = slice(start, min(start + step, self._table.n_rows))
            slab = np.zeros((size, rows.stop - start))
            if jacobian is None:
                for places, block in self._stream(numbers, variance):
                    slab[places] = block[:, rows]
            else:
                for places, block in self._stacks(numbers, variance, rows):
                    slab += jacobian[:, places] @ block
            yield start, slab

    def _kept_rows(self, numbers: np.ndarray, variance: str) -> tuple[np.ndarray, np.ndarray]:
        """These pairs' places in a set that holds them, and that set's contributions.

        The last such set is kept, as one analysis tends to follow another on the same columns.
        """
        kept_variance, held, rows_by_pair = self._kept
        places = _places_in(held, numbers)
        if kept_variance != variance or places is None or 4 * len(numbers) < len(held):
            [(_, rows_by_pair)] = self.slabs(numbers, variance)
            self._kept, places = (variance, numbers, rows_by_pair), np.arange(len(numbers))
        return places, rows_by_pair

    def _stacks(
        self, numbers: np.ndarray, variance: str, rows: slice
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The stream's blocks joined, as a product with a few pairs is bound by memory speed."""
        width = rows.stop - rows.start
        height = int(np.clip(self._resources.memory // (8 * 8 * width), 1, _STACKED_PAIRS))
        block = self._concordance.block * max(1, len(self._resources.devices))
        stack, held = np.empty((height + block, width)), np.empty(0, int)
        for places, contributions in self._stream(numbers, variance):
            stack[len(held) : len(held) + len(places)] = contributions[:, rows]
            held = np.concatenate([held, places])
            if len(held) >= height:
                yield held, stack[: len(held)]
                held = held[:0]
        yield held, stack[: len(held)]

    def _stream(
        self, numbers: np.ndarray, variance: str
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of pairs, as places in `numbers`, with their pairs × rows contributions."""
        if not len(numbers):
            return iter(())
        self.differentiate(numbers)
        place = np.full(len(self._ok), -1)
        place[numbers] = np.arange(len(numbers))
        if self._batches is None:
            plan = self._concordance.plan(self._pairs[:, numbers])
            batches = [batch._replace(pairs=numbers[batch.pairs]) for batch in plan]
        else:
            batches = [batch for batch in self._batches if (place[batch.pairs] >= 0).any()]
        shared = self._shared

        def work(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
            items = [batch.sums()[0], *self._coefficients(batch.pairs, variance)]
            block = fetch(
                run_block(_contributions, shared, items, self._resources, effort=Effort.LOOPS)
            )
            places = place[batch.pairs]
            kept = (places >= 0) & (np.diff(batch.pairs, prepend=-1) != 0)
            block = block[:, : self._table.n_rows]
            return places[kept], block if kept.all() else block[kept]

        return each(work, batches, self._resources, "Standard errors")

    @cached_property
    def _shared(self) -> Any:
        """The cell of the latent line that each row lies in, by column, and the weights."""
        cells = np.full(self._concordance.codes.shape, -1, np.int16)
        for place, column in enumerate(self._table.columns):
            cells[place, : self._table.n_rows] = np.append(cell_of_value(column), -1)[column.codes]
        return share([cells, self._concordance.weights], self._resources)

    def differentiate(self, numbers: np.ndarray) -> None:
        """Work out the bridges' derivatives for those of these pairs that lack them."""
        numbers = numbers[np.isnan(self._scale[numbers])]
        if not len(numbers):
            return
        sides, pairs = self._sides, self._pairs[:, numbers]
        both, tau = sides_of(sides, pairs), self._pairwise.tau[*pairs]
        roots = Roots(sides, both, self._resources, differentiate=True)
        roots.solve_weak(tau)
        roots.solve_rest(tau)

        cells = self._cells[:, numbers].ravel()
        above, side = spread(sides.start[both].ravel() + 1, cells)
        slopes = roots.gradient[spread(roots.offset.ravel() + 1, cells)[0]]
        shares, density = sides.shares[above], np.exp(-(sides.bounds[above] ** 2) / 2)
        by_share = np.zeros(len(side))
        moving = (shares > 0) & (shares < 1)
        by_share[moving] = slopes[moving] / density[moving] * np.sqrt(2 * np.pi)
        # A row in one cell lies below every bound from that cell's top to the side's last.
        running = np.cumsum(by_share)
        from_here = running[np.cumsum(cells) - 1][side] - running + by_share
        terms = from_here - np.bincount(side, by_share * shares)[side]
        self._cutoff_terms[spread(self._offset[:, numbers].ravel(), cells)[0]] = terms
        self._scale[numbers] = 1 / (roots.slope * self._weight[*pairs])

    def _coefficients(self, numbers: np.ndarray, variance: str) -> list[np.ndarray]:
        pairs, cells = self._pairs[:, numbers], self._cells[:, numbers, None]
        width = np.arange(max(32, bucket(self._cells.max()) if cells.max() > 32 else 0))
        terms = self._cutoff_terms[self._offset[:, numbers, None] + np.minimum(width, cells - 1)]
        terms = terms * (variance == "full")
        terms[0] += 2 * np.nan_to_num(self._pairwise.tau[*pairs])[:, None]
        weight = self._weight[*pairs].astype(float)
        return [*pairs.astype(np.int32), *terms, weight, np.nan_to_num(self._scale[numbers])]


def _places_in(held: np.ndarray, numbers: np.ndarray) -> np.ndarray | None:
    """Where each of `numbers` is in `held`, unless one is absent."""
    if not np.isin(numbers, held).all():
        return None
    order = np.argsort(held)
    return order[np.searchsorted(held, numbers, sorter=order)]


def _contributions(
    cells: Array,
    weights: Array,
    sums: Array,
    x: Array,
    y: Array,
    x_terms: Array,
    y_terms: Array,
    weight: Array,
    scale: Array,
) -> Array:
    x_cells, y_cells = take(cells, x), take(cells, y)
    lookup: Callable[[Array, Array], Array] = jax.vmap(take)
    terms = lookup(x_terms, jnp.maximum(x_cells, 0)) + lookup(y_terms, jnp.maximum(y_cells, 0))
    psi = 2 * sums / (weight[:, None] - weights) - terms
    used = (x_cells >= 0) & (y_cells >= 0) & (scale[:, None] != 0)
    return jnp.where(used, psi * weights * scale[:, None], 0)
