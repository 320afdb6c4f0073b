"""The prior's common factors, which the sampler takes as further columns whose cells are all gaps.

A questionnaire's items have strong correlations but weak partial ones, which the prior would
shrink. With a factor beside them, each item needs only its one edge to that factor.
"""

import numpy as np

from sgcjax.core.gibbs.state import Cells, Observations
from sgcjax.core.parameters import Values
from sgcjax.estimators.bayes.problem import Problem

# A factor starts with this correlation to one of the leading principal components.
_CLOSENESS = 0.95
# It moves once in this many passes, because all its columns wait on it.
_PERIOD = 2


def with_factors(
    problem: Problem, starts: np.ndarray
) -> tuple[Observations, np.ndarray, np.ndarray, np.ndarray]:
    """The observations, starting matrices, knots' values and coefficients, with the factors last.

    The problem's principal components must be those of each of the `starts` too.
    """
    count = problem.loadings.shape[1]

    def padded(by_column: Values, value: float) -> np.ndarray:
        widths = [(0, count)] + [(0, 0)] * (by_column.ndim - 1)
        return np.pad(by_column, widths, constant_values=value)

    cells, design, periods = problem.observations
    cells = Cells(
        padded(cells.segment, 0),
        padded(cells.lower, -np.inf),
        padded(cells.upper, np.inf),
        padded(cells.powers, 0),
        padded(cells.curvature, 1),
        padded(cells.movable, False),
    )
    observations = Observations(cells, design, padded(periods, _PERIOD))
    loadings = starts @ problem.loadings
    loadings *= _CLOSENESS / np.sqrt(np.sum(loadings * problem.loadings, axis=1, keepdims=True))
    identities = np.broadcast_to(np.eye(count), (len(starts), count, count))
    starts = np.block([[starts, loadings], [loadings.mT, identities]])
    values = np.vstack([problem.values, np.indices((count, problem.values.shape[1]))[1]])
    return observations, starts, values, padded(problem.coefficients, 0)
