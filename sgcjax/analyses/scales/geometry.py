"""Running the least squares search, and the directions in which its solution is free to move."""

import numpy as np

from sgcjax.core.least_squares import MOST_STEPS, MomentModel, Solution, fit_moments
from sgcjax.runtime.kernels import Effort, run

# A singular value below this share of the largest counts as 0.
_NEGLIGIBLE = 1e-7
# Up to this many entries in the Jacobian, compiling takes longer than running.
_SMALL_WORK = 200_000


def effort_for(jacobian_size: int) -> Effort:
    return Effort.LEAST if jacobian_size < _SMALL_WORK else Effort.USUAL


def solve(
    model: MomentModel,
    target: np.ndarray,
    weights: np.ndarray,
    start: np.ndarray,
    most_steps: int = MOST_STEPS,
) -> Solution:
    effort = effort_for(len(target) * len(start))
    return run(fit_moments, model, target, weights, start, most_steps, effort=effort)


def column_space(matrix: np.ndarray) -> np.ndarray:
    """An orthonormal basis of a matrix's columns."""
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors[:, values > _NEGLIGIBLE * values.max(initial=0)]


def null_space(matrix: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the vectors that a matrix takes to 0."""
    _, values, vectors = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return vectors[np.count_nonzero(values > _NEGLIGIBLE * values.max(initial=0)) :].T


def free_directions(solution: Solution) -> np.ndarray:
    """The changes of the parameters that keep the constraints, as columns."""
    return null_space(np.asarray(solution.slopes.constraints))


def weighted_slopes(solution: Solution, weights: np.ndarray) -> np.ndarray:
    """How the moments, times the roots of their weights, change in each free direction."""
    return np.sqrt(weights)[:, None] * (solution.slopes.moments @ free_directions(solution))


def undetermined(solution: Solution, weights: np.ndarray) -> np.ndarray:
    """The free changes of the parameters that change no moment with weight, as columns."""
    return free_directions(solution) @ null_space(weighted_slopes(solution, weights))
