"""The inverse of the information, as closely as a few more passes over the rows allow."""

import numpy as np
import scipy

from sgcjax.estimators.likelihood.information import informations
from sgcjax.estimators.likelihood.objective import Objective

_EXACT_DIRECTIONS = 8
# No direction is taken to have less than this share of its expected information.
_LEAST_SHARE = 0.1
# The gradient is differenced over this many standard errors.
_NUDGE = 1e-4


def covariance_root(objective: Objective, vector: np.ndarray) -> np.ndarray:
    """A matrix F for which F Fᵀ is the inverse of the information at the mode.

    Both forms of the information leave out how the sites move. So the observed form is too large
    for strongly related rare levels, and the expected one for a nearly singular matrix. The lesser
    is taken in each direction. Where they differ most, the gradient's own change replaces both.
    """
    expected, observed = informations(objective, vector, with_observed=True)
    ratios, root = scipy.linalg.eigh(observed, expected, overwrite_a=True, overwrite_b=True)
    ratios = np.maximum(ratios, _LEAST_SHARE)
    root /= np.sqrt(np.minimum(ratios, 1))
    chosen = np.argsort(-np.abs(np.log(ratios)))[:_EXACT_DIRECTIONS]
    gradient, draws = objective(vector, objective.rows.draws)[1], objective.rows.draws
    changes = [gradient - objective(vector + _NUDGE * root[:, at], draws)[1] for at in chosen]
    exact = np.array(changes) @ root / _NUDGE
    # This is BFGS's update for several directions at once.
    values, axes = np.linalg.eigh((exact[:, chosen] + exact[:, chosen].T) / 2)
    half = axes / np.sqrt(np.maximum(values, _LEAST_SHARE))
    own = root[:, chosen] @ half
    root -= own @ (half.T @ exact)
    root[:, chosen] = own
    return np.asarray(root)
