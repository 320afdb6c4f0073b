"""Noticing gaps that depend on other columns, which bias a rank fit."""

import numpy as np

from sgcjax._messages import Note, listing, note, option
from sgcjax.data.column import MISSING, Column
from sgcjax.data.table import Table
from sgcjax.runtime.blas import one_blas_thread

# The least correlation between a column's gaps and another column's ranks that counts as strong.
# With a third of the cells missing it shrinks a latent correlation of 0.6 by about 0.02.
_STRONG = 0.3
# The most often that gaps completely at random may raise the warning, over all pairs together.
_FALSE_ALARMS = 1e-3
# A sample of this many cells is ample to detect a strong dependence.
_MOST_CELLS = 2_000_000
_LEAST_ROWS = 2_000


@one_blas_thread()
def dependent_gap_notes(table: Table) -> list[Note]:
    """Point to the likelihood fit if some column's gaps surely and strongly depend on another."""
    rows: np.ndarray | slice = slice(None)
    if table.weights is not None:
        rows = np.flatnonzero(table.weights)
    with_gaps = [j for j, column in enumerate(table.columns) if column.codes[rows].min() == MISSING]
    if not with_gaps:
        return []
    most = max(_LEAST_ROWS, _MOST_CELLS // len(table.columns))
    if len(used := np.arange(table.n_rows)[rows]) > most:
        rows = np.sort(np.random.default_rng(0).choice(used, most, replace=False))
    strength = _dependence(table, with_gaps, rows)
    causes = [
        (table.names[j], table.names[found.argmax()])
        for j, found in zip(with_gaps, strength, strict=True)
        if found.max() >= _STRONG
    ]
    if not causes:
        return []
    shown = ", ".join(f"{listing([name])} (on {listing([cause])})" for name, cause in causes[:12])
    more = f" and {len(causes) - 12:,} more" if len(causes) > 12 else ""
    text = (
        f"Gaps depend strongly on another column's values in {shown}{more}. The rank fit assumes "
        "that cells are missing completely at random, so its correlations for these columns can "
        "be biased. Fit with " + option("method", "likelihood") + ", which allows for that."
    )
    return [note("dependent_gaps", text, [name for pair in causes for name in pair])]


def _dependence(table: Table, with_gaps: list[int], rows: np.ndarray | slice) -> np.ndarray:
    """How these columns' gaps correlate with every column, or 0 where chance could do that."""
    codes = np.stack([column.codes[rows] for column in table.columns])
    seen = (codes != MISSING).astype(np.float32)
    gaps = 1 - seen[with_gaps]
    weights = np.float32(1) if table.weights is None else table.weights[rows].astype(np.float32)
    weighted = seen * weights
    total, count = weighted.sum(axis=1), seen.sum(axis=1)
    lost = gaps @ weighted.T
    lost_rows = lost if table.weights is None else gaps @ seen.T
    ranks = np.stack([_ranks(c).take(own) for c, own in zip(table.columns, codes, strict=True)])
    needed = np.log(4 * lost.size / _FALSE_ALARMS)

    strength = np.zeros(lost.shape)
    # The distance from the middle rank finds gaps at both ends of a column.
    for scores in (ranks, np.abs(ranks)):
        with np.errstate(divide="ignore", invalid="ignore"):
            centred = scores - (np.einsum("ij,ij->i", scores, weighted) / total)[:, None]
            terms = centred * weighted
            excess = np.abs(gaps @ terms.T)
            squares = np.einsum("ij,ij->i", terms, centred)
            correlation = excess / np.sqrt(squares * lost * (1 - lost / total))
            # Bernstein's inequality holds for rare levels and few rows, where a z-test does not.
            smaller = np.minimum(lost_rows, count - lost_rows)
            variance = smaller * np.einsum("ij,ij->i", terms, terms) / count
            surprise = excess**2 / (2 * (variance + np.abs(terms).max(axis=1) * excess / 3))
        sure = (surprise > needed) & (smaller > 0) & (squares > 1e-9 * total)
        strength = np.maximum(strength, np.where(sure, correlation, 0))
    return strength


def _ranks(column: Column) -> np.ndarray:
    """Each value's mid-rank between −1/2 and 1/2."""
    below = np.cumsum(column.counts)
    return ((below - column.counts / 2) / below[-1] - 0.5).astype(np.float32)
