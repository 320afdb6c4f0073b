"""Rubin's rules, which combine one analysis of several imputed tables."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analysis.cautions import announce
from sgcjax.analysis.correlations import Correlations
from sgcjax.analysis.regression import Regression
from sgcjax.analysis.results import Coefficients, Estimates, Known


def pool(results: Iterable[Any]) -> Estimates:
    """Combine the results of one analysis of each table from `model.impute_draws`.

    The variance is the mean variance within tables plus (1 + 1/m) times that between the m tables.
    Degrees of freedom are Barnard and Rubin's (Biometrika 1999). Correlations are pooled as
    Fisher's z. The result has `df` and `missing_information` besides the usual attributes.

    Args:
        results: such as `[sgcjax.fit(table).regress("y") for table in draws]`. For an analysis from
            another library, give DataFrames with a row for each term and the columns `estimate`
            and `se`, and optionally `df`.
    """
    several = isinstance(results, Iterable) and not isinstance(results, pd.DataFrame)
    given = [_as_result(result) for result in results] if several else []
    if len(given) < 2:
        raise InputError("pool takes a list of at least 2 results, one for each imputed table.")
    first = given[0]
    for number, result in enumerate(given, 1):
        if type(result) is not type(first) or _subject(result) != _subject(first):
            raise InputError(
                f"Result {number} is not the analysis that result 1 is. Run the same analysis, on "
                "the same columns in the same order, on every table."
            )

    given = [result._signed_like(first) for result in given]
    notes = []
    if lacking := [k for k, result in enumerate(given, 1) if np.isnan(result._se).any()]:
        notes.append(
            f"Results {listing(lacking)} lack some standard errors, so the pooled ones are "
            'withheld too. Fit each imputed table with method="rank", and see its notes.'
        )
    inherited = dict.fromkeys(note for result in given for note in result.notes)
    heading = f"Pooled over {len(given)} imputations: {first._title.splitlines()[0]}"
    all_notes = [*inherited, *announce(notes)]
    if isinstance(first, Correlations):
        return PooledCorrelations(_Rubin(given, fisher=True), first._names, heading, all_notes)
    kind = PooledRegression if isinstance(first, Regression) else Pooled
    return kind(_Rubin(given, fisher=False), first._index, heading, all_notes)


class _Rubin:
    """The pooled `Spread`. With `fisher` it is pooled as z, and mapped back."""

    def __init__(self, results: list[Estimates], *, fisher: bool) -> None:
        self.results, count = results, len(results)
        values = np.array([result._value for result in results])
        self._slopes = 1 / (1 - values**2) if fisher else np.ones_like(values)
        values = np.arctanh(values) if fisher else values
        centre = values.mean(axis=0)
        self.value = np.tanh(centre) if fisher else centre
        back = 1 - self.value**2 if fisher else 1
        self._slopes *= back
        self._scatter = (values - centre) * back * np.sqrt((1 + 1 / count) / (count - 1))
        between = (self._scatter**2).sum(axis=0)
        within = ((self._slopes * [result._se for result in results]) ** 2).mean(axis=0)
        self.variances = within + between

        complete = np.min([result._df for result in results], axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.where(self.variances == 0, 0, between / self.variances)
            observed = (1 - 2 / (complete + 3)) * complete * (1 - share)
            self.df = 1 / (share**2 / (count - 1) + np.where(np.isinf(complete), 0, 1 / observed))
        self.missing_information = share + (1 - share) * 2 / (self.df + 3)

    @property
    def estimate(self) -> Any:
        """The first table's fit, which holds the design. Absent for results from elsewhere."""
        return self.results[0]._spread.estimate  # type: ignore[attr-defined]

    @cached_property
    def cov(self) -> np.ndarray:
        pairs = zip(self.results, self._slopes, strict=True)
        within = sum(result._cov * np.outer(slope, slope) for result, slope in pairs)
        return within / len(self.results) + self._scatter.T @ self._scatter


class Pooled(Coefficients):
    """Pooled estimates, shaped as those of each table were."""

    _spread: _Rubin

    @property
    def df(self) -> pd.Series:
        """Each estimate's degrees of freedom."""
        return pd.Series(self._df, self._index, name="df", copy=True)

    @property
    def missing_information(self) -> pd.Series:
        """The share of the information about each estimate that the gaps took away."""
        share = self._spread.missing_information
        return pd.Series(share, self._index, name="missing_information", copy=True)

    def _shaped(self, flat: np.ndarray, name: str) -> Any:
        return self._spread.results[0]._shaped(flat, name)


class PooledCorrelations(Correlations, Pooled):
    """Pooled correlations, with intervals from Fisher's z."""


class PooledRegression(Pooled):
    """Pooled coefficients, with the mean of the tables' R²."""

    @property
    def r2(self) -> Any:
        return self._mean("r2")

    @property
    def r2_adjusted(self) -> Any:
        return self._mean("r2_adjusted")

    def _mean(self, name: str) -> Any:
        results = self._spread.results
        return sum(getattr(result, name) for result in results) / len(results)


def _subject(result: Estimates) -> list[Any]:
    """What a result estimates: its terms, and for a regression its outcomes."""
    return [list(result._index), list(getattr(result, "_outcomes", ()))]


def _as_result(result: Any) -> Estimates:
    if isinstance(result, Estimates):
        return result
    if not isinstance(result, pd.DataFrame) or not {"estimate", "se"} <= set(result.columns):
        raise InputError(
            'pool takes results with standard errors, such as model.regress("y"), or DataFrames '
            f"with the columns estimate and se, not this {type(result).__name__}."
        )
    # Errors alone say nothing of how the estimates covary.
    cov = np.where(np.eye(len(result)), result["se"].to_numpy(float) ** 2, np.nan)
    df = result["df"].to_numpy(float) if "df" in result else np.inf
    index = result.index
    if terms := [name for name in ("outcome", "term", "first", "second") if name in result]:
        index = result.set_index(terms).index
    elif index.names == [None]:
        index = index.rename("term")
    return Estimates(Known(result["estimate"].to_numpy(float), cov, df), index, "Estimates")
