"""The posterior estimator, which samples until its chains have converged."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sgcjax._errors import InputError
from sgcjax._messages import Message, Note, option
from sgcjax.core.probit import N_KNOTS
from sgcjax.data.defaults import PRIOR_ROWS
from sgcjax.data.table import Table
from sgcjax.estimators.bayes.chains import Chains
from sgcjax.estimators.bayes.convergence import Convergence
from sgcjax.estimators.bayes.posterior import Posterior
from sgcjax.estimators.bayes.problem import Problem
from sgcjax.estimators.fit import DEFAULT_FLOOR, Fit
from sgcjax.estimators.rank import RankEstimator
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.runtime.blas import one_blas_thread
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.posterior import CHAIN_LENGTH, ParameterDraws

# A sweep's time grows with the cube of the number of columns.
MOST_COLUMNS = 250
_LEAST_WARM_UP = 250


@dataclass(frozen=True)
class BayesEstimator:
    """Its estimates are posterior means, under a weak inverse-Wishart prior.

    Attributes:
        draws: how many are kept from each chain.
        prior_rows: how many more degrees of freedom the prior has than there are columns. With 1,
            each correlation is uniform, and more pull it toward zero.
        most_spacing: chains that have not converged are lengthened, until their draws are this
            many sweeps apart.
    """

    floor: float = DEFAULT_FLOOR
    chains: int = 4
    draws: int = 1000
    seed: int = 0
    prior_rows: float = PRIOR_ROWS
    most_spacing: int = 8
    name: ClassVar[str] = "bayes"
    gap_assumption: ClassVar[str] = (
        "Cells are assumed to be missing at random, given the observed ones."
    )
    has_prior: ClassVar[bool] = True
    needs_residual_rows: ClassVar[bool] = False
    bootstrap_refusal: ClassVar[str] = (
        "A posterior fit has intervals from its own draws, which resampling would only repeat. For "
        "a statistic of your own use model.delta or model.draws. To bootstrap, fit by another "
        "method."
    )

    def describe(self, table: Table) -> str:
        return "posterior sampling"

    def fit(self, table: Table, resources: Resources, start: Fit | None = None) -> Fit:
        if refusal := self.refusal(table, resources):
            raise InputError(refusal)
        return self.sample(RankStatistics(table, resources))

    # LAPACK rounds differently on several threads, and the chains would amplify the difference.
    @one_blas_thread(with_lapack=True)
    def sample(self, ranks: RankStatistics) -> Fit:
        """The fit of a table that has no `refusal`, from its rank statistics."""
        size = len(ranks.table.columns)
        problem = Problem.of(ranks.table, self.prior_rows, self.floor)
        seeds = np.random.default_rng(self.seed).integers(2**32, size=(self.chains, 2), dtype="u4")
        chains = Chains(problem, seeds, ranks.resources)
        chains.draw(max(_LEAST_WARM_UP, self.draws // 4), 1, "Warming up")
        posterior, spacing = chains.draw(self.draws, 1, "Sampling"), 1.0
        while True:
            found = Convergence.of(posterior, ranks.undetermined, doubtful_only=True)
            unsettled = found.unsettled(size)
            if not unsettled.any() or spacing >= self.most_spacing:
                return self.assemble(ranks, posterior, unsettled, chains.sweeps)
            wider = min(spacing * found.growth_needed(), self.most_spacing)
            count, spacing = math.ceil(self.draws * (1 - spacing / wider)), wider
            more = chains.draw(count, spacing, "Sampling further")
            posterior = _thinned_and_extended(posterior, more)

    def assemble(
        self, ranks: RankStatistics, posterior: Posterior, unsettled: np.ndarray, sweeps: int
    ) -> Fit:
        """The fit with these draws. `unsettled` marks the columns that had not converged."""
        unseen = np.isnan(ranks.pairwise.correlation)
        uncertainty = ParameterDraws(posterior, ranks.table, unseen, unsettled, ranks.resources)
        estimates = posterior.mean, posterior.transformations
        return Fit(
            self, ranks, *estimates, uncertainty, None, not unsettled.any(), sweeps, posterior
        )

    def refusal(self, table: Table, resources: Resources) -> str:
        """Why the sampler cannot take this table, or nothing if it can."""
        size = len(table.columns)
        if table.design is not None:
            return (
                "The posterior fit cannot allow for survey weights, strata or clusters. Use "
                + option("method", "rank")
                + ". If that withholds a result, use fewer columns, or "
                + option("method", "likelihood")
                + Message(" with model.bootstrap.", ", which gives estimates alone.")
            )
        if size > MOST_COLUMNS:
            return (
                f"The posterior fit takes at most {MOST_COLUMNS} columns, and there are {size:,}. "
                "Choose fewer with "
                + option("columns")
                + ", or use "
                + option("method", "rank")
                + "."
            )
        if (needed := self.memory_needed(table)) > resources.memory:
            return (
                f"The posterior fit of this table needs {needed / 1e9:.3g} GB, which is past the "
                "memory budget. Raise " + option("memory") + ", or lower " + CHAIN_LENGTH + "."
            )
        return ""

    def memory_needed(self, table: Table) -> int:
        """Bytes for the draws, with room for half as many again while chains are extended."""
        size = len(table.columns)
        n_terms = 0 if table.covariates is None else len(table.covariates.centre)
        per_draw = 4 * size * (size // 2 + N_KNOTS + n_terms)
        per_row = (100 + 80 * self.chains) * size
        return 3 * self.chains * self.draws * per_draw // 2 + per_row * table.n_rows

    def notes(self, fit: Fit) -> list[Note]:
        return fit.uncertainty.cautions(range(len(fit.table.columns)))

    def flagged_pairs(self, ranks: RankStatistics) -> np.ndarray:
        """None, because a pair that the data say little of simply gets a wide interval."""
        return np.zeros(ranks.shared_rows.shape, bool)

    def needs_projection(self, matrix: np.ndarray) -> bool:
        return False

    def with_correlation(self, fit: Fit, correlation: np.ndarray) -> Fit:
        return replace(fit, parameters=fit.parameters._replace(correlation=correlation))

    def for_tests(self, fit: Fit) -> Fit:
        """The rank fit, as the prior narrows the posterior and pulls it away from the data."""
        return RankEstimator(self.floor).assemble(fit.ranks)


def _thinned_and_extended(posterior: Posterior, more: Posterior) -> Posterior:
    """Evenly spaced draws of `posterior`, and then those of `more`, in the first's arrays."""
    for name in ("pairs", "values", "slopes"):
        for own, later in zip(getattr(posterior, name), getattr(more, name), strict=True):
            kept = own[np.linspace(0, len(own) - 1, len(own) - len(later)).round().astype(int)]
            own[: len(kept)], own[len(kept) :] = kept, later
    return replace(posterior)
