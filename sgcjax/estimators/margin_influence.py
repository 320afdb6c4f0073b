"""Each row's influence on a statistic through its normal scores and its covariates' slopes."""

from collections.abc import Iterator

import numpy as np

from sgcjax.core.probit import N_KNOTS
from sgcjax.data.table import Table
from sgcjax.estimators.cutoff_influence import score_contributions
from sgcjax.estimators.margins import Transformation
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.statistic import ROW_WEIGHT, Point


def by_column(point: Point, jacobian: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each column's index, with the Jacobian's parts for its finite scores and for its slopes."""
    scores, columns = np.asarray(point.parameters.scores), point.score_columns
    by_score, by_slope = np.split(jacobian, [len(scores)], axis=1)
    n_terms = by_slope.shape[1] // max(len(point.slope_columns), 1)
    for index in np.union1d(columns[columns >= 0], point.slope_columns):
        yield (
            index,
            by_score[:, (columns == index) & np.isfinite(scores)],
            by_slope[:, np.repeat(point.slope_columns == index, n_terms)],
        )


def through_weights(point: Point, jacobian: np.ndarray, n_rows: int) -> np.ndarray:
    """The rows' contributions to a statistic that averages over them, and else zeros."""
    marked = np.flatnonzero(point.score_columns == ROW_WEIGHT)
    return jacobian[:, marked] if len(marked) else np.zeros((len(jacobian), n_rows))


def by_parameter(
    transformation: Transformation,
    scores: np.ndarray,
    by_score: np.ndarray,
    by_slope: np.ndarray,
    standardising: np.ndarray,
) -> np.ndarray:
    """The Jacobian in one column's knots' values and standardised slopes."""
    segment, fraction = transformation.locate(transformation.inverse(scores))
    by_value = np.zeros((N_KNOTS, len(by_score)))
    np.add.at(by_value, segment, (by_score * (1 - fraction)).T)
    np.add.at(by_value, segment + 1, (by_score * fraction).T)
    return np.hstack([by_value.T, by_slope @ standardising[: by_slope.shape[1]]])


def between_knots(
    table: Table,
    index: int,
    transformation: Transformation,
    scores: np.ndarray,
    by_score: np.ndarray,
    resources: Resources,
) -> np.ndarray | float:
    """The rows' contributions through the ranks by which scores between knots are interpolated."""
    column, knots, at = table.columns[index], transformation.knots, transformation.inverse(scores)
    if not len(at) or column.discrete or column.censored:
        return 0.0
    segment, fraction = transformation.locate(at)
    between = by_score * transformation.slope(at) * ((at > knots[0]) & (at < knots[-1]))
    ends = np.concatenate([at, knots[segment], knots[segment + 1]])
    shares = np.hstack([between, between * (fraction - 1), -between * fraction])
    return score_contributions(column, ends, shares, table.weights, resources)
