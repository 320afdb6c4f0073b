"""Differences between the results of separate groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analysis.cautions import announce
from sgcjax.analysis.results import Estimates, Known
from sgcjax.estimate.variance import Scatter


def compare(first: Estimates, second: Estimates, *more: Estimates) -> Estimates:
    """The first group's estimates less another's, from the same analysis of separate rows.

    `wald()` on the result tests whether the groups differ at all. With more than two groups, the
    differences are labelled (group, term), the groups being numbered from 1.

    Subgroups of one survey share clusters, so they are not independent. Fit each to the whole
    table, with zero weights outside the subgroup, and their covariance is counted.
    """
    results = [first, second, *more]
    if not all(isinstance(result, Estimates) for result in results):
        raise InputError('compare takes results with standard errors, such as model.regress("y").')
    results = [result._signed_like(first) for result in results]
    orders = [_matching(first._index, result._index) for result in results]
    fits = [result._spread.estimate for result in results if hasattr(result._spread, "estimate")]
    if len({id(fit.table) for fit in fits}) < len(fits):
        raise InputError(
            "These results come from the same rows, so they are not independent. Write their "
            "difference as a function for model.delta, or regress a list of outcomes."
        )

    size = len(first._index)
    joint = np.zeros((len(results) * size,) * 2)
    notes = []
    designs = [fit.table.design for fit in fits if fit.table.design and fit.table.design.grouped]
    if (
        len(designs) == len(results)
        and all(np.array_equal(design.clusters, designs[0].clusters) for design in designs)
        and not any(fit.lacks_errors for fit in fits)
        and all(hasattr(result._spread, "contributions") for result in results)
        and _disjoint(designs)
    ):
        joint = _shared_covariance(results, orders, designs[0])
    elif designs:
        notes.append(
            "The groups are taken as independent, which fails if they share survey clusters. If "
            "they do, fit each to the whole table with zero weights outside the group, and "
            "compare those fits' own results, not bootstrapped or pooled ones."
        )
    for group, (result, order) in enumerate(zip(results, orders, strict=True)):
        own = slice(group * size, (group + 1) * size)
        joint[own, own] = result._cov[np.ix_(order, order)]

    values = np.array([result._value[order] for result, order in zip(results, orders, strict=True)])
    blocks = joint.reshape(len(results), size, len(results), size)
    cov = blocks[:1, :, :1] - blocks[:1, :, 1:] - blocks[1:, :, :1] + blocks[1:, :, 1:]
    df = min(result._df.min() for result in results)
    spread = Known((values[0] - values[1:]).ravel(), cov.reshape(len(values[1:].ravel()), -1), df)
    index = first._index
    if more:
        groups = dict.fromkeys(range(2, len(results) + 1), pd.Series(0, index))
        index = pd.concat(groups, names=["group"]).index
    title = (
        f"Group 1 less {'each other group' if more else 'group 2'}: {first._title.splitlines()[0]}"
    )
    inherited = [f"Group {k + 1}: {note}" for k, one in enumerate(results) for note in one.notes]
    return Estimates(spread, index, title, [*inherited, *announce(notes)])


def _matching(wanted: pd.Index, given: pd.Index) -> np.ndarray:
    odd = [*wanted.difference(given, sort=False), *given.difference(wanted, sort=False)]
    if odd:
        raise InputError(
            f"Only one of the results has {listing(odd)}. Run the same analysis, on the same "
            "columns in the same order, in each group."
        )
    return given.get_indexer(wanted)


def _disjoint(designs: Sequence[Any]) -> bool:
    """Whether no row has weight in two groups, as in subgroups of one table."""
    return bool(np.sum([design.weights > 0 for design in designs], axis=0).max() == 1)


def _shared_covariance(
    results: Sequence[Any], orders: Sequence[np.ndarray], design: Any
) -> np.ndarray:
    rows = [
        np.hstack([slab[result._part][order] for _, slab in result._spread.contributions()])
        for result, order in zip(results, orders, strict=True)
    ]
    scatter = Scatter(design, sum(map(len, rows)))
    scatter.add(np.vstack(rows))
    return scatter.result()
