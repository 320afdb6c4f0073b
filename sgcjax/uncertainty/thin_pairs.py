"""Pairs of columns that have too few rows or clusters to support a standard error."""

from collections.abc import Sequence

import numpy as np

from sgcjax._messages import Note, note
from sgcjax.data.pairs import NamedPairs
from sgcjax.data.table import Table

# To judge whether an estimate depends on a pair that has no standard error, the pair is given this
# one, which is about that of a guess made without data.
BLIND_SD = 0.5
# Such pairs may add this share to a variance, or 10% to a standard error, before it is withheld.
TOLERATED_SHARE = 0.21
_FEW = 20
# With fewer rows than this, or than this many for each column of a regression, errors are rough.
_SMALL_SAMPLE, _ROWS_PER_COLUMN = 50, 8


def degrees_of_freedom(table: Table) -> float:
    """The degrees of freedom of intervals and tests. They are infinite outside a survey."""
    return table.design.df if table.design is not None and table.has_rows else np.inf


def residual_df(table: Table, shared_rows: np.ndarray, n_predictors: int) -> float:
    """A typical one of these pairs' rows, less a regression's coefficients."""
    n_terms = 0 if table.covariates is None else len(table.covariates.centre)
    return float(np.median(shared_rows) - n_predictors - n_terms - 1)


def pairs_without_errors(table: Table, flagged: np.ndarray) -> np.ndarray:
    """The flagged pairs, and those within one cluster, where the rows' influences sum to 0."""
    return flagged | (table.shared_clusters < 2)


def thin_pair_notes(
    table: Table, columns: Sequence[int], shared_rows: np.ndarray, used: np.ndarray
) -> list[Note]:
    """A note for each way in which the `used` pairs among `columns` hold too little."""
    clusters, design = table.shared_clusters[np.ix_(columns, columns)], table.design
    # The degrees of freedom count all the design's clusters, so they allow for a small design.
    few = min(_FEW, 0 if design is None else len(design.cluster_strata) // 2 + 1)
    notes = []
    if pairs := NamedPairs.marked(table, used & (shared_rows < _FEW) & (clusters >= 2), columns):
        text = (
            f"Fewer than {_FEW} rows are shared by {pairs}. Standard errors that rest on so few "
            "rows can be far too small."
        )
        notes.append(note("few_rows", text, pairs.columns))
    if pairs := NamedPairs.marked(table, used & (clusters < 2), columns):
        text = (
            f"Only one cluster holds {pairs}, so the standard errors that depend on them are "
            "withheld."
        )
        notes.append(note("one_cluster", text, pairs.columns))
    if pairs := NamedPairs.marked(table, used & (clusters >= 2) & (clusters < few), columns):
        text = (
            f"Fewer than {few} of the design's clusters hold {pairs}. The degrees of freedom "
            "count them all, so intervals that rest on so few can be far too narrow."
        )
        notes.append(note("few_clusters", text, pairs.columns))
    return notes


def small_sample_notes(shared_rows: np.ndarray, used: np.ndarray, *, inverted: bool) -> list[Note]:
    """That an analysis as a whole has too few rows for large-sample standard errors."""
    size = len(shared_rows)
    rows = shared_rows[used & ~np.eye(size, dtype=bool)] if size > 1 else shared_rows.ravel()
    wanted = max(_SMALL_SAMPLE, _ROWS_PER_COLUMN * size * inverted)
    if not len(rows) or np.median(rows) >= wanted:
        return []
    subject = f"A typical pair of these {size} columns" if size > 1 else "The outcome"
    text = (
        f"{subject} has {np.median(rows):.0f} rows, and this analysis "
        f"needs about {wanted}. Its standard errors, intervals and p-values are rough."
    )
    return [note("few_rows", text + " Use fewer columns." * (wanted > _SMALL_SAMPLE))]
