"""What several analyses tell the user of flagged pairs and of a projected matrix."""

from collections.abc import Sequence

import numpy as np

from sgcjax._messages import Note, note
from sgcjax.estimators.fit import Block, Fit
from sgcjax.estimators.notes import USE_LIKELIHOOD, flagged_pair_notes, singular_notes
from sgcjax.uncertainty.thin_pairs import residual_df

UNSEEN_PAIRS = "A pair with no estimate is assumed, not found, to have a partial correlation of 0."
# This follows a list of flagged pairs, in an analysis that keeps the errors they barely affect.
ERRORS_WITHHELD = "A standard error is withheld where they could add more than 10% to it."
_REMEDIES = (
    "drop or merge those columns, use fewer predictors, or use principal components (pca, pcr)."
)


def block_notes(
    fit: Fit, block: Block, if_projected: str, n_predictors: int | None = None
) -> list[Note]:
    """Notes on a block's errors, its projection and its flagged pairs.

    `if_projected` says what projection costs this analysis, and `n_predictors` is as in
    `Statistic`.
    """
    if n_predictors is not None and (found := too_few_rows_notes(fit, block.columns, n_predictors)):
        return found
    unseen, remedies = fit.unseen(block.columns).any(), USE_LIKELIHOOD + "Otherwise " + _REMEDIES
    consequence = "Standard errors and p-values that depend on them are withheld. "
    # No method can estimate a pair that is never seen.
    consequence = f"{UNSEEN_PAIRS} {consequence}" if unseen else consequence + remedies
    return [
        *fit.uncertainty.cautions(block.columns, inverted=not block.projected),
        *singular_notes(fit, block, f"{if_projected} " + remedies),
        *flagged_pair_notes(fit, block.columns, consequence),
    ]


def too_few_rows_notes(fit: Fit, columns: Sequence[int], n_predictors: int) -> list[Note]:
    rows = fit.shared_rows[np.ix_(columns, columns)]
    if not fit.estimator.needs_residual_rows or residual_df(fit.table, rows, n_predictors) >= 1:
        return []
    text = (
        f"A typical pair of these columns has {np.median(rows):.0f} rows, which are no more than "
        "the coefficients of this regression. Its estimates are arbitrary, and are withheld. Use "
        "fewer columns, or a penalty."
    )
    return [note("too_few_rows", text)]


def convergence_notes(fit: Fit, columns: Sequence[int]) -> list[Note]:
    """Of all the cautions, that of unconverged chains, for an analysis that needs no others."""
    cautions = [] if fit.converged else fit.uncertainty.cautions(columns)
    return [record for record in cautions if record.code == "chains_not_converged"]
