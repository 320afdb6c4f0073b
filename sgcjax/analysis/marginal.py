"""One latent regression for each predictor."""

from typing import Any

import jax
import numpy as np
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analysis.cautions import ASSUMED, announce, describe_fit, error_caution
from sgcjax.analysis.delta import Delta
from sgcjax.analysis.regression import coefficients
from sgcjax.analysis.results import Coefficients, labels
from sgcjax.analysis.roles import only_outcome, roles
from sgcjax.estimate.fitted import Estimate


def _first_coefficients(matrices: Array, inverses: Array) -> Array:
    return jax.vmap(coefficients)(matrices, inverses)[:, 0]


def marginal(
    estimate: Estimate, outcome: Any, predictors: Any, adjust: Any, variance: str
) -> Coefficients:
    """Each predictor's coefficient in a regression on it and the `adjust` columns alone."""
    table = estimate.table
    held = [] if adjust is None else table.locate(adjust, "adjust")
    outcomes, chosen = roles(table, outcome, predictors, held)
    target = only_outcome(outcomes, "marginal")
    both = [table.names[place] for place in chosen if place in held]
    if both:
        raise InputError(f"{listing(both)} is in both predictors and adjust. Keep it in one.")

    blocks = [estimate.block([target, place, *held]) for place in chosen]
    terms = labels([table.names[place] for place in chosen], "term")
    unsound = np.array([block.projected or block.flagged.any() for block in blocks])
    matrices = np.array([block.matrix for block in blocks])
    spread = Delta(
        estimate,
        np.array([block.places for block in blocks]),
        matrices,
        _first_coefficients,
        np.linalg.inv(matrices[:, 1:, 1:]),
        variance=variance,
        withhold=unsound,
    )
    places = [target, *chosen, *held]
    fixed = ~np.isin(places, chosen)
    notes = [error_caution(estimate, places, fixed[:, None] | fixed)]
    if unsound.any():
        notes.append(
            f"The regressions on {listing(terms[unsound])} rest on a flagged pair (see "
            "diagnostics) or had to be projected, so their standard errors and p-values are "
            "withheld. Drop or merge those columns, or adjust for fewer."
        )
    if np.isnan(estimate.pairwise.correlation[target, chosen]).any():
        notes[-1] = f"{notes[-1]} {ASSUMED}"
    title = f"Latent regressions of {listing([table.names[target]])}, one for each predictor"
    if held:
        title += f", adjusted for {listing(table.names[place] for place in held)}"
    title += "\n" + describe_fit(estimate, places, variance)
    return Coefficients(spread, terms, title, announce(notes))
