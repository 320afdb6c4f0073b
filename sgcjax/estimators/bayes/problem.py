"""A table as the sampler takes it, with its prior."""

from typing import NamedTuple, Self

import numpy as np

from sgcjax.core import probit
from sgcjax.core.gibbs.state import Cells, Observations, Prior
from sgcjax.data.table import Table
from sgcjax.estimators.cells import TableCells
from sgcjax.runtime.kernels import bucket


class Problem(NamedTuple):
    """What every chain of one fit shares.

    Attributes:
        knots: columns × `N_KNOTS` normal scores, of which the first `n_knots` are in use.
        standardising: the matrix that turned the covariates' terms into those of the design.
    """

    observations: Observations
    prior: Prior
    knots: np.ndarray
    n_knots: np.ndarray
    standardising: np.ndarray

    @classmethod
    def of(cls, table: Table, prior_rows: float, floor: float) -> Self:
        # Rows are padded by at most an eighth, so that similar tables share a compiled kernel.
        n_spare = -table.n_rows % max(16, bucket(table.n_rows) // 16)
        cells, n_knots, terms, standardising = TableCells.of(table, n_spare)
        is_seen = np.any(cells.weights, axis=0)
        design = np.vstack([np.ones(len(terms)), terms.T]) * is_seen
        precisions = np.append(0, np.full(len(standardising), probit.PRIOR_SD**-2))
        return cls(
            Observations(_within_segments(cells, n_knots), design),
            Prior(np.array(prior_rows, float), precisions, np.array(floor)),
            np.asarray(cells.knots),
            n_knots,
            standardising,
        )


def _within_segments(cells: probit.Cells, n_knots: np.ndarray) -> Cells:
    """The cells with both limits measured along one segment, as no interval straddles a knot."""
    knots, segments, fractions, finite, is_point, _ = map(np.asarray, cells)
    segment = np.where(finite[:, 0], segments[:, 0], segments[:, 1])
    along = segments - segment[:, None] + fractions
    lower, upper = np.where(finite, along, [[-np.inf], [np.inf]]).swapaxes(0, 1)

    def by_segment(chosen: np.ndarray) -> np.ndarray:
        return np.stack(
            [(chosen & (segment == at)).sum(axis=1) for at in range(probit.N_KNOTS)], axis=1
        )

    # Tied values that sit on a knot count half in the segment on either side of it.
    on_knot = by_segment(is_point & (lower == 0) & (segment > 0)) / 2
    counts = by_segment(finite[:, 0] & finite[:, 1])[:, :-1] + np.diff(on_knot)
    of_rises = np.pad(np.maximum(counts, 1) / np.diff(knots) ** 2, ((0, 0), (1, 1)))
    return Cells(
        segment,
        lower,
        upper,
        # Each rise has a log-uniform prior. A segment with no cells in it has a flat one.
        powers=np.maximum(counts - 1, 0),
        curvature=of_rises[:, :-1] + of_rises[:, 1:],
        movable=(np.arange(probit.N_KNOTS) < n_knots[:, None]) & (n_knots[:, None] > 1),
    )
