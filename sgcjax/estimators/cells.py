"""What a table says of its latent values, in the form that every likelihood takes."""

from typing import NamedTuple, Self

import jax
import numpy as np

from sgcjax.core.probit import N_KNOTS, Cells
from sgcjax.data.column import Column
from sgcjax.data.new_rows import GAP, own_steps
from sgcjax.data.table import Table
from sgcjax.estimators.margins import Margin, Transformation, choose_knots


class TableCells(NamedTuple):
    """The cells of all the columns, and the covariates of their rows.

    Attributes:
        cells: each field has the columns on its first axis, and any rows on its last.
        n_knots: how many of each column's knots are in use.
        design: rows × covariate terms, multiplied by `standardising`.
    """

    cells: Cells
    n_knots: np.ndarray
    design: np.ndarray
    standardising: np.ndarray

    @classmethod
    def of(cls, table: Table, n_spare: int = 0) -> Self:
        """With `n_spare`, that many rows of gaps follow the table's own."""
        design, standardising = np.empty((table.n_rows, 0)), np.empty((0, 0))
        if table.covariates is not None:
            standardising = table.covariates.standardising()
            design = table.covariates.own_design() @ standardising
        weights = np.ones(table.n_rows) if table.weights is None else table.weights
        steps = np.pad(own_steps(table.columns), ((0, n_spare), (0, 0)), constant_values=GAP)
        each = [
            _column_cells(column, own, np.pad(weights, (0, n_spare)))
            for column, own in zip(table.columns, steps.T, strict=True)
        ]
        cells, n_knots = jax.tree.map(lambda *parts: np.stack(parts), *each)
        return cls(cells, n_knots, np.pad(design, ((0, n_spare), (0, 0))), standardising)


def _column_cells(column: Column, steps: np.ndarray, weights: np.ndarray) -> tuple[Cells, int]:
    margin = Margin.of(column)
    limits = np.stack(margin.limits(steps))
    finite, is_point = np.isfinite(limits), limits[0] == limits[1]
    knots = choose_knots(column, margin, limits[0, is_point])
    segment, fraction = Transformation(knots, knots).locate(np.where(finite, limits, 0))
    # The spare knots lie beyond the others, where no cell uses them.
    padded = np.append(knots, knots[-1] + np.arange(1, N_KNOTS - len(knots) + 1))
    arrays = padded, segment.astype(np.int32), fraction, finite, is_point, weights * (steps != GAP)
    return Cells(*arrays), len(knots)  # type: ignore[arg-type]
