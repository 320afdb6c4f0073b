"""What an analysis tells the user of its rows, and of what they cannot support."""

from collections.abc import Iterable, Sequence

import numpy as np

from sgcjax._errors import warn
from sgcjax._messages import listing
from sgcjax.estimate.fitted import Block, Estimate

_FEW_UNITS = 20
ASSUMED = "A pair with no estimate is assumed, not found, to have a partial correlation of 0."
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


def error_caution(
    estimate: Estimate, places: Sequence[int], used: np.ndarray | bool = True
) -> str | None:
    """Why these columns have no standard errors, or ones that rest on too few rows or clusters.

    `used` marks the pairs that the result depends on.
    """
    if estimate.parent is not None:
        return None  # A bootstrap replicate needs no standard errors.
    if estimate.lacks_errors:
        return estimate.lacks_errors
    grid, design = np.ix_(places, places), estimate.table.design
    clusters = estimate.table.shared_clusters[grid]
    # Degrees of freedom count all the design's clusters, so they allow for a small design.
    few = min(_FEW_UNITS, 0 if design is None else len(design.cluster_strata) // 2 + 1)
    causes = (
        (
            estimate.pairwise.rows[grid] < _FEW_UNITS,
            f"Fewer than {_FEW_UNITS} rows are shared by {{}}. Standard errors that rest on so "
            "few rows can be far too small.",
        ),
        (
            clusters < 2,
            "Only one cluster holds {}, so the standard errors that depend on them are withheld.",
        ),
        (
            (clusters >= 2) & (clusters < few),
            f"Fewer than {few} of the design's clusters hold {{}}. The degrees of freedom count "
            "them all, so intervals that rest on so few can be far too narrow.",
        ),
    )
    notes = []
    for thin, message in causes:
        pairs = np.nonzero(np.triu(thin & used & ~estimate.flagged[grid], 1))
        if len(pairs[0]):
            notes.append(message.format(pair_listing(estimate, *np.take(places, pairs))))
    return " ".join(notes) or None


def pair_listing(estimate: Estimate, first: np.ndarray, second: np.ndarray) -> str:
    """Name some pairs, or just their columns, worst first, when the pairs are many."""
    names = estimate.table.names
    if len(first) <= 6:
        pairs = zip(first, second, strict=True)
        return "; ".join(f"{listing([names[a]])} with {listing([names[b]])}" for a, b in pairs)
    counts = np.bincount(np.concatenate([first, second]))
    worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    return f"{len(first):,} pairs among {listing(names[place] for place in worst)}"


def flagged_note(estimate: Estimate, places: Sequence[int], consequence: str) -> str | None:
    """Name the flagged pairs among these columns, if any, and say what becomes of them."""
    flagged = np.nonzero(np.triu(estimate.flagged[np.ix_(places, places)]))
    if not len(flagged[0]):
        return None
    pairs = pair_listing(estimate, *np.take(places, flagged))
    return f"This result rests on flagged pairs (see diagnostics): {pairs}. {consequence}"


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
    consequence = f"Standard errors and p-values that depend on them are withheld. {REMEDIES}"
    if np.isnan(estimate.pairwise.correlation[np.ix_(block.places, block.places)]).any():
        consequence = f"{ASSUMED} {consequence}"
    return [*notes, flagged_note(estimate, block.places, consequence)]
