"""Joint tests of linear hypotheses.

The classical Wald statistic inverts the estimated covariance, whose noise makes it reject far too
often unless the rows greatly outnumber the hypotheses. The default test needs no such inverse.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy

from sgcjax._errors import InputError, warn
from sgcjax._messages import Message, Note, listing, note
from sgcjax.uncertainty.distribution import Distribution
from sgcjax.uncertainty.hypotheses import read_hypothesis
from sgcjax.uncertainty.rubin import Pooled

_METHODS = ("adjusted", "classical")
_USE_ADJUSTED = Message('Use method="adjusted".', "Leave --classical out.")
# An inverted covariance of k estimates keeps a 5% test under 8% with this many rows for each
# k^1.5, and in a survey with this many degrees of freedom for each estimate after the first.
_ROWS_TO_INVERT, _DF_TO_INVERT = 30, 10
# The correction for overfitting is rough, so it may move a statistic by only so many of its
# standard deviations.
_MOST_OVERFIT = 0.4
# With 100 rows, a 5% test rejected up to 9% of true nulls.
_FEWEST_ROWS = 150
# It rejected as many in a survey with nearly as many hypotheses as degrees of freedom.
_MOST_OF_DF = 0.75
# With fewer rows than this for each partial correlation or coefficient, it rejected under 2%.
_ROWS_PER_COEFFICIENT = 6
_LEAST_PVALUE = 1e-300


@dataclass(frozen=True)
class WaldTest:
    """A χ² statistic on `df` degrees of freedom, or an F where `denominator_df` is finite.

    Attributes:
        method: "adjusted" for the mean- and variance-adjusted test, "D1" for the test of pooled
            imputations, or "classical". With one hypothesis, all of them are the classical test.
        notes: the warnings that belong to the test.
    """

    statistic: float
    df: int
    pvalue: float
    denominator_df: float = np.inf
    method: str = "classical"
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """Roughly how some estimates covary, known without their noisy estimated covariance.

    The adjusted test is valid whatever this says, and is most powerful where it is right.

    Attributes:
        within: the covariance, up to a factor, of each run of consecutive estimates, such as one
            outcome's coefficients. By default the estimates are uncorrelated and equally precise.
        between: the same for equal parts of the whole, such as differences from one first group.
        same_units: false if the estimates can be on any scales, so that each must be measured
            against its own standard error.
        n_coefficients: how many coefficients are fitted together. As with a residual
            variance, each of them makes a sandwich covariance a little too small.
    """

    within: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))
    between: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))
    same_units: bool = True
    n_coefficients: int = 0

    def of_differences(self, n_groups: int) -> Self:
        """The model for a first group's estimates less those of each other group."""
        return replace(self, between=np.kron(np.eye(n_groups - 1) + 1, self.between))

    def covariance(self, variances: np.ndarray) -> np.ndarray:
        if not self.same_units:
            return np.diag(np.where(variances > 0, variances, 1))
        runs = len(variances) // (len(self.within) * len(self.between))
        return np.kron(self.between, np.kron(np.eye(runs), self.within))


ANY_UNITS = WorkingModel(same_units=False)


class _Hypotheses(NamedTuple):
    """The contrast on the estimates that are `used`, and how far they are from the null."""

    used: np.ndarray
    contrast: np.ndarray
    distance: np.ndarray
    names: pd.Index

    def covariance(self, of_estimates: np.ndarray) -> np.ndarray:
        return self.contrast @ of_estimates[np.ix_(self.used, self.used)] @ self.contrast.T

    def quadratic_form(self, covariance: np.ndarray) -> float:
        scale = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
        if np.linalg.eigvalsh(covariance / scale[:, None] / scale)[0] < 1e-10:
            raise InputError(
                "The contrast has a singular covariance, as some of these estimates determine the "
                f"others: {listing(self.names)}. Test fewer at a time."
                + (" " + _USE_ADJUSTED if len(covariance) > 1 else "")
            )
        return float(self.distance @ np.linalg.solve(covariance, self.distance))


def wald_test(
    index: pd.Index,
    estimates: Distribution,
    working: WorkingModel,
    hypothesis: Any,
    value: Any,
    method: str | None,
) -> WaldTest:
    """Test `contrast @ estimates = value`, and issue the test's warnings."""
    if method is not None and method not in _METHODS:
        raise InputError(f"method={method!r} is unknown. Use one of {listing(_METHODS)}.")
    contrast, null = read_hypothesis(index, hypothesis, value)
    used = np.count_nonzero(contrast, axis=0) > 0
    distance = contrast[:, used] @ estimates.value[used] - null
    hypotheses = _Hypotheses(used, contrast[:, used], distance, index[used])
    method = method or ("D1" if isinstance(estimates, Pooled) else "adjusted")
    method = method if len(contrast) > 1 else "classical"

    covariance = hypotheses.covariance(estimates.covariance)
    if np.isnan(covariance).any():
        test = WaldTest(np.nan, len(contrast), np.nan, notes=(_withheld(estimates, used),))
    elif method == "adjusted":
        test = _adjusted(hypotheses, covariance, estimates, working)
    elif method == "D1" and isinstance(estimates, Pooled):
        test = _d1(hypotheses, estimates)
    else:
        test = _classical(hypotheses, covariance, estimates)
    warn(*test.notes)
    return replace(test, method=method)


def _adjusted(
    hypotheses: _Hypotheses, covariance: np.ndarray, estimates: Distribution, working: WorkingModel
) -> WaldTest:
    """The distance under a working covariance, referred to an F with its mean and variance.

    This is the adjustment of Satterthwaite, as in Rao and Scott (Annals of Statistics 1984). The
    result is reported as the χ² on all the hypotheses that has the same p-value.
    """
    count, df = len(covariance), estimates.covariance_df
    weighted = np.linalg.solve(
        hypotheses.covariance(working.covariance(estimates.variances)),
        np.column_stack([hypotheses.distance, covariance]),
    )
    mean = np.trace(weighted[:, 1:])
    if not mean > 0:
        raise InputError(
            f"These estimates do not vary, so they cannot be tested: {listing(hypotheses.names)}."
        )
    ratio = hypotheses.distance @ weighted[:, 0] / mean
    # A least squares sandwich variance is too small by this share. In simulations, that of rank
    # estimates is too small by half of it.
    overfit = min(working.n_coefficients / estimates.n_rows, 1)
    ratio *= 1 - overfit / 2
    dimensions = mean**2 / np.sum(weighted[:, 1:] * weighted[:, 1:].T)
    if df > dimensions and np.isfinite(df):
        # Noise spreads a covariance's eigenvalues. This undoes what it does to a Wishart matrix's.
        dimensions = min(((df + 1) * dimensions - 2) / (df - dimensions), count)
    if not working.same_units:
        # The reciprocal of a noisy variance is too large, by 2 / df for normal data. Influences
        # have heavier tails, for which these terms were found by simulation.
        ratio *= max(1 - (3 / df + 6 / estimates.n_rows) * (1 - 1 / dimensions), 0.25)
    pvalue = _f_tail(ratio, dimensions, dimensions * df)
    statistic = float(scipy.special.chdtri(count, max(pvalue, _LEAST_PVALUE)))
    if pvalue < _LEAST_PVALUE:
        statistic = max(statistic, count + (ratio - 1) * np.sqrt(count * dimensions))
    few_units = df < estimates.n_rows - 1 and count > _MOST_OF_DF * df
    units = "clusters or replicates" if few_units else "rows"
    text = (
        f"There are too few {units} to test {count:,} such "
        "estimates together, so the p-value is rough. Do not rely on one that is near your "
        "threshold."
    )
    rough = overfit * np.sqrt(dimensions / 2) > _MOST_OVERFIT or estimates.n_rows < _FEWEST_ROWS
    rough |= few_units or (overfit > 0 and estimates.n_rows < _ROWS_PER_COEFFICIENT * count)
    return WaldTest(statistic, count, pvalue, notes=(note("test_unreliable", text),) * int(rough))


def _classical(
    hypotheses: _Hypotheses, covariance: np.ndarray, estimates: Distribution
) -> WaldTest:
    """(Aβ − c)ᵀ (A V Aᵀ)⁻¹ (Aβ − c), in Korn and Graubard's F form where `df` is finite."""
    count, df = len(covariance), float(estimates.df[hypotheses.used].min())
    if count > df:
        raise InputError(
            f"A classical test of {count} estimates needs as many degrees of freedom, and there "
            f"are only {df:g}. " + _USE_ADJUSTED
        )
    statistic = hypotheses.quadratic_form(covariance)
    # The F form allows for a design's degrees of freedom, but nothing does for a bootstrap's.
    notes = _inversion_notes(
        count, estimates.n_rows, estimates.covariance_df if np.isinf(df) else np.inf
    )
    if np.isinf(df):
        return WaldTest(statistic, count, _f_tail(statistic / count, count, df), notes=notes)
    denominator = df - count + 1
    statistic *= denominator / (df * count)
    return WaldTest(
        statistic, count, _f_tail(statistic, count, denominator), denominator, notes=notes
    )


def _d1(hypotheses: _Hypotheses, estimates: Pooled) -> WaldTest:
    """The test of Li, Raghunathan and Rubin (JASA 1991)."""
    within, count = hypotheses.covariance(estimates.within), len(hypotheses.distance)
    statistic = hypotheses.quadratic_form(within) / count
    total = hypotheses.covariance(estimates.covariance)
    increase = max(float(np.trace(np.linalg.solve(within, total))) / count - 1, 0)
    complete = float(estimates.complete_df[hypotheses.used].min())
    denominator = _d1_df(increase, count * (estimates.n_tables - 1), count, complete)
    statistic /= 1 + increase
    notes = _inversion_notes(count, estimates.n_rows, estimates.within_df)
    pvalue = _f_tail(statistic, count, denominator)
    # With no variance between the tables the F is a χ², which is reported without its divisor.
    statistic *= count if np.isinf(denominator) else 1
    return WaldTest(statistic, count, pvalue, denominator, notes=notes)


def _d1_df(increase: float, t: int, count: int, complete: float) -> float:
    """D1's denominator degrees of freedom, from the relative increase in variance.

    `t` is the number of hypotheses times one less than that of the tables. Where the complete
    data have finite degrees of freedom, the formula is Reiter's (Biometrika 2007).
    """
    reciprocal = 1 / increase if increase > 1e-12 else np.inf
    if t > 4:
        large = 4 + (t - 4) * (1 + (1 - 2 / t) * reciprocal) ** 2
    else:
        large = t * (1 + 1 / count) * (1 + reciprocal) ** 2 / 2
    if np.isinf(complete):
        return large
    observed, a = complete * (complete + 1) / (complete + 3), increase * t / max(t - 2, 1)
    c1, c2 = observed - 2 * (1 + a), observed - 4 * (1 + a)
    if t <= 4 or c2 <= 0:
        # Reiter's expansion fails here, so the two are combined as Barnard and Rubin do.
        return 1 / (1 / large + (1 + increase) / observed)
    terms = c1 / ((1 + a) ** 2 * c2) + 8 * c1 / ((1 + a) * c2**2) + 4 / ((1 + a) * c2)
    terms += 4 / (c1 * c2) + 16 * c1 / c2**3 + 8 / c2**2
    return 4 + 1 / (1 / c2 + a**2 * terms / (t - 4))


def _f_tail(statistic: float, numerator: float, denominator: float) -> float:
    """The chance that an F exceeds `statistic`. The denominator's degrees can be infinite."""
    if np.isinf(denominator):
        return float(scipy.special.chdtrc(numerator, numerator * statistic))
    return float(scipy.special.fdtrc(numerator, denominator, statistic))


def _inversion_notes(count: int, n_rows: float, df: float) -> tuple[Note, ...]:
    if count == 1 or (n_rows >= _ROWS_TO_INVERT * count**1.5 and df >= _DF_TO_INVERT * (count - 1)):
        return ()
    text = (
        f"This test inverts the covariance of {count:,} estimates, for which there are too few "
        "rows or clusters. Its p-value can be far too small. "
    )
    return (note("test_unreliable", text + _USE_ADJUSTED),)


def _withheld(estimates: Distribution, used: np.ndarray) -> Note:
    text = "The test is withheld, as are the standard errors it needs. See the result's notes."
    if not np.isnan(estimates.variances[used]).any():
        text = (
            "The test is withheld, because it needs the estimates' covariance and only their "
            "standard errors are known. Give pool a pair (estimates, covariance) for each table."
        )
    return note("test_withheld", text)
