"""The rank estimator: each pair's correlation from its ranks alone, with delta-method errors."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sgcjax._messages import Note
from sgcjax.core.parameters import Parameters
from sgcjax.data.table import Table
from sgcjax.estimators.fit import DEFAULT_FLOOR, Fit
from sgcjax.estimators.gaps import dependent_gap_notes
from sgcjax.estimators.pairs.status import Status
from sgcjax.estimators.projection import exceeds_floor
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.delta import DeltaMethod
from sgcjax.uncertainty.sources import NO_ROWS, NoUncertainty, Uncertainty


@dataclass(frozen=True)
class RankEstimator:
    """The method of Dey and Zipunnikov (arXiv 2205.06868)."""

    floor: float = DEFAULT_FLOOR
    name: ClassVar[str] = "rank"
    gap_assumption: ClassVar[str] = (
        "Each pair uses the rows where both columns are present. This assumes that cells are "
        "missing completely at random."
    )
    has_prior: ClassVar[bool] = False
    needs_residual_rows: ClassVar[bool] = False
    bootstrap_refusal: ClassVar[str] = ""

    def describe(self, table: Table) -> str:
        return "each pair's likelihood" if table.adjusted else "ranks"

    def fit(self, table: Table, resources: Resources, start: Fit | None = None) -> Fit:
        return self.assemble(RankStatistics(table, resources))

    def assemble(self, ranks: RankStatistics) -> Fit:
        """The fit whose estimates are these rank statistics."""
        pairwise = ranks.pairwise
        uncertainty: Uncertainty = NoUncertainty(NO_ROWS)
        if ranks.table.has_rows:
            flagged = self.flagged_pairs(ranks)
            uncertainty = DeltaMethod(
                ranks.table, ranks.influence, pairwise.rows, flagged, ranks.resources
            )
        parameters = Parameters(pairwise.correlation, ranks.slopes)
        influence = ranks.influence if ranks.table.has_rows else None
        return Fit(self, ranks, parameters, ranks.transformations, uncertainty, influence)

    def notes(self, fit: Fit) -> list[Note]:
        return dependent_gap_notes(fit.table)

    def flagged_pairs(self, ranks: RankStatistics) -> np.ndarray:
        return ranks.pairwise.status != Status.OK

    def needs_projection(self, matrix: np.ndarray) -> bool:
        return not exceeds_floor(matrix, self.floor)

    def with_correlation(self, fit: Fit, correlation: np.ndarray) -> Fit:
        pairwise = replace(fit.pairwise, correlation=correlation)
        return self.assemble(
            RankStatistics(fit.table, fit.resources, pairwise, fit.ranks.column_fits)
        )

    def for_tests(self, fit: Fit) -> Fit:
        return fit
