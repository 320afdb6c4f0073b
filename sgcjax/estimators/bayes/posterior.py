"""The draws that the chains keep, and the parameters that they stand for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sgcjax.core.parameters import Parameters
from sgcjax.estimators.margins import Transformation, unpadded
from sgcjax.estimators.pairs.pairwise import square
from sgcjax.uncertainty.statistic import ROW_WEIGHT, Point


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of the parameters, as chains × draws × the rest. Single precision halves their size.

    Where a draw is chosen by one number, the chains are counted one after another.

    Attributes:
        pairs: the correlations, row by row along the upper triangle.
        values: columns × knots, with the latent value of each knot.
        slopes: columns × covariate terms.
        knots: the normal scores of the knots. A column uses its first `n_knots`.
    """

    pairs: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    knots: np.ndarray
    n_knots: np.ndarray

    @property
    def count(self) -> int:
        return self.pairs.shape[0] * self.pairs.shape[1]

    @cached_property
    def mean(self) -> Parameters:
        """The posterior means. They go with the mean `transformations`."""
        pairs, slopes = (each.mean(axis=(0, 1), dtype=float) for each in (self.pairs, self.slopes))
        matrix = square(pairs, len(self.knots), 1.0)
        return Parameters(matrix, slopes if slopes.size else None)

    @cached_property
    def transformations(self) -> list[Transformation]:
        """Each column's mean function from its normal scores to its latent values."""
        means = self.values.mean(axis=(0, 1), dtype=float)
        return unpadded(self.knots, means, self.n_knots)

    def one(self, number: int) -> Self:
        """The posterior that has this draw alone."""
        pairs, values, slopes = (
            self._chosen(each, np.array([number]))[None]
            for each in (self.pairs, self.values, self.slopes)
        )
        return replace(self, pairs=pairs, values=values, slopes=slopes)

    def matrices(self) -> np.ndarray:
        """Chains × draws × columns × columns."""
        columns = np.arange(len(self.knots))
        every = self.correlations(np.arange(self.count), columns[:, None], columns)
        return every.reshape(*self.pairs.shape[:2], *every.shape[1:])

    def correlations(self, chosen: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Draws × these pairs of columns, whose two arrays of indices broadcast together."""
        size = len(self.knots)
        positions = square(np.arange(self.pairs.shape[-1]), size, -1)[first, second].astype(int)
        with_one = np.pad(self._chosen(self.pairs, chosen), ((0, 0), (0, 1)), constant_values=1)
        return with_one[:, positions].astype(float)

    def parameters(self, chosen: np.ndarray, point: Point) -> Parameters:
        """These draws of the parameters that `point` estimates, on a first axis."""
        columns = point.columns
        correlation = self.correlations(chosen, columns[..., :, None], columns[..., None, :])
        slopes = None
        if point.parameters.covariate_slopes is not None:
            slopes = self._chosen(self.slopes, chosen)[:, columns].astype(float)
        return Parameters(correlation, slopes, self._scores(chosen, point))

    def _scores(self, chosen: np.ndarray, point: Point) -> np.ndarray:
        """The point's scores, each moved from the mean transformation to that of a draw."""
        estimates, owners = np.asarray(point.parameters.scores), point.score_columns
        scores = np.tile(estimates, (len(chosen), 1))
        values = self._chosen(self.values, chosen).astype(float)
        for index in np.unique(owners[owners >= 0]):
            own, mean = (owners == index) & np.isfinite(estimates), self.transformations[index]
            segment, fraction = Transformation(mean.values, mean.values).locate(estimates[own])
            shifts = values[:, index, : len(mean.values)] - mean.values
            following = np.minimum(segment + 1, len(mean.values) - 1)
            scores[:, own] += shifts[:, segment] * (1 - fraction) + shifts[:, following] * fraction
        if n_rows := np.count_nonzero(owners == ROW_WEIGHT):
            # An average over the rows varies with them too, as in Rubin's Bayesian bootstrap.
            weights = [np.random.default_rng(number).exponential(size=n_rows) for number in chosen]
            scores[:, owners == ROW_WEIGHT] = np.log(weights)
        return scores

    def _chosen(self, draws: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return draws[*np.divmod(chosen, self.pairs.shape[1])]
