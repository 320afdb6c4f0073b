"""From each row's contribution to some statistics, to their covariance."""

from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core.parameters import Values
from sgcjax.data.table import Design
from sgcjax.runtime.kernels import bucket

# A large covariance is added to in panels of about this many entries, so that it is never copied.
_PANEL_CELLS = 2**22


class Grouping(NamedTuple):
    """What a survey's design means for some rows. Both groups and factors are None without one.

    Attributes:
        groups: each row's cluster, or its stratum if every row is a cluster.
        template: an array with an entry for each group. Only its length is used.
        factors: for rows that are their own clusters, the root of k / (k − 1) in a stratum of k.
    """

    groups: Values | None = None
    template: Values | None = None
    factors: Values | None = None


class Sums(NamedTuple):
    """Over some rows, the contributions' products and their totals by group, where needed."""

    products: Values | None
    totals: Values | None


def sums_over_rows(contributions: Array, grouping: Grouping, *, diagonal: bool) -> Sums:
    """What `Sandwich.add_sums` takes, for contributions that are on a device."""
    groups, template, factors = grouping
    totals = None
    if template is not None:
        totals = jnp.zeros((len(contributions), len(template))).at[:, groups].add(contributions)
        if factors is None:
            return Sums(None, totals)
        contributions *= factors
    products = jnp.sum(contributions**2, axis=1) if diagonal else contributions @ contributions.T
    return Sums(products, totals)


def at_least(sandwich: np.ndarray, root: np.ndarray) -> np.ndarray:
    """A sandwich's covariance or variances, with no variance below that of `root @ root.T`.

    With few rows or a rare level, the rows' scores spread far less than the estimates do. What is
    added has the correlations of the second covariance, so the sum is a covariance too.
    """
    least = np.einsum("ij,ij->i", root, root)
    if sandwich.ndim == 1:
        return np.maximum(sandwich, least)
    lacking = np.nan_to_num(np.maximum(least - np.diag(sandwich), 0) / np.maximum(least, 1e-300))
    if lacking.any():
        part = np.nan_to_num(root) * np.sqrt(lacking)[:, None]
        sandwich += part @ part.T
    return sandwich


class Sandwich:
    """The covariance of statistics that are sums over rows, given some rows at a time.

    For independent rows it is the sum of c cᵀ over the rows' contributions c. In a survey, the
    contributions are first summed within each cluster. A stratum of k clusters then adds
    k / (k − 1) times the sum of squares and products of those totals about their mean.
    """

    def __init__(self, design: Design | None, size: int, *, diagonal: bool = False) -> None:
        self._design = design if design is not None and design.grouped else None
        self._diagonal = diagonal
        self._total = np.zeros(size if diagonal else (size, size))
        if self._design is not None:
            strata = self._design.cluster_strata
            self._clusters = np.bincount(strata)
            self._clustered = len(strata) < len(self._design.clusters)
            self._sums = np.zeros((size, len(strata if self._clustered else self._clusters)))

    def grouping(self, start: int, n_rows: int) -> Grouping:
        """The design of this many rows from `start` on, padded where the table has fewer."""
        if self._design is None:
            return Grouping()
        labels = self._design.clusters if self._clustered else self._design.strata
        labels = labels[start : start + n_rows]
        groups = np.pad(labels, (0, n_rows - len(labels)))
        template = np.zeros(bucket(self._sums.shape[1]), bool)
        return Grouping(groups, template, None if self._clustered else self._factors[groups])

    def add(self, contributions: np.ndarray, start: int = 0) -> None:
        """Take statistics × rows, for the rows from `start` on."""
        groups, _, factors = self.grouping(start, contributions.shape[1])
        if groups is None:
            self._add_products(contributions)
            return
        for total, row in zip(self._sums, contributions, strict=True):
            total += np.bincount(groups, row, len(total))
        if factors is not None:
            self._add_products(contributions * np.asarray(factors))

    def add_sums(self, sums: Sums) -> None:
        """Take `sums_over_rows` in place of the rows. Any statistics past the last are padding."""
        if sums.products is not None:
            self._total += sums.products[tuple(map(slice, self._total.shape))]
        if sums.totals is not None:
            self._sums += sums.totals[tuple(map(slice, self._sums.shape))]

    def result(self) -> np.ndarray:
        """The covariance, or only the variances if `diagonal`. Nothing can be added afterward."""
        return self._finished

    @cached_property
    def _finished(self) -> np.ndarray:
        if self._design is not None and self._clustered:
            strata = self._design.cluster_strata
            means = np.zeros((len(self._clusters), len(self._sums)))
            np.add.at(means, strata, self._sums.T)
            self._sums -= means[strata].T / self._clusters[strata]
            self._sums *= self._factors[strata]
            self._add_products(self._sums)
        elif self._design is not None:
            self._add_products(self._sums / np.sqrt(self._clusters - 1), np.subtract)
        return self._total

    @cached_property
    def _factors(self) -> np.ndarray:
        return np.sqrt(self._clusters / (self._clusters - 1))

    def _add_products(self, units: np.ndarray, combine: np.ufunc = np.add) -> None:
        total = self._total
        if self._diagonal:
            combine(total, np.einsum("ij,ij->i", units, units), out=total)
            return
        step = max(1, _PANEL_CELLS // max(1, len(total)))
        for start in range(0, len(total), step):
            panel, later = slice(start, start + step), slice(start + step, None)
            for columns in (panel, later):
                combine(
                    total[panel, columns],
                    units[panel] @ units[columns].T,
                    out=total[panel, columns],
                )
            total[later, panel] = total[panel, later].T
