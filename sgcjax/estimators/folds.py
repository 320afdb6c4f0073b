"""Cross-validation of anything that is fitted to the correlation matrix."""

import numpy as np

from sgcjax._errors import InputError
from sgcjax._messages import option
from sgcjax.data.table import Table
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.projection import complete
from sgcjax.estimators.rank import RankEstimator
from sgcjax.runtime.progress import progress

FOLDS = 5
_REMEDY = "Give " + option("strength") + "."


def folds(fit: Fit, columns: list[int]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each fold, the other rows' positive definite rank estimate, and the fold's own.

    Ranks are used whatever made `fit`, since they are quick and need no starting point.

    A fold is too small to estimate rare levels from, so its matrix is the jackknife's
    pseudo-value: what the fold must hold to move the other rows' estimate to that of all rows.
    """
    if not fit.table.has_rows:
        raise InputError(
            "Cross-validation needs rows, and this model was saved without them. " + _REMEDY
        )
    table = fit.table.select(columns)
    fold, weights = _assign(table), table.weights
    whole = complete(fit.pairwise.correlation[np.ix_(columns, columns)])
    splits = []
    for number in progress(range(FOLDS), "Cross-validation"):
        kept = fold != number
        rest = table.take(np.flatnonzero(kept)) if table.design is None else table.reweight(kept)
        fitted = RankEstimator(fit.estimator.floor).fit(rest, fit.resources)
        share = np.average(kept, weights=weights)
        held_out = (whole - share * fitted.pairwise.correlation) / (1 - share)
        splits.append((fitted.whole.matrix, np.where(np.isnan(held_out), whole, held_out)))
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
    nonempty = np.flatnonzero(np.bincount(units, table.weights))
    if len(nonempty) < FOLDS:
        raise InputError(
            f"Cross-validation needs {FOLDS} rows or clusters, and there are {len(nonempty)}. "
            + _REMEDY
        )
    shuffled = np.random.default_rng(0).permutation(nonempty)
    fold = np.zeros(len(strata), int)
    fold[shuffled[np.argsort(strata[shuffled], kind="stable")]] = np.arange(len(nonempty)) % FOLDS
    return fold[units]
