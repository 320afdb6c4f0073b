"""Uncertainty from draws, whether of a posterior distribution or of the bootstrap."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from sgcjax._messages import Note
from sgcjax.core.parameters import Margins, Parameters
from sgcjax.runtime.kernels import Effort
from sgcjax.uncertainty.distribution import Distribution, Scale, check_level
from sgcjax.uncertainty.sources import check_variance
from sgcjax.uncertainty.statistic import Point, Statistic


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
    ) -> "Draws":
        def selected(values: np.ndarray) -> np.ndarray:
            return values[..., indices] * np.asarray(factors) + np.asarray(offsets)

        value = None if self._value is None else selected(self._value)
        return Draws(selected(self.draws), value, self._df, self._withheld[indices])

    def transform(
        self, function: Callable[[np.ndarray], np.ndarray], slopes: np.ndarray
    ) -> "Draws":
        value = None if self._value is None else function(self._value)
        withhold = np.isnan(slopes).any(axis=1) | (slopes[:, self._withheld] != 0).any(axis=1)
        return Draws(np.apply_along_axis(function, 1, self.draws), value, self._df, withhold)

    def _usable(self) -> pd.DataFrame:
        return pd.DataFrame(np.where(self._withheld, np.nan, self.draws))


@dataclass(frozen=True, eq=False)
class ParameterDraws:
    """The uncertainty of a fit that comes with draws of its parameters.

    A statistic is evaluated at every draw, and its estimate is the mean.

    Attributes:
        draws: the correlations, means and scales of all columns, with the draws on a first axis.
    """

    draws: Parameters
    deferred: ClassVar[bool] = False

    def propagate(
        self,
        statistic: Statistic,
        point: Point,
        *,
        withhold: bool | np.ndarray = False,
        tolerant: bool = False,
    ) -> Distribution:
        correlation, (mean, scale, _), slopes = self.draws.select(point.columns)
        slopes = None if point.parameters.covariate_slopes is None else slopes
        inputs = (correlation, mean, scale, slopes), point.parameters.margins.scores
        return Draws(statistic.apply(_each_draw, *inputs, effort=Effort.USUAL), withhold=withhold)

    def of_pairs(self, first: np.ndarray, second: np.ndarray, value: np.ndarray) -> Distribution:
        return Draws(np.asarray(self.draws.correlation)[:, first, second])

    def with_variance(self, variance: str) -> Self:
        check_variance(variance)
        return self

    def describe(self) -> str:
        return f"Means, standard deviations and quantiles of {len(self.draws.correlation):,} draws."

    def cautions(
        self, columns: Sequence[int], used: np.ndarray | bool = True, *, inverted: bool = False
    ) -> list[Note]:
        return []


def _each_draw(statistic: Statistic, draws: tuple[Array, ...], scores: Array) -> Array:
    def evaluate(draw: tuple[Array, ...]) -> Array:
        correlation, mean, scale, slopes = draw
        return statistic(Parameters(correlation, Margins(mean, scale, scores), slopes))

    if statistic.compiled:
        return jax.lax.map(evaluate, draws)
    return jnp.stack([evaluate(jax.tree.map(itemgetter(at), draws)) for at in range(len(draws[0]))])
