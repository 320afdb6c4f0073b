"""Each row's influence on the estimates of both stages, from their stacked estimating equations.

A row moves a column's parameters by its score times the inverse Hessian. It moves a correlation by
its own score for that pair, and through the parameters of the pair's two columns.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core.pair_likelihood import penalty, scores
from sgcjax.core.probit import Cells, Probit, linear_terms
from sgcjax.data.table import Table
from sgcjax.estimators.adjusted.columns import ColumnFits, FirstStage
from sgcjax.estimators.adjusted.pairs import of_column, plan
from sgcjax.estimators.influence import Finish, PairBatch, PairInfluence
from sgcjax.estimators.margin_influence import between_knots, by_parameter
from sgcjax.estimators.pairs.pairwise import Pairwise
from sgcjax.runtime.kernels import Effort, run, run_block, share
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.statistic import Point


class _Batch(NamedTuple):
    pairs: np.ndarray
    by_row: Callable[[], Array]


class AdjustedInfluence(PairInfluence):
    """The `RowInfluence` of the pairwise likelihood estimates.

    Args:
        stage: the first stage, if it is still at hand. Otherwise it is rebuilt from `fits`.
    """

    def __init__(
        self,
        table: Table,
        pairwise: Pairwise,
        resources: Resources,
        fits: ColumnFits,
        stage: FirstStage | None = None,
    ) -> None:
        super().__init__(table, pairwise, resources)
        self._fits, self._known_stage = fits, stage
        self._kept: dict[bytes, Array] = {}

    def __reduce__(self) -> tuple[Callable[..., PairInfluence], tuple[object, ...]]:
        return AdjustedInfluence, (self._table, self._pairwise, self._resources, self._fits)

    def prepare(self, first: np.ndarray, second: np.ndarray) -> None:
        """These pairs have no bridges to differentiate, so there is nothing to prepare."""

    def _margin_contributions(
        self, point: Point, index: int, by_score: np.ndarray, by_slope: np.ndarray
    ) -> np.ndarray:
        stage, given = self._stage, (self._fits.transformations[index], point.scores_of(index))
        slopes = by_parameter(*given, by_score, by_slope, stage.standardising)
        own = jax.tree.map(lambda whole: whole[index], (stage.cells, stage.probits))
        with self._resources.on_main_device():
            influences = run(_column_influences, *own, stage.design, effort=Effort.USUAL)
        total = slopes @ influences[: slopes.shape[1], : self._table.n_rows]
        return np.asarray(
            total + between_knots(self._table, index, *given, by_score, self._resources)
        )

    def _batches(self, numbers: np.ndarray) -> Sequence[PairBatch]:
        tasks = plan(self._stage, self._pairs, numbers, self._resources)
        compute = partial(self._by_row, self._on_devices)
        return [_Batch(chosen, partial(compute, cases, chosen)) for cases, chosen in tasks]

    def _finish(self, numbers: np.ndarray, variance: str) -> Finish:
        return Finish(_unless_flagged, (), [self._usable[numbers]])

    def _by_row(self, shared: Sequence[Any], cases: tuple[int, ...], chosen: np.ndarray) -> Array:
        """These pairs' contributions, which are kept for as long as the budget has room."""
        if (key := chosen.tobytes()) in self._kept:
            return self._kept[key]
        pairs = self._pairs[:, chosen]
        items = pairs.T, np.nan_to_num(self._pairwise.correlation[*pairs])
        found = run_block(
            _pair_influences, shared, items, self._resources, effort=Effort.USUAL, cases=cases
        )
        if self._can_keep((len(self._kept) + 1) * found.size):
            self._kept[key] = found
        return found

    @cached_property
    def _stage(self) -> FirstStage:
        return self._known_stage or FirstStage.of(self._table, self._resources, self._fits)

    @cached_property
    def _on_devices(self) -> Any:
        return share(self._stage[:3], self._resources)


def _unless_flagged(contributions: Array, first_row: Array, usable: Array) -> Array:
    return jnp.where(usable[:, None], contributions, 0)


def _column_influences(cells: Cells, probit: Probit, design: Array) -> Array:
    """Parameters × rows."""
    basis = jax.jacfwd(linear_terms)(probit.parameters, cells, design)
    return probit.inverse_hessian @ jnp.sum(basis * probit.gradients[..., None], axis=0).T


def _pair_influences(
    cells: Cells,
    probits: Probit,
    design: Array,
    pairs: Array,
    rhos: Array,
    *,
    cases: tuple[int, ...],
) -> Array:
    """Pairs × rows."""

    def through_column(cells: Cells, probit: Probit, by_limit: Array) -> Array:
        """Each row's effect on the pair's total score, through one column's parameters."""
        terms = partial(linear_terms, cells=cells, design=design)
        # The terms are linear, and their matrix is too large to form for every pair.
        (by_parameter,) = jax.linear_transpose(terms, probit.parameters)(
            jnp.pad(by_limit, ((0, 1), (0, 0)))
        )
        return jnp.sum(terms(probit.inverse_hessian @ by_parameter) * probit.gradients, axis=0)

    def one(task: tuple[Array, Array]) -> Array:
        pair, rho = task
        (cells_a, probit_a), (cells_b, probit_b) = (of_column((cells, probits), at) for at in pair)
        weights = jnp.minimum(cells_a.weights, cells_b.weights)
        is_point = jnp.stack([cells_a.is_point, cells_b.is_point])

        def row_scores(rho: Array, first: Array, second: Array) -> Array:
            # A row's score depends on its own limits alone, so moving them all at once will do.
            limits = jnp.stack(
                [probit_a.limits + first[:, None], probit_b.limits + second[:, None]]
            )
            return weights * scores(rho, limits, is_point, cases)

        def with_value(change: Array) -> tuple[Array, Array]:
            return (row_scores(rho + change[0], change[1:3], change[3:]),) * 2

        slopes, own = jax.jacfwd(with_value, has_aux=True)(jnp.zeros(5))
        slopes = jax.lax.optimization_barrier(slopes.T)
        own += through_column(cells_a, probit_a, slopes[1:3]) + through_column(
            cells_b, probit_b, slopes[3:]
        )
        return -own / (slopes[0].sum() + jax.hessian(penalty)(rho))

    return jax.lax.map(one, (pairs, rhos))
