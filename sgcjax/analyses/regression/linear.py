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
from sgcjax.analyses.regression.prior_notes import noise_notes, shrinkage_notes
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
from sgcjax.estimators.margins import effective_rows
from sgcjax.uncertainty.distribution import Distribution, Scale, critical_value
from sgcjax.uncertainty.draws import PosteriorDraws
from sgcjax.uncertainty.rubin import Pooled
from sgcjax.uncertainty.statistic import Statistic
from sgcjax.uncertainty.wald import WorkingModel

# A prior shrinks what the data hardly determine, so collinearity harms a posterior sooner.
_MOST_INFLATION, _MOST_POSTERIOR_INFLATION = 10, 5


def coefficients(parameters: Parameters, *, n_outcomes: int) -> Array:
    """Each outcome's coefficients, then each one's R². The outcomes come first in the matrix.

    A covariate's coefficient is its slope for the outcome, less what passes through the predictors.
    """
    predictors = jnp.asarray(parameters.correlation)[n_outcomes:]
    among, with_outcomes = predictors[:, n_outcomes:], predictors[:, :n_outcomes]
    beta = solve_positive_definite(among, with_outcomes) if len(among) else with_outcomes
    r2 = jnp.sum(beta * with_outcomes, axis=0)
    if parameters.covariate_slopes is not None:
        slopes = _latent_slopes(parameters)
        beta = jnp.vstack([beta, slopes[:n_outcomes].T - slopes[n_outcomes:].T @ beta])
    return jnp.concatenate([beta.T.ravel(), r2])


def _with_total_r2(parameters: Parameters, covariance: Array, *, n_outcomes: int) -> Array:
    """`coefficients`, then the share that the predictors and the covariates explain together."""
    estimates, slopes = coefficients(parameters, n_outcomes=n_outcomes), _latent_slopes(parameters)
    explained = jnp.sum(slopes @ covariance * slopes, axis=1)[:n_outcomes]
    return jnp.append(estimates, (explained + estimates[-n_outcomes:]) / (explained + 1))


def _latent_slopes(parameters: Parameters) -> Array:
    return jnp.asarray(parameters.covariate_slopes) / parameters.margins.scale[:, None]


class _BiasTerms(NamedTuple):
    """What the upward bias of R² depends on: the coefficients' true covariance, and Σxx."""

    coefficients: Distribution
    among_predictors: np.ndarray

    def noise(self, covariance: np.ndarray, n_outcomes: int) -> np.ndarray:
        """tr(Σxx Cov β) for each outcome, which is what the variance of β adds to R²."""
        latent = slice(len(self.among_predictors))
        by_outcome = covariance.reshape((n_outcomes, len(covariance) // n_outcomes) * 2)
        return np.einsum("aiaj,ij->a", by_outcome[:, latent, :, latent], self.among_predictors)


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

        With covariates, it is the share of what they leave unexplained.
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
        """R² less its upward bias, tr(Σxx Cov β). Like the usual adjusted R², it can be below 0.

        That formula does not hold for shrunk coefficients, so for a posterior fit this is `r2`.
        """
        return self._adjusted().value("r2_adjusted")

    def r2_conf_int(self, level: float = 0.95) -> pd.Series | pd.DataFrame:
        """`lower` and `upper` for the true R², centred on `r2_adjusted` and inside [0, 1)."""
        r2 = self._parts["r2"].distribution
        if isinstance(r2, PosteriorDraws):
            lower, upper = r2.interval(level, Scale.PLAIN)
        else:
            # On the scale of atanh(R²) the estimate is closer to normal near 1.
            centre = np.arctanh(np.maximum(self._adjusted().distribution.value, 0))
            half_width = critical_value(level, r2.df) * r2.se / (1 - r2.value**2)
            lower, upper = np.tanh([centre - half_width, centre + half_width]).clip(0)
        limits = pd.DataFrame({"lower": lower, "upper": upper}, self._roles.outcomes.copy())
        return limits if self._roles.several else limits.iloc[0]

    def _adjusted(self) -> Part:
        main, biases = self._main.distribution, []
        for terms in self._bias_terms:
            own = terms.coefficients
            # A fit without standard errors of its own can still have them from the bootstrap.
            covariance = own.covariance if own.has_errors else main.covariance
            if isinstance(main, Pooled) and own.has_errors:
                # A table's coefficients also vary with its imputations, and so does their mean.
                covariance = covariance + 2 * main.between
            bias = terms.noise(covariance, len(self._roles.outcomes))
            biases.append(bias * (not isinstance(own, PosteriorDraws)))
        adjusted = self._parts["r2"].rescaled(offsets=-np.mean(biases, axis=0))
        return replace(adjusted, layout=self._roles.by_outcome("r2_adjusted"))

    def _findings(self, level: float) -> list[str]:
        lines, partial = [], "r2_total" in self._parts
        for name, total, r2, adjusted, (lower, upper) in zip(
            self._roles.outcomes,
            np.atleast_1d(self.r2_total),
            np.atleast_1d(self.r2),
            np.atleast_1d(self.r2_adjusted),
            np.atleast_2d(self.r2_conf_int(level)),
            strict=True,
        ):
            of = f" of {listing([name])}" * self._roles.several
            if partial:
                shown = "withheld" if np.isnan(total) else f"{total:.4f}"
                lines.append(f"Latent R²{of}, with the covariates: {shown}")
                if not len(self._bias_terms[0].among_predictors):
                    continue
            line = f"Partial R²{of}, of the other predictors: " if partial else f"Latent R²{of}: "
            line += "withheld" if np.isnan(r2) else f"{r2:.4f}"
            if not np.isnan(adjusted):
                line += f", adjusted {adjusted:.4f}" * bool(adjusted != r2)
                line += f" ({100 * level:g}% interval {lower:.4f} to {upper:.4f})"
            lines.append(line)
        return lines

    def _details(self) -> dict[str, object]:
        total = {"r2_total": self.r2_total} if "r2_total" in self._parts else {}
        return {"r2": self.r2, "r2_adjusted": self.r2_adjusted, **total}

    def _all_parts(self) -> Mapping[str, Part]:
        return {**self._parts, "r2_adjusted": self._adjusted()}

    def _specification(self) -> list[object]:
        return list(self._roles.outcomes)

    def _pooled_with(self, results: Sequence[Self]) -> Self:
        return replace(self, _bias_terms=tuple(each for one in results for each in one._bias_terms))


def regress(
    fit: Fit, outcome: Columns, predictors: Columns | None, variance: str, route: str
) -> Regression:
    roles, uncertainty = Roles.of(fit.table, outcome, predictors, covariates=True), fit.uncertainty
    block, n_outcomes = fit.block(roles.columns), len(roles.outcomes)
    statistic = Statistic(coefficients, options=(("n_outcomes", n_outcomes),), costly=False)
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
    # The bias of R² follows the true covariance, whichever one is reported.
    full = parts["coef"] if variance == "full" else estimated("full")["coef"]
    among_predictors, chosen = block.matrix[n_outcomes:, n_outcomes:], roles.columns[n_outcomes:]
    bias_terms = _BiasTerms(full.distribution, among_predictors)
    withheld = "The coefficients are then meaningless, and they, R² and their errors are withheld."
    notes = block_notes(fit, block, withheld) + follow_up_notes(fit.table, roles.columns)
    working = _working_model(among_predictors, point.parameters, covariates)
    parts["coef"] = replace(parts["coef"], working=working)

    notes += thin_level_notes(fit)
    outcomes = roles.columns[:n_outcomes]
    if (lacking := np.array([fit.withheld_terms([own, *chosen]) for own in outcomes])).any():
        lacking = np.pad(lacking, ((0, 0), (len(chosen), 0)))
        parts["coef"] = parts["coef"].rescaled(np.where(lacking.ravel(), np.nan, 1))
        lacks_total = [fit.withheld_terms([own]).any() for own in outcomes]
        parts["r2_total"] = parts["r2_total"].rescaled(np.where(lacks_total, np.nan, 1))
        notes += undetermined_notes(fit, roles.columns, fit.undetermined(roles.columns))
    if block.projected:
        parts |= {name: parts[name].rescaled(np.nan) for name in list(parts)[1:]}
    else:
        shrunk = isinstance(full.distribution, PosteriorDraws)
        notes += _collinearity_notes(np.diag(np.linalg.inv(among_predictors)), roles.terms, shrunk)
        if shrunk:
            noise = bias_terms.noise(full.distribution.covariance, n_outcomes)
            found = noise, parts["r2"].distribution.value, roles.outcomes
            rows = effective_rows([fit.table.columns[index] for index in roles.columns])
            notes += noise_notes(*found) + shrinkage_notes(*found, rows[:n_outcomes, n_outcomes:])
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


def _working_model(
    among: np.ndarray, parameters: Parameters, covariates: Covariates | None
) -> WorkingModel:
    """The covariance that least squares would give the coefficients, from that of the terms."""
    if covariates is not None:
        slopes = (np.asarray(parameters.covariate_slopes) / parameters.margins.scale[:, None])[
            len(parameters.correlation) - len(among) :
        ]
        loadings = np.vstack([slopes, np.eye(len(covariates.covariance))])
        among = np.pad(among, (0, slopes.shape[1])) + loadings @ covariates.covariance @ loadings.T
    return WorkingModel(np.linalg.inv(among), n_coefficients=len(among) + 1)


def _collinearity_notes(inflation: np.ndarray, terms: pd.Index, shrunk: bool) -> list[Note]:
    most = _MOST_POSTERIOR_INFLATION if shrunk else _MOST_INFLATION
    high = terms[np.argsort(-inflation)[: np.count_nonzero(inflation > most)]]
    text = (
        "These predictors are nearly collinear with the others, with variance inflation factors "
        f"of up to {inflation.max(initial=0):.0f}: {listing(high)}. Their separate coefficients "
        + ("are shrunk, and their intervals can miss large ones" if shrunk else "are unstable")
        + ". Drop or merge some, test them together "
        + Message("(wald)", "(--wald)")
        + ", or use components (pcr)."
    )
    return [note("collinear", text, high)] if len(high) else []
