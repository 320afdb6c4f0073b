"""How the studies score a confidence interval."""

from typing import Any

import numpy as np


def covers(lower: Any, upper: Any, truth: Any) -> np.ndarray:
    """1 where an interval holds the truth, 0 where it misses, and NaN where it was withheld."""
    lower, upper = np.asarray(lower, float), np.asarray(upper, float)
    return np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))


def coverage(lower: Any, upper: Any, truth: Any) -> float:
    """The share of the intervals that hold the truth. A withheld interval counts as a miss."""
    return float(np.mean(covers(lower, upper, truth) == 1))
