"""Whether two tables could be imputations of the same rows."""

import numpy as np
import pandas as pd

from sgcjax.data.column import MISSING, Column
from sgcjax.data.table import Table
from sgcjax.data.values import recode

_SAMPLED_ROWS, _MOST_COLUMNS = 100, 30
# Rows that agree with another row of their own table in more cells than this cannot be told apart.
_DISTINGUISHABLE = 0.85
_MOST_SIZE_RATIO = 1.5


def plainly_different_rows(one: Table, other: Table) -> bool:
    """Whether there is clear evidence that two tables hold different rows.

    Imputed tables may have been shuffled, rescaled, or cut down to a subgroup that depends on an
    imputed column, so neither their order nor their exact number of rows is required to agree.
    """
    names = [name for name in one.names if name in other.names][:_MOST_COLUMNS]
    if not (one.has_rows and other.has_rows and names):
        return False
    columns = [[table.columns[index] for index in table.locate(names)] for table in (one, other)]
    first, second = _ranks_in_both(*columns)
    if one.n_rows == other.n_rows and _agree_row_by_row(first, second):
        return False
    first, second = (cells[(cells != MISSING).any(axis=1)] for cells in (first, second))
    first, second = sorted([first, second], key=len)
    if len(second) > _MOST_SIZE_RATIO * len(first):
        return True

    # An imputed row has a close match in the other table. A different person's row has none closer
    # than it has in its own table.
    sampled = np.linspace(0, len(first) - 1, min(_SAMPLED_ROWS, len(first))).astype(int)
    across = np.array([(second == first[row]).mean(axis=1).max() for row in sampled])
    within = np.array([np.sort((first == first[row]).mean(axis=1))[-2] for row in sampled])
    if within.mean() > _DISTINGUISHABLE:
        return False
    return bool(np.mean(across - within) < 0.2 * (1 - within.mean()))


def _ranks_in_both(one: list[Column], other: list[Column]) -> tuple[np.ndarray, np.ndarray]:
    """Each table as rows × columns of integers, which are equal where the values are."""
    first, second = [], []
    for own, theirs in zip(one, other, strict=True):
        numeric = own.values.dtype != object and theirs.values.dtype != object
        ranks = pd.factorize(np.concatenate([own.values, theirs.values]), sort=numeric)[0]
        first.append(recode(own.codes, ranks[: len(own.values)]))
        second.append(recode(theirs.codes, ranks[len(own.values) :]))
    return np.column_stack(first), np.column_stack(second)


def _agree_row_by_row(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether most columns correlate clearly with their namesakes, over the same rows."""
    used = [(cells != MISSING).any(axis=1) for cells in (first, second)]
    both = used[0] & used[1]
    if both.sum() < (used[0] | used[1]).sum() / 2:
        return False
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = [
            np.corrcoef(own, theirs)[0, 1]
            for own, theirs in zip(first[both].T, second[both].T, strict=True)
        ]
    return bool(np.median(np.nan_to_num(correlations, nan=1)) > min(2 / np.sqrt(both.sum()), 0.5))
