"""The first stage: each column's own regression on the covariates."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import numpy as np

from sgcjax.core.probit import N_KNOTS, PRIOR_SD, Cells, Probit, fit_probit
from sgcjax.data.table import Table
from sgcjax.data.terms import rare_coefficients
from sgcjax.estimators.cells import TableCells
from sgcjax.estimators.margins import Transformation, unpadded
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

    @property
    def transformations(self) -> list[Transformation]:
        return unpadded(self.knots, self.values, self.n_knots)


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
        # Rows are padded by at most an eighth, and terms to a power of two, for kernels' reuse.
        n_spare = -table.n_rows % max(64, bucket(table.n_rows) // 16)
        cells, n_knots, design, change = TableCells.of(table, n_spare)
        design = np.pad(design, ((0, 0), (0, bucket(len(change), 4) - len(change))))

        def work(index: int) -> Probit:
            own = jax.tree.map(lambda whole: whole[index], cells)
            begin = np.pad(own.knots, (0, design.shape[1]))
            if start is not None:
                begin[: N_KNOTS + len(change)] = [
                    *start.values[index],
                    *np.linalg.solve(change, start.slopes[index]),
                ]
            return run(fit_probit, own, design, begin, effort=Effort.USUAL)

        found = each(work, range(len(table.columns)), resources, "Covariates")
        probits = jax.tree.map(lambda *parts: np.stack(parts), *found)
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
