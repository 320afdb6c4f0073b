"""Choosing a network's edges from among the graphs on the graphical lasso's path."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgcjax.core.graphical_lasso import Graph, graphical_lasso
from sgcjax.runtime.kernels import run
from sgcjax.runtime.progress import progress

# The penalties tried, as shares of the least that leaves no edge.
_PATH = np.geomspace(1, 1e-3, 61)
# The search ends after this many graphs in a row fail to beat the best.
_PATIENCE = 8
_PATH_TOLERANCE, _REFIT_TOLERANCE = 1e-6, 1e-5
# The median of χ² on one degree of freedom, and the relative standard error of the median of one.
_MEDIAN_SQUARE, _MEDIAN_NOISE = 0.455, 2.33
# Sampling noise alone gives a misfit of about 1, and much less among strongly related columns. The
# residuals are not independent, so a right graph's misfit can pass 1.5.
_BAD_MISFIT, _GOOD_MISFIT = 1.75, 0.5


class PathStep(NamedTuple):
    """One penalty that was tried, and how well its graph does when refitted without a penalty.

    `misfit` is the median squared residual of the pairs that have no edge, in units of what
    sampling noise would give.
    """

    penalty: float
    edges: int
    criterion: float
    misfit: float


def scaled(penalty: float, relative: np.ndarray) -> np.ndarray:
    """Each pair's penalty. One that is infinite, which forbids an edge, stays so even at 0."""
    return np.multiply(penalty, relative, out=relative.copy(), where=np.isfinite(relative))


def only_edges_of(graph: Graph) -> np.ndarray:
    """Penalties that leave a graph's own edges free, and forbid all others."""
    return np.where(graph.precision != 0, 0, np.inf)


def choose_graph(
    matrix: np.ndarray,
    relative_penalty: np.ndarray,
    edge_costs: np.ndarray,
    variances: np.ndarray,
    start: Graph,
) -> tuple[float, Graph, list[PathStep]]:
    """The chosen penalty, its graph refitted without a penalty, and the path that led to it.

    The graph with the least extended BIC per row (Foygel and Drton, 2010) is chosen, unless it
    fails to reproduce the correlations of most of the pairs that it leaves out. That happens where
    many weak edges act together, as among the items of one scale. The criterion would drop half of
    them and double the rest, so the penalty is lowered until the graph fits.
    """
    path: list[PathStep] = []
    # The best graph by the criterion, and the first from there onward that fits well.
    best, fitting, failures = None, None, 0
    for step, graph in _refitted_path(matrix, relative_penalty, edge_costs, variances, start):
        failures += bool(path) and step.criterion != path[-1].criterion
        path.append(step)
        if best is None or step.criterion <= best[0].criterion:
            best, fitting, failures = (step, graph), None, 0
        if fitting is None and step.misfit <= _GOOD_MISFIT:
            fitting = step, graph
        n_left_out = max(int(np.isfinite(variances).sum()) // 2 - best[0].edges, 1)
        fits_badly = best[0].misfit > _BAD_MISFIT + 2 * _MEDIAN_NOISE / np.sqrt(n_left_out)
        chosen = (fitting or (step, graph)) if fits_badly else best
        if failures >= _PATIENCE and (fitting or not fits_badly):
            break
    return chosen[0].penalty, chosen[1], path


def _refitted_path(
    matrix: np.ndarray,
    relative_penalty: np.ndarray,
    edge_costs: np.ndarray,
    variances: np.ndarray,
    start: Graph,
) -> Iterator[tuple[PathStep, Graph]]:
    """Each penalty's graph, refitted without the penalty, from the sparsest graph onward."""
    pairs = np.triu_indices(len(matrix), 1)
    # The path starts just above the threshold, so that rounding leaves the first graph empty.
    largest = 1.001 * np.max(np.abs(matrix[pairs]) / relative_penalty[pairs])
    graph, refit, support, converged = start, start, None, True
    for penalty in progress(largest * _PATH, "Network"):
        penalties = scaled(penalty, relative_penalty)
        graph = run(graphical_lasso, matrix, penalties, graph, _PATH_TOLERANCE)
        edges = np.asarray(graph.precision != 0)[pairs]
        if support is None or (edges != support).any():
            support = edges
            refit = run(graphical_lasso, matrix, only_edges_of(graph), refit, _REFIT_TOLERANCE)
            precision = np.asarray(refit.precision)
            criterion = np.sum(matrix * precision) - np.linalg.slogdet(precision)[1]
            criterion += edge_costs[pairs][edges].sum()
            left_out = ~edges & np.isfinite(variances[pairs])
            # The edges' own noise spreads to the pairs that they imply, however precise those are.
            of_edges = variances[pairs][edges].sum() / max(edges.sum(), 1)
            noise = np.maximum(variances[pairs][left_out], of_edges)
            squares = (matrix - np.linalg.inv(precision))[pairs][left_out] ** 2 / noise
            misfit = np.median(squares) / _MEDIAN_SQUARE if len(squares) else 0.0
        converged &= bool(graph.converged and refit.converged)
        step = PathStep(penalty, int(edges.sum()), criterion, misfit)
        yield step, refit._replace(converged=converged)  # type: ignore[arg-type]
