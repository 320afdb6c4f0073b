"""The likelihood estimator: EM from the rank estimate, which allows for gaps at random."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from sgcjax._messages import Message, Note, note, option
from sgcjax.core.parameters import Parameters
from sgcjax.data.table import Table
from sgcjax.estimators.em import maximise
from sgcjax.estimators.fit import DEFAULT_FLOOR, Fit
from sgcjax.estimators.pairs.pairwise import Pairwise
from sgcjax.estimators.rank import projected_estimate, starting_matrix
from sgcjax.estimators.rare_levels import find_mending, mended, understated_pair_notes
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.sources import NoUncertainty

_NO_ERRORS = note(
    "no_errors",
    "A likelihood fit gives estimates without standard errors. For those use "
    + option("method", "bayes")
    + Message(
        ", the bootstrap (model.bootstrap), or multiple imputation (impute_draws, sgcjax.pool).",
        ", --method rank, or multiple imputation (sgcjax impute --draws).",
    ),
)


@dataclass(frozen=True)
class LikelihoodEstimator:
    """Its matrix is always positive definite, and each column with gaps has a mean and a scale.

    Attributes:
        mending: in a fit's own estimator, the linear map that corrected its correlations between
            rare levels, if they needed it. See `rare_levels.py`.
    """

    floor: float = DEFAULT_FLOOR
    mending: np.ndarray | None = field(default=None, compare=False)
    name: ClassVar[str] = "likelihood"
    description: ClassVar[str] = "likelihood"
    gap_assumption: ClassVar[str] = (
        "Cells are assumed to be missing at random, given the observed ones."
    )

    def fit(self, table: Table, resources: Resources, start: Fit | None = None) -> Fit:
        ranks = RankStatistics(table, resources)
        initial = (start and start.parameters) or Parameters.with_observed_margins(
            starting_matrix(projected_estimate(ranks, self.floor), table.n_rows)
        )
        parameters, converged, iterations = maximise(ranks, initial, self.floor)
        fitted = np.asarray(parameters.correlation)
        mending = self.mending if start else find_mending(ranks, fitted, self.floor)
        parameters = parameters._replace(correlation=mended(fitted, mending))
        return replace(self, mending=mending).assemble(ranks, parameters, converged, iterations)

    def assemble(
        self, ranks: RankStatistics, parameters: Parameters, converged: bool, iterations: int
    ) -> Fit:
        """The fit for which EM gave this result."""
        return Fit(self, ranks, parameters, NoUncertainty(_NO_ERRORS), converged, iterations)

    def notes(self, fit: Fit) -> list[Note]:
        text = (
            f"EM had not converged after {fit.iterations} iterations, so the correlations are "
            "approximate. Look for columns that are nearly copies or nearly empty."
        )
        return understated_pair_notes(fit) + [note("not_converged", text)] * (not fit.converged)

    def flagged_pairs(self, pairwise: Pairwise) -> np.ndarray:
        """EM copes with an empty cell in a pair's table, but not with a pair that is never seen."""
        return np.isnan(pairwise.correlation)

    def needs_projection(self, matrix: np.ndarray) -> bool:
        return False

    def with_correlation(self, fit: Fit, correlation: np.ndarray) -> Fit:
        return replace(fit, parameters=fit.parameters._replace(correlation=correlation))

    def for_tests(self, fit: Fit) -> Fit:
        return fit
