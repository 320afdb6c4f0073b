"""What an analysis tells the user of its rows, and of what they cannot support."""

from collections.abc import Iterable, Sequence

import numpy as np

from sgcjax._errors import listing, warn
from sgcjax.estimate.fitted import Block, Estimate

_FEW_ROWS = 20
REMEDIES = (
    "Drop or merge those columns, use fewer predictors, or use principal components (pca, pcr)."
)


def announce(notes: Iterable[str | None]) -> tuple[str, ...]:
    """Warn of each note that is not None, and return them for the result to keep."""
    kept = tuple(note for note in notes if note)
    for note in kept:
        warn(note)
    return kept


def describe_fit(estimate: Estimate, places: Sequence[int], variance: str) -> str:
    """A line on the rows and the standard errors behind a result."""
    rows = estimate.pairwise.rows[np.ix_(places, places)]
    low, high = rows.min(), rows.max()
    line = f"Rows: {high:,}" if low == high else f"Rows per pair: {low:,} to {high:,}"
    if estimate.lacks_errors:
        return f"{line}. No standard errors."
    design = "" if estimate.table.design is None else ", design-based"
    df = "" if np.isinf(estimate.df) else f", {estimate.df:g} degrees of freedom"
    return f"{line}. Standard errors: variance={variance!r}{design}{df}."


def lacking_errors(estimate: Estimate) -> str | None:
    """Why the fit has no standard errors, except in a bootstrap replicate, which needs none."""
    return estimate.lacks_errors if estimate.parent is None else None


def error_caution(estimate: Estimate, places: Sequence[int]) -> str | None:
    """Why these columns have no standard errors, or ones that rest on too few rows."""
    if estimate.lacks_errors or estimate.parent is not None:
        return lacking_errors(estimate)
    grid = np.ix_(places, places)
    thin = np.nonzero(
        np.triu((estimate.pairwise.rows[grid] < _FEW_ROWS) & ~estimate.flagged[grid], 1)
    )
    if not len(thin[0]):
        return None
    pairs = pair_listing(estimate, *np.take(places, thin))
    return (
        f"Fewer than {_FEW_ROWS} rows are shared by {pairs}. Standard errors that rest on so few "
        "rows can be far too small."
    )


def pair_listing(estimate: Estimate, first: np.ndarray, second: np.ndarray) -> str:
    """Name some pairs, or just their columns, worst first, when the pairs are many."""
    names = estimate.table.names
    if len(first) <= 6:
        pairs = zip(first, second, strict=True)
        return "; ".join(f"{listing([names[a]])} with {listing([names[b]])}" for a, b in pairs)
    counts = np.bincount(np.concatenate([first, second]))
    worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    return f"{len(first):,} pairs among {listing(names[place] for place in worst)}"


def flagged_listing(estimate: Estimate, block: Block) -> str:
    places = np.array(block.places)
    return pair_listing(estimate, *places[np.array(np.nonzero(np.triu(block.flagged)))])


def projection_note(estimate: Estimate, block: Block) -> str:
    """That a block was projected, naming the columns that lie most in the offending directions."""
    values, vectors = np.linalg.eigh(block.projection.completed)
    blame = vectors**2 @ np.maximum(estimate.floor - values, 0)
    order = np.argsort(-blame)[: max(2, np.count_nonzero(blame > blame.max() / 4))]
    names = listing((estimate.table.names[block.places[at]] for at in order), most=8)
    unfinished = "" if block.projection.converged else ", by a search that did not converge"
    return (
        f"The pairwise correlations of these {len(values)} columns have a least eigenvalue of "
        f"{values[0]:.2g}, so they were projected to a positive definite matrix with eigenvalues "
        f"of at least {estimate.floor:g}{unfinished}. Most involved: {names}."
    )


def block_cautions(estimate: Estimate, block: Block, withheld: str) -> list[str | None]:
    """The notes of an analysis that inverts its block; `withheld` is what projection costs it."""
    notes = [error_caution(estimate, block.places)]
    if block.projected:
        notes.append(f"{projection_note(estimate, block)} {withheld} {REMEDIES}")
    if block.flagged.any():
        notes.append(
            f"This result rests on flagged pairs (see diagnostics): "
            f"{flagged_listing(estimate, block)}. Standard errors and p-values that depend on "
            f"them are withheld. {REMEDIES}"
        )
    return notes
