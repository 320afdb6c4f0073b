"""Each row's influence on the pairwise correlations and on the columns' normal scores.

For a pair whose shared rows have the total weight W, row m contributes w_m ψ_m / W to the
correlation, where

    ψ_m = (2 (H_m − τ) − Σ_r ∂F/∂Δ_r · (row m's influence on cutoff Δ_r)) / ∂F/∂ρ.

`variance="paper"` leaves out the sum, as if the cutoffs were known. A flagged pair contributes
nothing, so whatever depends on one has to be withheld by the caller.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax.core.concordance import take
from sgcjax.core.parameters import Values
from sgcjax.data.table import Table
from sgcjax.estimators.cutoff_influence import score_contributions
from sgcjax.estimators.influence import Finish, PairBatch, PairInfluence
from sgcjax.estimators.pairs.concordance import Batch, Concordance
from sgcjax.estimators.pairs.cutoffs import CutoffSets, continuous_codes
from sgcjax.estimators.pairs.inversion import Roots
from sgcjax.estimators.pairs.pairwise import Intermediates, Pairwise, shared_weight
from sgcjax.estimators.pairs.slopes import BridgeSlopes
from sgcjax.estimators.pairs.status import Status
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.statistic import Point


class _Columns(NamedTuple):
    """One of the two columns of each of some pairs.

    Attributes:
        column: its position in the table.
        low, high: its `continuous_codes`, or −1 if it has no continuous part.
        terms: for each interval of its latent line, what is taken off a row that lies there.
    """

    column: Values
    low: Values
    high: Values
    terms: Values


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
        return score_contributions(
            column, point.scores_of(index), by_score, weights, self._resources
        )

    def _batches(self, numbers: np.ndarray) -> Sequence[PairBatch]:
        concordance = self._intermediates.concordance
        if not concordance.keeps_sums(self._n_pairs):
            plan = concordance.plan(self._pairs[:, numbers])
            return [batch._replace(pairs=numbers[batch.pairs]) for batch in plan]
        is_wanted = np.zeros(self._n_pairs, bool)
        is_wanted[numbers] = True
        return [batch for batch in self._all_batches if is_wanted[batch.pairs].any()]

    def _finish(self, numbers: np.ndarray, variance: str) -> Finish:
        pairs, weight = self._pairs[:, numbers], self._shared_weight[numbers]
        terms = self._slopes.cutoff_terms(numbers) * (variance == "full")
        terms[0] += 2 * np.nan_to_num(self._pairwise.tau[*pairs])[:, None]
        inverse_slope = np.nan_to_num(self._slopes.inverse_slope[numbers])
        scale = np.divide(inverse_slope, weight, out=np.zeros(len(weight)), where=weight > 0)
        terms *= scale[:, None]
        low, high = self._continuous_codes
        columns = [
            _Columns(own.astype(np.int32), low[own, None], high[own, None], own_terms)
            for own, own_terms in zip(pairs, terms, strict=True)
        ]
        shared = self._intermediates.concordance.on_devices
        return Finish(_from_sums, shared, [*columns, weight, scale])

    @cached_property
    def _all_batches(self) -> list[Batch]:
        """The fit's own batches, or for a model that was saved, the same ones counted afresh."""
        _, concordance, counted = self._intermediates
        return counted or concordance.plan(self._pairs)

    @cached_property
    def _shared_weight(self) -> np.ndarray:
        weights = self._table.weights
        total = self._pairwise.rows if weights is None else shared_weight(self._table, weights)
        return total[*self._pairs].astype(float)

    @cached_property
    def _intermediates(self) -> Intermediates:
        if self._pairwise.intermediates is not None:
            return self._pairwise.intermediates
        cutoffs = CutoffSets.of(self._table)
        roots = Roots(cutoffs, cutoffs.of_pairs(self._pairs), self._resources)
        # A saved model has lost its roots. Solving them all at once, as the fit did, also repeats
        # the fit's rounding.
        tau, status = self._pairwise.tau[*self._pairs], self._pairwise.status[*self._pairs]
        roots.solve_weak(np.where(self._usable | (status == Status.BOUNDARY), tau, np.nan))
        roots.solve_rest(np.where(self._usable, tau, np.nan))
        return Intermediates(roots, Concordance(self._table, self._resources), None)

    @cached_property
    def _slopes(self) -> BridgeSlopes:
        return BridgeSlopes(self._intermediates.roots, self._usable, self._resources)

    @cached_property
    def _continuous_codes(self) -> np.ndarray:
        ends = [(-1, -1) if own.discrete else continuous_codes(own) for own in self._table.columns]
        return np.array(ends, np.int32).T


def _from_sums(
    sums: Array,
    first_row: Array,
    codes: Array,
    weights: Array,
    x: _Columns,
    y: _Columns,
    weight: Array,
    scale: Array,
) -> Array:
    """Some rows' contributions to some pairs, from their concordance sums."""
    codes, weights = (
        lax.dynamic_slice_in_dim(whole, first_row, sums.shape[1], -1) for whole in (codes, weights)
    )

    def look_up(columns: _Columns) -> tuple[Array, Array]:
        """Each row's term, and whether the row has the column."""
        own = take(codes, jnp.asarray(columns.column))
        by_range = (own >= columns.low).astype(own.dtype) + (own >= columns.high)
        intervals = jnp.where(columns.low < 0, jnp.maximum(own, 0), by_range)
        return jax.vmap(take)(jnp.asarray(columns.terms), intervals), own >= 0

    (x_terms, has_x), (y_terms, has_y) = look_up(x), look_up(y)
    terms, used = x_terms + y_terms, has_x & has_y
    if jnp.issubdtype(weights.dtype, jnp.integer):
        # Every shared row has weight 1, which spares a division for each.
        return jnp.where(used, sums * (2 * scale / jnp.maximum(weight - 1, 1))[:, None] - terms, 0)
    means = sums / (weight[:, None] - weights)
    used &= scale[:, None] != 0
    return jnp.where(used, (2 * scale[:, None] * means - terms) * weights, 0)
