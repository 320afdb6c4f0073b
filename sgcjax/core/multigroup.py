"""The correlations and cutoffs that a factor model implies in each of several groups.

This is the model of Wu and Estabrook (2016), in its delta parameterization. In each group, an
item's latent response has a mean and a standard deviation, and so has each factor. The data show
only the items' correlations and their standardized cutoffs, (threshold − mean) / deviation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sgcjax.core.least_squares import Prediction
from sgcjax.core.parameters import Values
from sgcjax.core.structural import Structure


class GroupParameters(NamedTuple):
    """Arrays with a row for each group.

    Attributes:
        entries: the structure's. Loadings are in the first group's units, and covariances are
            standardized within the group.
        intercepts: each item's mean, less what its factors' means explain.
        log_deviations: of the items and then the factors.
    """

    entries: Values
    thresholds: Values
    intercepts: Values
    log_deviations: Values
    factor_means: Values


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Multigroup:
    """A first-order factor model in which some parameters are shared between groups.

    Its estimates are the factors' means in every group but the first, then their deviations.

    Attributes:
        places: where each value is among the parameters. One past their end stands for 0.
        owners: the item to which each threshold belongs.
    """

    structure: Structure
    places: GroupParameters
    owners: Values

    def values(self, parameters: Array) -> GroupParameters:
        padded = jnp.append(parameters, 0)
        return GroupParameters(*(padded[place] for place in self.places))

    def __call__(self, parameters: Array) -> Prediction:
        values = self.values(parameters)
        factor_deviations = jnp.exp(values.log_deviations[1:, self.structure.n_columns :])
        estimates = jnp.concatenate([values.factor_means[1:].ravel(), factor_deviations.ravel()])
        return Prediction(jax.vmap(self._moments)(values).ravel(), jnp.empty(0), estimates)

    def _moments(self, group: GroupParameters) -> Array:
        structure, size = self.structure, self.structure.n_columns
        items, factors = structure.targets, structure.sources
        deviations = jnp.exp(group.log_deviations)
        units = jnp.where(structure.is_path, deviations[factors] / deviations[items], 1)
        factor_means = jnp.concatenate([jnp.zeros(size), group.factor_means])
        explained = group.entries * structure.is_path * factor_means[factors]
        means = group.intercepts + jnp.zeros_like(deviations).at[items].add(explained)[:size]
        cutoffs = (group.thresholds - means[self.owners]) / deviations[self.owners]
        return jnp.concatenate([structure.at(group.entries * units).moments, cutoffs])
