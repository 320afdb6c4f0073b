"""The parameters of the copula, of which every statistic is a function."""

from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from jax import Array

Values: TypeAlias = Array | np.ndarray
# For a function that takes JAX's arrays or NumPy's, and returns the same kind.
AnyArray = TypeVar("AnyArray", Array, np.ndarray)


class Parameters(NamedTuple):
    """The latent correlation matrix, the covariates' slopes and some scores, as a JAX pytree.

    A value's *score* is Φ⁻¹ of the share of its column that lies below it, after the column's
    fitted transformation if it has one. With covariates x, its latent value is score − slopes · x,
    and the correlations are those of these residuals.

    Attributes:
        covariate_slopes: columns × covariate terms, or None where there are none to use.
        scores: those of the particular values that a statistic uses, if it uses any.
    """

    correlation: Values
    covariate_slopes: Values | None = None
    scores: Values = np.empty(0)

    def select(self, columns: np.ndarray) -> "Parameters":
        """The parameters of these columns. A stack of lists of columns gives a stack of them."""
        correlation = self.correlation[..., columns[..., :, None], columns[..., None, :]]
        slopes = None if self.covariate_slopes is None else self.covariate_slopes[..., columns, :]
        return Parameters(correlation, slopes, self.scores)
