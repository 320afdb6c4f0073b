"""Each row's influence on cutoffs and on normal scores, through the shares that define them."""

import numpy as np

from sgcjax.core.cutoffs import interval_influences
from sgcjax.data.column import Column
from sgcjax.runtime import normal
from sgcjax.runtime.kernels import Effort, map_blocks
from sgcjax.runtime.resources import Resources

_BLOCK_CELLS = 2**12


def influence_by_interval(
    masses: np.ndarray, slopes: np.ndarray, resources: Resources
) -> np.ndarray:
    """`core.cutoffs.interval_influences` of any number of columns, a block at a time."""
    if not len(masses):
        return masses
    return map_blocks(
        interval_influences,
        (),
        [masses, slopes],
        block=max(1, _BLOCK_CELLS * (256 if resources.accelerated else 1) // masses.shape[1]),
        resources=resources,
        description="Cutoffs",
        effort=Effort.LEAST,
    )


def score_contributions(
    column: Column,
    scores: np.ndarray,
    slopes: np.ndarray,
    weights: np.ndarray | None,
    resources: Resources,
) -> np.ndarray:
    """Rows' contributions to `slopes @ scores`, for some normal scores of one column.

    A score is a cutoff that has a share of the column below it. Rows that are tied at a score count
    by the fraction of their value's mass that lies below it, which is a half for a mid-rank.
    """
    shares, mass = normal.cdf(scores), column.counts / column.counts.sum()
    either_side = np.column_stack([shares, normal.cdf(-scores)])
    below, above = influence_by_interval(either_side, np.ones((len(scores), 1)), resources).T
    steps = slopes * (below - above)
    ends = np.cumsum(mass)
    code = np.searchsorted(ends[:-1], shares)
    fraction = (1 - (ends[code] - shares) / np.maximum(mass[code], np.finfo(float).eps)).clip(0, 1)
    whole, part = np.zeros((2, len(mass) + 1, len(slopes)))
    np.add.at(whole, code, steps.T)
    np.add.at(part, code, (steps * fraction).T)
    # A row lies wholly below the scores of higher values, and partly below that of its own.
    by_value = whole.sum(axis=0) - np.cumsum(whole, axis=0) + part + slopes @ above
    by_value[-1] = 0
    return by_value[column.codes].T * ((1 if weights is None else weights) / column.counts.sum())
