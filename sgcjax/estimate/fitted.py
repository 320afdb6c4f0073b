"""What a fit knows, in the form that analyses read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from sgcjax.data.table import Table
from sgcjax.estimate.influence import Influence
from sgcjax.estimate.pairwise import Pairwise, estimate_pairs
from sgcjax.estimate.projection import Projection, project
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

    def _block(self, places: list[int]) -> Block:
        grid = np.ix_(places, places)
        status = self.pairwise.status[grid]
        if self.likelihood is not None:
            # EM is not held up by an empty cell, but has no more to go on for an unseen pair.
            unseen = np.isnan(self.pairwise.correlation[grid])
            return Block(places, Projection.unchanged(self.likelihood.correlation[grid]), unseen)
        projection = project(self.pairwise.correlation[grid], self.floor)
        return Block(places, projection, status != Status.OK)

    @cached_property
    def influence(self) -> Influence:
        """Each row's influence on the pairwise correlations."""
        return Influence(self.table, self.pairwise, self.resources)
