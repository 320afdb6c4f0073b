"""Choosing a column's type from its ties. Only ranks are used, never the values."""

import numpy as np

from sgcjax.data.column import KIND_BY_MASSES, Column
from sgcjax.data.limits import MAX_LEVELS
from sgcjax.data.values import rows_at_each

# Both columns of a pair add their bias, so this keeps a correlation's under 0.01.
TOLERATED_BIAS = 0.003
_FEW_LEVELS = 20
_LEAST_MASS_ROWS = 3
_LEAST_MASS_SHARE = 0.005

# The three-point Gauss rule for the weight t(1 - t) on (0, 1).
_NODES = 0.5 + np.array([[-1.0], [0.0], [1.0]]) * np.sqrt(3 / 28)
_NODE_WEIGHTS = np.array([7, 16, 7]) / 30


def tie_bias(column: Column) -> float:
    """Roughly how far the ties that a column's type ignores shrink a correlation of 0.6."""
    if column.discrete:
        return 0.0
    # A model saved without its rows has only the weights, which average 1 a row.
    rows = rows_at_each(column.codes, len(column.values))
    rows = rows if len(column.codes) else column.counts
    return _bias(_losses(rows, column.counts), column.counts, *column.masses)


def infer_kind(rows: np.ndarray, counts: np.ndarray) -> str:
    """The simplest type that fits, given the number and the weight of the rows at each value."""
    levels, inner = len(rows), rows[1:-1]
    if levels == 2:
        return "binary"
    if rows.sum() - levels <= 1:
        return "continuous"
    if levels == 3 or (levels <= _FEW_LEVELS and inner.mean() >= 2):
        return "ordinal"
    losses = _losses(rows, counts)
    floor, ceiling = _stands_out(rows), _stands_out(rows[::-1])
    # An end that does not stand out from its neighbours may still hold most of the bias.
    heavy_floor = floor or bool(rows[0] >= _LEAST_MASS_ROWS and losses[0] > TOLERATED_BIAS / 2)
    heavy_top = ceiling or bool(rows[-1] >= _LEAST_MASS_ROWS and losses[-1] > TOLERATED_BIAS / 2)
    for masses in (floor, ceiling), (heavy_floor, heavy_top):
        if _bias(losses, counts, *masses) < TOLERATED_BIAS:
            return KIND_BY_MASSES[masses]
    return "ordinal" if levels <= MAX_LEVELS else KIND_BY_MASSES[heavy_floor, heavy_top]


def _stands_out(rows: np.ndarray) -> bool:
    """Whether the first value holds too many rows for rounding, judging by the next values."""
    if rows[0] < max(_LEAST_MASS_ROWS, _LEAST_MASS_SHARE * rows.sum()):
        return False
    usual = rows[1:-1][:5].max()
    return bool(rows[0] > usual + 4 * np.sqrt(usual - 1))


def _losses(rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each value's part in the bias at a correlation of 0.6, were the column continuous.

    Two rows whose latent values are d apart would have added about 0.42 d to tau, and a unit of
    tau is 1.26 of correlation. Within a value of latent width w, d averages w / 3, which gives
    0.18 w for each tied pair. For a wide value or an end, three times the mean of d is the
    slope of the normal quantile function, averaged with weight t(1 - t), times the share.
    """
    losses = np.zeros(len(rows))
    tied = np.flatnonzero(rows > 1)
    total, n = counts.sum(), rows.sum()
    share = counts[tied] / total
    at = np.clip(np.cumsum(counts)[tied] / total - share * _NODES, 1e-12, 1 - 1e-12)
    # Tukey's lambda distribution with lambda = 0.14 is within a few percent of the normal.
    width = share * (_NODE_WEIGHTS @ (0.687 * (at**-0.86 + (1 - at) ** -0.86)))
    losses[tied] = 0.18 * width * share**2 * (1 - 1 / rows[tied]) * n / max(n - 1, 1)
    return losses


def _bias(losses: np.ndarray, counts: np.ndarray, floor: bool, ceiling: bool) -> float:
    # A mass of share s flattens the bridge by about 1 - s^3, which magnifies a loss of tau.
    masses = counts[[0, -1]] * [floor, ceiling] / counts.sum()
    slope = max(1 - (masses**3).sum(), 1e-12)
    return float(losses[int(floor) : len(losses) - ceiling].sum() / slope)
