"""What to tell a user about a fit's flagged pairs and about its projection."""

from collections.abc import Sequence

import numpy as np

from sgcjax._messages import Message, Note, listing, note, option
from sgcjax.data.pairs import NamedPairs
from sgcjax.data.suspects import dummy_sets
from sgcjax.data.terms import rare_coefficients
from sgcjax.estimators.fit import Block, Fit
from sgcjax.estimators.pairs.status import Status

DIAGNOSTICS = Message("diagnostics", "sgcjax correlate --pairs")
# The remedy for whatever a rank fit withholds, or fills in from a projected matrix.
USE_LIKELIHOOD = "Fit with " + option("method", "likelihood") + ", which copes with this. "
_COMPLETED = (
    "Such a pair has no estimate of its own and no standard error; correlation completes it from "
    "the other columns."
)
_FLAGS = {
    Status.BOUNDARY: (
        "pair_at_boundary",
        "The association is as strong as it can be, as when a table has an empty cell or a column "
        "is copied, for {}. Such a pair gets a continuity-corrected correlation and no standard "
        "error. ",
    ),
    Status.NEVER_TOGETHER: (
        "never_together",
        "These columns are never seen together: {}. " + _COMPLETED,
    ),
    Status.CONSTANT: (
        "constant_on_shared_rows",
        "One column is constant on the rows that it shares with the other, for {}. " + _COMPLETED,
    ),
}


def pair_status_notes(fit: Fit) -> list[Note]:
    """A note for each way in which a new fit has flagged pairs."""
    if not fit.flagged.any():
        return []
    flagged = fit.flagged.copy()
    # Dummy columns of one variable have already had a warning of their own.
    for names in dummy_sets(fit.table.columns):
        dummies = fit.table.locate(names)
        flagged[np.ix_(dummies, dummies)] = False
    remedies = {Status.BOUNDARY: USE_LIKELIHOOD + "Drop any copy, or merge rare levels. "}
    return [
        note(
            code,
            text.format(pairs) + remedies.get(status, " ") + "See " + DIAGNOSTICS + ".",
            pairs.columns,
        )
        for status, (code, text) in _FLAGS.items()
        if (pairs := NamedPairs.marked(fit.table, flagged & (fit.pairwise.status == status)))
    ]


def column_fit_notes(fit: Fit) -> list[Note]:
    """What went wrong in the columns' own regressions on the covariates."""
    fits, covariates, notes = fit.ranks.column_fits, fit.table.covariates, []
    if fits is None:
        return []
    if failed := fit.names(np.flatnonzero(~fits.converged).tolist()):
        text = f"The regression of {listing(failed)} on the covariates did not converge. "
        notes.append(note("not_converged", text + "Use fewer covariates.", failed))
    if covariates is None:
        return notes
    # Levels with very few rows have had a warning of their own.
    marked = fits.undetermined & ~rare_coefficients(covariates)
    if names := fit.names(np.flatnonzero(marked.any(axis=1)).tolist()):
        terms = [label for label, own in zip(covariates.labels, marked.T, strict=True) if own.any()]
        text = (
            f"The data do not determine how {listing(names)} depend{'s' * (len(names) == 1)} on "
            f"{listing(terms)}. That happens when a level has no events, only events or no values, "
            "or when the covariates fix a column almost exactly. A coefficient that rests on this "
            "alone is withheld. Merge that level with another, or leave the column out."
        )
        notes.append(note("undetermined_coefficients", text, names))
    return notes


def flagged_pair_notes(fit: Fit, columns: Sequence[int], consequence: str) -> list[Note]:
    """The flagged pairs among these columns, if there are any, and what they do to a result."""
    pairs = NamedPairs.marked(fit.table, fit.flagged[np.ix_(columns, columns)], columns)
    text = "This result rests on flagged pairs (see " + DIAGNOSTICS + f"): {pairs}. " + consequence
    return [note("flagged_pairs", text, pairs.columns)] if pairs else []


def projection_notes(fit: Fit, block: Block, consequence: str) -> list[Note]:
    """That a block was projected, if it was, naming the columns that are most responsible."""
    if not block.projected:
        return []
    floor, (values, vectors) = fit.estimator.floor, np.linalg.eigh(block.projection.completed)
    blame = vectors**2 @ np.maximum(floor - values, 0)
    worst = np.argsort(-blame)[: max(2, np.count_nonzero(blame > blame.max() / 4))]
    names = fit.names([block.columns[position] for position in worst])
    unfinished = "" if block.projection.converged else ", by a search that did not converge"
    text = (
        f"The pairwise correlations of these {len(values)} columns have a least eigenvalue of "
        f"{values[0]:.2g}, so they were projected to a positive definite matrix with eigenvalues "
        f"of at least {floor:g}{unfinished}. Most involved: {listing(names, most=8)}. "
    )
    return [note("projected", text + consequence, names)]


def singular_notes(fit: Fit, block: Block, consequence: str) -> list[Note]:
    """As `projection_notes`, for an analysis that inverts the matrix and so is ruined by it."""
    return [
        note("singular", record, record.columns)
        for record in projection_notes(fit, block, consequence)
    ]


def erratic_row_notes(fit: Fit, block: Block) -> list[Note]:
    """That values for rows cannot be trusted, if they come from a projected block."""
    text = (
        "The rank estimate had to be projected to be positive definite, so it treats some columns "
        "as all but determined by the others, and what it fills in or predicts is erratic and "
        "overconfident. "
    )
    return [note("singular", text + USE_LIKELIHOOD)] if block.projected else []
