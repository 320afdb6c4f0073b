"""From pairwise correlations, some perhaps unknown, to a positive definite matrix."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sgcjax.core.nearest import nearest_correlation
from sgcjax.runtime.kernels import Effort, run

_COMPLETION_SWEEPS = 200
_COMPLETION_MARGIN = 0.01


@dataclass(frozen=True, eq=False)
class Projection:
    """A positive definite matrix, and the `completed` pairwise matrix that it is nearest to."""

    matrix: np.ndarray
    completed: np.ndarray
    projected: bool = False
    converged: bool = True

    @classmethod
    def unchanged(cls, matrix: np.ndarray) -> Self:
        return cls(matrix, matrix)

    @classmethod
    def nearest(cls, completed: np.ndarray, floor: float) -> Self:
        """The nearest correlation matrix whose eigenvalues are at least `floor`."""
        nearest = run(nearest_correlation, completed, floor, effort=Effort.USUAL)
        return cls(nearest.matrix, completed, True, bool(nearest.converged))

    def reordered(self, grid: tuple[np.ndarray, ...]) -> Self:
        return replace(self, matrix=self.matrix[grid], completed=self.completed[grid])


def exceeds_floor(matrix: np.ndarray, floor: float) -> bool:
    """Whether every eigenvalue is above `floor`."""
    try:
        np.linalg.cholesky(matrix - floor * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def complete(pairwise: np.ndarray) -> np.ndarray:
    """Give each unknown pair the correlation that the other columns imply.

    That is the completion of greatest determinant, in which the pair's partial correlation is 0
    (Dempster, 1972). Each sweep regresses columns on those they were seen with. While the matrix
    is not positive definite, its diagonal is raised just enough.
    """
    unknown = np.isnan(pairwise)
    matrix = np.where(unknown, 0.0, pairwise)
    if not unknown.any():
        return matrix
    patterns, groups = np.unique(unknown, axis=0, return_inverse=True)
    for _ in range(_COMPLETION_SWEEPS):
        before = matrix.copy()
        least = np.linalg.eigvalsh(matrix)[0]
        ridge = 0.0 if least > 1e-8 else _COMPLETION_MARGIN - least
        for group in np.flatnonzero(patterns.any(axis=1)):
            unseen, members = patterns[group], groups == group
            seen = ~unseen & ~members
            given = matrix[np.ix_(seen, seen)] + ridge * np.eye(seen.sum())
            slopes = np.linalg.solve(given, matrix[np.ix_(seen, members)])
            implied = matrix[np.ix_(unseen, seen)] @ slopes
            matrix[np.ix_(unseen, members)], matrix[np.ix_(members, unseen)] = implied, implied.T
        if np.abs(matrix - before).max() < 1e-11:
            break
    return matrix
