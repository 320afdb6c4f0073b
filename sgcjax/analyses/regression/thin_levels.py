"""Covariate levels that too few rows or clusters hold for a coefficient's standard error."""

import numpy as np

from sgcjax._messages import Note, listing, note
from sgcjax.data.terms import FEWEST_ROWS
from sgcjax.estimators.fit import Fit

# With fewer rows or clusters than this in a level, a 5% test rejects over 8% of true nulls.
_FEW = 15


def thin_level_notes(fit: Fit, used: np.ndarray | bool = True) -> list[Note]:
    """What is withheld, and what is rough, among the `used` covariate terms."""
    table, notes = fit.table, []
    if table.covariates is None or not table.has_rows or fit.uncertainty.deferred:
        return []
    rows, labels = table.covariates.level_rows, table.covariates.labels
    used = used & (rows >= FEWEST_ROWS)

    def named(marked: np.ndarray) -> str:
        return listing([labels[at] for at in np.flatnonzero(marked)], 6)

    if (alone := used & fit.in_one_cluster).any():
        text = (
            f"What rests on {named(alone)} is withheld. A level there lies in one cluster, so its "
            "difference from the others has no standard error. The other results are still "
            "adjusted for it."
        )
        notes.append(note("one_cluster", text))
    # The degrees of freedom already allow for a design that has few clusters in all.
    n_clusters = 0 if table.design is None else len(table.design.cluster_strata)
    few_clusters = table.level_clusters < np.clip(n_clusters / 3, FEWEST_ROWS, _FEW)
    for unit, marked in ("rows", rows < _FEW), ("clusters", few_clusters & (rows >= _FEW)):
        if (rough := used & marked & ~alone).any():
            least = (rows if unit == "rows" else table.level_clusters)[rough].min()
            text = (
                f"What rests on {named(rough)} compares a level that as few as {least:.0f} {unit} "
                "hold. Its interval can be too narrow, and its p-value too small."
            )
            notes.append(note("thin_levels", text))
    return notes
