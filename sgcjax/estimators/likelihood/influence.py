"""The likelihood fit's standard errors. A row's influence is its score over the information."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from sgcjax.core.parameters import Parameters
from sgcjax.estimators import margin_influence
from sgcjax.estimators.likelihood.covariance import covariance_root
from sgcjax.estimators.likelihood.information import scores
from sgcjax.estimators.likelihood.objective import Objective
from sgcjax.estimators.margins import Transformation
from sgcjax.estimators.pairs.pairwise import pair_numbers
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.runtime.blas import one_blas_thread
from sgcjax.uncertainty.delta import DeltaMethod
from sgcjax.uncertainty.distribution import RowBlock
from sgcjax.uncertainty.sandwich import Sandwich, at_least
from sgcjax.uncertainty.sources import refuse_paper_variance
from sgcjax.uncertainty.statistic import Point

# Up to this many, BLAS's threads gain less on the products than they cost the rows' kernels.
_FEW_PARAMETERS = 1000


class _Linearization(NamedTuple):
    """The parameters' error is `root @ scores`, where `scores` has a column for each row.

    Attributes:
        places: columns × the parameters of `core.probit`, with each one's row of `root`, or −1.
    """

    root: np.ndarray
    scores: np.ndarray
    places: np.ndarray
    standardising: np.ndarray
    transformations: list[Transformation]


class LikelihoodInfluence:
    """The `RowInfluence` of the mode, which is worked out when it is first needed."""

    def __init__(
        self,
        ranks: RankStatistics,
        prior_rows: float,
        parameters: Parameters,
        transformations: list[Transformation],
    ) -> None:
        self._ranks, self._table, self._resources = ranks, ranks.table, ranks.resources
        self._prior_rows = prior_rows
        self._parameters, self._transformations = parameters, transformations

    def __reduce__(self) -> tuple[Callable[..., "LikelihoodInfluence"], tuple[object, ...]]:
        given = self._prior_rows, self._parameters, self._transformations
        return LikelihoodInfluence, (self._ranks, *given)

    def prepare(self, first: np.ndarray, second: np.ndarray) -> None:
        """Every pair needs the whole information, which occupies every core."""

    def variances(self, first: np.ndarray, second: np.ndarray, variance: str) -> np.ndarray:
        return self._sandwich(first, second, diagonal=True)

    def covariance(self, first: np.ndarray, second: np.ndarray, variance: str) -> np.ndarray:
        return self._sandwich(first, second, diagonal=False)

    def contributions(
        self, first: np.ndarray, second: np.ndarray, variance: str, n_outputs: int = 0
    ) -> Iterator[RowBlock]:
        root, scores = self._of_pairs(first, second), self._linearization.scores
        step = max(1, self._resources.memory // (8 * 8 * max(len(first), n_outputs, 1)))
        for start in range(0, self._table.n_rows, step):
            yield start, root @ scores[:, start : start + step]

    def products(
        self, first: np.ndarray, second: np.ndarray, variance: str, jacobian: np.ndarray
    ) -> Iterator[RowBlock]:
        yield 0, jacobian @ self._of_pairs(first, second) @ self._linearization.scores

    def margin_contributions(self, point: Point, jacobian: np.ndarray) -> np.ndarray:
        total = margin_influence.through_weights(point, jacobian, self._table.n_rows)
        total += self._of_margins(point, jacobian) @ self._linearization.scores
        for index, by_score, _ in margin_influence.by_column(point, jacobian):
            own = self._linearization.transformations[index], point.scores_of(index), by_score
            total += margin_influence.between_knots(self._table, index, *own, self._resources)
        return total

    def model_root(self, point: Point, pairs: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        by_pair, by_margin = np.split(jacobian, [pairs.shape[1]], axis=1)
        return by_pair @ self._of_pairs(*pairs) + self._of_margins(point, by_margin)

    def _of_pairs(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._linearization.root[pair_numbers(first, second, len(self._table.columns))]

    def _of_margins(self, point: Point, jacobian: np.ndarray) -> np.ndarray:
        root, _, places, standardising, transformations = self._linearization
        total = np.zeros((len(jacobian), len(root)))
        for index, by_score, by_slope in margin_influence.by_column(point, jacobian):
            found = margin_influence.by_parameter(
                transformations[index], point.scores_of(index), by_score, by_slope, standardising
            )
            total += found[:, places[index] >= 0] @ root[places[index][places[index] >= 0]]
        return total

    def _sandwich(self, first: np.ndarray, second: np.ndarray, *, diagonal: bool) -> np.ndarray:
        sandwich = Sandwich(self._table.design, len(first), diagonal=diagonal)
        for start, block in self.contributions(first, second, "full"):
            sandwich.add(block, start)
        return at_least(sandwich.result(), self._of_pairs(first, second))

    @cached_property
    def _linearization(self) -> _Linearization:
        objective = Objective(self._ranks, self._prior_rows)
        vector = objective.vector_of(self._parameters, self._transformations)
        whitened = np.zeros((self._table.n_rows, len(vector)))
        with one_blas_thread(with_lapack=True) if len(vector) <= _FEW_PARAMETERS else nullcontext():
            # This pass finds the sites, which the simulated ones hold fixed.
            objective(vector, 0)
            root = covariance_root(objective, vector)
            for rows, own in scores(objective, vector):
                whitened[rows] = own @ root
        places = np.full(objective.free.shape, -1)
        places[objective.free] = np.arange(objective.n_pairs, len(vector))
        margins = objective.rows.cells.standardising, objective.parameters_of(vector)[1]
        return _Linearization(root, whitened.T, places, *margins)


@dataclass(frozen=True, eq=False)
class LikelihoodErrors(DeltaMethod):
    """The delta method for the likelihood fit."""

    has_model: ClassVar[bool] = True

    def with_variance(self, variance: str) -> "LikelihoodErrors":
        refuse_paper_variance(variance)
        return self

    @property
    def _kind(self) -> str:
        return "from the likelihood, robust"
