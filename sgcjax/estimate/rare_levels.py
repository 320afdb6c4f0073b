"""Noticing where the likelihood fit's approximate E-step has shrunk a correlation."""

import numpy as np

from sgcjax._errors import warn
from sgcjax._messages import listing
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.status import Status

# experiments/imputation_bias.py finds little bias unless both of these limits are passed.
_RARE = 0.12
_STRONG = 0.5
_NOTABLE = 0.05
_MOST_SHOWN = 6


def warn_of_understated_pairs(estimate: Estimate) -> None:
    """Name the pairs of rare levels whose likelihood estimate is well short of their rank one."""
    if estimate.likelihood is None:
        return
    table, pairwise = estimate.table, estimate.pairwise
    rare = np.array([1 - column.counts.max() / column.counts.sum() for column in table.columns])
    ranked, fitted = pairwise.correlation, estimate.likelihood.correlation
    # Roughly the standard error of a rank estimate, which the rarer column's cases determine.
    cases = np.maximum(pairwise.rows * np.minimum.outer(rare, rare), 1)
    noise = (1 - ranked**2) / np.sqrt(cases)
    # An empty cell says little unless it is the copy's, which makes the correlation high.
    informative = (pairwise.status == Status.OK) | (np.abs(ranked) > 0.9)
    suspect = informative & (np.maximum.outer(rare, rare) < _RARE) & (np.abs(ranked) > _STRONG)
    short = np.abs(ranked) - np.abs(fitted) > _NOTABLE + 2 * noise
    pairs = np.argwhere(np.triu(suspect & short, 1))
    if len(pairs):
        shown = "; ".join(
            f"{listing([table.names[j]])} with {listing([table.names[k]])} "
            f"({fitted[j, k]:.2f}, against {ranked[j, k]:.2f} from ranks)"
            for j, k in pairs[:_MOST_SHOWN]
        )
        more = f"; and {len(pairs) - _MOST_SHOWN:,} more" if len(pairs) > _MOST_SHOWN else ""
        warn(
            "The likelihood fit understates strong correlations between rare levels, and seems to "
            f"for {shown}{more}. Report pairwise_correlation for such a pair, or merge its columns."
        )
