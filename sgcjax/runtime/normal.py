"""Φ and Φ⁻¹ of NumPy arrays, for the code that every first fit and regression runs.

These come from the standard library, because importing `scipy.special` would add a quarter to the
time of a small first regression. All other code uses SciPy's.
"""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

_erfc = np.frompyfunc(math.erfc, 1, 1)
_inverse_cdf = np.frompyfunc(NormalDist().inv_cdf, 1, 1)


def cdf(scores: ArrayLike) -> np.ndarray:
    """Φ, with full relative precision in the lower tail."""
    with np.errstate(invalid="ignore"):
        return np.asarray(_erfc(np.negative(scores) / math.sqrt(2)), float) / 2


def quantile(shares: ArrayLike) -> np.ndarray:
    """Φ⁻¹, which is infinite at 0 and at 1."""
    shares = np.asarray(shares, float)
    scores = np.select([shares == 0, shares == 1], [-np.inf, np.inf], np.nan)
    inside = (shares > 0) & (shares < 1)
    scores[inside] = _inverse_cdf(shares[inside])
    return scores
