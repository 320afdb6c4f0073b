"""What the model implies for tables of bands, where covariates make each row's chances differ."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sgcjax.data.column import MISSING
from sgcjax.estimators.fit import Fit

# Every row is drawn at least the first number of times, and the table has about the second in all.
_LEAST_COPIES, _ROWS = 5, 200_000


class Simulation(NamedTuple):
    """Copies of the table, drawn from the model with the rows' own covariates and gaps.

    Attributes:
        codes: for each column, copies × rows.
        correlation: that of the latent variables, with what the covariates add to them.
    """

    codes: Sequence[np.ndarray]
    correlation: np.ndarray

    @classmethod
    def of(cls, fit: Fit, columns: Sequence[int], ends: Sequence[np.ndarray]) -> Self | None:
        """Bands that end at these codes of each column, or None if there are no covariates."""
        table, covariates = fit.table, fit.table.covariates
        if covariates is None:
            return None
        copula, rng = fit.copula(columns), np.random.default_rng(0)
        slopes, root = np.asarray(copula.slopes), np.linalg.cholesky(copula.correlation)
        offsets = slopes @ covariates.own_design().T
        codes = np.empty(
            (len(columns), max(_LEAST_COPIES, _ROWS // table.n_rows), table.n_rows), np.int8
        )
        for copy in range(codes.shape[1]):
            latent = offsets + root @ rng.standard_normal(offsets.shape)
            for own, margin, last, values in zip(codes, copula.margins, ends, latent, strict=True):
                own[copy] = np.searchsorted(margin.edges[last], values)
        for own, index in zip(codes, columns, strict=True):
            own[:, table.columns[index].codes == MISSING] = MISSING
        covariance = copula.correlation + slopes @ covariates.covariance @ slopes.T
        scale = np.diag(covariance) ** -0.5
        return cls(list(codes), covariance * np.outer(scale, scale))
