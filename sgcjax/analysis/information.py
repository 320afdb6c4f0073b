"""How precisely each pair is estimated, as networks, factors and projection weigh it."""

import numpy as np

from sgcjax.data.column import Column
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.pairwise import square
from sgcjax.estimate.status import Status

# A few shared rows can give a correlation near ±1, and so a tiny variance, by luck. For its
# weight, a pair's ρ² is diluted as if by this many independent rows.
_DILUTION = 10


def pair_variances(estimate: Estimate, places: list[int]) -> np.ndarray:
    """The variance of each rank estimate, by the design if there is one, as a p × p matrix.

    It is infinite on the diagonal and for a pair with no estimate. A pair at the boundary has no
    variance of its own, and gets the one that it would have under independence.
    """
    table, grid = estimate.table, np.ix_(places, places)
    rows, ok = estimate.pairwise.rows[grid], estimate.pairwise.status[grid] == Status.OK
    efficiency = np.array([_efficiency(table.columns[place]) for place in places])
    with np.errstate(divide="ignore"):
        independent = 1 / (rows * np.outer(efficiency, efficiency))
    if table.has_rows:
        first, second = np.take(places, np.triu_indices(len(places), 1))
        own = estimate.influence.variances(estimate.influence.numbers(first, second), "full")
        # No type of column tells more than two normal ones would.
        least = normal_variance(estimate, places) / np.maximum(rows, 1)
        variances = np.fmax(square(own, len(places), np.inf), least)
    else:
        variances = independent * normal_variance(estimate, places)
    variances = np.where(ok, variances, independent)
    variances[np.isnan(estimate.pairwise.correlation[grid])] = np.inf
    np.fill_diagonal(variances, np.inf)
    return variances


def rowless_note(estimate: Estimate) -> str | None:
    """What a user of `pair_variances` has to say of a model without rows."""
    if estimate.table.has_rows:
        return None
    return (
        "This model was saved without its rows, so each pair's precision is approximated from "
        "its columns' margins, with no allowance for a survey design. The result differs "
        "somewhat from the original model's."
    )


def normal_variance(estimate: Estimate, places: list[int]) -> np.ndarray:
    """(1 − ρ²)², the variance for one row of two normal columns; 1 for a flagged pair."""
    pairwise, grid = estimate.pairwise, np.ix_(places, places)
    rho = np.where(pairwise.status[grid] == Status.OK, pairwise.correlation[grid], 0)
    return (1 - rho**2 * pairwise.rows[grid] / (pairwise.rows[grid] + _DILUTION)) ** 2


def _efficiency(column: Column) -> float:
    """The squared correlation of a column's mid-ranks with its latent normal.

    It is 3/π for a continuous column, 2/π for an even binary one and 0.22 for a 5% one.
    """
    from scipy.special import ndtri

    edges = np.append(0, np.cumsum(column.counts))
    edges /= edges[-1] or 1
    scores, density = edges[:-1] + edges[1:] - 1, np.exp(-(ndtri(edges) ** 2) / 2)
    spread = np.diff(edges) @ scores**2
    return (scores @ np.diff(density)) ** 2 / (2 * np.pi * spread) if spread else 0.0
