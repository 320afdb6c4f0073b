"""The parameters of the copula, of which every statistic is a function."""

from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from jax import Array

Values: TypeAlias = Array | np.ndarray
# For a function that takes JAX's arrays or NumPy's, and returns the same kind.
AnyArray = TypeVar("AnyArray", Array, np.ndarray)


class Margins(NamedTuple):
    """How the columns' normal scores relate to their latent variables.

    A value's normal score is Φ⁻¹ of the share of its column's observed rows that lie below it.
    With covariates or censoring it is that number after the column's fitted transformation. Its
    latent value is (score − mean) / scale.

    Attributes:
        mean, scale: one entry for each column. They are 0 and 1, unless the estimator allows for
            the observed rows of a column being unlike the rest.
        scores: the normal scores of the particular values that a statistic uses, if it uses any.
    """

    mean: Values
    scale: Values
    scores: Values


class Parameters(NamedTuple):
    """The latent correlation matrix, the margins and the covariates' slopes, as a JAX pytree.

    With covariates x, a column's latent value is (score − mean − slopes · x) / scale, and the
    correlations are those of these residuals.

    Attributes:
        covariate_slopes: columns × covariate terms, or None where there are none to use.
    """

    correlation: Values
    margins: Margins
    covariate_slopes: Values | None = None

    @classmethod
    def with_observed_margins(
        cls, correlation: np.ndarray, slopes: np.ndarray | None = None
    ) -> "Parameters":
        """Parameters in which each column's normal score is its latent variable."""
        size = len(correlation)
        return cls(correlation, Margins(np.zeros(size), np.ones(size), np.empty(0)), slopes)

    def select(self, columns: np.ndarray) -> "Parameters":
        """The parameters of these columns. A stack of lists of columns gives a stack of them."""
        mean, scale, scores = self.margins
        correlation = self.correlation[..., columns[..., :, None], columns[..., None, :]]
        slopes = None if self.covariate_slopes is None else self.covariate_slopes[..., columns, :]
        return Parameters(
            correlation, Margins(mean[..., columns], scale[..., columns], scores), slopes
        )
