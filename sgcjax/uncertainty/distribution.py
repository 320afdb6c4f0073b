"""A vector of estimates with its sampling or posterior distribution."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import cached_property
from numbers import Real
from typing import TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from sgcjax._errors import InputError
from sgcjax.runtime import normal

# The index of a block's first row, and those rows' contributions as estimates × rows.
RowBlock: TypeAlias = tuple[int, np.ndarray]


class Scale(Enum):
    """The scale on which an estimate is closest to normal, and so has a symmetric interval."""

    PLAIN = auto()
    FISHER_Z = auto()
    LOG = auto()
    # The log scale too, but for an estimate that is tested against 1 and pooled as a logarithm.
    RATIO = auto()


def check_level(level: float) -> None:
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level={level!r} is not between 0 and 1. For 95% intervals use 0.95.")


def critical_value(level: float, df: float | np.ndarray) -> np.ndarray:
    """The multiple of a standard error that gives an interval of this level."""
    check_level(level)
    if np.isinf(df).all():
        return np.full(np.shape(df), -normal.quantile((1 - level) / 2))
    return -scipy.special.stdtrit(df, (1 - level) / 2)


def masked(covariance: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Variances, or a covariance matrix, with NaN for every estimate that is not `kept`."""
    return np.where(kept if covariance.ndim == 1 else kept[:, None] & kept, covariance, np.nan)


class Distribution(ABC):
    """Estimates with their uncertainty, which is worked out when it is first asked for.

    A standard error that is withheld is NaN. Intervals and tests are normal, or Student's t where
    `df` is finite, unless a subclass knows better.
    """

    @property
    @abstractmethod
    def value(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def covariance(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def df(self) -> np.ndarray:
        """Each estimate's degrees of freedom."""

    @property
    def variances(self) -> np.ndarray:
        return np.diag(self.covariance)

    @property
    def se(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.variances, 0))

    @property
    def n_rows(self) -> float:
        """The effective number of rows behind a sandwich covariance; infinite for any other."""
        return np.inf

    @property
    def covariance_df(self) -> float:
        """The degrees of freedom with which the covariance is estimated."""
        return min(float(self.df.min(initial=np.inf)), self.n_rows - 1)

    @property
    def is_mean(self) -> bool:
        """Whether the estimates are means over their own distribution, as a posterior's are."""
        return False

    @property
    def has_errors(self) -> bool:
        """False if it is clear, without any computing, that no estimate has a standard error."""
        return True

    @property
    def has_contributions(self) -> bool:
        """Whether the estimates' errors are sums over rows, which `contributions` gives."""
        return False

    def contributions(self) -> Iterator[RowBlock]:
        """Each row's contribution to the estimates' errors, some rows at a time."""
        raise NotImplementedError

    def interval(self, level: float, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
        value, half_width = self.value, critical_value(level, self.df) * self.se
        if scale in (Scale.LOG, Scale.RATIO):
            factor = np.exp(half_width / value)
            return value / factor, value * factor
        if scale is Scale.FISHER_Z:
            z, half_width = np.arctanh(value), half_width / (1 - value**2)
            inside = np.nextafter(1, 0)
            lower, upper = np.tanh([z - half_width, z + half_width]).clip(-inside, inside)
            return lower, upper
        return value - half_width, value + half_width

    def test_statistics(self, scale: Scale) -> np.ndarray:
        """z or t, for a true value of 0, or of 1 for a ratio."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if scale is Scale.RATIO:
                return np.log(self.value) * self.value / self.se
            if scale is Scale.FISHER_Z:
                return np.arctanh(self.value) * (1 - self.value**2) / self.se
            return self.value / self.se

    def pvalues(self, scale: Scale) -> np.ndarray:
        tail, df = -np.abs(self.test_statistics(scale)), self.df
        return 2 * (normal.cdf(tail) if np.isinf(df).all() else scipy.special.stdtr(df, tail))

    def select(
        self, indices: np.ndarray, factors: ArrayLike = 1.0, offsets: ArrayLike = 0.0
    ) -> "Distribution":
        """The distribution of `estimates[indices] * factors + offsets`."""
        return _Selection(self, indices, factors, offsets)

    def transform(
        self, function: Callable[[np.ndarray], np.ndarray], slopes: np.ndarray
    ) -> "Distribution":
        """The distribution of `function(estimates)`.

        `slopes` is the function's Jacobian at the estimates. A row of NaN withholds that error.
        """
        return _Transformed(self, function(self.value), slopes)

    def detached(self) -> "Distribution":
        """The same distribution, no longer holding or calling the function of its statistic."""
        return self


class Known(Distribution):
    """Estimates whose variances are at hand, and perhaps their covariance, or neither."""

    def __init__(
        self,
        value: np.ndarray,
        variances: np.ndarray | None = None,
        covariance: np.ndarray | None = None,
        df: float | np.ndarray = np.inf,
        n_rows: float = np.inf,
    ) -> None:
        self._value, self._variances, self._covariance = value, variances, covariance
        self._df, self._n_rows = df, n_rows

    @property
    def value(self) -> np.ndarray:
        return self._value

    @property
    def has_errors(self) -> bool:
        return self._variances is not None

    @property
    def variances(self) -> np.ndarray:
        return np.full(len(self.value), np.nan) if self._variances is None else self._variances

    @property
    def covariance(self) -> np.ndarray:
        if self._covariance is not None:
            return self._covariance
        return np.where(np.eye(len(self.value), dtype=bool), self.variances, np.nan)

    @property
    def df(self) -> np.ndarray:
        return np.broadcast_to(self._df, self.value.shape)

    @property
    def n_rows(self) -> float:
        return self._n_rows


class _Derived(Distribution):
    """A function of other estimates, whose errors come from the same source as theirs."""

    _source: Distribution

    @property
    def n_rows(self) -> float:
        return self._source.n_rows

    @property
    def covariance_df(self) -> float:
        return self._source.covariance_df

    @property
    def has_errors(self) -> bool:
        return self._source.has_errors

    @property
    def has_contributions(self) -> bool:
        return self._source.has_contributions


class _Selection(_Derived):
    def __init__(
        self, source: Distribution, indices: np.ndarray, factors: ArrayLike, offsets: ArrayLike
    ) -> None:
        self._source, self._indices = source, indices
        self._factors, self._offsets = np.broadcast_to(factors, indices.shape), np.asarray(offsets)

    @property
    def value(self) -> np.ndarray:
        return self._source.value[self._indices] * self._factors + self._offsets

    @property
    def variances(self) -> np.ndarray:
        return self._source.variances[self._indices] * self._factors**2

    @property
    def covariance(self) -> np.ndarray:
        selected = self._source.covariance[np.ix_(self._indices, self._indices)]
        selected *= self._factors
        selected *= self._factors[:, None]
        return selected

    @property
    def df(self) -> np.ndarray:
        return self._source.df[self._indices]

    def contributions(self) -> Iterator[RowBlock]:
        for start, block in self._source.contributions():
            yield start, block[self._indices] * self._factors[:, None]


class _Transformed(_Derived):
    def __init__(self, source: Distribution, value: np.ndarray, slopes: np.ndarray) -> None:
        self._source, self._value, self._slopes = source, value, slopes

    @property
    def value(self) -> np.ndarray:
        return self._value

    @cached_property
    def covariance(self) -> np.ndarray:
        # An estimate that has no error withholds only those that depend on it.
        covariance, slopes = self._source.covariance, self._slopes
        known = (slopes != 0) @ np.isnan(covariance) @ (slopes != 0).T == 0
        return np.where(known, slopes @ np.nan_to_num(covariance) @ slopes.T, np.nan)

    @property
    def df(self) -> np.ndarray:
        return np.full(len(self.value), self._source.df.min())

    def contributions(self) -> Iterator[RowBlock]:
        for start, block in self._source.contributions():
            yield start, self._slopes @ block
