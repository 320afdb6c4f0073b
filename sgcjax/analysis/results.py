"""What all results share: labelled estimates with their errors, tests and printed forms."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist
from typing import Any, Protocol

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax.analysis.wald import WaldTest, wald_test


class Spread(Protocol):
    """A flat vector of estimates and their uncertainty; `df` is infinite for normal intervals."""

    @property
    def value(self) -> np.ndarray: ...
    @property
    def variances(self) -> np.ndarray: ...
    @property
    def cov(self) -> np.ndarray: ...
    @property
    def df(self) -> float | np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Known:
    """A `Spread` whose covariance is already at hand."""

    value: np.ndarray
    cov: np.ndarray
    df: float | np.ndarray = np.inf

    @property
    def variances(self) -> np.ndarray:
        return np.diag(self.cov)


class Summary(str):
    """Text that shows as itself at the prompt, and as a table in a notebook."""

    _heading: Sequence[str]
    _table: pd.DataFrame
    _notes: Sequence[str]

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        before, after = (
            "".join(f"<p>{html.escape(line)}</p>" for line in part)
            for part in (self._heading, self._notes)
        )
        table = self._table.to_html(border=0, escape=True, index=False)
        # The classes keep a notebook from typesetting a name such as $x$.
        return f'<div class="tex2jax_ignore mathjax_ignore">{before}{table}{after}</div>'


def summarize(heading: Sequence[str], table: pd.DataFrame, notes: Sequence[str] = ()) -> Summary:
    """Some lines, a table shown without its index, and notes."""
    shown = pd.DataFrame({name: _cells(str(name), column) for name, column in table.items()})
    notes = [f"Note: {note}" for note in notes]
    body = shown.to_string(index=False) if len(shown) else "(none)"
    summary = Summary("\n".join([*heading, "", body, *([""] * bool(notes)), *notes]))
    summary._heading, summary._table, summary._notes = heading, shown, notes
    return summary


def _cells(name: str, column: pd.Series) -> list[str]:
    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        if name.startswith("pvalue") and value < 1e-4:
            return "<0.0001"
        if np.isnan(value):
            return "NaN"
        # An effect is in its outcome's own units, which can be far below four decimals.
        return f"{value:.1e}" if 0 < abs(value) < 5e-5 else f"{value:.4f}"

    return [cell(value) for value in column]


class Printed:
    """A result that prints, and shows in a notebook, as its `summary()`."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def check_level(level: float) -> None:
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level={level!r} is not between 0 and 1. For 95% intervals use 0.95.")


def critical_value(level: float, df: float | np.ndarray) -> np.ndarray:
    """The multiple of a standard error that gives an interval of this level."""
    check_level(level)
    if np.isinf(df).all():
        # Most intervals are normal, and need not wait for SciPy's import.
        return np.full(np.shape(df), -NormalDist().inv_cdf((1 - level) / 2))
    from scipy.special import stdtrit

    return stdtrit(df, (1 + level) / 2)


def labels(names: Sequence[Any], name: str | None = None) -> pd.Index:
    """An index of column names, in which a tuple stays one name."""
    return pd.Index(list(names), name=name, tupleize_cols=False)


class Estimates(Printed):
    """Estimates with standard errors.

    Attributes:
        notes: the warnings that were issued for this result.
    """

    def __init__(
        self,
        spread: Spread,
        index: pd.Index,
        title: str,
        notes: Sequence[str] = (),
        part: slice = slice(None),
    ) -> None:
        """`index` labels the entries `part` of `spread`."""
        self._spread, self._index, self._part, self._title = spread, index, part, title
        self.notes = tuple(notes)

    @property
    def estimate(self) -> Any:
        return self._shaped(self._value, "estimate")

    @property
    def se(self) -> Any:
        """Standard errors; NaN where withheld, and `notes` says why."""
        return self._shaped(self._se, "se")

    @property
    def pvalues(self) -> Any:
        """Two-sided, for a true value of 0."""
        return self._shaped(self._pvalues, "pvalue")

    @property
    def cov(self) -> pd.DataFrame:
        """The joint covariance of the estimates."""
        return pd.DataFrame(self._cov, self._index, self._index, copy=True)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals, in columns `lower` and `upper`."""
        lower, upper = self._limits(level)
        return pd.DataFrame({"lower": lower, "upper": upper}, self._index)

    def wald(self, hypothesis: Any = None, *, value: Any = 0.0) -> WaldTest:
        """Test that the named estimates, or `contrast @ estimates`, equal `value`.

        Args:
            hypothesis: names; or a contrast matrix with a column for each row of `cov`, which as
                a DataFrame may name only the estimates that it uses. All of them by default.
        """
        return wald_test(self._index, self._value, self._cov, self._df, hypothesis, value)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each estimate."""
        lower, upper = self._limits(level)
        return self._index.to_frame(index=False).assign(
            estimate=self._value,
            se=self._se,
            statistic=self._statistic,
            pvalue=self._pvalues,
            lower=lower,
            upper=upper,
        )

    def summary(self, level: float = 0.95) -> Summary:
        """`tidy` as text, under a heading and above any notes."""
        table = self.tidy(level).rename(
            columns={"lower": f"lower {100 * level:g}%", "upper": f"upper {100 * level:g}%"}
        )
        return summarize(self._heading(level), table, self.notes)

    def _heading(self, level: float) -> list[str]:
        return self._title.splitlines()

    def _signed_like(self, other: "Estimates") -> "Estimates":
        """This result with any arbitrary signs chosen as in `other`, so the two can be combined."""
        return self

    def _shaped(self, flat: np.ndarray, name: str) -> Any:
        return pd.Series(flat, self._index, name=name, copy=True)

    @property
    def _value(self) -> np.ndarray:
        return self._spread.value[self._part]

    @property
    def _se(self) -> np.ndarray:
        return np.sqrt(np.maximum(self._spread.variances[self._part], 0))

    @property
    def _cov(self) -> np.ndarray:
        return self._spread.cov[self._part, self._part]

    @property
    def _df(self) -> np.ndarray:
        return np.broadcast_to(self._spread.df, self._spread.value.shape)[self._part]

    @property
    def _statistic(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._value / self._se

    @property
    def _pvalues(self) -> np.ndarray:
        if np.isinf(self._df).all():
            return np.array([math.erfc(abs(z) / math.sqrt(2)) for z in self._statistic])
        from scipy.special import stdtr

        return 2 * stdtr(self._df, -np.abs(self._statistic))

    def _limits(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        half = critical_value(level, self._df) * self._se
        return self._value - half, self._value + half


class Coefficients(Estimates):
    """Estimates that are regression coefficients."""

    @property
    def coef(self) -> Any:
        """In latent standard deviations of the outcome, per one of the predictor."""
        return self._shaped(self._value, "coef")
