"""Splitting a fit's rows into groups, and each group's correlations and cutoffs."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import Note, listing, note, option
from sgcjax.analyses.scales.moments import Moments, pair_weights
from sgcjax.core.parameters import Parameters
from sgcjax.data.aliases import DesignVariable
from sgcjax.data.column import MISSING, Column
from sgcjax.data.options import is_list
from sgcjax.data.table import Table
from sgcjax.estimators.fit import Fit
from sgcjax.uncertainty.stacked import Stacked
from sgcjax.uncertainty.statistic import Statistic

MOST_GROUPS, _FEWEST_ROWS = 10, 20
# A continuous stretch has no cutoffs of its own. It is cut at these quantiles of all the groups.
_QUANTILES = np.array([0.25, 0.5, 0.75])


class Grouping(NamedTuple):
    """The groups' names, and the number of each row's group, which is `MISSING` if it has none."""

    names: list[Hashable]
    codes: np.ndarray
    notes: list[Note]


def is_column_name(table: Table, groups: DesignVariable) -> bool:
    return not is_list(groups) or (isinstance(groups, tuple) and groups in table.names)


def read_groups(table: Table, groups: DesignVariable, items: list[int]) -> Grouping:
    """The groups, from a modelled column's name or from a label for each row."""
    if not table.has_rows:
        raise InputError("Invariance needs the rows, and this model was saved without them.")
    if table.adjusted:
        raise InputError(
            "Invariance compares each group's own cutoffs, so it takes a model without covariates "
            "or censored columns. Fit the items alone, with "
            + option("columns")
            + ", and give the groups' labels."
        )
    if is_column_name(table, groups):
        try:
            (index,) = table.locate([groups], "groups")
        except InputError as error:
            remedy = "For a column outside the model, give its values, as in table['site']."
            raise InputError(f"{error} {remedy}") from None
        if index in items:
            raise InputError(f"{listing([groups])} cannot be both an item and the groups.")
        codes, names = table.columns[index].codes, table.columns[index].values.tolist()
    else:
        if np.shape(groups) != (table.n_rows,):  # type: ignore[arg-type]
            raise InputError(
                f"groups needs a label for each of the {table.n_rows:,} fitted rows, in their "
                "order, or the name of a modelled column."
            )
        codes, found = pd.factorize(pd.Series(groups), sort=True)
        names = found.tolist()
    answered = np.any([table.columns[index].codes != MISSING for index in items], axis=0)
    n_lost, codes = np.count_nonzero(answered & (codes < 0)), np.where(answered, codes, MISSING)
    present, sizes = np.unique(codes[codes >= 0], return_counts=True)
    if not 2 <= len(present) <= MOST_GROUPS:
        raise InputError(
            f"Invariance compares 2 to {MOST_GROUPS} groups, and there are {len(present):,}."
        )
    if (sizes < _FEWEST_ROWS).any():
        small = listing(names[code] for code in present[sizes < _FEWEST_ROWS])
        raise InputError(
            f"The group {small} has fewer than {_FEWEST_ROWS} rows. Merge it with another, or "
            "make its label missing to leave it out."
        )
    text = f"{n_lost:,} rows have no group, and were left out."
    codes = np.where(codes >= 0, np.searchsorted(present, codes), MISSING)
    return Grouping(
        [names[code] for code in present], codes, [note("no_group", text)] if n_lost else []
    )


def fit_groups(fit: Fit, items: list[int], grouping: Grouping) -> list[Fit]:
    """A fit of the items in each group. A survey's groups keep its whole design."""
    table, fits = fit.table.select(items), []
    for number, name in enumerate(grouping.names):
        rows = grouping.codes == number
        own = table.take(np.flatnonzero(rows)) if table.design is None else table.reweight(rows)
        if constant := [each.name for each in own.columns if np.count_nonzero(each.counts) < 2]:
            raise InputError(
                f"{listing(constant)} is constant or empty in the group {listing([name])}. Leave "
                "it out of the model."
            )
        fits.append(fit.estimator.fit(own, fit.resources))
    return fits


def common_cuts(
    fits: Sequence[Fit], fit: Fit, items: list[int]
) -> tuple[list[np.ndarray], list[Note]]:
    """For each item, the highest code below each cutoff that all the groups have."""
    cuts, merged = [], []
    for position, index in enumerate(items):
        column, kept = fit.table.columns[index], []
        below = np.cumsum([each.table.columns[position].counts for each in fits], axis=1)
        wanted, reached = _cuts(column), np.zeros(len(fits))
        for code in wanted:
            if np.all((below[:, code] > reached) & (below[:, code] < below[:, -1])):
                kept.append(code)
                reached = below[:, code]
        if not kept:
            raise InputError(
                f"{listing([column.name])} has no cutoff with rows of every group on both sides. "
                "Leave it out of the model."
            )
        cuts.append(np.array(kept))
        merged += [column.name] * (len(kept) < len(wanted))
    text = (
        f"Some group has no rows at a level of {listing(merged)}. For the thresholds, that level "
        "was merged with its neighbour in every group."
    )
    return cuts, [note("levels_merged", text, merged)] if merged else []


def group_moments(fits: Sequence[Fit], cuts: list[np.ndarray], table: Table) -> Moments:
    """Each group's correlations followed by its cutoffs."""
    items = list(range(len(cuts)))
    pairs, owners = np.triu_indices(len(cuts), 1), np.repeat(items, list(map(len, cuts)))
    distributions, values, weights = [], [], []
    for fit in fits:
        matrix = fit.completed(items)
        scores = np.concatenate([fit.margin(at).edges[codes] for at, codes in enumerate(cuts)])
        values.append(np.concatenate([matrix[pairs], scores]))
        point = fit.point(items, matrix, values[-1]).with_scores(scores, owners)
        distributions.append(fit.uncertainty.propagate(Statistic(_moments), point))
        # A cutoff is weighted by its precision among independent rows.
        rows, shares = np.diag(fit.shared_rows)[owners], scipy.special.ndtr(scores)
        precision = rows * np.exp(-(scores**2)) / (2 * np.pi * shares * (1 - shares))
        weights += [pair_weights(fit, items), precision]
    is_pair = np.tile(np.arange(len(values[0])) < len(pairs[0]), len(fits))
    return Moments(
        (Stacked(distributions, table.design),),
        np.concatenate(values),
        np.concatenate(weights),
        tuple(fits),
        items,
        is_pair,
        is_pair,
    )


def _moments(parameters: Parameters) -> Array:
    matrix = jnp.asarray(parameters.correlation)
    pairs = matrix[np.triu_indices(len(matrix), 1)]
    return jnp.concatenate([pairs, parameters.scores])


def _cuts(column: Column) -> np.ndarray:
    """The highest code below each of a column's cutoffs, and each quartile of its stretch."""
    if column.discrete:
        return column.jumps
    below, (low, high) = np.cumsum(column.counts), column.masses
    start, end = below[0] * low, below[-2] if high else below[-1]
    quartiles = np.searchsorted(below, start + _QUANTILES * (end - start))
    return np.union1d(column.jumps, quartiles[below[quartiles] < below[-1]])
