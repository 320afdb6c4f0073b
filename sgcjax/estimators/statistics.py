"""The rank statistics of a table, which every fit offers whatever its estimator."""

from functools import cached_property

import numpy as np

from sgcjax.data.table import Table
from sgcjax.estimators.adjusted import pairs as adjusted_pairs
from sgcjax.estimators.adjusted.columns import ColumnFits, FirstStage
from sgcjax.estimators.adjusted.influence import AdjustedInfluence
from sgcjax.estimators.influence import PairInfluence
from sgcjax.estimators.margins import Transformation
from sgcjax.estimators.pairs.influence import Influence
from sgcjax.estimators.pairs.pairwise import Pairwise, estimate_pairs, shared_weight
from sgcjax.runtime.resources import Resources


class RankStatistics:
    """A table's pairwise estimates and its rows' influence on them, worked out when first read.

    They come from Kendall's tau, or with covariates or censoring from each pair's likelihood.

    Args:
        known, fits: the pairwise estimates and the columns' own regressions, if they are at hand,
            as in a saved model.
    """

    def __init__(
        self,
        table: Table,
        resources: Resources,
        known: Pairwise | None = None,
        fits: ColumnFits | None = None,
    ) -> None:
        self.table, self.resources, self._known, self._known_fits = table, resources, known, fits

    def __getstate__(self) -> dict[str, object]:
        # The first stage's arrays can be worked out again, and are many times the table's size.
        return {name: value for name, value in vars(self).items() if name != "_stage"}

    @cached_property
    def column_fits(self) -> ColumnFits | None:
        """Each column's own regression, if the table has covariates or censoring."""
        if not self.table.adjusted:
            return None
        return self._known_fits or self._stage.fits(self.table)

    @cached_property
    def pairwise(self) -> Pairwise:
        if self._known is not None:
            return self._known
        if self.table.adjusted:
            return adjusted_pairs.estimate_pairs(self.table, self._stage, self.resources)
        return estimate_pairs(self.table, self.resources)

    @cached_property
    def influence(self) -> PairInfluence:
        given = self.table, self.pairwise, self.resources
        if self.column_fits is None:
            return Influence(*given)
        return AdjustedInfluence(*given, self.column_fits, vars(self).get("_stage"))

    @property
    def slopes(self) -> np.ndarray | None:
        """Columns × covariate terms, or None without covariates."""
        return self.column_fits.slopes if self.column_fits and self.table.covariates else None

    @property
    def undetermined(self) -> np.ndarray:
        """Columns × covariate terms: the slopes that the data do not fix."""
        fits = self.column_fits
        return np.zeros((len(self.table.columns), 0), bool) if fits is None else fits.undetermined

    @property
    def transformations(self) -> list[Transformation] | None:
        """Those of the columns' own regressions, if there are any."""
        return None if self.column_fits is None else self.column_fits.transformations

    @cached_property
    def shared_rows(self) -> np.ndarray:
        """For every two columns, the rows that have both."""
        known = self._known or vars(self).get("pairwise")
        return known.rows if known else shared_weight(self.table, None).astype(np.int64)

    @cached_property
    def _stage(self) -> FirstStage:
        return FirstStage.of(self.table, self.resources)
