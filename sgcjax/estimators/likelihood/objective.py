"""The penalised log likelihood, as a function of one vector of parameters.

The vector holds the correlations, row by row along the upper triangle. Then come each column's
knots' values and its standardised slopes.
"""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core.likelihood import precision_of
from sgcjax.core.parameters import Parameters
from sgcjax.core.probit import N_KNOTS, Cells, margin_penalty
from sgcjax.data.table import Table
from sgcjax.estimators.copula import slot_width
from sgcjax.estimators.likelihood.rows import RowBlock, Rows
from sgcjax.estimators.margins import Transformation, unpadded
from sgcjax.estimators.pairs.pairwise import square
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.runtime.kernels import Effort, run

# Continuous values show even a correlation near 1 exactly, so they need less protection from it.
_CONTINUOUS_SHARE = 0.1


class Objective:
    """The likelihood of a table's rows, with the prior.

    Attributes:
        pseudo_rows: each column's, in the prior's rows of unrelated columns.
        free: columns × the parameters of `core.probit`, marking those that are in the vector.
        owners: the column of each of those.
        holds_information: whether working out the information is within the memory budget.
    """

    def __init__(self, ranks: RankStatistics, prior_rows: float) -> None:
        table, resources = ranks.table, ranks.resources
        self.rows, self.pseudo_rows = Rows(table, resources), _pseudo_rows(table, prior_rows)
        self.size, cells = len(table.columns), self.rows.cells
        self.knots, self.pairs = np.asarray(cells.cells.knots), np.triu_indices(self.size, 1)
        self.free = np.ones((self.size, N_KNOTS + cells.design.shape[1]), bool)
        self.free[:, :N_KNOTS] = np.arange(N_KNOTS) < cells.n_knots[:, None]
        self.n_pairs, self.owners = len(self.pairs[0]), np.nonzero(self.free)[0]
        self.holds_information = resources.holds_covariance(3 * (self.n_pairs + len(self.owners)))
        self._steepness = _steepness_weights(cells.cells, ranks.transformations)

    def pack(self, correlation: np.ndarray, margins: np.ndarray) -> np.ndarray:
        return np.concatenate([correlation[self.pairs], margins[self.free]])

    def unpack(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The correlation matrix and the margins. The spare knots stay beyond the others."""
        margins = np.zeros(self.free.shape)
        margins[self.free] = vector[self.n_pairs :]
        spare = ~self.free[:, :N_KNOTS]
        last = margins[np.arange(self.size), self.rows.cells.n_knots - 1]
        margins[:, :N_KNOTS] += spare * (last[:, None] + np.cumsum(spare, axis=1))
        return square(vector[: self.n_pairs], self.size, 1.0), margins

    def vector_of(
        self, parameters: Parameters, transformations: Sequence[Transformation] | None
    ) -> np.ndarray:
        """The vector of a fit, whose transformations can have other knots than these."""
        margins = np.zeros(self.free.shape)
        margins[:, :N_KNOTS] = self.knots
        for index, transformation in enumerate(transformations or ()):
            margins[index, :N_KNOTS] = transformation(self.knots[index])
        if parameters.covariate_slopes is not None:
            slopes = np.asarray(parameters.covariate_slopes)
            margins[:, N_KNOTS:] = np.linalg.solve(self.rows.cells.standardising, slopes.T).T
        return self.pack(np.asarray(parameters.correlation), margins)

    def parameters_of(self, vector: np.ndarray) -> tuple[Parameters, list[Transformation]]:
        (correlation, margins), cells = self.unpack(vector), self.rows.cells
        slopes = margins[:, N_KNOTS:] @ cells.standardising.T
        return (
            Parameters(correlation, slopes if slopes.size else None),
            unpadded(self.knots, margins[:, :N_KNOTS], cells.n_knots),
        )

    def allows(self, vector: np.ndarray) -> bool:
        """Whether the matrix is positive definite and every transformation rises."""
        correlation, margins = self.unpack(vector)
        rising = (np.diff(margins[:, :N_KNOTS]) > 0).all()
        return bool(rising and np.linalg.eigvalsh(correlation)[0] > 0)

    def __call__(self, vector: np.ndarray, draws: int) -> tuple[float, np.ndarray]:
        """The value, up to a constant, and the gradient."""
        correlation, margins = self.unpack(vector)
        totals = self.rows.totals(margins, np.linalg.inv(correlation), draws)
        spare = slot_width(self.size) - self.size
        padded = np.pad(correlation - np.eye(self.size), (0, spare)) + np.eye(self.size + spare)
        value, (by_correlation, by_margins) = run(
            _prior_and_gradients,
            (padded, self._with_spare_columns(margins)),
            self._with_spare_columns(self.knots),
            np.pad(self.pseudo_rows, (0, spare)),
            self._with_spare_columns(self._steepness),
            self.pseudo_rows.min() + self.rows.total_weight,
            np.pad(totals.by_precision, (0, spare)),
            np.arange(self.size + spare) < self.size,
            effort=Effort.LEAST,
        )
        by_margins = by_margins[: self.size] + totals.by_margins
        return float(value + totals.value), self.pack(by_correlation + by_correlation.T, by_margins)

    def blocks(self, vector: np.ndarray, draws: int) -> Iterator[RowBlock]:
        correlation, margins = self.unpack(vector)
        return self.rows.blocks(margins, np.linalg.inv(correlation), draws)

    def prior_information(self, vector: np.ndarray) -> list[np.ndarray]:
        """Minus the Hessian of the log prior in each column's free parameters."""
        margins = self._with_spare_columns(self.unpack(vector)[1])
        found = run(
            _margin_hessians, margins, self._with_spare_columns(self.knots), effort=Effort.LEAST
        )
        return [own[np.ix_(free, free)] for own, free in zip(found, self.free, strict=False)]

    def _with_spare_columns(self, by_column: np.ndarray) -> np.ndarray:
        return np.pad(by_column, ((0, slot_width(self.size) - self.size), (0, 0)), mode="edge")


def _pseudo_rows(table: Table, prior_rows: float) -> np.ndarray:
    shares = [1.0 if column.discrete else _CONTINUOUS_SHARE for column in table.columns]
    return prior_rows * np.array(shares)


def _steepness_weights(cells: Cells, own: Sequence[Transformation] | None) -> np.ndarray:
    """Columns × segments. With the squared rises, these give the points' mean squared slope.

    That slope is relative to the column's `own`, from its regression on the covariates alone.
    """
    knots, segment, _, _, is_point, weights = map(np.asarray, cells)
    found = np.zeros((len(knots), N_KNOTS - 1))
    for index, points in enumerate(weights * is_point):
        if points.any():
            rises = np.diff(knots[index] if own is None else own[index](knots[index]))
            found[index] = (
                np.bincount(segment[index, 0], points / points.sum(), len(rises)) / rises**2
            )
    return found


def _prior_and_gradients(
    parameters: tuple[Array, Array],
    knots: Array,
    pseudo_rows: Array,
    steepness: Array,
    n_rows: Array,
    by_precision: Array,
    is_column: Array,
) -> tuple[Array, tuple[Array, Array]]:
    """The log prior with the rows' term in det R. The gradients have the rows' `by_precision`."""

    def terms(correlation: Array, margins: Array) -> tuple[Array, Array]:
        precision, log_determinant = precision_of(correlation)
        # The pseudo-rows' spread follows a column's transformation. Otherwise two copies of a
        # column would gain by stretching theirs, as their densities count the same slope twice.
        stretch = jnp.sum(steepness * jnp.diff(margins[:, :N_KNOTS]) ** 2, axis=1)
        spread = pseudo_rows * jnp.where(steepness.any(axis=1), stretch, 1)
        value = (n_rows * log_determinant - spread @ jnp.diag(precision)) / 2
        return value - is_column @ jax.vmap(margin_penalty)(margins, knots), precision

    (value, _), backward = jax.vjp(terms, *parameters)
    return value, backward((jnp.ones(()), by_precision))


def _margin_hessians(margins: Array, knots: Array) -> Array:
    return jax.vmap(jax.jacfwd(jax.jacfwd(margin_penalty)))(margins, knots)
