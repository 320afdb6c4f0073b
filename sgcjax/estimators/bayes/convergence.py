"""Whether the chains agree and have mixed, by ArviZ's R-hat and effective sample size."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sgcjax.estimators.bayes.posterior import Posterior

# These bounds are for the worst of all the parameters, of which there can be thousands.
MOST_RHAT, LEAST_EFFECTIVE = 1.05, 100
_PARAMETERS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Convergence:
    """A diagnosis of each parameter: the correlations, then the slopes, then the margins' knots.

    Attributes:
        kinds: "correlation", "slope" or "margin".
        columns: each parameter's column.
        partners: the other column of a correlation, the term of a slope, or the number of a knot.
    """

    kinds: np.ndarray
    columns: np.ndarray
    partners: np.ndarray
    rhat: np.ndarray
    effective: np.ndarray

    @classmethod
    def of(cls, posterior: Posterior, undetermined: np.ndarray) -> Self:
        """`undetermined` is columns × terms. Such a slope wanders, and its margin goes with it."""
        size, n_knots = posterior.knots.shape
        used = (np.arange(n_knots) < posterior.n_knots[:, None]) & ~undetermined.any(
            1, keepdims=True
        )
        positions = np.triu_indices(size, 1), np.nonzero(~undetermined), np.nonzero(used)
        found = [
            _diagnose(posterior.pairs, fisher_z=True),
            _diagnose(posterior.slopes[..., ~undetermined]),
            _diagnose(posterior.values[..., used]),
        ]
        kinds = np.repeat(["correlation", "slope", "margin"], [len(own) for own, _ in positions])
        return cls(kinds, *np.hstack(positions), *np.hstack(found))

    def unsettled(self, size: int) -> np.ndarray:
        """Which of the `size` columns have a parameter that fails either bound."""
        failed = ~((self.rhat <= MOST_RHAT) & (self.effective >= LEAST_EFFECTIVE))
        partners = self.partners[failed & (self.kinds == "correlation")]
        return np.isin(np.arange(size), [*self.columns[failed], *partners])

    def least_effective(self, size: int) -> np.ndarray:
        """The effective sample size of each column's slowest parameter."""
        least, is_pair = np.full(size, np.inf), self.kinds == "correlation"
        np.fmin.at(least, self.columns, self.effective)
        np.fmin.at(least, self.partners[is_pair], self.effective[is_pair])
        return least


def _diagnose(draws: np.ndarray, *, fisher_z: bool = False) -> np.ndarray:
    """Split R-hat and the effective sample size, for chains × draws × parameters.

    R-hat is the larger of those for the draws and for their distances from the median (Vehtari and
    others, Bayesian Analysis 2021). Ranking the draws as well would take eight times as long.
    """
    from arviz_stats.base import array_stats

    found = np.empty((2, draws.shape[-1]))
    for start in range(0, draws.shape[-1], _PARAMETERS_AT_ONCE):
        block = slice(start, start + _PARAMETERS_AT_ONCE)
        own = np.moveaxis(draws[..., block], -1, 0).astype(float, order="C")
        own = np.arctanh(own.clip(-1 + 1e-7, 1 - 1e-7)) if fisher_z else own
        folded = np.abs(own - np.median(own, axis=(1, 2), keepdims=True))
        found[0, block] = np.maximum(*(array_stats.rhat(x, method="split") for x in (own, folded)))
        found[1, block] = array_stats.ess(own, method="mean")
    return found
