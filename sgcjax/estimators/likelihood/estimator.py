"""The likelihood estimator, which allows for gaps at random, covariates and censoring at once."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import scipy

from sgcjax._messages import Note, note, option
from sgcjax.core.parameters import Parameters
from sgcjax.core.probit import N_KNOTS
from sgcjax.data.column import MISSING
from sgcjax.data.defaults import PRIOR_ROWS
from sgcjax.data.new_rows import own_steps
from sgcjax.data.pairs import NamedPairs
from sgcjax.data.table import Table
from sgcjax.estimators.fit import DEFAULT_FLOOR, Fit
from sgcjax.estimators.likelihood.influence import LikelihoodErrors, LikelihoodInfluence
from sgcjax.estimators.likelihood.objective import Objective
from sgcjax.estimators.likelihood.search import find_mode
from sgcjax.estimators.margins import Margin, Transformation, latent_limits
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.runtime.blas import one_blas_thread
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.sources import NO_ROWS, NoUncertainty, Uncertainty


@dataclass(frozen=True)
class LikelihoodEstimator:
    """The mode of the likelihood under a weak prior, which keeps its matrix positive definite."""

    floor: float = DEFAULT_FLOOR
    prior_rows: float = PRIOR_ROWS
    name: ClassVar[str] = "likelihood"
    gap_assumption: ClassVar[str] = (
        "Cells are assumed to be missing at random, given the observed ones."
    )
    has_prior: ClassVar[bool] = True
    needs_residual_rows: ClassVar[bool] = True
    bootstrap_refusal: ClassVar[str] = ""

    def describe(self, table: Table) -> str:
        return "likelihood"

    # BLAS's threads would spin beside those that work on the rows.
    @one_blas_thread(with_lapack=True)
    def fit(self, table: Table, resources: Resources, start: Fit | None = None) -> Fit:
        ranks = RankStatistics(table, resources)
        objective = Objective(ranks, self.prior_rows)
        if start is None:
            rough = Parameters(_rough_correlation(ranks), ranks.slopes)
            vector = objective.vector_of(rough, ranks.transformations)
        else:
            vector = objective.vector_of(start.parameters, start.transformations)
        vector, converged, steps = find_mode(objective, vector)
        fit = self.assemble(ranks, *objective.parameters_of(vector), converged, steps)
        # As in least squares, the residuals' variance is too small by the share columns / rows, and
        # the errors in the coefficients add as much again to a prediction's.
        rows = np.median(ranks.shared_rows[ranks.shared_rows > 0])
        return replace(fit, overfit=float(2 * objective.size / rows))

    def assemble(
        self,
        ranks: RankStatistics,
        parameters: Parameters,
        transformations: list[Transformation],
        converged: bool,
        steps: int,
    ) -> Fit:
        """The fit whose search gave this result."""
        table, resources = ranks.table, ranks.resources
        uncertainty: Uncertainty
        influence = None
        if not table.has_rows:
            uncertainty = NoUncertainty(NO_ROWS)
        elif (needed := memory_for_errors(table)) > resources.memory:
            text = (
                f"The standard errors of this likelihood fit need {needed / 1e9:.3g} GB, which is "
                "past the memory budget. Raise " + option("memory") + ", or model fewer columns."
            )
            uncertainty = NoUncertainty(note("no_errors", text))
        else:
            influence = LikelihoodInfluence(ranks, self.prior_rows, parameters, transformations)
            flagged = self.flagged_pairs(ranks)
            uncertainty = LikelihoodErrors(table, influence, ranks.shared_rows, flagged, resources)
        return Fit(
            self, ranks, parameters, transformations, uncertainty, influence, converged, steps
        )

    def notes(self, fit: Fit) -> list[Note]:
        text = (
            f"The likelihood fit had not converged after {fit.iterations} steps, so its results "
            "are approximate. Look for columns that are nearly copies or nearly empty."
        )
        notes = [note("not_converged", text)] * (not fit.converged)
        if pairs := NamedPairs.marked(fit.table, _constant_on_shared_rows(fit.table)):
            text = (
                f"One column is constant on the rows that it shares with the other, for {pairs}. "
                "Such a correlation rests on the other columns and on the prior."
            )
            notes.append(note("constant_on_shared_rows", text, pairs.columns))
        return notes

    def flagged_pairs(self, ranks: RankStatistics) -> np.ndarray:
        """An empty cell in a pair's table only widens its interval, but a pair must be seen."""
        return ranks.shared_rows == 0

    def needs_projection(self, matrix: np.ndarray) -> bool:
        return False

    def with_correlation(self, fit: Fit, correlation: np.ndarray) -> Fit:
        return replace(fit, parameters=fit.parameters._replace(correlation=correlation))

    def for_tests(self, fit: Fit) -> Fit:
        return fit


def _constant_on_shared_rows(table: Table) -> np.ndarray:
    codes = np.stack([column.codes for column in table.columns])
    seen, found = codes != MISSING, np.zeros((len(codes), len(codes)), bool)
    for index in np.flatnonzero(seen.any(axis=1) & (seen != seen.any(axis=0)).any(axis=1)):
        shared = codes[:, seen[index]]
        found[index] = np.where(shared == MISSING, np.inf, shared).min(axis=1) == shared.max(axis=1)
    return found | found.T


def _rough_correlation(ranks: RankStatistics) -> np.ndarray:
    """That of the cells' median latent values, each column taken alone, with one row of noise."""
    table, margins = ranks.table, [Margin.of(column) for column in ranks.table.columns]
    if ranks.transformations is not None:
        margins = list(map(Margin.transformed, margins, ranks.transformations))
    limits = np.array(latent_limits(margins, own_steps(table.columns)))
    if table.covariates is not None and ranks.slopes is not None:
        limits -= table.covariates.own_design() @ ranks.slopes.T
    medians = scipy.special.ndtri(scipy.special.ndtr(limits).mean(axis=0).clip(1e-9, 1 - 1e-9))
    weights = np.ones(table.n_rows) if table.weights is None else table.weights
    products = medians.T * weights @ medians + np.eye(len(margins))
    return np.asarray(products / np.sqrt(np.outer(np.diag(products), np.diag(products))))


def memory_for_errors(table: Table) -> int:
    """Bytes for each row's score, and for the matrices that inverting the information takes."""
    size = len(table.columns)
    n_terms = 0 if table.covariates is None else len(table.covariates.centre)
    n_knots = sum(min(len(column.values) - 1, N_KNOTS) for column in table.columns)
    n_parameters = size * (size - 1) // 2 + n_knots + size * n_terms
    return 8 * n_parameters * (table.n_rows + 6 * n_parameters)
