"""From each row's contribution to some statistics, to their covariance."""

import numpy as np

from sgcjax.data.table import Design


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

    def add(self, contributions: np.ndarray, start: int = 0) -> None:
        """Take statistics × rows, for the rows from `start` on."""
        if self._design is None:
            self._total += self._products(contributions)
            return
        rows = slice(start, start + contributions.shape[1])
        groups = (self._design.clusters if self._clustered else self._design.strata)[rows]
        for total, row in zip(self._sums, contributions, strict=True):
            total += np.bincount(groups, row, len(total))
        if not self._clustered:
            clusters = self._clusters[groups]
            self._total += self._products(contributions * np.sqrt(clusters / (clusters - 1)))

    def result(self) -> np.ndarray:
        """The covariance, or only the variances if `diagonal`."""
        if self._design is None:
            return self._total
        if not self._clustered:
            return self._total - self._products(self._sums / np.sqrt(self._clusters - 1))
        strata = self._design.cluster_strata
        means = np.zeros((len(self._clusters), len(self._sums)))
        np.add.at(means, strata, self._sums.T)
        clusters = self._clusters[strata]
        centred = self._sums - means[strata].T / clusters
        return self._products(centred * np.sqrt(clusters / (clusters - 1)))

    def _products(self, units: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", units, units) if self._diagonal else units @ units.T
