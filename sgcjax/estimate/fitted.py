"""What a fit knows, in the form that analyses read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from sgcjax.data.table import Table
from sgcjax.estimate.influence import Influence
from sgcjax.estimate.pairwise import Pairwise, estimate_pairs
from sgcjax.estimate.projection import Projection, complete, project
from sgcjax.estimate.resources import Resources
from sgcjax.estimate.status import Status

DEFAULT_FLOOR = 1e-4


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The result of EM: a positive definite matrix, and each column's latent mean and scale."""

    correlation: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    converged: bool
    iterations: int


@dataclass(frozen=True, eq=False)
class Block:
    """The positive definite matrix of some columns, and what it took to get it.

    Attributes:
        places: the columns' positions in the table.
        projection: how `matrix` came from the pairwise estimates.
        flagged: which pairs have a status other than "ok".
    """

    places: list[int]
    projection: Projection
    flagged: np.ndarray

    @property
    def matrix(self) -> np.ndarray:
        return self.projection.matrix

    @property
    def projected(self) -> bool:
        return self.projection.projected


@dataclass(frozen=True, eq=False)
class Estimate:
    """A table with its latent correlations.

    Attributes:
        floor: the least eigenvalue of any matrix handed to an analysis.
        likelihood: the EM result, for `method="likelihood"`.
        parent: for a bootstrap replicate, the estimate that was resampled.
    """

    table: Table
    pairwise: Pairwise
    floor: float = DEFAULT_FLOOR
    resources: Resources = field(default_factory=Resources)
    likelihood: Likelihood | None = None
    parent: "Estimate | None" = None

    @classmethod
    def from_ranks(
        cls, table: Table, floor: float = DEFAULT_FLOOR, resources: Resources | None = None
    ) -> Self:
        """The rank estimate. It issues no warnings, so resampling can call it freely."""
        resources = resources or Resources()
        return cls(table, estimate_pairs(table, resources), floor, resources)

    @cached_property
    def whole(self) -> Block:
        """The block of all columns."""
        return self._block(list(range(len(self.table.columns))))

    def block(self, places: Sequence[int]) -> Block:
        """The block of these columns, completed and projected without regard to the others."""
        if len(places) < len(self.table.columns):
            return self._block(list(places))
        grid = np.ix_(places, places)
        return Block(list(places), self.whole.projection.reordered(grid), self.whole.flagged[grid])

    def completed(self, places: Sequence[int]) -> np.ndarray:
        """A new matrix of these columns' correlations, completed but not projected."""
        return complete((self.likelihood or self.pairwise).correlation[np.ix_(places, places)])

    def _block(self, places: list[int]) -> Block:
        matrix = self.completed(places)
        projection = (
            Projection.unchanged(matrix) if self.likelihood else project(matrix, self.floor)
        )
        return Block(places, projection, self.flagged[np.ix_(places, places)])

    @cached_property
    def flagged(self) -> np.ndarray:
        """Which pairs cannot be relied on. EM copes with an empty cell, but not an unseen pair."""
        if self.likelihood is not None:
            return np.isnan(self.pairwise.correlation)
        return self.pairwise.status != Status.OK

    @cached_property
    def unsure(self) -> np.ndarray:
        """Which pairs have no standard error. Within one cluster, rows' influences sum to 0."""
        return self.flagged | (self.table.shared_clusters < 2)

    @property
    def df(self) -> float:
        """The degrees of freedom of intervals and tests; infinite outside a survey."""
        design = self.table.design
        return design.df if design is not None and self.table.has_rows else np.inf

    @property
    def lacks_errors(self) -> str | None:
        """Why this fit has no standard errors, if it has none."""
        if self.likelihood is not None:
            return (
                "A likelihood fit gives estimates without standard errors. For those use the "
                "bootstrap (model.bootstrap), or multiple imputation (impute_draws, sgcjax.pool)."
            )
        if not self.table.has_rows:
            return "This model was saved without its rows, which standard errors need. Refit it."
        return None

    @cached_property
    def influence(self) -> Influence:
        """Each row's influence on the pairwise correlations."""
        return Influence(self.table, self.pairwise, self.resources)
