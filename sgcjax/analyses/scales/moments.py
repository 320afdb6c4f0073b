"""The estimated moments to which a model is fitted, with their weights and their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax._errors import InputError
from sgcjax.core.parameters import Parameters
from sgcjax.data.table import Table
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.precision import pair_variances
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.uncertainty.distribution import Distribution
from sgcjax.uncertainty.sandwich import Sandwich
from sgcjax.uncertainty.statistic import Point, Statistic

# `pair_variances` has a floor that ordinary pairs can reach by chance, whereas lavaan's weights
# have none. To stay close to those, only this share of the floor is applied here.
_SHARE_OF_FLOOR = 1 / 3


def pair_weights(fit: Fit, columns: list[int]) -> np.ndarray:
    """One over the variance of each pair's estimate; 0 for a pair with no estimate."""
    pairs = np.triu_indices(len(columns), 1)
    variances, (first, second) = pair_variances(fit, columns)[pairs], np.take(columns, pairs)
    if (influence := fit.tested.influence) is None:
        return 1 / variances
    own = np.fmax(influence.variances(first, second, "full"), _SHARE_OF_FLOOR * variances)
    return 1 / np.where(fit.tested.flagged[first, second], variances, own)


def pairs_and_slopes(parameters: Parameters, terms: Array, scales: Array) -> Array:
    """The correlations, then each column's slopes on these terms, per `scales` of each."""
    matrix = jnp.asarray(parameters.correlation)
    pairs = matrix[np.triu_indices(len(matrix), 1)]
    if parameters.covariate_slopes is None:
        return pairs
    slopes = jnp.asarray(parameters.covariate_slopes)[:, terms] * scales[None]
    return jnp.append(pairs, slopes)


def slope_weights(fit: Fit, point: Point, terms: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """One over the variance of each of those slopes; 0 for an undetermined one."""
    known = ~np.array([fit.undetermined([index])[terms] for index in point.columns])
    # A level in one cluster has a variance of 0, in a bootstrap replicate as well.
    known &= fit.table.level_clusters[terms] >= 2
    if (influence := fit.tested.influence) is None:
        return np.ravel(known * np.diag(fit.shared_rows)[point.columns, None])
    chosen = np.eye(point.n_margin_inputs).reshape(len(known), -1, point.n_margin_inputs)[:, terms]
    sandwich = Sandwich(fit.table.design, known.size, diagonal=True)
    jacobian = (chosen * scales[:, None]).reshape(known.size, -1)
    sandwich.add(influence.margin_contributions(point, jacobian))
    return np.divide(1, sandwich.result(), out=np.zeros(known.size), where=known.ravel())


def check_any_weight(weights: np.ndarray) -> None:
    if not weights.any():
        raise InputError("No two of these columns have an estimated correlation. See diagnostics.")


def mean_rows(fit: Fit, columns: list[int]) -> float:
    """The mean number of rows that two of the columns share, over the pairs that share any."""
    rows = fit.shared_rows[*np.take(columns, np.triu_indices(len(columns), 1))]
    return max(2.0, rows.sum() / max(1, np.count_nonzero(rows)))


def without_design(table: Table) -> Table:
    """The table as if its rows were a simple random sample."""
    columns = tuple(column.with_codes(column.codes, None) for column in table.columns)
    return replace(table, columns=columns, design=None)


def design_effect(fit: Fit, columns: list[int]) -> float:
    """The mean factor by which a survey's design multiplies the variances of the correlations."""
    if fit.table.design is None:
        return 1.0
    pairs = np.triu_indices(len(columns), 1)
    simple = RankStatistics(without_design(fit.table.select(columns)), fit.resources)
    first, second = np.take(columns, pairs)
    actual = fit.ranks.influence.variances(first, second, "full")
    plain = simple.influence.variances(*pairs, "full")
    known = (actual > 0) & (plain > 0)
    return float(np.mean(actual[known] / plain[known])) if known.any() else 1.0


@dataclass(frozen=True, eq=False)
class Moments:
    """Correlations, and perhaps cutoffs or slopes, of one or more groups of rows.

    Attributes:
        tables: their distribution in the one table, or in each of several imputed ones.
        groups: the fit of each group, in the first table.
        is_pair: which of them are correlations.
        in_baseline: those that the baseline model sets to 0. It leaves the others free.
    """

    tables: tuple[Distribution, ...]
    value: np.ndarray
    weights: np.ndarray
    groups: tuple[Fit, ...]
    columns: list[int]
    is_pair: np.ndarray
    in_baseline: np.ndarray

    @classmethod
    def of_pairs(cls, fit: Fit, columns: list[int], weights: np.ndarray) -> Self:
        pairs = np.triu_indices(len(columns), 1)
        first, second = np.take(columns, pairs)
        value, every = fit.completed(columns)[pairs], np.ones(len(first), bool)
        distribution = fit.uncertainty.of_pairs(first, second, value)
        return cls((distribution,), value, weights, (fit,), columns, every, every)

    @classmethod
    def with_slopes(cls, fit: Fit, point: Point, terms: np.ndarray, scales: np.ndarray) -> Self:
        """The correlations of the point's columns, which must rise, and their slopes on `terms`."""
        columns, statistic = point.columns.tolist(), Statistic(pairs_and_slopes, (terms, scales))
        value, of_pairs = point.value_of(statistic), pair_weights(fit, columns)
        weights = np.append(of_pairs, slope_weights(fit, point, terms, scales))
        distribution = fit.uncertainty.propagate(statistic, replace(point, value=value))
        is_pair = np.arange(len(value)) < len(of_pairs)
        return cls((distribution,), value, weights, (fit,), columns, is_pair, is_pair)

    @classmethod
    def pooled(cls, each: Sequence["Moments"]) -> "Moments":
        return replace(
            each[0],
            tables=tuple(table for moments in each for table in moments.tables),
            value=np.mean([moments.value for moments in each], axis=0),
            weights=np.mean([moments.weights for moments in each], axis=0),
        )

    @property
    def has_sampling_covariance(self) -> bool:
        """Whether every table's moments have errors that are sums over its rows."""
        return all(table.has_contributions for table in self.tables)

    @cached_property
    def tested_weights(self) -> np.ndarray:
        """The weights, with 0 for a moment that has no variance, so that no test can use it."""
        known = np.isfinite([table.variances for table in self.tables]).all(axis=0)
        weights = np.where(known, self.weights, 0)
        return weights * self._information_kept(weights)

    @cached_property
    def within(self) -> np.ndarray:
        """The covariance within tables, of the moments times the roots of `tested_weights`."""
        roots = np.sqrt(self.tested_weights)
        total = np.nan_to_num(sum(table.covariance for table in self.tables), copy=False)
        total *= roots / len(self.tables)
        total *= roots[:, None]
        return total

    @property
    def between(self) -> np.ndarray:
        """Tables × moments, whose cross-product Rubin's rules add to `within`."""
        return self._deviations * np.sqrt(self.tested_weights)

    @cached_property
    def rows(self) -> float:
        return sum(mean_rows(fit, self.columns) for fit in self.groups)

    @cached_property
    def effective_rows(self) -> float:
        """The size of a complete simple random sample that would be as informative."""
        rows = sum(mean_rows(f, self.columns) / design_effect(f, self.columns) for f in self.groups)
        return rows * self._information_kept(self.tested_weights)

    @property
    def _deviations(self) -> np.ndarray:
        count = len(self.tables)
        if count == 1:
            return np.zeros((0, len(self.value)))
        values = np.array([table.value for table in self.tables])
        return (values - values.mean(axis=0)) * np.sqrt((1 + 1 / count) / (count - 1))

    def _information_kept(self, weights: np.ndarray) -> float:
        """The share of the information in a complete table that its imputed copies have."""
        if len(self.tables) == 1 or not weights.any():
            return 1.0
        within = weights @ np.nan_to_num(np.mean([t.variances for t in self.tables], axis=0))
        return float(within / (within + weights @ np.sum(self._deviations**2, axis=0)))
