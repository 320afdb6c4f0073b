"""Uncertainty from draws, whether of a posterior distribution or of the bootstrap."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sgcjax.runtime import normal
from sgcjax.uncertainty.distribution import Distribution, Scale, check_level

# With fewer draws than this on one side of the null, their count no longer measures that tail.
_FEWEST_IN_TAIL = 5


class Draws(Distribution):
    """Estimates whose standard errors and percentile intervals come from draws.

    Args:
        draws: draws × estimates. A draw that failed is NaN, and is left out.
        value: the estimates, or None for the mean of the draws.
        withhold: the estimates that get no standard error or interval.
    """

    def __init__(
        self,
        draws: np.ndarray,
        value: np.ndarray | None = None,
        df: float = np.inf,
        withhold: bool | np.ndarray = False,
    ) -> None:
        self.draws = np.where(np.isfinite(draws), draws, np.nan)
        self._value, self._df = value, df
        self._withheld = np.broadcast_to(withhold, draws.shape[1:])

    @cached_property
    def value(self) -> np.ndarray:
        return pd.DataFrame(self.draws).mean().to_numpy() if self._value is None else self._value

    @property
    def is_mean(self) -> bool:
        return self._value is None

    @cached_property
    def variances(self) -> np.ndarray:
        return self._usable().var().to_numpy()

    @cached_property
    def covariance(self) -> np.ndarray:
        return self._usable().cov().to_numpy()

    @property
    def df(self) -> np.ndarray:
        return np.full(len(self.value), self._df)

    @property
    def covariance_df(self) -> float:
        return 1 / (1 / self._df + 1 / (len(self.draws) - 1))

    def interval(self, level: float, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
        check_level(level)
        lower, upper = self._usable().quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
        return lower, upper

    def select(
        self, indices: np.ndarray, factors: ArrayLike = 1.0, offsets: ArrayLike = 0.0
    ) -> Self:
        def selected(values: np.ndarray) -> np.ndarray:
            return values[..., indices] * np.asarray(factors) + np.asarray(offsets)

        value = None if self._value is None else selected(self._value)
        return type(self)(selected(self.draws), value, self._df, self._withheld[indices])

    def transform(self, function: Callable[[np.ndarray], np.ndarray], slopes: np.ndarray) -> Self:
        # The function of the means keeps a ratio equal to that of its two estimates.
        value = function(self.value)
        withhold = np.isnan(slopes).any(axis=1) | (slopes[:, self._withheld] != 0).any(axis=1)
        return type(self)(np.apply_along_axis(function, 1, self.draws), value, self._df, withhold)

    def _usable(self) -> pd.DataFrame:
        return pd.DataFrame(np.where(self._withheld, np.nan, self.draws))


class PosteriorDraws(Draws):
    """Draws of a posterior. A p-value is twice the probability of the less likely sign."""

    @cached_property
    def variances(self) -> np.ndarray:
        # A quantity that the model fixes varies only by rounding.
        variances = self._usable().var().to_numpy()
        return np.where(variances < (1e-12 * self.value) ** 2, 0, variances)

    def pvalues(self, scale: Scale) -> np.ndarray:
        draws, null = self._usable(), float(scale is Scale.RATIO)
        count = draws.count().clip(lower=1).to_numpy()
        beyond = np.minimum((draws <= null).sum(), (draws >= null).sum()).to_numpy()
        # Past the draws' reach, the tail is that of a normal with their mean and variance.
        smooth = np.minimum(normal.cdf(-np.abs(self.test_statistics(scale))), (beyond + 1) / count)
        tail = np.where(
            beyond < _FEWEST_IN_TAIL, np.maximum(smooth, beyond / count), beyond / count
        )
        return np.where(self.variances > 0, np.minimum(2 * tail, 1), np.nan)

    @classmethod
    def differences(cls, groups: Sequence[Self]) -> Self:
        """The first of some independent groups less the second, then less the third, and so on."""
        count, rng = min(len(group.draws) for group in groups), np.random.default_rng(0)
        # Groups that were sampled with one seed share random numbers, so their draws are shuffled.
        first, *others = (rng.permutation(group._usable().to_numpy())[:count] for group in groups)
        value = np.concatenate([groups[0].value - other.value for other in groups[1:]])
        return cls(np.hstack([first - other for other in others]), value)

    @property
    def failed_share(self) -> float:
        """The share of the draws that lack an estimate which others have."""
        lacking = np.isnan(self.draws)
        return float((lacking & ~lacking.all(axis=0)).any(axis=1).mean())
