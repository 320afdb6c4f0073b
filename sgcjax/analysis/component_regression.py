"""Regression on the leading principal components of the predictors."""

from copy import copy
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analysis.cautions import announce, describe_fit, error_caution, pair_listing
from sgcjax.analysis.components import Components, leading
from sgcjax.analysis.delta import Delta
from sgcjax.analysis.results import Coefficients, Estimates
from sgcjax.analysis.roles import only_outcome, roles
from sgcjax.estimate.fitted import Estimate

_USUAL_COMPONENTS = 5
# The usual least congruence at which two sets of loadings count as similar.
_CONGRUENT = 0.85


def _coefficients(matrix: Array, reference: Array, *, fixed_loadings: bool) -> Array:
    """By component, by predictor, and R². The outcome comes first in `matrix`."""
    predictors = matrix[1:, 1:]
    values, vectors = leading(
        lax.stop_gradient(predictors) if fixed_loadings else predictors, reference
    )
    gamma = vectors.T @ matrix[1:, 0] / values
    return jnp.concatenate([gamma, vectors @ gamma, jnp.sum(gamma**2 * values, keepdims=True)])


class ComponentRegression(Coefficients):
    """Coefficients by component, per unit of its score.

    Attributes:
        pca: the predictors' components.
        by_predictor: the coefficients mapped back to the predictors, with their standard errors.
        r2: the share of the outcome's latent variance that the components explain.
    """

    def __init__(
        self, estimate: Estimate, outcome: Any, predictors: Any, wanted: Any, variance: str
    ) -> None:
        outcomes, chosen = roles(estimate.table, outcome, predictors)
        target = only_outcome(outcomes, "pcr")
        wanted = min(_USUAL_COMPONENTS, len(chosen)) if wanted is None else wanted
        self.pca = pca = Components(estimate, chosen, wanted, variance)
        count, places = len(pca._names), [target, *chosen]

        # The outcome takes no part in the projection, so these are the components of `pca`.
        matrix = estimate.completed(places)
        matrix[1:, 1:] = pca._block.matrix
        r2 = np.sum((pca._vectors.T @ matrix[1:, 0]) ** 2 / pca._values)
        unsound = bool(pca._unsound.any() or r2 >= 1)
        withhold = np.concatenate([pca._unsound | (r2 >= 1), np.full(len(chosen) + 1, unsound)])
        self._delta = partial(
            Delta,
            estimate,
            places,
            matrix,
            _coefficients,
            variance=variance,
            static={"fixed_loadings": variance == "paper"},
            withhold=withhold,
            tolerant=True,
        )
        spread = self._delta(pca._vectors)

        name, first = listing([estimate.table.names[target]]), np.equal(places, target)
        # The components have spoken for the predictors' own pairs.
        notes = [] if estimate.lacks_errors else [error_caution(estimate, places, first[:, None])]
        flagged = np.array(chosen)[estimate.flagged[target, chosen]]
        if len(flagged):
            pairs = pair_listing(estimate, np.full(len(flagged), target), flagged)
            notes.append(
                f"The outcome is in flagged pairs (see diagnostics): {pairs}. A standard error is "
                "withheld where they could add more than 10% to it."
            )
        if unsound:
            notes.append(
                f"The data cannot support a regression of {name} on {count} components, so R² and "
                "the affected standard errors are withheld. Use fewer components."
            )
        self.r2 = np.nan if unsound else float(r2)
        title = (
            f"Latent regression of {name} on {count} components, which hold "
            f"{pca.explained_share.sum():.1%} of the variance of {len(chosen)} predictors\n"
            f"{describe_fit(estimate, places, variance)}\n"
            f"Latent R²: {'withheld' if unsound else f'{r2:.4f}'}"
        )
        said = (*pca.notes, *announce(notes))
        super().__init__(spread, pca._names.rename("term"), title, said, slice(count))
        terms = pca._columns.rename("term")
        self.by_predictor = Coefficients(spread, terms, title, said, slice(count, -1))

    def _signed_like(self, other: Estimates) -> Estimates:
        if not isinstance(other, ComponentRegression) or not other._index.equals(self._index):
            return self
        if odd := set(self.pca._columns) ^ set(other.pca._columns):
            raise InputError(
                f"Only one of the results has {listing(sorted(odd, key=str))} among its "
                "predictors, so their components differ. Use the same predictors in each."
            )
        theirs = other.pca._vectors[other.pca._columns.get_indexer(self.pca._columns)]
        congruence = np.sum(self.pca._vectors * theirs, axis=0)
        signed = copy(self)
        if (congruence < 0).any():
            signed._spread = self._delta(self.pca._vectors * np.where(congruence < 0, -1, 1))
        if len(unlike := self._index[np.abs(congruence) < _CONGRUENT]):
            note = (
                f"The loadings of {listing(unlike)} differ between the results, so those "
                "coefficients describe different things. Use by_predictor, or fewer components."
            )
            signed.notes += announce([note])
        return signed
