"""The terms of each pair's influence function that come from the slopes of its bridge."""

import numpy as np

from sgcjax.estimators.pairs.cutoffs import CutoffSets, joined_ranges
from sgcjax.estimators.pairs.inversion import Roots
from sgcjax.runtime.kernels import bucket
from sgcjax.runtime.resources import Resources

_LEAST_WIDTH = 32


class BridgeSlopes:
    """For numbered pairs, 1 / (∂F/∂ρ) and the sum over cutoffs in the influence function.

    That sum depends on a row only through the interval that it lies in, so it is stored for each
    interval of each of the pair's two columns. A pair's terms are worked out when first needed.

    Attributes:
        inverse_slope: NaN until the pair has been differentiated, and 0 for an unusable pair.
    """

    def __init__(
        self,
        cutoffs: CutoffSets,
        pairs: np.ndarray,
        tau: np.ndarray,
        usable: np.ndarray,
        resources: Resources,
    ) -> None:
        self._cutoffs, self._tau, self._resources = cutoffs, tau, resources
        self._sets = cutoffs.of_pairs(pairs)
        self._n_intervals = cutoffs.n_intervals[self._sets]
        self._offset = np.cumsum(self._n_intervals).reshape(2, -1) - self._n_intervals
        self._cutoff_terms = np.zeros(self._n_intervals.sum())
        self.inverse_slope = np.where(usable, np.nan, 0.0)

    def differentiate(self, numbers: np.ndarray) -> None:
        """Work out the terms for those of these pairs that lack them."""
        numbers = numbers[np.isnan(self.inverse_slope[numbers])]
        if not len(numbers):
            return
        cutoffs, sets, tau = self._cutoffs, self._sets[:, numbers], self._tau[numbers]
        roots = Roots(cutoffs, sets, self._resources, differentiate=True)
        roots.solve_weak(tau)
        roots.solve_rest(tau)

        counts = self._n_intervals[:, numbers].ravel()
        tops, owner = joined_ranges(cutoffs.start[sets].ravel() + 1, counts)
        slopes = roots.gradient[joined_ranges(roots.offset.ravel() + 1, counts)[0]]
        shares, density = cutoffs.shares[tops], np.exp(-(cutoffs.bounds[tops] ** 2) / 2)
        by_share = np.zeros(len(owner))
        finite = (shares > 0) & (shares < 1)
        by_share[finite] = slopes[finite] / density[finite] * np.sqrt(2 * np.pi)
        # A row lies below the top of its own interval and of every higher one.
        running = np.cumsum(by_share)
        from_here_up = running[np.cumsum(counts) - 1][owner] - running + by_share
        terms = from_here_up - np.bincount(owner, by_share * shares)[owner]
        self._cutoff_terms[joined_ranges(self._offset[:, numbers].ravel(), counts)[0]] = terms
        self.inverse_slope[numbers] = 1 / roots.slope

    def cutoff_terms(self, numbers: np.ndarray) -> np.ndarray:
        """The sums over cutoffs as 2 × pairs × intervals, padded to one of a few widths."""
        counts = self._n_intervals[:, numbers, None]
        intervals = np.arange(bucket(counts.max(), _LEAST_WIDTH))
        return self._cutoff_terms[
            self._offset[:, numbers, None] + np.minimum(intervals, counts - 1)
        ]
