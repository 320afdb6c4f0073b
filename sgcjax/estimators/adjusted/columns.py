"""The first stage: each column's own regression on the covariates."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import numpy as np

from sgcjax.core.probit import N_KNOTS, PRIOR_SD, Cells, Probit, fit_probit
from sgcjax.data.column import Column
from sgcjax.data.new_rows import GAP, own_steps
from sgcjax.data.table import Table
from sgcjax.data.terms import rare_coefficients
from sgcjax.estimators.margins import Margin, Transformation, choose_knots
from sgcjax.runtime.kernels import Effort, bucket, each, run
from sgcjax.runtime.resources import Resources

# A slope is undetermined if its variance is over this share of the prior's.
_PRIOR_SHARE = 0.025
# A column is all but a function of the covariates if they explain this multiple of the rest.
_MOST_EXPLAINED = 500


@dataclass(frozen=True, eq=False)
class ColumnFits:
    """What the first stage found, with a row for each column.

    Attributes:
        knots, values: the transformation from normal scores to the latent scale. The first
            `n_knots` are in use.
        slopes: the change in the latent variable per unit of each covariate term.
        undetermined: the slopes that the data do not fix, as when a level has no events.
    """

    knots: np.ndarray
    values: np.ndarray
    n_knots: np.ndarray
    slopes: np.ndarray
    undetermined: np.ndarray
    converged: np.ndarray

    def transformation(self, index: int) -> Transformation:
        used = slice(self.n_knots[index])
        return Transformation(self.knots[index, used], self.values[index, used])


class FirstStage(NamedTuple):
    """The kernels' inputs and outputs, with the columns on a first axis and the rows padded.

    Attributes:
        design: rows × covariate terms, multiplied by `standardising`.
    """

    cells: Cells
    probits: Probit
    design: np.ndarray
    standardising: np.ndarray
    n_knots: np.ndarray

    @classmethod
    def of(cls, table: Table, resources: Resources, start: ColumnFits | None = None) -> Self:
        matrix, change = np.empty((table.n_rows, 0)), np.empty((0, 0))
        if table.covariates is not None:
            change = table.covariates.standardising()
            matrix = table.covariates.own_design() @ change
        # Rows are padded by at most an eighth, and terms to a power of two, for kernels' reuse.
        n_spare = -table.n_rows % max(64, bucket(table.n_rows) // 16)
        design = np.pad(matrix, ((0, n_spare), (0, bucket(len(change), 4) - len(change))))
        weights = np.ones(table.n_rows) if table.weights is None else table.weights

        def work(index: int) -> tuple[Cells, Probit, int]:
            column = table.columns[index]
            steps = np.pad(own_steps([column])[:, 0], (0, n_spare), constant_values=GAP)
            cells, n_knots = _cells(column, steps, np.pad(weights, (0, n_spare)))
            begin = np.pad(cells.knots, (0, design.shape[1]))
            if start is not None:
                begin[: N_KNOTS + len(change)] = [
                    *start.values[index],
                    *np.linalg.solve(change, start.slopes[index]),
                ]
            return cells, run(fit_probit, cells, design, begin, effort=Effort.USUAL), n_knots

        found = each(work, range(len(table.columns)), resources, "Covariates")
        cells, probits, n_knots = jax.tree.map(lambda *parts: np.stack(parts), *found)
        return cls(cells, probits, design, change, n_knots)

    def fits(self, table: Table) -> ColumnFits:
        own = slice(N_KNOTS, N_KNOTS + len(self.standardising))
        parameters, inverse, *_, converged = map(np.asarray, self.probits)
        slopes = parameters[:, own] @ self.standardising.T
        loose = np.einsum("jkk->jk", inverse)[:, own] > _PRIOR_SHARE * PRIOR_SD**2
        undetermined = loose @ (self.standardising.T != 0)
        if table.covariates is not None:
            explained = np.sum(slopes @ table.covariates.covariance * slopes, axis=1)
            undetermined |= (explained > _MOST_EXPLAINED)[:, None]
            undetermined |= rare_coefficients(table.covariates)
        knots = np.asarray(self.cells.knots)
        return ColumnFits(
            knots, parameters[:, :N_KNOTS], self.n_knots, slopes, undetermined, converged
        )


def _cells(column: Column, steps: np.ndarray, weights: np.ndarray) -> tuple[Cells, int]:
    margin = Margin.of(column)
    limits = np.stack(margin.limits(steps))
    finite, is_point = np.isfinite(limits), limits[0] == limits[1]
    knots = choose_knots(column, margin, limits[0, is_point])
    segment, fraction = Transformation(knots, knots).locate(np.where(finite, limits, 0))
    # The spare knots lie beyond the others, where no cell uses them.
    padded = np.append(knots, knots[-1] + np.arange(1, N_KNOTS - len(knots) + 1))
    arrays = padded, segment.astype(np.int32), fraction, finite, is_point, weights * (steps != GAP)
    return Cells(*arrays), len(knots)  # type: ignore[arg-type]
