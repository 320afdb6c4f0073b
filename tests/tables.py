"""Synthetic tables and slow, plain references that several test modules share."""

import numpy as np
import pandas as pd

import sgcjax

# Lopsided cutoffs, where treating them as known matters most.
COLUMNS = {
    "y": ("binary", [0.7]),
    "grade": ("ordinal", [-0.9, 0.4, 1.1]),
    "dose": ("truncated", [0.3]),
    "x": ("continuous", []),
    "age": ("capped", [0.8]),
    "score": ("bounded", [-0.6, 0.9]),
}
TYPES = {name: kind for name, (kind, _) in COLUMNS.items()}


def one_factor(loadings):
    correlation = np.outer(loadings, loadings)
    np.fill_diagonal(correlation, 1)
    return correlation


TRUTH = one_factor([0.8, 0.75, 0.7, -0.6, 0.5, 0.4])
TRUTH[4, 5] = TRUTH[5, 4] = 0.7


def mixed(n=500, seed=0, missing=0.0):
    """A column of each type."""
    cutoffs = {name: cutoffs for name, (_, cutoffs) in COLUMNS.items()}
    truth = pd.DataFrame(TRUTH, list(COLUMNS), list(COLUMNS))
    table = sgcjax.simulate(truth, TYPES, cutoffs, n, seed=seed)
    return table.mask(np.random.default_rng([seed, 7]).random(table.shape) < missing)


def brute_force(x, y, weights=None):
    """Tau-a and H from every pair of rows."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    present = ~(np.isnan(x) | np.isnan(y))
    w = present * (1.0 if weights is None else np.asarray(weights))
    sums = np.nan_to_num(np.sign(x[:, None] - x) * np.sign(y[:, None] - y)) @ w
    means = np.where(present, sums / (w.sum() - w), np.nan)
    return sums @ w / (w.sum() ** 2 - w @ w), means
