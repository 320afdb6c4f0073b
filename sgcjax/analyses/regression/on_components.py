"""Regression on the leading principal components of the predictors."""

from collections.abc import Hashable
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax._errors import InputError
from sgcjax._messages import Note, listing, note
from sgcjax.analyses.cautions import ERRORS_WITHHELD
from sgcjax.analyses.regression.linear import shown_r2
from sgcjax.analyses.regression.outcomes import COEFFICIENT
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import ArrayLayout, Layout, labels
from sgcjax.analyses.results.parts import Origin, Part, Reorientation
from sgcjax.analyses.roles import assign_roles, only_outcome
from sgcjax.analyses.structure.components import (
    Components,
    Decomposition,
    components,
)
from sgcjax.analyses.structure.orientation import incongruence_notes
from sgcjax.core.eigen import signed_eigenpairs
from sgcjax.core.parameters import Parameters
from sgcjax.data.aliases import Columns
from sgcjax.data.pairs import NamedPairs
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import DIAGNOSTICS
from sgcjax.uncertainty.statistic import Statistic

_USUAL_COMPONENTS = 5


def _coefficients(parameters: Parameters, reference: Array, *, fixed_loadings: bool) -> Array:
    """Coefficients by component, then by predictor, then R². The outcome is the first column."""
    matrix = jnp.asarray(parameters.correlation)
    among = lax.stop_gradient(matrix[1:, 1:]) if fixed_loadings else matrix[1:, 1:]
    values, vectors = signed_eigenpairs(among, reference)
    gamma = vectors.T @ matrix[1:, 0] / values
    return jnp.concatenate([gamma, vectors @ gamma, jnp.sum(gamma**2 * values, keepdims=True)])


@result_class
class ComponentRegression(Estimates):
    """Coefficients by component, per unit of its score."""

    _outcome: Hashable
    _pca_notes: tuple[Note, ...]

    @property
    def pca(self) -> Components:
        """The predictors' components."""
        columns = tuple(name for name in self._origin.columns if name != self._outcome)
        title = f"Latent principal components of {len(columns)} columns"
        return Components(
            _parts={
                name: self._parts[name] for name in ("eigenvalues", "loadings", "correlations")
            },
            _origin=replace(self._origin, title=title, columns=columns, estimand="Eigenvalue"),
            notes=tuple(record for record in self.notes if record in self._pca_notes),
        )

    @property
    def by_predictor(self) -> Estimates:
        """The coefficients mapped back to the predictors, with their standard errors."""
        origin = replace(self._origin, remarks=tuple(self._findings(0.95)))
        return Estimates(
            _parts={"coef": self._parts["by_predictor"]}, _origin=origin, notes=self.notes
        )

    @property
    def r2(self) -> float:
        """The share of the outcome's latent variance that the components explain."""
        return float(self._parts["r2"].value("r2"))

    @property
    def r2_adjusted(self) -> float:
        """R² corrected for overfitting: less the variance that its coefficients' errors explain."""
        return self.r2 - float(
            self._parts["eigenvalues"].distribution.value @ self._main.distribution.variances
        )

    def _findings(self, level: float) -> list[str]:
        share = self.pca.explained_share.sum()
        return [
            f"The components hold {share:.1%} of the predictors' variance.",
            f"Latent R²: {shown_r2(self.r2, self.r2_adjusted)}",
        ]

    def _details(self) -> dict[str, object]:
        return {"r2": self.r2}

    def _specification(self) -> list[object]:
        return [self._outcome]

    def _reorientation(self, target: Estimates) -> dict[str, Reorientation]:
        if not isinstance(target, ComponentRegression):
            return {}
        if changes := self.pca._reorientation(target.pca):
            changes["coef"] = Reorientation.of_signs(changes["loadings"].signs[: self._main.size])
        return changes

    def _mismatch_notes(self, target: Estimates) -> list[Note]:
        if not isinstance(target, ComponentRegression):
            return []
        own, theirs = self.pca.loadings, target.pca.loadings
        if odd := set(own.index) ^ set(theirs.index):
            raise InputError(
                f"Only one of the results has {listing(sorted(odd, key=str))} among its "
                "predictors, so their components differ. Use the same predictors in each."
            )
        return incongruence_notes(own, theirs, "Use by_predictor, or fewer components.")


def pcr(
    fit: Fit,
    outcome: Columns,
    predictors: Columns | None,
    n_components: float | None,
    variance: str,
) -> ComponentRegression:
    outcomes, chosen = assign_roles(fit.table, outcome, predictors)
    target, uncertainty = only_outcome(outcomes, "pcr"), fit.uncertainty.with_variance(variance)
    wanted = min(_USUAL_COMPONENTS, len(chosen)) if n_components is None else n_components
    found = Decomposition.of(fit, chosen, wanted)
    pca, columns, name = components(fit, found, variance), [target, *chosen], fit.names([target])[0]

    # The outcome takes no part in the projection, so the components are exactly those of `pca`.
    matrix = fit.completed(columns)
    matrix[1:, 1:] = found.block.matrix
    impossible = np.sum((found.vectors.T @ matrix[1:, 0]) ** 2 / found.values[: found.count]) >= 1
    unsound = bool(found.unsound.any() or impossible)
    distribution = uncertainty.propagate(
        Statistic(_coefficients, (found.vectors,), (("fixed_loadings", variance == "paper"),)),
        fit.point(columns, matrix),
        withhold=np.concatenate([found.unsound | impossible, np.full(len(chosen) + 1, unsound)]),
        tolerant=True,
    )
    parts = Part.split(
        distribution,
        coef=Layout(pca.eigenvalues.index.rename("term")),
        by_predictor=Layout(labels(fit.names(chosen), "term")),
        r2=ArrayLayout.of((), "r2"),
    )

    # The PCA has already warned about pairs of predictors, which leaves those with the outcome.
    with_outcome = np.equal(columns, target)[:, None]
    notes = [*pca.notes, *uncertainty.cautions(columns, with_outcome)]
    flagged = fit.flagged[np.ix_(columns, columns)] & with_outcome
    if pairs := NamedPairs.marked(fit.table, flagged, columns):
        text: str = (
            "The outcome is in flagged pairs (see " + DIAGNOSTICS + f"): {pairs}. {ERRORS_WITHHELD}"
        )
        notes.append(note("flagged_pairs", text, pairs.columns))
    if unsound:
        parts["r2"] = parts["r2"].rescaled(np.nan)
        text = (
            f"The data cannot support a regression of {listing([name])} on {found.count} "
            "components, so R² and the affected standard errors are withheld. Use fewer components."
        )
        notes.append(note("too_many_components", text, [name]))
    title = (
        f"Latent regression of {listing([name])} on {found.count} components of "
        f"{len(chosen)} predictors"
    )
    return ComponentRegression(
        _parts={**parts, **pca._parts},
        _origin=Origin.of(title, fit, columns, uncertainty, estimand=COEFFICIENT),
        notes=tuple(dict.fromkeys(notes)),
        _outcome=name,
        _pca_notes=pca.notes,
    )
