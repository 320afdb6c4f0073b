"""The parameters of the copula, of which every statistic is a function."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jax import Array

Values: TypeAlias = Array | np.ndarray


class Margins(NamedTuple):
    """How the columns' normal scores relate to their latent variables.

    A value's normal score is Φ⁻¹ of the share of its column's observed rows that lie below it.
    Its latent value is (score − mean) / scale.

    Attributes:
        mean, scale: one entry for each column. They are 0 and 1, unless the estimator allows for
            the observed rows of a column being unlike the rest.
        scores: the normal scores of the particular values that a statistic uses, if it uses any.
    """

    mean: Values
    scale: Values
    scores: Values


class Parameters(NamedTuple):
    """The latent correlation matrix and the margins, as a JAX pytree."""

    correlation: Values
    margins: Margins

    @classmethod
    def with_observed_margins(cls, correlation: np.ndarray) -> "Parameters":
        """Parameters in which each column's normal score is its latent variable."""
        size = len(correlation)
        return cls(correlation, Margins(np.zeros(size), np.ones(size), np.empty(0)))

    def select(self, columns: np.ndarray) -> "Parameters":
        """The parameters of these columns. A stack of lists of columns gives a stack of them."""
        mean, scale, scores = self.margins
        correlation = self.correlation[..., columns[..., :, None], columns[..., None, :]]
        return Parameters(correlation, Margins(mean[..., columns], scale[..., columns], scores))
