"""How well a model fits its moments: the scaled and shifted χ², and the indices built on it.

The test is that of Asparouhov and Muthén (2010), and the test of nested models is Satorra's (2000).
Once each moment is multiplied by the root of its weight, both statistics are squared lengths of
residuals within a subspace. Their means and variances are traces of the moments' covariance there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import scipy

from sgcjax._errors import warn
from sgcjax._messages import Note, note
from sgcjax.analyses.scales.geometry import column_space, solve, weighted_slopes
from sgcjax.analyses.scales.moments import Moments
from sgcjax.core.least_squares import MomentModel, Solution
from sgcjax.data.syntax.parser import MOST_COLUMNS
from sgcjax.uncertainty.wald import WaldTest

_INDICES = ("cfi", "tli", "rmsea", "rmsea.ci.lower", "rmsea.ci.upper")
MEASURES = (
    *("chisq", "df", "chisq.scaled", "df.scaled", "pvalue.scaled", "chisq.scaling.factor"),
    *("baseline.chisq", "baseline.df", "baseline.chisq.scaled", "baseline.df.scaled"),
    *_INDICES,
    *(f"{name}.scaled" for name in _INDICES),
    *("rmsea.pvalue.scaled", "srmr"),
)
TESTS_OF_FIT = "The residuals and the measures of fit use"
_RMSEA_LEVEL, _CLOSE_FIT = 0.9, 0.05
_FEWEST_IMPUTATIONS = 3


@dataclass(frozen=True, eq=False)
class Goodness:
    """The fit of a model to some moments, which is worked out when it is first read.

    Attributes:
        start: the model's estimated parameters.
        residuals: the estimated less the implied moments; NaN where there is no estimate.
        fault: what is wrong with the solution, as the end of a sentence, if anything is.
        cautions: what is wrong with the moments.
    """

    model: MomentModel
    moments: Moments
    start: np.ndarray
    residuals: np.ndarray
    fault: str = ""
    cautions: Sequence[Note] = ()

    @classmethod
    def pooled(cls, each: Sequence[Self]) -> Self:
        """The fit to the mean moments of imputed tables (Lee and Cai, 2012)."""
        return replace(
            each[0],
            moments=Moments.pooled([one.moments for one in each]),
            residuals=np.mean([one.residuals for one in each], axis=0),
            fault=next((one.fault for one in each if one.fault), ""),
        )

    @cached_property
    def obstacle(self) -> str:
        """Why the residuals cannot be tested, even to see what is wrong with the solution."""
        moments = self.moments
        if len(moments.columns) > MOST_COLUMNS:
            return f"there are more than {MOST_COLUMNS} columns"
        if not moments.groups[0].resources.holds_covariance(len(moments.value)):
            return "the covariance of the correlations does not fit the memory budget"
        if not moments.has_sampling_covariance:
            return (
                "this fit does not give the sampling covariance of its correlations. A fit with "
                "its rows does, and so do pooled fits of imputed tables"
            )
        if 1 < len(moments.tables) < _FEWEST_IMPUTATIONS:
            return f"a pooled test needs at least {_FEWEST_IMPUTATIONS} imputations"
        if not moments.tested_weights[moments.is_pair].any():
            return "no pair of columns has a standard error"
        if np.isnan(self.start).any() or not self.solution.converged:
            return "the search for a solution did not converge"
        return ""

    @property
    def withheld(self) -> str:
        """Why there are no tests or indices, as the end of a sentence; empty if there are."""
        return self.fault or self.obstacle

    @property
    def notes(self) -> list[Note]:
        if self.withheld:
            text = f"Tests and indices of fit are withheld, because {self.withheld}."
            return [note("test_withheld", text)]
        design_df = self.moments.tables[0].df.min()
        text = (
            f"The survey's design has only {design_df:g} degrees of freedom for a test on "
            f"{self.df}. The test then rejects too seldom, and CFI, TLI and RMSEA flatter the "
            "model. Judge it by its residuals and SRMR."
        )
        return [*self.cautions, *[note("weak_fit_test", text)] * bool(design_df < self.df)]

    @cached_property
    def solution(self) -> Solution:
        """The fit to those moments that can be tested, which are nearly always all of them."""
        with self.moments.groups[0].resources.on_main_device():
            return solve(self.model, self.moments.value, self.moments.tested_weights, self.start)

    @cached_property
    def tangents(self) -> np.ndarray:
        """An orthonormal basis of the changes in the weighted moments that the model can follow."""
        return column_space(weighted_slopes(self.solution, self.moments.tested_weights))

    @property
    def df(self) -> int:
        return int(np.count_nonzero(self.moments.tested_weights)) - self.tangents.shape[1]

    @property
    def weighted_residuals(self) -> np.ndarray:
        """Their squares sum to the unscaled χ², which counts n − 1 rows a group as lavaan does."""
        return self._weighted(self.moments.value - self.solution.prediction.moments)

    @property
    def chisq(self) -> float:
        return float(np.sum(self.weighted_residuals**2)) if self.df else 0.0

    def measures(self) -> pd.Series:
        """The measures of fit, under lavaan's names, with a warning if they need one."""
        warn(*self.notes)
        return self.quiet_measures()

    def quiet_measures(self) -> pd.Series:
        return pd.Series(self._measures, list(MEASURES), float, "fit_measures")

    def describe(self) -> list[str]:
        """Lines for the heading of a summary."""
        found = self._measures
        srmr = f"SRMR {found['srmr']:.3f}."
        if self.withheld:
            return [*self.notes, *[srmr] * bool(np.isfinite(found["srmr"]))]
        if not self.df:
            return ["The model has no degrees of freedom, so its fit cannot be tested."]
        pvalue = found["pvalue.scaled"]
        cfi, tli, rmsea, lower, upper = (found[f"{name}.scaled"] for name in _INDICES)
        return [
            f"Scaled χ² {found['chisq.scaled']:.2f} on {self.df} degrees of freedom, "
            + ("p < 0.0001." if pvalue < 1e-4 else f"p = {pvalue:.4f}."),
            f"CFI {cfi:.3f}, TLI {tli:.3f}, RMSEA {rmsea:.3f} ({_RMSEA_LEVEL:.0%} interval "
            f"{lower:.3f} to {upper:.3f}), {srmr}",
            *self.notes,
        ]

    def against(self, wider: "Goodness") -> WaldTest:
        """The scaled and shifted test of this model within a wider one of the same moments."""
        df = self.df - wider.df
        if df <= 0:
            return WaldTest(0.0, 0, np.nan, method="adjusted")
        # The directions that only the wider model can take, as seen from its own solution.
        unshared = np.linalg.svd(wider.tangents.T @ self.tangents)[0][:, -df:]
        basis, moments = wider.tangents @ unshared, wider.moments
        mean, square = _traces(basis.T @ moments.within @ basis, moments.between @ basis)
        statistic = _scaled(max(self.chisq - wider.chisq, 0), df, mean, square)
        return WaldTest(
            statistic, df, float(scipy.special.chdtrc(df, statistic)), method="adjusted"
        )

    def _weighted(self, residuals: np.ndarray) -> np.ndarray:
        moments = self.moments
        return residuals * np.sqrt(
            moments.tested_weights * (1 - len(moments.groups) / moments.rows)
        )

    @cached_property
    def _measures(self) -> dict[str, float]:
        moments, residuals = self.moments, self.residuals[self.moments.is_pair]
        # As in lavaan, the mean square counts the diagonal's residuals, which are 0.
        seen = residuals[np.isfinite(residuals)]
        size = len(seen) + len(moments.groups) * len(moments.columns)
        found = {"srmr": float(np.sqrt(seen @ seen / size)) if len(seen) else np.nan}
        if self.withheld:
            return found
        df, tangents = self.df, self.tangents
        mean, square = _traces(
            _outside(moments.within, tangents),
            moments.between - moments.between @ tangents @ tangents.T,
        )
        scaled = _scaled(self.chisq, df, mean, square)

        null = moments.in_baseline & (moments.tested_weights > 0)
        null_chisq, null_df = float(np.sum(self._weighted(moments.value)[null] ** 2)), null.sum()
        traces = _traces(moments.within[np.ix_(null, null)], moments.between[:, null])
        null_scaled = _scaled(null_chisq, null_df, *traces)

        found |= {"chisq": self.chisq, "chisq.scaled": scaled}
        found |= {"baseline.chisq": null_chisq, "baseline.chisq.scaled": null_scaled}
        n_groups = len(moments.groups)
        # The noncentrality of the χ² is this multiple of RMSEA².
        unit = df * max(moments.effective_rows - n_groups, 1) / n_groups
        for suffix in "", ".scaled":
            chisq, baseline = found[f"chisq{suffix}"], found[f"baseline.chisq{suffix}"]
            indices = _indices(chisq, df, baseline, null_df, unit)
            found |= {name + suffix: index for name, index in zip(_INDICES, indices, strict=True)}
            found |= {f"df{suffix}": df, f"baseline.df{suffix}": null_df}
        if df:
            found["pvalue.scaled"] = scipy.special.chdtrc(df, scaled)
            found["chisq.scaling.factor"] = np.sqrt(square / df)
            found["rmsea.pvalue.scaled"] = 1 - scipy.special.chndtr(
                scaled, df, unit * _CLOSE_FIT**2
            )
        return found


def _outside(covariance: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The covariance of the part of a vector that is orthogonal to an orthonormal basis."""
    along = covariance @ basis
    along -= basis @ (basis.T @ along) / 2
    result = covariance - along @ basis.T
    result -= basis @ along.T
    return result


def _traces(within: np.ndarray, between: np.ndarray) -> tuple[float, float]:
    """tr V and tr V², for the covariance V = within + betweenᵀ between.

    A few imputations estimate the second term so roughly that its square is far too large. That
    square is replaced by its unbiased estimate (Srivastava, 2005), plus the noise in its trace.
    """
    mean, square = np.trace(within), np.vdot(within, within)
    if len(between):
        products, df = between @ between.T, len(between) - 1
        excess = np.vdot(products, products) - np.trace(products) ** 2 / df
        unbiased = max(excess, 0) * df**2 / ((df - 1) * (df + 2))
        mean += np.trace(products)
        square += 2 * np.vdot(between @ within, between) + (1 + 1 / df) * unbiased
    return float(mean), float(square)


def _scaled(chisq: float, df: int, mean: float, square: float) -> float:
    """The statistic, moved and stretched to have the mean and the variance of a χ² on `df`."""
    return max(0.0, df + (chisq - mean) * float(np.sqrt(df / square))) if df else 0.0


def _indices(
    chisq: float, df: int, null_chisq: float, null_df: int, unit: float
) -> tuple[float, ...]:
    """CFI, TLI, RMSEA and the ends of its interval."""
    if not df:
        return 1, 1, 0, 0, 0
    excess, null_excess = max(chisq - df, 0), null_chisq - null_df
    cfi = 1 - excess / max(excess, null_excess) if excess else 1
    tli = 1 - (chisq - df) / df * null_df / null_excess if null_excess > 0 else np.nan
    ends = [
        scipy.special.chndtrinc(chisq, df, share) if scipy.special.chdtr(df, chisq) > share else 0
        for share in ((1 + _RMSEA_LEVEL) / 2, (1 - _RMSEA_LEVEL) / 2)
    ]
    return cfi, tli, *np.sqrt(np.array([excess, *ends]) / unit)
