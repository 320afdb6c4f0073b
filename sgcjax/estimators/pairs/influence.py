"""Each row's influence on the pairwise correlations and on the columns' normal scores.

For a pair whose shared rows have the total weight W, row m contributes w_m ψ_m / W to the
correlation, where

    ψ_m = (2 (H_m − τ) − Σ_r ∂F/∂Δ_r · (1[m is below cutoff r] − Φ(Δ_r)) / φ(Δ_r)) / ∂F/∂ρ.

`variance="paper"` leaves out the sum, as if the cutoffs were known. A flagged pair contributes
nothing, so whatever depends on one has to be withheld by the caller.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core.concordance import take
from sgcjax.data.table import Table
from sgcjax.estimators.influence import PairBlock, PairInfluence, score_contributions
from sgcjax.estimators.pairs.concordance import Batch, Concordance
from sgcjax.estimators.pairs.cutoffs import CutoffSets, interval_of_value
from sgcjax.estimators.pairs.pairwise import Intermediates, Pairwise, shared_weight
from sgcjax.estimators.pairs.slopes import BridgeSlopes
from sgcjax.runtime.kernels import Effort, each, fetch, run_block, share
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.statistic import Point


class Influence(PairInfluence):
    """The `RowInfluence` of the estimates from Kendall's tau."""

    def __reduce__(self) -> tuple[type["Influence"], tuple[Table, Pairwise, Resources]]:
        # Everything else can be worked out again, and is many times the size of the table.
        return Influence, (self._table, self._pairwise, self._resources)

    def prepare(self, first: np.ndarray, second: np.ndarray) -> None:
        self._slopes.differentiate(self._numbers(first, second))

    def _margin_contributions(
        self, point: Point, index: int, by_score: np.ndarray, by_slope: np.ndarray
    ) -> np.ndarray:
        column, weights = self._table.columns[index], self._table.weights
        return score_contributions(column, point.scores_of(index), by_score, weights)

    def _spare_pairs(self) -> int:
        return self._intermediates.concordance.block * max(1, len(self._resources.devices))

    def _computed(self, numbers: np.ndarray, variance: str) -> Iterator[PairBlock]:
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
