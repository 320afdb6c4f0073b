"""Rubin's rules, which combine the estimates from several imputed tables."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sgcjax.uncertainty.distribution import Distribution, Scale

_TRANSFORMS: dict[Scale, Callable[..., np.ndarray]] = {
    Scale.FISHER_Z: np.arctanh,
    Scale.RATIO: np.log,
}
_INVERSES: dict[Scale, Callable[..., np.ndarray]] = {Scale.FISHER_Z: np.tanh, Scale.RATIO: np.exp}


class Pooled(Distribution):
    """The mean estimate of m tables, with the variance within plus (1 + 1/m) times that between.

    Degrees of freedom are Barnard and Rubin's (Biometrika 1999). Correlations are averaged as
    Fisher's z and ratios as logarithms, and their variances are then mapped back.
    """

    def __init__(self, tables: Sequence[Distribution], scale: Scale) -> None:
        self._tables, self._scale = tables, scale

    @cached_property
    def value(self) -> np.ndarray:
        mean = self._transformed.mean(axis=0)
        return _INVERSES.get(self._scale, np.asarray)(mean)

    @cached_property
    def variances(self) -> np.ndarray:
        errors = self._rescaling * [table.se for table in self._tables]
        return (errors**2).mean(axis=0) + self._added_variances

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.within + self._deviations.T @ self._deviations

    @cached_property
    def within(self) -> np.ndarray:
        """The mean covariance within the tables."""
        pairs = zip(self._tables, self._rescaling, strict=True)
        total = sum(table.covariance * np.outer(factor, factor) for table, factor in pairs)
        return np.asarray(total) / self.n_tables

    @property
    def between(self) -> np.ndarray:
        """The covariance of the estimates from one table to another."""
        return self._deviations.T @ self._deviations / (1 + 1 / self.n_tables)

    @property
    def n_tables(self) -> int:
        return len(self._tables)

    @property
    def n_rows(self) -> float:
        return min(table.n_rows for table in self._tables)

    @property
    def complete_df(self) -> np.ndarray:
        """Each estimate's degrees of freedom within a table."""
        return np.min([table.df for table in self._tables], axis=0)

    @property
    def within_df(self) -> float:
        """The degrees of freedom with which each table's covariance is estimated."""
        return min(table.covariance_df for table in self._tables)

    @property
    def covariance_df(self) -> float:
        share = np.nansum(self._added_variances) / np.nansum(self.variances)
        noise = share**2 / (self.n_tables - 1) + (1 - share) ** 2 / self.within_df
        return 1 / noise if noise > 0 else np.inf

    @cached_property
    def df(self) -> np.ndarray:
        share, complete = self._share_between, self.complete_df
        with np.errstate(divide="ignore", invalid="ignore"):
            observed = (1 - 2 / (complete + 3)) * complete * (1 - share)
            return 1 / (
                share**2 / (self.n_tables - 1) + np.where(np.isinf(complete), 0, 1 / observed)
            )

    @property
    def missing_information(self) -> np.ndarray:
        share = self._share_between
        return share + (1 - share) * 2 / (self.df + 3)

    @property
    def has_errors(self) -> bool:
        return all(table.has_errors for table in self._tables)

    def select(
        self, indices: np.ndarray, factors: ArrayLike = 1.0, offsets: ArrayLike = 0.0
    ) -> "Pooled":
        selected = [table.select(indices, factors, offsets) for table in self._tables]
        return Pooled(selected, self._scale)

    @cached_property
    def _transformed(self) -> np.ndarray:
        """Tables × estimates, on the scale on which they are averaged."""
        values = np.array([table.value for table in self._tables])
        return _TRANSFORMS.get(self._scale, np.asarray)(values)

    def _slope_back(self, value: np.ndarray) -> np.ndarray:
        """How fast an estimate changes with its transformed value."""
        if self._scale is Scale.RATIO:
            return value
        return 1 - value**2 if self._scale is Scale.FISHER_Z else np.ones_like(value)

    @property
    def _rescaling(self) -> np.ndarray:
        """What carries each table's standard errors over to the pooled estimates."""
        return self._slope_back(self.value) / [self._slope_back(t.value) for t in self._tables]

    @property
    def _deviations(self) -> np.ndarray:
        """Tables × estimates, scaled so that their cross-product is the term between tables."""
        count, centred = len(self._tables), self._transformed - self._transformed.mean(axis=0)
        return centred * self._slope_back(self.value) * np.sqrt((1 + 1 / count) / (count - 1))

    @property
    def _added_variances(self) -> np.ndarray:
        return (self._deviations**2).sum(axis=0)

    @property
    def _share_between(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.variances == 0, 0, self._added_variances / self.variances)
