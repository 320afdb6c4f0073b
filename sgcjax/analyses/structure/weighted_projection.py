"""The nearest correlation matrix, in a distance that weighs each pair by its precision."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from sgcjax._messages import note
from sgcjax.analyses.cautions import convergence_notes
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import PairLayout, labels
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.analyses.results.summary import SummaryTable
from sgcjax.analyses.roles import choose_columns
from sgcjax.core.factor import weighted_nearest
from sgcjax.core.parameters import Parameters
from sgcjax.data.aliases import Columns
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import flagged_pair_notes
from sgcjax.estimators.precision import pair_variances, precision_notes
from sgcjax.runtime.kernels import run
from sgcjax.uncertainty.statistic import Derivative, Statistic

# The search starts from a matrix that is shrunk this far toward the identity, because it cannot
# leave a singular matrix.
_SHRINKAGE = 0.01
_SHOWN = 10


def _projected_pairs(parameters: Parameters, weights: Array, start: Array, floor: Array) -> Array:
    def project(matrix: Array) -> Array:
        nearest, converged = weighted_nearest(matrix, weights, start, floor)
        return jnp.where(converged, nearest, jnp.nan)

    matrix = jnp.asarray(parameters.correlation)
    matrix = lax.cond(jnp.linalg.eigvalsh(matrix)[0] > floor, lambda same: same, project, matrix)
    return matrix[np.triu_indices(len(matrix), 1)]


@result_class
class WeightedProjection(Estimates):
    """A positive definite alternative to `model.correlation`.

    `estimate` is `matrix`. Standard errors are NaN unless it is bootstrapped.

    Attributes:
        projected: false if the estimates were positive definite, and so were left as they were.
        converged: whether the search reached its tolerance.
    """

    projected: bool
    converged: bool
    # These go pair by pair.
    _before: np.ndarray
    _shared_rows: np.ndarray

    @property
    def matrix(self) -> pd.DataFrame:
        """Columns × columns, with no eigenvalue below the model's floor."""
        return self.estimate

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each pair, with its correlation before and after; the most moved first."""
        usual = super().tidy(level)
        table = usual[["first", "second"]].assign(
            rows=self._shared_rows,
            before=self._before,
            after=usual["estimate"],
            change=usual["estimate"] - self._before,
        )
        if self._main.distribution.has_errors:
            table = table.join(usual[["se", "lower", "upper"]])
        return table.sort_values("change", key=abs, ascending=False, ignore_index=True)

    def _tables(self, level: float) -> list[SummaryTable]:
        table = SummaryTable.with_intervals(self.tidy(level), level)
        caption = "The pairs that moved most" if self.projected else "Nothing needed to move"
        return [SummaryTable(table.data, table.shown.head(_SHOWN), caption)]

    def _details(self) -> dict[str, object]:
        return {"projected": self.projected, "converged": self.converged}

    def _pooled_with(self, results: Sequence[Self]) -> Self:
        return replace(
            self,
            projected=any(one.projected for one in results),
            converged=all(one.converged for one in results),
            _before=np.mean([one._before for one in results], axis=0),
        )


def weighted_projection(fit: Fit, columns: Columns | None) -> WeightedProjection:
    chosen = choose_columns(fit.table, columns)
    block, pairs = fit.block(chosen), np.triu_indices(len(chosen), 1)
    before, after, converged = block.projection.completed, block.matrix, True
    start = (1 - _SHRINKAGE) * block.matrix + _SHRINKAGE * np.eye(len(chosen))
    arguments = 1 / pair_variances(fit, chosen), start, fit.estimator.floor
    notes = flagged_pair_notes(fit, chosen, "Each gets little weight, or none if unseen.")
    if block.projected:
        after, converged = run(weighted_nearest, before, *arguments)
        notes += precision_notes(fit)
    if not converged:
        text = (
            "The weighted projection did not converge. Its matrix is positive definite, but "
            "may not be the nearest. Nearly copied columns cause this: drop one of each pair."
        )
        notes.append(note("not_converged", text))
    statistic = Statistic(_projected_pairs, arguments, derivative=Derivative.NONE)
    distribution = fit.uncertainty.propagate(statistic, fit.point(chosen, before, after[pairs]))
    return WeightedProjection(
        _parts={"matrix": Part(distribution, PairLayout.of(labels(fit.names(chosen))))},
        _origin=Origin.of(f"Precision-weighted projection of {len(chosen)} columns", fit, chosen),
        notes=(*notes, *convergence_notes(fit, chosen)),
        projected=block.projected,
        converged=bool(converged),
        _before=np.where(fit.unseen(chosen), np.nan, before)[pairs],
        _shared_rows=fit.shared_rows[np.ix_(chosen, chosen)][pairs],
    )
