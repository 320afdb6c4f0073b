"""The statistic behind an effect: the outcome's distribution in each of two scenarios.

The statistic's normal scores are the limits of each other column in each scenario (scenarios ×
columns × 2), followed by some of the outcome's own in each scenario: its cutoffs if it is discrete,
and otherwise the scores of the values at which its quantiles were estimated.
"""

from dataclasses import replace
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from sgcjax.analyses.regression.scenarios import Scenarios
from sgcjax.core.conditional import last_given_rest
from sgcjax.core.normal import FAR
from sgcjax.core.parameters import Parameters
from sgcjax.estimators.fit import Block, Fit
from sgcjax.estimators.margins import Margin, latent_limits
from sgcjax.runtime.kernels import Effort, run
from sgcjax.uncertainty.distribution import Distribution
from sgcjax.uncertainty.statistic import KNOWN_SCORE, Derivative, Statistic

_DRAWS = 4096


def conditional_outcome(
    fit: Fit, block: Block, scenarios: Scenarios, shares: np.ndarray
) -> tuple[Distribution, float]:
    """The outcome in the first scenario and then the second, and the draws that count in both.

    A discrete outcome is described by its probability below each cutoff, and any other by the
    normal scores of its quantiles at `shares`.
    """
    *others, outcome = (fit.table.columns[index] for index in block.columns)
    limits = np.stack(latent_limits([Margin.of(each) for each in others], scenarios.steps), axis=-1)
    limit_columns = np.broadcast_to(np.array(block.columns[:-1])[:, None], limits.shape)
    # A continuous column's median is at latent 0, wherever a sample happens to put it.
    known = scenarios.medians & (limits[..., 0] == limits[..., 1])
    limit_columns = np.where(known[..., None], KNOWN_SCORE, limit_columns)

    point = fit.point(block.columns, block.matrix)
    mean, scale = (np.asarray(each)[:-1, None] for each in point.parameters.margins[:2])
    # The simulation is most precise when it starts with the least probable interval.
    order = np.argsort(
        np.diff(scipy.special.ndtr((limits - mean) / scale))[..., 0], axis=1, kind="stable"
    )
    own = np.tile(Margin.of(outcome).edges if outcome.discrete else np.zeros(len(shares)), (2, 1))
    score_columns = np.append(limit_columns, np.full(own.size, block.columns[-1]))
    point = point.with_scores(np.append(limits, own), score_columns)
    fixed = order, _uniforms(len(others)), shares
    value, draws = run(
        _in_each_scenario,
        point.parameters,
        *fixed,
        own,
        discrete=outcome.discrete,
        effort=Effort.USUAL,
    )

    own = own if outcome.discrete else value
    point = replace(point.with_scores(np.append(limits, own), score_columns), value=value.ravel())
    statistic = Statistic(
        _statistic, (*fixed, own), (("discrete", outcome.discrete),), Derivative.REVERSE
    )
    unsound = block.projected or fit.any_flagged(block.columns)
    return fit.uncertainty.propagate(statistic, point, withhold=unsound), draws.min()


def _statistic(parameters: Parameters, *arguments: Array, discrete: bool) -> Array:
    return _in_each_scenario(parameters, *arguments, discrete=discrete)[0]


def _in_each_scenario(
    parameters: Parameters,
    order: Array,
    uniforms: Array,
    shares: Array,
    estimated_own: Array,
    *,
    discrete: bool,
) -> tuple[Array, Array]:
    """The statistic as scenarios × values, and the effective number of draws in each scenario."""
    matrix, (mean, scale, scores) = jax.tree.map(jnp.asarray, parameters)
    limits, own = jnp.split(scores, [len(scores) - estimated_own.size])

    def in_one(scenario: tuple[Array, ...]) -> tuple[Array, Array]:
        order, limits, own, estimated_own = scenario
        lower, upper = jnp.clip((limits - mean[:-1, None]) / scale[:-1, None], -FAR, FAR)[order].T
        columns = jnp.append(order, len(order))
        mixture = last_given_rest(matrix[columns][:, columns], lower, upper, uniforms)
        draws = 1 / jnp.sum(mixture.weights**2)
        if discrete:
            return mixture.cdf((own - mean[-1]) / scale[-1]), draws
        # If the outcome's values have higher scores than was estimated, a given score belongs to
        # a lower value. The result is put back on the scale of the estimated scores.
        quantiles = mean[-1] + scale[-1] * jax.vmap(mixture.quantile)(shares)
        return quantiles - (own - estimated_own), draws

    return jax.lax.map(in_one, (order, limits.reshape(2, -1, 2), own.reshape(2, -1), estimated_own))


@lru_cache(maxsize=4)
def _uniforms(size: int) -> np.ndarray:
    from scipy.stats import qmc

    # Sobol points are multiples of 2⁻³⁰, and adding half of that keeps them off 0.
    return qmc.Sobol(size, seed=0).random(_DRAWS).T + 2.0**-31
