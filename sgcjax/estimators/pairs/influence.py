"""Each row's influence on the pairwise correlations and on the columns' normal scores.

For a pair whose shared rows have the total weight W, row m contributes w_m ψ_m / W to the
correlation, where

    ψ_m = (2 (H_m − τ) − Σ_r ∂F/∂Δ_r · (1[m is below cutoff r] − Φ(Δ_r)) / φ(Δ_r)) / ∂F/∂ρ.

`variance="paper"` leaves out the sum, as if the cutoffs were known. A flagged pair contributes
nothing, so whatever depends on one has to be withheld by the caller.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core.concordance import take
from sgcjax.data.column import Column
from sgcjax.data.table import Table
from sgcjax.estimators.pairs.concordance import Batch, Concordance
from sgcjax.estimators.pairs.cutoffs import CutoffSets, interval_of_value
from sgcjax.estimators.pairs.pairwise import Intermediates, Pairwise, shared_weight
from sgcjax.estimators.pairs.slopes import BridgeSlopes
from sgcjax.estimators.pairs.status import Status
from sgcjax.runtime import normal
from sgcjax.runtime.kernels import Effort, each, fetch, run_block, share
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.distribution import RowBlock
from sgcjax.uncertainty.sandwich import Sandwich
from sgcjax.uncertainty.statistic import KNOWN_SCORE, Point

# Some pairs' positions in the caller's list, and their contributions as pairs × rows.
PairBlock: TypeAlias = tuple[np.ndarray, np.ndarray]
# A matrix product over fewer pairs than this is limited by the speed of memory.
_PAIRS_PER_PRODUCT = 256


class Influence:
    """The `RowInfluence` of the rank estimates.

    Pairs are numbered row by row along the upper triangle. Some of what is worked out is kept for
    reuse, but the route to a result depends on sizes alone, and never on earlier calls.
    """

    def __init__(self, table: Table, pairwise: Pairwise, resources: Resources) -> None:
        self._table, self._pairwise, self._resources = table, pairwise, resources
        self._n_pairs = len(table.columns) * (len(table.columns) - 1) // 2
        self._variances: dict[str, np.ndarray] = {}
        self._covariances: dict[str, np.ndarray] = {}
        self._kept: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def __reduce__(self) -> tuple[type["Influence"], tuple[Table, Pairwise, Resources]]:
        # Everything else can be worked out again, and is many times the size of the table.
        return Influence, (self._table, self._pairwise, self._resources)

    def prepare(self, first: np.ndarray, second: np.ndarray) -> None:
        self._slopes.differentiate(self._numbers(first, second))

    def variances(self, first: np.ndarray, second: np.ndarray, variance: str) -> np.ndarray:
        """The variance of each pair's correlation, or NaN for a flagged pair."""
        numbers = self._numbers(first, second)
        known = self._variances.setdefault(variance, np.full(self._n_pairs, np.nan))
        wanted = np.unique(numbers[self._usable[numbers] & np.isnan(known[numbers])])
        for positions, block in self._computed(wanted, variance):
            sandwich = Sandwich(self._table.design, len(positions), diagonal=True)
            sandwich.add(block)
            known[wanted[positions]] = sandwich.result()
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
        self,
        first: np.ndarray,
        second: np.ndarray,
        variance: str,
        jacobian: np.ndarray | None = None,
        n_outputs: int = 0,
    ) -> Iterator[RowBlock]:
        """Each block of rows takes one pass over the pairs."""
        numbers = self._numbers(first, second)
        size = len(numbers if jacobian is None else jacobian)
        step = max(1, self._resources.memory // (4 * 8 * max(size, n_outputs, 1)))
        keep = self._can_keep(self._n_pairs * self._table.n_rows)
        pair_blocks = self._kept_blocks if keep else self._streamed_blocks
        for start in range(0, self._table.n_rows, step):
            rows = slice(start, min(start + step, self._table.n_rows))
            row_block = np.zeros((size, rows.stop - start))
            for positions, block in pair_blocks(numbers, variance, rows):
                if jacobian is None:
                    row_block[positions] = block
                else:
                    row_block += jacobian[:, positions] @ block
            yield start, row_block

    def score_contributions(self, point: Point, slopes: np.ndarray) -> np.ndarray:
        scores, table = np.asarray(point.parameters.margins.scores), self._table
        total = np.zeros((len(slopes), table.n_rows))
        for index in np.setdiff1d(point.score_columns, [KNOWN_SCORE]):
            own = (point.score_columns == index) & np.isfinite(scores)
            total += _score_contributions(table.columns[index], scores[own], slopes[:, own])
        return total if table.weights is None else total * table.weights

    def _numbers(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        low, high = np.minimum(first, second), np.maximum(first, second)
        return low * (2 * len(self._table.columns) - low - 3) // 2 + high - 1

    def _can_keep(self, n_values: int) -> bool:
        return 8 * n_values <= self._resources.memory // 8

    def _covariance(self, first: np.ndarray, second: np.ndarray, variance: str) -> np.ndarray:
        sandwich = Sandwich(self._table.design, len(first))
        for start, row_block in self.contributions(first, second, variance):
            sandwich.add(row_block, start)
        return sandwich.result()

    def _kept_blocks(self, numbers: np.ndarray, variance: str, rows: slice) -> Iterator[PairBlock]:
        """Blocks of pairs from an array of all contributions, which is filled in as needed."""
        if variance not in self._kept:
            self._kept = {
                variance: (
                    np.empty((self._n_pairs, self._table.n_rows)),
                    np.zeros(self._n_pairs, bool),
                )
            }
        kept, known = self._kept[variance]
        lacking = numbers[~known[numbers]]
        for positions, block in self._computed(lacking, variance):
            kept[lacking[positions]] = block
        known[lacking] = True
        for start in range(0, len(numbers), _PAIRS_PER_PRODUCT):
            chosen = numbers[start : start + _PAIRS_PER_PRODUCT]
            consecutive = (np.diff(chosen) == 1).all()
            block = kept[slice(chosen[0], chosen[-1] + 1) if consecutive else chosen, rows]
            yield start + np.arange(len(chosen)), block

    def _streamed_blocks(
        self, numbers: np.ndarray, variance: str, rows: slice
    ) -> Iterator[PairBlock]:
        """Blocks of pairs that are computed afresh, and joined to make the products larger."""
        width = rows.stop - rows.start
        height = int(np.clip(self._resources.memory // (8 * 8 * width), 1, _PAIRS_PER_PRODUCT))
        spare = self._intermediates.concordance.block * max(1, len(self._resources.devices))
        joined, held = np.empty((height + spare, width)), np.empty(0, int)
        for positions, block in self._computed(numbers, variance):
            joined[len(held) : len(held) + len(positions)] = block[:, rows]
            held = np.concatenate([held, positions])
            if len(held) >= height:
                yield held, joined[: len(held)]
                held = held[:0]
        yield held, joined[: len(held)]

    def _computed(self, numbers: np.ndarray, variance: str) -> Iterator[PairBlock]:
        """These pairs' contributions for all rows, one kernel call at a time."""
        if not len(numbers):
            return iter(())
        self._slopes.differentiate(numbers)
        position = np.full(self._n_pairs, -1)
        position[numbers] = np.arange(len(numbers))
        _, concordance, counted = self._intermediates
        if counted is None:
            plan = concordance.plan(self._pairs[:, numbers])
            batches = [batch._replace(pairs=numbers[batch.pairs]) for batch in plan]
        else:
            batches = [batch for batch in counted if (position[batch.pairs] >= 0).any()]
        shared, weight = self._on_devices, self._shared_weight

        def work(batch: Batch) -> PairBlock:
            items = [batch.sums()[0], *self._terms(batch.pairs, weight[batch.pairs], variance)]
            block = fetch(
                run_block(_contributions, shared, items, self._resources, effort=Effort.LOOPS)
            )
            positions = position[batch.pairs]
            # A batch can hold pairs that were not asked for, and is padded with its last pair.
            wanted = (positions >= 0) & (np.diff(batch.pairs, prepend=-1) != 0)
            block = block[:, : self._table.n_rows]
            return positions[wanted], block if wanted.all() else block[wanted]

        return each(work, batches, self._resources, "Standard errors")

    def _terms(self, numbers: np.ndarray, weight: np.ndarray, variance: str) -> list[np.ndarray]:
        """What the kernel needs to know of each of these pairs."""
        pairs = self._pairs[:, numbers]
        terms = self._slopes.cutoff_terms(numbers) * (variance == "full")
        terms[0] += 2 * np.nan_to_num(self._pairwise.tau[*pairs])[:, None]
        inverse_slope = np.nan_to_num(self._slopes.inverse_slope[numbers])
        scale = np.divide(inverse_slope, weight, out=np.zeros(len(weight)), where=weight > 0)
        return [*pairs.astype(np.int32), *terms, weight, scale]

    @cached_property
    def _pairs(self) -> np.ndarray:
        return np.array(np.triu_indices(len(self._table.columns), 1))

    @cached_property
    def _usable(self) -> np.ndarray:
        return self._pairwise.status[*self._pairs] == Status.OK

    @cached_property
    def _shared_weight(self) -> np.ndarray:
        weights = self._table.weights
        total = self._pairwise.rows if weights is None else shared_weight(self._table, weights)
        return total[*self._pairs].astype(float)

    @cached_property
    def _intermediates(self) -> Intermediates:
        return self._pairwise.intermediates or Intermediates(
            CutoffSets.of(self._table), Concordance(self._table, self._resources), None
        )

    @cached_property
    def _slopes(self) -> BridgeSlopes:
        cutoffs, tau = self._intermediates.cutoffs, self._pairwise.tau[*self._pairs]
        return BridgeSlopes(cutoffs, self._pairs, tau, self._usable, self._resources)

    @cached_property
    def _on_devices(self) -> Any:
        """The interval of the latent line that each row lies in, by column, and the weights."""
        concordance = self._intermediates.concordance
        intervals = np.full(concordance.codes.shape, -1, np.int16)
        for own, column in zip(intervals, self._table.columns, strict=False):
            own[: self._table.n_rows] = np.append(interval_of_value(column), -1)[column.codes]
        return share([intervals, concordance.weights], self._resources)


def _contributions(
    intervals: Array,
    weights: Array,
    sums: Array,
    x: Array,
    y: Array,
    x_terms: Array,
    y_terms: Array,
    weight: Array,
    scale: Array,
) -> Array:
    in_x, in_y = take(intervals, x), take(intervals, y)
    lookup: Callable[[Array, Array], Array] = jax.vmap(take)
    terms = lookup(x_terms, jnp.maximum(in_x, 0)) + lookup(y_terms, jnp.maximum(in_y, 0))
    psi = 2 * sums / (weight[:, None] - weights) - terms
    used = (in_x >= 0) & (in_y >= 0) & (scale[:, None] != 0)
    return jnp.where(used, psi * weights * scale[:, None], 0)


def _score_contributions(column: Column, scores: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Rows' unweighted contributions to `slopes @ scores`, for some normal scores of one column.

    A score is Φ⁻¹ of the share of the column below it. Rows that are tied at a score count by the
    fraction of their value's mass that lies below it, which is a half for a mid-rank.
    """
    shares, density = (
        normal.cdf(scores[:, None]),
        np.exp(-(scores[:, None] ** 2) / 2) / np.sqrt(2 * np.pi),
    )
    mass = column.counts / column.counts.sum()
    below = (shares - (np.cumsum(mass) - mass)) / np.maximum(mass, np.finfo(float).eps)
    by_value = slopes @ ((below.clip(0, 1) - shares) / density) / column.counts.sum()
    return np.pad(by_value, ((0, 0), (0, 1)))[:, column.codes]
