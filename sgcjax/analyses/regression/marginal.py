"""One latent regression for each predictor."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import listing, note
from sgcjax.analyses.cautions import UNSEEN_PAIRS, too_few_rows_notes
from sgcjax.analyses.regression.advice import undetermined_notes
from sgcjax.analyses.regression.linear import coefficients
from sgcjax.analyses.regression.outcomes import COEFFICIENT, outcome_lines
from sgcjax.analyses.regression.thin_levels import thin_level_notes
from sgcjax.analyses.results.estimates import Estimates
from sgcjax.analyses.results.layout import Layout, labels
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.analyses.roles import assign_roles, only_outcome
from sgcjax.core.parameters import Parameters
from sgcjax.data.aliases import Columns
from sgcjax.data.follow_up import follow_up_notes
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import DIAGNOSTICS, USE_LIKELIHOOD
from sgcjax.uncertainty.statistic import Statistic
from sgcjax.uncertainty.wald import WorkingModel


def _marginal_coefficients(stack: Parameters) -> Array:
    """The first predictor's coefficient in each of a stack of regressions, then the covariates'.

    Those of the covariates are from the regression that has no such predictor.
    """
    correlation, slopes, _ = stack
    axes = Parameters(0, 0, None)  # type: ignore[arg-type]
    first = jax.vmap(partial(coefficients, n_outcomes=1), (axes,))(stack)[:, 0]
    if slopes is None:
        return first
    one = Parameters(correlation[0], slopes[0])
    without = one.select(np.delete(np.arange(len(slopes[0])), 1))
    return jnp.append(first, coefficients(without, n_outcomes=1)[-1 - slopes.shape[-1] : -1])


def marginal(
    fit: Fit, outcome: Columns, predictors: Columns | None, adjust: Columns | None, variance: str
) -> Estimates:
    """Each predictor's coefficient in a regression on it and the `adjust` columns alone."""
    table, uncertainty = fit.table, fit.uncertainty.with_variance(variance)
    held = [] if adjust is None else table.locate(table.without_covariates(adjust), "adjust")
    outcomes, chosen = assign_roles(table, outcome, predictors, held)
    target = only_outcome(outcomes, "marginal")
    if both := fit.names([index for index in chosen if index in held]):
        raise InputError(f"{listing(both)} is in both predictors and adjust. Keep it in one.")

    blocks = [fit.block([target, index, *held]) for index in chosen]
    unsound = np.array([block.projected or fit.any_flagged(block.columns) for block in blocks])
    stacked = np.array([b.columns for b in blocks]), np.array([b.matrix for b in blocks])
    observed = table.covariates.labels if table.covariates else []
    base = [target, *held]
    # The covariates' regression is cut out of the first predictor's, so that one must be sound too.
    doubtful = np.full(len(observed), blocks[0].projected or fit.any_flagged(base))
    distribution = uncertainty.propagate(
        Statistic(_marginal_coefficients, costly=False, n_predictors=len(held) + 1),
        fit.point(*stacked, slopes=True),
        withhold=np.append(unsound, doubtful),
    )

    terms, columns = labels(fit.names(chosen), "term"), [target, *chosen, *held]
    in_every_regression = ~np.isin(columns, chosen)
    notes = uncertainty.cautions(columns, in_every_regression[:, None] | in_every_regression)
    notes += too_few_rows_notes(fit, columns, len(held) + 1)
    if unsound.any():
        text = (
            f"The regressions on {listing(terms[unsound])} rest on a flagged pair (see "
            + DIAGNOSTICS
            + ") or had to be projected, so their standard errors and p-values are withheld. "
            + ("" if fit.unseen(columns).any() else USE_LIKELIHOOD)
            + "You can drop or merge those columns, or adjust for fewer."
        )
        if fit.unseen([target, *chosen])[0].any():
            text = text + f" {UNSEEN_PAIRS}"
        if any(block.projected for block in blocks):
            notes.append(note("singular", text, terms[unsound]))
        else:
            notes.append(note("marginal_withheld", text, terms[unsound]))
    title = f"Latent regressions of {listing(fit.names([target]))}, one for each predictor"
    if held:
        title += f", adjusted for {listing(fit.names(held))}"
    working = WorkingModel(same_units=not observed, n_coefficients=len(held) + len(observed) + 2)
    part = Part(distribution, Layout(labels([*terms, *observed], "term")), working=working)
    notes += thin_level_notes(fit)
    deciding = fit.deciding(target, held)
    if (lacking := fit.withheld_terms(deciding)).any():
        part = part.rescaled(np.append(np.ones(len(terms)), np.where(lacking, np.nan, 1)))
    remarks = outcome_lines(table, [target])
    if observed:
        remarks.append("The covariates' own coefficients are those without any predictor.")
    notes += undetermined_notes(fit, deciding, fit.undetermined(deciding))
    notes += follow_up_notes(table, columns)
    return Estimates(
        _parts={"coef": part},
        _origin=Origin.of(title, fit, columns, uncertainty, remarks=remarks, estimand=COEFFICIENT),
        notes=tuple(notes),
    )
