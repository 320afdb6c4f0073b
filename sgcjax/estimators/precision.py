"""How precisely each pair is estimated, as networks, factors and projection weigh it."""

import numpy as np
import scipy

from sgcjax._messages import Note, note
from sgcjax.data.column import Column
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.pairs.pairwise import square

# A few shared rows can give a correlation near ±1, and so a tiny variance, by luck. For its
# weight, a pair's ρ² is diluted as if by this many independent rows.
_DILUTION = 10


def pair_variances(fit: Fit, columns: list[int]) -> np.ndarray:
    """The variance of each pair's estimate, by the design if there is one, as a p × p matrix.

    It is infinite on the diagonal and for a pair with no estimate. A pair at the boundary has no
    variance of its own, and gets the one that it would have under independence.
    """
    fit, table, grid = fit.tested, fit.table, np.ix_(columns, columns)
    rows, ok = fit.shared_rows[grid], ~fit.flagged[grid]
    efficiency = np.array([_efficiency(table.columns[index]) for index in columns])
    with np.errstate(divide="ignore"):
        independent = 1 / (rows * np.outer(efficiency, efficiency))
    if fit.influence is not None:
        first, second = np.take(columns, np.triu_indices(len(columns), 1))
        own = fit.influence.variances(first, second, "full")
        # No pair of columns can be more informative than two normal ones.
        least = normal_variance(fit, columns) / np.maximum(rows, 1)
        variances = np.fmax(square(own, len(columns), np.inf), least)
    else:
        variances = independent * normal_variance(fit, columns)
    variances = np.where(ok, variances, independent)
    variances[fit.unseen(columns)] = np.inf
    np.fill_diagonal(variances, np.inf)
    return variances


def precision_notes(fit: Fit) -> list[Note]:
    """That `pair_variances` is only approximate, if the model was saved without its rows."""
    text = (
        "This model was saved without its rows, so each pair's precision is approximated from "
        "its columns' margins, with no allowance for a survey design. The result differs "
        "somewhat from the original model's."
    )
    return [] if fit.table.has_rows else [note("approximate_precision", text)]


def normal_variance(fit: Fit, columns: list[int]) -> np.ndarray:
    """(1 − ρ²)², the variance for one row of two normal columns; 1 for a flagged pair."""
    fit, grid = fit.tested, np.ix_(columns, columns)
    rho, rows = np.where(fit.flagged[grid], 0, fit.correlation[grid]), fit.shared_rows[grid]
    return np.asarray((1 - rho**2 * rows / (rows + _DILUTION)) ** 2)


def _efficiency(column: Column) -> float:
    """The squared correlation of a column's mid-ranks with its latent normal.

    It is 3/π for a continuous column, 2/π for an even binary one and 0.22 for a 5% one.
    """
    edges = np.append(0, np.cumsum(column.counts))
    edges /= edges[-1] or 1
    scores, density = edges[:-1] + edges[1:] - 1, np.exp(-(scipy.special.ndtri(edges) ** 2) / 2)
    variance = np.diff(edges) @ scores**2
    return (scores @ np.diff(density)) ** 2 / (2 * np.pi * variance) if variance else 0.0
