"""What an estimator must do, and the fit that it hands to the analyses."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np
import scipy

from sgcjax._messages import Note
from sgcjax.core.parameters import Parameters
from sgcjax.data.table import Table
from sgcjax.estimators.bayes.posterior import Posterior
from sgcjax.estimators.copula import Copula
from sgcjax.estimators.margins import Margin, Transformation
from sgcjax.estimators.pairs.pairwise import Pairwise
from sgcjax.estimators.projection import Projection, complete, exceeds_floor
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.delta import RowInfluence
from sgcjax.uncertainty.sources import Deferred, Uncertainty
from sgcjax.uncertainty.statistic import Point

DEFAULT_FLOOR = 1e-4
# Conditioning on a matrix nearer to singular than this loses all its digits in an improbable row.
_LEAST_CONDITIONING_EIGENVALUE = 1e-5


class Estimator(Protocol):
    """A method of fitting the copula. It refuses any table or design that it does not support.

    Attributes:
        name: the `method` that chooses it.
        gap_assumption: what it assumes of missing cells, as whole sentences.
        bootstrap_refusal: why its fits cannot be resampled, or nothing if they can.
        has_prior: whether it holds back what the data hardly determine, and gives that wide errors.
        needs_residual_rows: whether only the count of rows shows that a regression has too few.
    """

    name: ClassVar[str]
    gap_assumption: ClassVar[str]
    bootstrap_refusal: ClassVar[str]
    has_prior: ClassVar[bool]
    needs_residual_rows: ClassVar[bool]

    def describe(self, table: Table) -> str:
        """What follows "fitted by" in a model's summary."""
        ...

    @property
    def floor(self) -> float:
        """The least eigenvalue of a matrix after projection."""
        ...

    def fit(self, table: Table, resources: Resources, start: "Fit | None" = None) -> "Fit":
        """Fit a table, without any warning, so that resampling can call this freely.

        `start` is this estimator's fit to the table from which this one was resampled. It may
        begin there.
        """
        ...

    def notes(self, fit: "Fit") -> list[Note]:
        """What a user should know about how this method has coped with the table."""
        ...

    def flagged_pairs(self, ranks: RankStatistics) -> np.ndarray:
        """Which pairs' correlations cannot be relied on under this method."""
        ...

    def needs_projection(self, matrix: np.ndarray) -> bool:
        """Whether some columns' completed correlations must be projected before they are used."""
        ...

    def with_correlation(self, fit: "Fit", correlation: np.ndarray) -> "Fit":
        """The fit as it would be, had this method estimated these correlations."""
        ...

    def for_tests(self, fit: "Fit") -> "Fit":
        """The fit to use in a test that refers estimates to their sampling distribution."""
        ...


@dataclass(frozen=True, eq=False)
class Block:
    """The positive definite correlation matrix of some columns, and what it took to get it."""

    columns: list[int]
    projection: Projection

    @property
    def matrix(self) -> np.ndarray:
        return self.projection.matrix

    @property
    def projected(self) -> bool:
        return self.projection.projected


@dataclass(frozen=True, eq=False)
class Fit:
    """A table with the copula's estimated parameters and their uncertainty.

    Attributes:
        parameters: of all the columns. The correlations are as estimated, so they can be NaN and
            need not be positive definite. `block` completes and projects them.
        transformations: each column's function from its normal scores to its latent values, or
            None where those are the same.
        influence: each row's influence on the parameters, if the uncertainty comes from that.
        converged, iterations: how the search went, for an estimator that iterates.
        posterior: the draws, for an estimator that samples.
        choice: a sentence on why this estimator was chosen, unless the user chose it.
        overfit: the share by which the errors of predictions for new cells exceed the variance
            that the fitted matrix leaves a column.
    """

    estimator: Estimator
    ranks: RankStatistics
    parameters: Parameters
    transformations: Sequence[Transformation] | None
    uncertainty: Uncertainty
    influence: RowInfluence | None = None
    converged: bool = True
    iterations: int = 0
    posterior: Posterior | None = None
    choice: str = ""
    overfit: float = 0.0

    @property
    def table(self) -> Table:
        return self.ranks.table

    @property
    def resources(self) -> Resources:
        return self.ranks.resources

    @property
    def pairwise(self) -> Pairwise:
        return self.ranks.pairwise

    @property
    def shared_rows(self) -> np.ndarray:
        return self.ranks.shared_rows

    @property
    def correlation(self) -> np.ndarray:
        return np.asarray(self.parameters.correlation)

    @cached_property
    def flagged(self) -> np.ndarray:
        """Which pairs cannot be relied on."""
        return self.estimator.flagged_pairs(self.ranks)

    def with_deferred_errors(self) -> "Fit":
        """The same fit, for analyses whose standard errors are unlikely to be read."""
        return replace(self, uncertainty=Deferred(self.uncertainty))

    @cached_property
    def tested(self) -> "Fit":
        """The fit behind tests of a model's fit, of invariance and of the number of factors."""
        return self.estimator.for_tests(self)

    @property
    def has_plausible(self) -> bool:
        return self.posterior is not None or self.table.has_rows

    def plausible(self, count: int, rng: np.random.Generator) -> Iterator["Fit"]:
        """Fits that vary as this one's parameters are uncertain, for multiple imputation.

        They are evenly spaced draws of the posterior, or else refits to bootstrap resamples.
        """
        if self.posterior is None:
            for _ in range(count):
                yield self.estimator.fit(self.table.resample(rng), self.resources, start=self)
            return
        for share in (np.arange(count) + rng.random()) / count:
            drawn = self.posterior.one(int(share * self.posterior.count))
            yield replace(
                self, parameters=drawn.mean, transformations=drawn.transformations, posterior=drawn
            )

    def margin(self, index: int) -> Margin:
        """A column's map between its values and its scores."""
        own = Margin.of(self.table.columns[index])
        return own if self.transformations is None else own.transformed(self.transformations[index])

    def cutoffs(self, index: int) -> np.ndarray:
        """A column's cutoffs. With covariates, they are for terms that are all at their means."""
        column = self.table.columns[index]
        if self.transformations is None:
            return np.asarray(scipy.special.ndtri(column.shares))
        return self.margin(index).edges[column.jumps]

    def any_flagged(self, columns: Sequence[int]) -> bool:
        return bool(self.flagged[np.ix_(columns, columns)].any())

    def unseen(self, columns: Sequence[int]) -> np.ndarray:
        """Which pairs of these columns the data say nothing about."""
        return (np.isnan(self.correlation) | (self.shared_rows == 0))[np.ix_(columns, columns)]

    def names(self, columns: Sequence[int]) -> list[Hashable]:
        return [self.table.names[index] for index in columns]

    @cached_property
    def whole(self) -> Block:
        """The block of all columns."""
        return self._block(list(range(len(self.table.columns))))

    def block(self, columns: Sequence[int]) -> Block:
        """The block of these columns, completed and projected without regard to the others."""
        if len(columns) < len(self.table.columns):
            return self._block(list(columns))
        return Block(list(columns), self.whole.projection.reordered(np.ix_(columns, columns)))

    def completed(self, columns: Sequence[int]) -> np.ndarray:
        """A new matrix of these columns' correlations, completed but not projected."""
        return complete(self.correlation[np.ix_(columns, columns)])

    def point(
        self,
        columns: Sequence[int] | np.ndarray,
        matrix: np.ndarray,
        value: np.ndarray | None = None,
        *,
        slopes: bool = False,
    ) -> Point:
        """Where a statistic of these columns is estimated: at `matrix` and the fitted margins.

        Only with `slopes` does the statistic get the covariates' slopes.
        """
        indices = np.asarray(columns)
        parameters = self.parameters.select(indices)._replace(correlation=matrix)
        return Point(
            indices,
            parameters if slopes else parameters._replace(covariate_slopes=None),
            value=value,
        )

    def undetermined(self, columns: Sequence[int]) -> np.ndarray:
        """The covariate terms whose slope the data do not fix for one of these columns."""
        return np.asarray(self.ranks.undetermined[list(columns)].any(axis=0))

    @property
    def in_one_cluster(self) -> np.ndarray:
        """The covariate terms with a level in one cluster, whose slopes have no standard error.

        There are none in a bootstrap replicate, which can lose a level's other clusters by chance.
        """
        return (self.table.level_clusters < 2) & (not self.uncertainty.deferred)

    def deciding(self, outcome: int, predictors: Sequence[int]) -> list[int]:
        """The columns whose undetermined slopes leave a regression's coefficient undetermined.

        Under a prior, such a slope of a predictor has a wide interval, which the coefficient's
        takes in. A pairwise fit gives it a narrow one.
        """
        return [outcome] if self.estimator.has_prior else [outcome, *predictors]

    def withheld_terms(self, columns: Sequence[int]) -> np.ndarray:
        """The covariate terms that get no coefficient in a regression among these columns."""
        return self.undetermined(columns) | self.in_one_cluster

    def copula(self, columns: Sequence[int] | None = None) -> Copula:
        """The fitted distribution of these columns, or of all."""
        columns = list(range(len(self.table.columns)) if columns is None else columns)
        matrix = self.block(columns).matrix
        if not exceeds_floor(matrix, _LEAST_CONDITIONING_EIGENVALUE):
            share = max(0.0, _LEAST_CONDITIONING_EIGENVALUE - np.linalg.eigvalsh(matrix)[0])
            matrix = (1 - share) * matrix + share * np.eye(len(matrix))
        slopes = self.parameters.covariate_slopes
        slopes = None if slopes is None else np.asarray(slopes)[columns]
        return Copula([self.margin(index) for index in columns], matrix, self.resources, slopes)

    def predictive(self) -> Copula:
        """The distribution from which to predict, in which each column has `overfit` more noise."""
        copula = self.copula()
        if not self.overfit:
            return copula
        left = 1 / np.diag(np.linalg.inv(copula.correlation))
        scale = (1 + self.overfit * left) ** -0.5
        noisier = copula.correlation + np.diag(self.overfit * left)
        return replace(copula, correlation=noisier * np.outer(scale, scale))

    def _block(self, columns: list[int]) -> Block:
        matrix = self.completed(columns)
        if self.estimator.needs_projection(matrix):
            with self.resources.on_main_device():
                return Block(columns, Projection.nearest(matrix, self.estimator.floor))
        return Block(columns, Projection.unchanged(matrix))
