"""Whether the chains agree and have mixed, by ArviZ's R-hat and effective sample size."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np

from sgcjax.estimators.bayes.posterior import Posterior

# These bounds are for the worst of all the parameters, of which there can be thousands.
MOST_RHAT, LEAST_EFFECTIVE = 1.05, 100
_PARAMETERS_AT_ONCE = 256
# A parameter's *drift* is the share of its variance that lies between the means of this many
# stretches of each chain. R-hat cannot fail unless the drift is above 0.07.
_STRETCHES, _MOST_DRIFT = 8, 0.04
# Chains that fail are lengthened by a factor within these limits.
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 2.0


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
    def of(
        cls, posterior: Posterior, undetermined: np.ndarray, *, doubtful_only: bool = False
    ) -> Self:
        """`undetermined` is columns × terms. Such a slope wanders, and its margin goes with it.

        To save time, `doubtful_only` leaves out the parameters that are far from failing.
        """
        size, n_knots = posterior.knots.shape
        used = (np.arange(n_knots) < posterior.n_knots[:, None]) & ~undetermined.any(
            1, keepdims=True
        )
        positions = np.triu_indices(size, 1), np.nonzero(~undetermined), np.nonzero(used)
        kinds = np.repeat(["correlation", "slope", "margin"], [len(own) for own, _ in positions])
        kept, found = [], []
        for draws in chain(
            map(_fisher_z, _blocks(posterior.pairs)),
            _blocks(posterior.slopes[..., ~undetermined]),
            _blocks(posterior.values[..., used]),
        ):
            kept.append(_is_doubtful(draws) if doubtful_only else np.full(len(draws), True))
            found.append(_diagnose(draws[kept[-1]]))
        labels = (each[np.hstack(kept)] for each in (kinds, *np.hstack(positions)))
        return cls(*labels, *np.hstack(found))

    def unsettled(self, size: int) -> np.ndarray:
        """Which of the `size` columns have a parameter that fails either bound."""
        failed = ~((self.rhat <= MOST_RHAT) & (self.effective >= LEAST_EFFECTIVE))
        partners = self.partners[failed & (self.kinds == "correlation")]
        return np.isin(np.arange(size), [*self.columns[failed], *partners])

    def growth_needed(self) -> float:
        """The factor by which to lengthen chains that have failed.

        It is less than the slowest parameter's shortfall, because the least of many effective
        sample sizes is an underestimate.
        """
        shortfall = LEAST_EFFECTIVE / np.nan_to_num(self.effective, nan=1).min()
        return float(np.clip(1.1 * np.sqrt(shortfall), _LEAST_GROWTH, _MOST_GROWTH))


def _blocks(draws: np.ndarray) -> Iterator[np.ndarray]:
    """Chains × draws × parameters, as blocks of parameters × chains × draws."""
    for start in range(0, draws.shape[-1], _PARAMETERS_AT_ONCE):
        block = draws[..., start : start + _PARAMETERS_AT_ONCE]
        yield np.moveaxis(block, -1, 0).astype(float, order="C")


def _fisher_z(correlations: np.ndarray) -> np.ndarray:
    return np.arctanh(correlations.clip(-1 + 1e-7, 1 - 1e-7))


def _is_doubtful(draws: np.ndarray) -> np.ndarray:
    """Which parameters drift enough, in level or in spread, that they might fail a bound.

    Chains that stay apart have about as many effective draws as their number over the drift, and
    chains that mix slowly have more.
    """
    count, n_chains, n_draws = draws.shape
    stretches = draws[..., n_draws % _STRETCHES :].reshape(count, n_chains * _STRETCHES, -1)
    distances = np.abs(stretches - stretches.mean(axis=(1, 2), keepdims=True))
    most = min(_MOST_DRIFT, n_chains / (2 * LEAST_EFFECTIVE))
    steady = [
        x.mean(axis=2).var(axis=1) < most * x.var(axis=(1, 2)) for x in (stretches, distances)
    ]
    return ~np.all(steady, axis=0)


def _diagnose(draws: np.ndarray) -> np.ndarray:
    """Split R-hat and the effective sample size, for parameters × chains × draws.

    R-hat is the larger of those for the draws and for their distances from the median (Vehtari and
    others, Bayesian Analysis 2021). Ranking the draws as well would take eight times as long.
    """
    from arviz_stats.base import array_stats

    found = np.full((2, len(draws)), np.nan)
    if len(draws):
        found[1] = array_stats.ess(draws, method="mean")
        folded = np.abs(draws - np.median(draws, axis=(1, 2), keepdims=True))
        found[0] = np.maximum(*(array_stats.rhat(x, method="split") for x in (draws, folded)))
    return found
