"""Latent regression: β = Σxx⁻¹ Σxy."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sgcjax._messages import Message, Note, listing, note
from sgcjax.analyses.cautions import block_notes
from sgcjax.analyses.regression.advice import binary_predictor_notes, undetermined_notes
from sgcjax.analyses.regression.outcomes import COEFFICIENT, Roles, outcome_lines
from sgcjax.analyses.regression.thin_levels import thin_level_notes
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import PerOutcome
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.core.linear import solve_positive_definite
from sgcjax.core.parameters import Parameters
from sgcjax.data.aliases import Columns
from sgcjax.data.covariates import Covariates
from sgcjax.data.follow_up import follow_up_notes
from sgcjax.estimators.fit import Fit
from sgcjax.uncertainty.distribution import Distribution, critical_value
from sgcjax.uncertainty.rubin import Pooled
from sgcjax.uncertainty.statistic import Statistic
from sgcjax.uncertainty.thin_pairs import degrees_of_freedom
from sgcjax.uncertainty.wald import WorkingModel

_MOST_INFLATION = 10


def coefficients(parameters: Parameters, *, n_outcomes: int) -> Array:
    """Each outcome's coefficients, then each one's R². The outcomes come first in the matrix.

    A covariate's coefficient is its slope for the outcome, less what passes through the predictors.
    """
    predictors = jnp.asarray(parameters.correlation)[n_outcomes:]
    among, with_outcomes = predictors[:, n_outcomes:], predictors[:, :n_outcomes]
    beta = solve_positive_definite(among, with_outcomes) if len(among) else with_outcomes
    r2 = jnp.sum(beta * with_outcomes, axis=0)
    if parameters.covariate_slopes is not None:
        slopes = jnp.asarray(parameters.covariate_slopes)
        beta = jnp.vstack([beta, slopes[:n_outcomes].T - slopes[n_outcomes:].T @ beta])
    return jnp.concatenate([beta.T.ravel(), r2])


def _with_total_r2(parameters: Parameters, covariance: Array, *, n_outcomes: int) -> Array:
    """`coefficients`, then the share that the predictors and the covariates explain together."""
    estimates, slopes = (
        coefficients(parameters, n_outcomes=n_outcomes),
        jnp.asarray(parameters.covariate_slopes),
    )
    explained = jnp.sum(slopes @ covariance * slopes, axis=1)[:n_outcomes]
    return jnp.append(estimates, (explained + estimates[-n_outcomes:]) / (explained + 1))


class _BiasTerms(NamedTuple):
    """What the upward bias of R² depends on.

    Attributes:
        coefficients: with their true covariance, whichever one is reported.
        among_predictors: Σxx, the covariance of the latent predictors given the covariates.
        among_terms: the covariance of all the terms, with the covariates after the predictors.
        shrunk: whether a prior holds back the combinations of terms that the data hardly determine.
    """

    coefficients: Distribution
    among_predictors: np.ndarray
    among_terms: np.ndarray
    shrunk: bool

    def noise(self, main: Distribution, n_outcomes: int, *, total: bool) -> np.ndarray:
        """For each outcome, the variance that the error in β seems to explain.

        That is tr(Σxx Cov β), unless a prior makes that far too much. It is then the share k / W of
        what β explains, for k coefficients whose Wald statistic is W (van Houwelingen and le
        Cessie, Statistics in Medicine 1990). In least squares the two are equal.
        """
        own, among = self.coefficients, self.among_terms if total else self.among_predictors
        # A fit without standard errors of its own can still have them from the bootstrap.
        covariance = own.covariance if own.has_errors else main.covariance
        if isinstance(main, Pooled) and own.has_errors:
            # A table's coefficients also vary with its imputations, and so does their mean.
            covariance = covariance + 2 * np.nan_to_num(main.between)
        noises = np.empty(n_outcomes)
        for number, used in enumerate(np.arange(len(covariance)).reshape(n_outcomes, -1)):
            used = used[: len(among)]
            beta, spread = own.value[used], covariance[np.ix_(used, used)]
            noises[number] = trace = np.vdot(spread, among)
            if self.shrunk and trace > 0:
                wald = beta @ np.linalg.lstsq(spread, beta)[0]
                noises[number] = min(trace, len(beta) * (beta @ among @ beta) / max(wald, 1e-300))
            # A mean over draws has their own spread in it too.
            noises[number] += own.is_mean * trace
        return noises


@result_class
class Regression(Estimates):
    """A regression on the latent scale.

    A coefficient is in latent standard deviations of the outcome, per one of the predictor, or per
    unit of a covariate. With covariates, these are standard deviations given the covariates.

    With one outcome, estimates are Series by predictor and R² is a number. With a list, they are
    predictors × outcomes and R² is a Series, while `cov` and `conf_int` are by (outcome, term).
    """

    _roles: Roles
    # A pooled regression has one of these for each imputed table.
    _bias_terms: tuple[_BiasTerms, ...]

    @property
    def r2(self) -> PerOutcome:
        """The share of the outcome's latent variance explained; NaN if the matrix was projected.

        With covariates, it is the share of what they leave unexplained. In a small study it is far
        too high, so report `r2_adjusted`.
        """
        return self._parts["r2"].value("r2")

    @property
    def r2_total(self) -> PerOutcome:
        """The share that the predictors and the covariates explain together."""
        return self._parts.get("r2_total", self._parts["r2"]).value("r2_total")

    @property
    def r2_se(self) -> PerOutcome:
        return self._parts["r2"].se("r2_se")

    @property
    def r2_adjusted(self) -> PerOutcome:
        """R² corrected for overfitting. Like the usual adjusted R², it can be below 0."""
        return self._adjusted().value("r2_adjusted")

    @property
    def r2_total_adjusted(self) -> PerOutcome:
        """`r2_total`, corrected for overfitting."""
        if "r2_total" not in self._parts:
            return self.r2_adjusted
        total, partial = (self._parts[name].distribution.value for name in ("r2_total", "r2"))
        # The noise is a share of the variance that the covariates leave.
        bias = self._noise(total=True) * (1 - total) / (1 - partial)
        return self._parts["r2_total"].rescaled(offsets=-bias).value("r2_total_adjusted")

    def r2_conf_int(self, level: float = 0.95) -> pd.Series | pd.DataFrame:
        """`lower` and `upper` for the true R², centred on `r2_adjusted` and inside [0, 1)."""
        r2 = self._parts["r2"].distribution
        # On the scale of atanh(R²) the estimate is closer to normal near 1.
        centre = np.arctanh(np.maximum(self._adjusted().distribution.value, 0))
        half_width = critical_value(level, r2.df) * r2.se / (1 - r2.value**2)
        lower, upper = np.tanh([centre - half_width, centre + half_width]).clip(0)
        limits = pd.DataFrame({"lower": lower, "upper": upper}, self._roles.outcomes.copy())
        return limits if self._roles.several else limits.iloc[0]

    def _noise(self, *, total: bool) -> np.ndarray:
        given = self._main.distribution, len(self._roles.outcomes)
        return np.asarray(np.mean([own.noise(*given, total=total) for own in self._bias_terms], 0))

    def _adjusted(self) -> Part:
        adjusted = self._parts["r2"].rescaled(offsets=-self._noise(total=False))
        return replace(adjusted, layout=self._roles.by_outcome("r2_adjusted"))

    def _findings(self, level: float) -> list[str]:
        lines, partial = [], "r2_total" in self._parts
        values = self.r2_total, self.r2_total_adjusted, self.r2, self.r2_adjusted
        for name, (total, total_adjusted, r2, adjusted), (lower, upper) in zip(
            self._roles.outcomes,
            np.column_stack(values),
            np.atleast_2d(self.r2_conf_int(level)),
            strict=True,
        ):
            of = f" of {listing([name])}" * self._roles.several
            if partial:
                lines.append(
                    f"Latent R²{of}, with the covariates: {shown_r2(total, total_adjusted)}"
                )
                if not len(self._bias_terms[0].among_predictors):
                    continue
            line = f"Partial R²{of}, of the other predictors: " if partial else f"Latent R²{of}: "
            line += shown_r2(r2, adjusted)
            if not np.isnan(adjusted):
                line += f" ({100 * level:g}% interval {lower:.4f} to {upper:.4f})"
            lines.append(line)
        return lines

    def _details(self) -> dict[str, object]:
        total = {"r2_total": self.r2_total, "r2_total_adjusted": self.r2_total_adjusted}
        shown = {"r2": self.r2, "r2_adjusted": self.r2_adjusted}
        return shown | total if "r2_total" in self._parts else shown

    def _all_parts(self) -> Mapping[str, Part]:
        return {**self._parts, "r2_adjusted": self._adjusted()}

    def _specification(self) -> list[object]:
        return list(self._roles.outcomes)

    def _pooled_with(self, results: Sequence[Self]) -> Self:
        return replace(self, _bias_terms=tuple(each for one in results for each in one._bias_terms))


def shown_r2(r2: float, adjusted: float) -> str:
    if np.isnan(adjusted):
        return "withheld" if np.isnan(r2) else f"{r2:.4f}, not corrected for overfitting"
    return f"{max(adjusted, 0):.4f}, corrected for overfitting"


def regress(
    fit: Fit, outcome: Columns, predictors: Columns | None, variance: str, route: str
) -> Regression:
    roles, uncertainty = Roles.of(fit.table, outcome, predictors, covariates=True), fit.uncertainty
    block, n_outcomes = fit.block(roles.columns), len(roles.outcomes)
    statistic = Statistic(
        coefficients,
        options=(("n_outcomes", n_outcomes),),
        costly=False,
        n_predictors=len(roles.columns) - n_outcomes,
    )
    layouts = {"coef": roles.coefficients, "r2": roles.by_outcome("r2")}
    if (covariates := fit.table.covariates) is not None:
        statistic = replace(statistic, function=_with_total_r2, arguments=(covariates.covariance,))
        layouts["r2_total"] = roles.by_outcome("r2_total")
    statistic, point = (
        statistic.by_route(route),
        fit.point(roles.columns, block.matrix, slopes=True),
    )
    unsound = block.projected or fit.any_flagged(roles.columns)

    def estimated(variance: str) -> dict[str, Part]:
        own = uncertainty.with_variance(variance)
        return Part.split(own.propagate(statistic, point, withhold=unsound), **layouts)

    parts = estimated(variance)
    full = parts["coef"] if variance == "full" else estimated("full")["coef"]
    among_predictors, chosen = block.matrix[n_outcomes:, n_outcomes:], roles.columns[n_outcomes:]
    among_terms = _among_terms(among_predictors, point.parameters, covariates)
    # A few clusters give a covariance that cannot be inverted.
    shrunk = fit.estimator.has_prior and np.isinf(degrees_of_freedom(fit.table))
    bias_terms = _BiasTerms(full.distribution, among_predictors, among_terms, shrunk)
    withheld = "The coefficients are then meaningless, and they, R² and their errors are withheld."
    notes = block_notes(fit, block, withheld, len(chosen))
    notes += follow_up_notes(fit.table, roles.columns)
    # This is the covariance that least squares would give the coefficients.
    working = WorkingModel(np.linalg.inv(among_terms), n_coefficients=len(among_terms) + 1)
    parts["coef"] = replace(parts["coef"], working=working)

    notes += thin_level_notes(fit)
    outcomes = roles.columns[:n_outcomes]
    deciding = [fit.deciding(own, chosen) for own in outcomes]
    if (lacking := np.array([fit.withheld_terms(own) for own in deciding])).any():
        lacking = np.pad(lacking, ((0, 0), (len(chosen), 0)))
        parts["coef"] = parts["coef"].rescaled(np.where(lacking.ravel(), np.nan, 1))
        lacks_total = [fit.withheld_terms([own]).any() for own in outcomes]
        parts["r2_total"] = parts["r2_total"].rescaled(np.where(lacks_total, np.nan, 1))
        blamed = list(dict.fromkeys(index for own in deciding for index in own))
        notes += undetermined_notes(fit, blamed, fit.undetermined(blamed))
    if not block.projected:
        notes += _collinearity_notes(np.diag(np.linalg.inv(among_predictors)), roles.terms)
        if not uncertainty.deferred:
            notes += binary_predictor_notes(fit, block, n_outcomes, full.distribution)
    return Regression(
        _parts=parts,
        _origin=Origin.of(
            f"Latent regression of {listing(roles.outcomes)}",
            fit,
            roles.columns,
            uncertainty.with_variance(variance),
            remarks=outcome_lines(fit.table, outcomes),
            estimand=COEFFICIENT,
        ),
        notes=tuple(notes),
        _roles=roles,
        _bias_terms=(bias_terms,),
    )


def _among_terms(
    among: np.ndarray, parameters: Parameters, covariates: Covariates | None
) -> np.ndarray:
    """The covariance of the predictors and the covariates, from Σxx."""
    if covariates is not None:
        slopes = np.asarray(parameters.covariate_slopes)[len(parameters.correlation) - len(among) :]
        loadings = np.vstack([slopes, np.eye(len(covariates.covariance))])
        among = np.pad(among, (0, slopes.shape[1])) + loadings @ covariates.covariance @ loadings.T
    return among


def _collinearity_notes(inflation: np.ndarray, terms: pd.Index) -> list[Note]:
    high = terms[np.argsort(-inflation)[: np.count_nonzero(inflation > _MOST_INFLATION)]]
    text = (
        "These predictors are nearly collinear with the others, with variance inflation factors "
        f"of up to {inflation.max(initial=0):.0f}: {listing(high)}. Their separate coefficients "
        "are unstable. Drop or merge some, test them together "
        + Message("(wald)", "(--wald)")
        + ", or use components (pcr)."
    )
    return [note("collinear", text, high)] if len(high) else []
