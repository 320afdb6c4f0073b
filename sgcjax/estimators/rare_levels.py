"""Noticing where the likelihood fit's approximate E-step has shrunk a correlation."""

import numpy as np

from sgcjax._messages import Message, Note, listing, note
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.pairs.status import Status

# experiments/studies/imputation_bias.py finds little bias unless both limits are passed.
_RARE = 0.12
_STRONG = 0.5
_NOTABLE = 0.05
_MOST_SHOWN = 6


def understated_pair_notes(fit: Fit) -> list[Note]:
    """Name the pairs of rare levels whose likelihood estimate is well short of their rank one."""
    table, pairwise = fit.table, fit.pairwise
    rare = np.array([1 - column.counts.max() / column.counts.sum() for column in table.columns])
    ranked, fitted = pairwise.correlation, fit.correlation
    # Roughly the standard error of a rank estimate, which the rarer column's cases determine.
    cases = np.maximum(pairwise.rows * np.minimum.outer(rare, rare), 1)
    noise = (1 - ranked**2) / np.sqrt(cases)
    # A pair at the boundary says little, unless its columns are nearly copies.
    informative = (pairwise.status == Status.OK) | (np.abs(ranked) > 0.9)
    suspect = informative & (np.maximum.outer(rare, rare) < _RARE) & (np.abs(ranked) > _STRONG)
    short = np.abs(ranked) - np.abs(fitted) > _NOTABLE + 2 * noise
    pairs = np.argwhere(np.triu(suspect & short, 1))
    if not len(pairs):
        return []
    shown = "; ".join(
        f"{listing([table.names[j]])} with {listing([table.names[k]])} "
        f"({fitted[j, k]:.2f}, against {ranked[j, k]:.2f} from ranks)"
        for j, k in pairs[:_MOST_SHOWN]
    )
    more = f"; and {len(pairs) - _MOST_SHOWN:,} more" if len(pairs) > _MOST_SHOWN else ""
    text = (
        "The likelihood fit understates strong correlations between rare levels, and seems to "
        f"for {shown}{more}. Report "
        + Message("pairwise_correlation", "the estimate of --method rank")
        + " for such a pair, or merge its columns."
    )
    return [note("rare_levels", text, fit.names(pairs.ravel().tolist()))]
