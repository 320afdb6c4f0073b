"""The terms of each pair's influence function that come from the slopes of its bridge."""

import numpy as np

from sgcjax.estimators.cutoff_influence import influence_by_interval
from sgcjax.estimators.pairs.cutoffs import joined_ranges
from sgcjax.estimators.pairs.inversion import Roots
from sgcjax.runtime.kernels import bucket
from sgcjax.runtime.resources import Resources

_LEAST_WIDTH = 32
_CHUNK_CELLS = 2**20


class BridgeSlopes:
    """For numbered pairs, 1 / (∂F/∂ρ) and the sum over cutoffs in the influence function.

    That sum depends on a row only through the interval that it lies in, so it is stored for each
    interval of each of the pair's two columns. A pair's terms are worked out when first needed.

    Attributes:
        inverse_slope: NaN until the pair has been differentiated, and 0 for an unusable pair.
    """

    def __init__(self, roots: Roots, usable: np.ndarray, resources: Resources) -> None:
        self._roots, self._resources = roots, resources
        self._n_intervals = roots.cutoffs.n_intervals[roots.pairs]
        self._offset = np.cumsum(self._n_intervals).reshape(2, -1) - self._n_intervals
        self._cutoff_terms = np.zeros(self._n_intervals.sum())
        self.inverse_slope = np.where(usable, np.nan, 0.0)

    def differentiate(self, numbers: np.ndarray) -> None:
        """Work out the terms for those of these pairs that lack them."""
        numbers = numbers[np.isnan(self.inverse_slope[numbers])]
        if not len(numbers):
            return
        roots = self._roots
        slopes = roots.slopes(numbers)

        sets, offset = roots.pairs[:, numbers], self._offset[:, numbers]
        pending, width = roots.cutoffs.has_ties[sets], _LEAST_WIDTH
        while pending.any():
            narrow = pending & (self._n_intervals[:, numbers] <= width)
            own = np.stack([sets[narrow], offset[narrow], slopes.offset[narrow]])
            for start in range(0, own.shape[1], step := max(1, _CHUNK_CELLS // width)):
                self._store_terms(own[:, start : start + step], slopes.by_bound, width)
            pending, width = pending & ~narrow, 4 * width
        self.inverse_slope[numbers] = 1 / slopes.by_rho

    def _store_terms(self, layout: np.ndarray, by_bound: np.ndarray, width: int) -> None:
        """Work out the terms of some sets, padded with empty intervals to this width.

        `layout` has the sets, where their terms begin, and where their slopes begin in `by_bound`.
        """
        sets, offset, first_bound = layout
        cutoffs, (masses, slopes) = self._roots.cutoffs, np.zeros((2, len(sets), width))
        interval, owner = joined_ranges(np.zeros_like(sets), cutoffs.n_intervals[sets])
        bottom = cutoffs.start[sets][owner] + interval
        masses[owner, interval] = cutoffs.shares[bottom + 1] - cutoffs.shares[bottom]
        slopes[owner, interval] = by_bound[first_bound[owner] + interval + 1]
        terms = influence_by_interval(masses, slopes[:, :-1], self._resources)
        self._cutoff_terms[offset[owner] + interval] = terms[owner, interval]

    def cutoff_terms(self, numbers: np.ndarray) -> np.ndarray:
        """The sums over cutoffs as 2 × pairs × intervals, padded to one of a few widths."""
        counts = self._n_intervals[:, numbers, None]
        intervals = np.arange(bucket(counts.max(), _LEAST_WIDTH))
        return self._cutoff_terms[
            self._offset[:, numbers, None] + np.minimum(intervals, counts - 1)
        ]
