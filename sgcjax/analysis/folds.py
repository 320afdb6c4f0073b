"""Cross-validation of anything that is fitted to the correlation matrix."""

import numpy as np

from sgcjax._errors import InputError
from sgcjax.data.table import Table
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.progress import progress
from sgcjax.estimate.projection import complete

FOLDS = 5


def folds(estimate: Estimate, places: list[int]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each fold, the other rows' positive definite rank estimate, and the fold's own.

    A fold is too small to estimate rare levels from, so its matrix is the jackknife's
    pseudo-value: what the fold must hold to move the other rows' estimate to that of all rows.
    """
    if not estimate.table.has_rows:
        raise InputError(
            "Cross-validation needs rows, and this model was saved without them. Give strength=."
        )
    table = estimate.table.select(places)
    fold, weights = _assign(table), table.weights
    whole = complete(estimate.pairwise.correlation[np.ix_(places, places)])
    splits = []
    for number in progress(range(FOLDS), "Cross-validation"):
        kept = fold != number
        rest = table.take(np.flatnonzero(kept)) if table.design is None else table.reweight(kept)
        fitted = Estimate.from_ranks(rest, estimate.floor, estimate.resources)
        share = np.average(kept, weights=weights)
        held = (whole - share * fitted.pairwise.correlation) / (1 - share)
        splits.append((fitted.whole.matrix, np.where(np.isnan(held), whole, held)))
    return splits


def _assign(table: Table) -> np.ndarray:
    """Each row's fold. A cluster stays whole, and each stratum is spread over the folds."""
    design = table.design
    if design is not None and design.grouped:
        units, strata = design.clusters, design.cluster_strata
    else:
        # Numbering rows by their contents makes the folds the same in any row order.
        keys = [column.codes for column in table.columns]
        units = np.argsort(np.lexsort(keys if design is None else [design.weights, *keys]))
        strata = np.zeros(table.n_rows, int)
    live = np.flatnonzero(np.bincount(units, table.weights))
    if len(live) < FOLDS:
        raise InputError(
            f"Cross-validation needs {FOLDS} rows or clusters, and there are {len(live)}. "
            "Give strength=."
        )
    shuffled = np.random.default_rng(0).permutation(live)
    fold = np.zeros(len(strata), int)
    fold[shuffled[np.argsort(strata[shuffled], kind="stable")]] = np.arange(len(live)) % FOLDS
    return fold[units]
