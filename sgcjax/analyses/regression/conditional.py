"""The statistic behind an effect: the outcome's distribution in each of two scenarios.

The statistic's scores begin with the lower and upper limits that the scenarios put on the other
columns. An average has one more for each row's weight. They end with some of the outcome's own in
each scenario: the thresholds of its probabilities, or the scores of its estimated quantiles.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from sgcjax.analyses.regression.scenarios import Scenarios
from sgcjax.core.conditional import Mixture, last_given_rest
from sgcjax.core.normal import FAR
from sgcjax.core.parameters import Parameters, Values
from sgcjax.estimators.fit import Block, Fit
from sgcjax.runtime.kernels import Effort, run
from sgcjax.uncertainty.distribution import Distribution
from sgcjax.uncertainty.statistic import KNOWN_SCORE, ROW_WEIGHT, Derivative, Statistic

_DRAWS = 4096
# An average has at least the first number of draws for each row, and the second in all.
_LEAST_DRAWS, _AVERAGED_DRAWS = 32, 2**14
_DRAWS_AT_ONCE = 2**13


class _Rows(NamedTuple):
    """The scenarios, as the kernel takes them. The first three have an axis for the scenario.

    Attributes:
        order: the order in which the columns are drawn.
        positions: rows × columns, with the position of each cell's limits among the scores.
        uniforms, shifts: a row's draws use the first, moved by its own row of the second.
    """

    order: Values
    positions: Values
    design: Values | None
    weights: Values | None
    uniforms: Values
    shifts: Values


def conditional_outcome(
    fit: Fit, block: Block, scenarios: Scenarios, thresholds: np.ndarray | None, shares: np.ndarray
) -> tuple[Distribution, float]:
    """The outcome in the first scenario and then the second, and a row's effective draws.

    It is described by its probability below each of the scores `thresholds`, or if there are none
    by the scores of its quantiles at `shares`.
    """
    point = fit.point(block.columns, block.matrix, slopes=True)
    scores, score_columns, rows = _scores_and_rows(fit, scenarios)
    discrete = thresholds is not None
    own = np.tile(np.zeros(len(shares)) if thresholds is None else thresholds, (2, 1))
    score_columns = np.append(score_columns, np.full(own.size, block.columns[-1]))
    point = point.with_scores(np.append(scores, own), score_columns)
    value, draws = run(
        _in_each_scenario,
        point.parameters,
        rows,
        shares,
        own,
        discrete=discrete,
        effort=Effort.USUAL,
    )

    own = own if discrete else value
    point = replace(point.with_scores(np.append(scores, own), score_columns), value=value.ravel())
    statistic = Statistic(
        _statistic,
        (rows, shares, own),
        (("discrete", discrete),),
        Derivative.REVERSE,
        n_predictors=len(block.columns) - 1,
    )
    unsound = block.projected or fit.any_flagged(block.columns)
    return fit.uncertainty.propagate(statistic, point, withhold=unsound), draws.min()


def _scores_and_rows(fit: Fit, scenarios: Scenarios) -> tuple[np.ndarray, np.ndarray, _Rows]:
    """The scores that come before the outcome's own, the column of each, and the rows."""
    _, n_rows, size = scenarios.steps.shape
    limits, columns = np.empty((0, 2)), np.empty(0, int)
    positions = np.empty(scenarios.steps.shape, int)
    for position, index in enumerate(scenarios.columns[:-1]):
        steps, which = np.unique(scenarios.steps[:, :, position], return_inverse=True)
        own = np.column_stack(fit.margin(index).limits(steps))
        # Untransformed, a continuous column's median is at 0, wherever a sample puts it.
        known = (
            scenarios.medians[position] and own[0, 0] == own[0, 1] and fit.transformations is None
        )
        positions[:, :, position] = len(limits) + which.reshape(2, n_rows)
        limits = np.vstack([limits, own])
        columns = np.append(columns, np.full(own.size, KNOWN_SCORE if known else index))

    # The simulation is most precise when it starts with the least probable interval.
    masses = np.diff(scipy.special.ndtr(limits[positions]))[..., 0]
    order = np.argsort(masses.mean(axis=1), axis=1, kind="stable")
    if scenarios.weights is None:
        rows = _Rows(
            order, positions, scenarios.design, None, _uniforms(size, _DRAWS), np.zeros((1, size))
        )
        return limits.ravel(), columns, rows
    draws = max(_LEAST_DRAWS, 1 << (_AVERAGED_DRAWS // n_rows).bit_length())
    shifts = np.random.default_rng(0).random((n_rows, size))
    rows = _Rows(
        order, positions, scenarios.design, scenarios.weights, _uniforms(size, draws), shifts
    )
    return (
        np.append(limits, np.zeros(n_rows)),
        np.append(columns, np.full(n_rows, ROW_WEIGHT)),
        rows,
    )


def _statistic(
    parameters: Parameters, rows: _Rows, shares: Array, own: Array, *, discrete: bool
) -> Array:
    return _in_each_scenario(parameters, rows, shares, own, discrete=discrete)[0]


def _in_each_scenario(
    parameters: Parameters, rows: _Rows, shares: Array, estimated_own: Array, *, discrete: bool
) -> tuple[Array, Array]:
    """The statistic as scenarios × values, and a row's effective draws in each scenario."""
    matrix, slopes, scores = jax.tree.map(jnp.asarray, parameters)
    limits, own = jnp.split(scores, [len(scores) - estimated_own.size])
    weights = jnp.ones(1)
    if rows.weights is not None:
        limits, log_factors = jnp.split(limits, [len(limits) - len(rows.weights)])
        weights = jnp.exp(log_factors) * rows.weights
    weights, limits = weights / weights.sum(), limits.reshape(-1, 2)

    def in_one(scenario: tuple[Array, ...]) -> tuple[Array, Array]:
        order, positions, design, own, estimated_own = scenario
        offsets = jnp.zeros((len(positions), len(matrix))) if slopes is None else design @ slopes.T
        columns = jnp.append(order, len(order))
        boxes = jnp.clip(limits[positions] - offsets[:, :-1, None], -FAR, FAR)[:, order]

        @jax.checkpoint
        def of_row(row: tuple[Array, Array]) -> Mixture:
            box, shift = row
            uniforms = (rows.uniforms + shift[:, None]) % 1
            return last_given_rest(matrix[columns][:, columns], box[:, 0], box[:, 1], uniforms)

        at_once = min(len(boxes), max(1, _DRAWS_AT_ONCE // rows.uniforms.shape[1]))
        each = jax.lax.map(of_row, (boxes, rows.shifts), batch_size=at_once)
        draws = weights @ (1 / jnp.sum(each.weights**2, axis=1))
        means, shared = each.means + offsets[:, -1:], each.weights * weights[:, None]
        mixture = Mixture(means.ravel(), each.deviation[0], shared.ravel())
        if discrete:
            return mixture.cdf(own), draws
        # If the outcome's values have higher scores than was estimated, a given score belongs to
        # a lower value. The result is put back on the scale of the estimated scores.
        return jax.vmap(mixture.quantile)(shares) - (own - estimated_own), draws

    return jax.lax.map(
        in_one, (rows.order, rows.positions, rows.design, own.reshape(2, -1), estimated_own)
    )


@lru_cache(maxsize=4)
def _uniforms(size: int, draws: int) -> np.ndarray:
    from scipy.stats import qmc

    # Sobol points are multiples of 2⁻³⁰, and adding half of that keeps them off 0.
    return qmc.Sobol(size, seed=0).random(draws).T + 2.0**-31 if size else np.empty((0, 1))
