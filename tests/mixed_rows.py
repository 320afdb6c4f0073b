"""A synthetic table with a column of every type, shared by the tests of rows."""

from functools import cache

import numpy as np

import sgcjax

KINDS = ("continuous", "binary", "ordinal", "truncated", "capped", "bounded")
TYPES = {kind: kind for kind in KINDS} | {"x": "continuous"}
CUTOFFS = dict(zip(KINDS[1:], [[0.5], [-0.8, 0, 1], [-0.2], [0.8], [-0.9, 1]], strict=True))
_LOADINGS = np.array([0.8, 0.7, 0.75, 0.6, -0.5, 0.65, 0.75])
CORRELATION = np.where(np.eye(7), 1, np.outer(_LOADINGS, _LOADINGS))


def complete(n=2000, seed=0):
    return sgcjax.simulate(CORRELATION, TYPES, CUTOFFS, n, seed=seed)


def gappy(n=2000, seed=0):
    return complete(n, seed).mask(np.random.default_rng([seed, 1]).random((n, 7)) < 0.2)


@cache
def fitted(method="likelihood"):
    return sgcjax.fit(gappy(), TYPES, method=method)
