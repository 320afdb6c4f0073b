"""Lines about the data that the headings of models and results share. Each may be empty."""

from collections.abc import Hashable, Iterable

import numpy as np

from sgcjax._messages import listing
from sgcjax.data.censoring import EXACT
from sgcjax.data.column import MISSING, Column
from sgcjax.data.table import Table

_MOST_NAMED = 12


def covariate_line(table: Table) -> str:
    if table.covariates is None:
        return ""
    return f"Given the covariates {listing(table.covariates.labels_by_term)}."


def event_line(column: Column) -> str:
    """How many of a column's cells are events, or are censored, or are at a binary's high level."""
    name, seen = listing([column.name]), column.codes != MISSING
    if not seen.any():
        return ""
    if column.censoring is None:
        high = _high_level(column)
        count = f"Events: {name} is {high} in {np.sum(column.codes == 1):,} of {seen.sum():,} rows."
        return count if column.kind == "binary" else ""
    exact = np.sum(seen & (column.censoring == EXACT))
    if column.event is None:
        return f"Censored at a limit: {seen.sum() - exact:,} of {seen.sum():,} values of {name}."
    marked = f", where {listing([column.event.name])} is {_high_level(column.event)}"
    return f"Events: {exact:,} of {seen.sum():,} times in {name}{marked}. The rest are censored."


def high_level_line(columns: Iterable[Column]) -> str:
    """Which level of each binary column is high. Those that only the alphabet orders come first."""
    by_level: dict[str, dict[Hashable, None]] = {}
    for column in sorted(columns, key=lambda own: not own.alphabetical):
        if column.kind == "binary":
            by_level.setdefault(_high_level(column), {})[column.name] = None
    named = [f"{level} in {listing(names)}" for level, names in by_level.items()]
    more = ["the later word in the others"] * (len(named) > _MOST_NAMED)
    return f"The high level is {'; '.join(named[:_MOST_NAMED] + more)}." if named else ""


def _high_level(column: Column) -> str:
    high = column.values[-1]
    return f"{high:.15g}" if isinstance(high, float) else listing([high])
