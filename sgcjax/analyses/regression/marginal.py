"""One latent regression for each predictor."""

from functools import partial

import jax
import numpy as np
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import listing, note
from sgcjax.analyses.cautions import UNSEEN_PAIRS
from sgcjax.analyses.regression.linear import coefficients
from sgcjax.analyses.regression.outcomes import COEFFICIENT
from sgcjax.analyses.results.estimates import Estimates
from sgcjax.analyses.results.layout import Layout, labels
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.analyses.roles import assign_roles, only_outcome
from sgcjax.core.parameters import Margins, Parameters
from sgcjax.data.aliases import Columns
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import DIAGNOSTICS
from sgcjax.uncertainty.statistic import Statistic
from sgcjax.uncertainty.wald import WorkingModel


def _first_coefficients(stack: Parameters) -> Array:
    """The coefficient of the first predictor in each of a stack of regressions."""
    axes = Parameters(0, Margins(0, 0, None))  # type: ignore[arg-type]
    return jax.vmap(partial(coefficients, n_outcomes=1), (axes,))(stack)[:, 0]


def marginal(
    fit: Fit, outcome: Columns, predictors: Columns | None, adjust: Columns | None, variance: str
) -> Estimates:
    """Each predictor's coefficient in a regression on it and the `adjust` columns alone."""
    table, uncertainty = fit.table, fit.uncertainty.with_variance(variance)
    held = [] if adjust is None else table.locate(adjust, "adjust")
    outcomes, chosen = assign_roles(table, outcome, predictors, held)
    target = only_outcome(outcomes, "marginal")
    if both := fit.names([index for index in chosen if index in held]):
        raise InputError(f"{listing(both)} is in both predictors and adjust. Keep it in one.")

    blocks = [fit.block([target, index, *held]) for index in chosen]
    unsound = np.array([block.projected or fit.any_flagged(block.columns) for block in blocks])
    point = fit.point(np.array([b.columns for b in blocks]), np.array([b.matrix for b in blocks]))
    distribution = uncertainty.propagate(Statistic(_first_coefficients), point, withhold=unsound)

    terms, columns = labels(fit.names(chosen), "term"), [target, *chosen, *held]
    in_every_regression = ~np.isin(columns, chosen)
    notes = uncertainty.cautions(columns, in_every_regression[:, None] | in_every_regression)
    if unsound.any():
        text = (
            f"The regressions on {listing(terms[unsound])} rest on a flagged pair (see "
            + DIAGNOSTICS
            + ") or had to be projected, so their standard errors and p-values are withheld. Drop "
            "or merge those columns, or adjust for fewer."
        )
        if fit.unseen([target, *chosen])[0].any():
            text += f" {UNSEEN_PAIRS}"
        if any(block.projected for block in blocks):
            notes.append(note("singular", text, terms[unsound]))
        else:
            notes.append(note("marginal_withheld", text, terms[unsound]))
    title = f"Latent regressions of {listing(fit.names([target]))}, one for each predictor"
    if held:
        title += f", adjusted for {listing(fit.names(held))}"
    working = WorkingModel(n_coefficients=len(held) + 2)
    return Estimates(
        _parts={"coef": Part(distribution, Layout(terms), working=working)},
        _origin=Origin.of(title, fit, columns, uncertainty, estimand=COEFFICIENT),
        notes=tuple(notes),
    )
