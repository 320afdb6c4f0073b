"""A sparse graph of latent partial correlations, by the graphical lasso."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax.analysis.cautions import announce, flagged_note, pair_listing, projection_note
from sgcjax.analysis.information import normal_variance, pair_variances, rowless_note
from sgcjax.analysis.results import Printed, Summary, labels, summarize
from sgcjax.core.graphical_lasso import Graph, graphical_lasso
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.kernels import run
from sgcjax.estimate.progress import progress

# The penalties tried, as shares of the least that leaves no edge.
_PATH = np.geomspace(1, 1e-3, 61)
# The search ends after this many graphs in a row fail to beat the best.
_PATIENCE = 8
_PATH_TOLERANCE, _REFIT_TOLERANCE = 1e-6, 1e-5
_FEWEST_ROWS = 5
_SHOWN = 40


class Network(Printed):
    """A graph whose edges are partial correlations, shrunk toward zero.

    Attributes:
        edges: a row for each edge, strongest first: first, second, partial_correlation.
        partial_correlation, precision: columns × columns, exactly 0 where there is no edge.
        correlation: the matrix that the graphical lasso was given.
        penalty: as given, or as chosen.
        path: each penalty tried, with its edges and criterion; empty if the penalty was given.
        converged: whether the solution, and any path that chose it, reached its tolerance.
        notes: the warnings that were issued for this result.
    """

    def __init__(
        self, estimate: Estimate, places: list[int], penalty: Any, gamma: Any, weighted: bool
    ) -> None:
        _check_number("gamma", gamma)
        if penalty is not None:
            _check_number("penalty", penalty)
        self._estimate, block, size = estimate, estimate.block(places), len(places)
        unseen = np.isnan(estimate.pairwise.correlation[np.ix_(places, places)])
        consequence = "An unseen pair gets no edge. One at the boundary can distort its neighbours."
        notes = [flagged_note(estimate, places, consequence)]
        if block.projected:
            remark = "The network is of that matrix, and is unreliable at a penalty near 0."
            notes.append(f"{projection_note(estimate, block)} {remark}")

        scale = np.where(unseen, np.inf, 1 - np.eye(size))
        if weighted or penalty is None:
            # One over the number of rows of two normal columns that would tell as much.
            noise = pair_variances(estimate, places) / normal_variance(estimate, places)
            known = np.isfinite(noise)
            if weighted and known.any():
                scale[known] = np.sqrt(noise[known] / np.median(noise[known]))
            notes += [rowless_note(estimate), None if weighted else _thin(estimate, places, noise)]

        graph = Graph(np.eye(size), np.zeros((size, size)), np.array(1.0), np.array(True))  # type: ignore[arg-type]
        path: list[tuple[float, int, float]] = []
        if penalty is None:
            rows = estimate.pairwise.rows[places, places].max()
            charges = noise * (np.log(rows) + 4 * gamma * np.log(size))
            penalty, graph, path = _choose(block.matrix, scale, charges, graph)
        final = run(graphical_lasso, block.matrix, _penalties(penalty, scale), graph)
        self.penalty, self.converged = float(penalty), bool(graph.converged and final.converged)
        self.path = pd.DataFrame(path, columns=["penalty", "edges", "criterion"])
        if not self.converged:
            notes.append(
                "The graphical lasso did not converge, so its edges are rough. Give a larger "
                "penalty, or drop one of each pair of nearly copied columns."
            )
        self.notes = announce(notes)

        roots = np.sqrt(np.diag(final.precision))
        partial = 0 - final.precision / np.outer(roots, roots)
        np.fill_diagonal(partial, 1)
        names = labels([estimate.table.names[place] for place in places])
        self.correlation, self.precision, self.partial_correlation = (
            pd.DataFrame(matrix, names, names, copy=True)
            for matrix in (block.matrix, final.precision, partial)
        )
        first, second = pairs = np.nonzero(np.triu(partial, 1))
        self.edges = pd.DataFrame(
            {"first": names[first], "second": names[second], "partial_correlation": partial[pairs]}
        ).sort_values("partial_correlation", key=abs, ascending=False, ignore_index=True)
        self._how = ", weighted by pair" * bool(weighted)
        self._how += f", chosen by extended BIC with gamma={gamma:g}" * bool(path)

    def tidy(self) -> pd.DataFrame:
        """A copy of `edges`."""
        return self.edges.copy()

    def summary(self) -> Summary:
        """The penalty and the strongest edges."""
        size, count = len(self.precision), len(self.edges)
        heading = [
            f"Latent network of {size} columns: {count:,} of {size * (size - 1) // 2:,} edges",
            f"Penalty: {self.penalty:.4g}{self._how}",
            *[f"The {_SHOWN} strongest edges:"] * (count > _SHOWN),
        ]
        return summarize(heading, self.edges.head(_SHOWN), self.notes)


def _choose(
    matrix: np.ndarray, scale: np.ndarray, charges: np.ndarray, graph: Graph
) -> tuple[float, Graph, list[tuple[float, int, float]]]:
    """The penalty whose graph has the least extended BIC per row (Foygel and Drton, 2010).

    Each graph is scored at its unpenalised fit. Scoring the shrunk one would reward a small
    penalty for shrinking less, and let false edges in with it.
    """
    pairs = np.triu_indices(len(matrix), 1)
    # A hair above the threshold, so that rounding leaves the first graph empty.
    largest = 1.001 * np.max(np.abs(matrix[pairs]) / scale[pairs])
    refit, support, converged = graph, None, True
    best, least, stale, path = (largest, graph), np.inf, 0, []
    for penalty in progress(largest * _PATH, "Network"):
        graph = run(graphical_lasso, matrix, _penalties(penalty, scale), graph, _PATH_TOLERANCE)
        edges = np.asarray(graph.precision != 0)
        if support is None or (edges != support).any():
            support, forbidden = edges, np.where(edges, 0, np.inf)
            refit = run(graphical_lasso, matrix, forbidden, refit, _REFIT_TOLERANCE)
            criterion = np.sum(matrix * refit.precision) - np.linalg.slogdet(refit.precision)[1]
            criterion += charges[pairs][edges[pairs]].sum()
            stale += 1
        path.append((penalty, int(edges[pairs].sum()), criterion))
        converged &= bool(graph.converged and refit.converged)
        # Of the penalties that give one graph, the least shrinks it least.
        if criterion <= least:
            best, least, stale = (penalty, graph._replace(converged=converged)), criterion, 0
        if stale == _PATIENCE:
            break
    return *best, path


def _penalties(penalty: float, scale: np.ndarray) -> np.ndarray:
    return np.multiply(penalty, scale, out=scale.copy(), where=np.isfinite(scale))


def _thin(estimate: Estimate, places: list[int], noise: np.ndarray) -> str | None:
    """Pairs so much noisier than the rest that their false edges would come first."""
    known = np.isfinite(noise)
    if not known.any():
        return None
    limit = max(1 / _FEWEST_ROWS, 10 * np.median(noise[known]))
    thin = np.nonzero(np.triu(known & (noise > limit)))
    if not len(thin[0]):
        return None
    return (
        f"These pairs hold less information than {_FEWEST_ROWS} rows of normal columns: "
        f"{pair_listing(estimate, *np.take(places, thin))}. Under one penalty for all pairs, their "
        "noise can give false edges or crowd out true ones. Use weighted=True."
    )


def _check_number(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise InputError(f"{name}={value!r} is not a finite number of at least 0.")
