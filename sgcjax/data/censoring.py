"""The distribution of a column in which some cells give only a limit."""

import numpy as np

# Whether a cell's true value is below the recorded one (left-censored), equal to it, or above it.
BELOW, EXACT, ABOVE = -1, 0, 1
_MOST_STEPS, _TOLERANCE = 1000, 1e-9


def redistributed(exact: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The weight at each value, given that of the cells at, below and above each.

    This is Kaplan and Meier's estimate. With cells below a limit too it is Turnbull's, which is
    found by the self-consistency (EM) iteration: those cells are shared among the lower values.
    """
    if not below.any():
        return _kaplan_meier(exact, above)
    if not above.any():
        return _kaplan_meier(exact[::-1], below[::-1])[::-1]
    counts = exact + (np.arange(len(exact)) == 0)
    for _ in range(_MOST_STEPS):
        rate = below[1:] / np.maximum(np.cumsum(counts)[:-1], 1e-300)
        shared = counts * np.append(np.cumsum(rate[::-1])[::-1], 0)
        before, counts = counts, _kaplan_meier(exact + shared, above)
        if np.abs(counts - before).sum() < _TOLERANCE * counts.sum():
            break
    return counts


def _kaplan_meier(exact: np.ndarray, above: np.ndarray) -> np.ndarray:
    at_risk = np.cumsum((exact + above)[::-1])[::-1]
    hazard = np.divide(exact, at_risk, out=np.zeros(len(exact)), where=at_risk > 0)
    # Whatever survives to the last value belongs to it.
    hazard[-1] = 1
    return at_risk[0] * hazard * np.append(1, np.cumprod(1 - hazard)[:-1])
