"""Each column's map between its values and its latent normal, in both directions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy

from sgcjax.core.probit import N_KNOTS
from sgcjax.data.column import Column

_SMOOTH_KNOTS, _ROWS_PER_KNOT = 8, 15


class Transformation(NamedTuple):
    """A rising, piecewise linear function through these points, which goes on beyond them."""

    knots: np.ndarray
    values: np.ndarray

    def locate(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The segment of each finite score, and its fraction of the way along."""
        segment = np.searchsorted(self.knots[1:-1], scores, side="right")
        widths = np.diff(self.knots) if len(self.knots) > 1 else np.ones(1)
        return segment, (scores - self.knots[segment]) / widths[segment]

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        segment, fraction = self.locate(scores)
        rises = np.diff(self.values) if len(self.values) > 1 else np.ones(1)
        return self.values[segment] + fraction * rises[segment]

    def slope(self, scores: np.ndarray) -> np.ndarray:
        slopes = np.diff(self.values) / np.diff(self.knots) if len(self.knots) > 1 else np.ones(1)
        return np.asarray(slopes[self.locate(scores)[0]])

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return Transformation(self.values, self.knots)(values)


def unpadded(knots: np.ndarray, values: np.ndarray, n_knots: np.ndarray) -> list[Transformation]:
    """Each column's transformation, from arrays of columns × knots that end in spare ones."""
    return [
        Transformation(own_knots[:count], own_values[:count])
        for own_knots, own_values, count in zip(knots, values, n_knots, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Margin:
    """A column's observed distribution, on the scale of normal scores.

    Attributes:
        lower, upper: the limits that each step (see `data.new_rows`) puts on the score. They are
            equal for a continuous value, and infinite for a gap.
        edges: the scores at which the column passes from each value to the next.
    """

    lower: np.ndarray
    upper: np.ndarray
    edges: np.ndarray

    @classmethod
    def of(cls, column: Column) -> Self:
        """The weighted margin of a column, with a standard normal score."""
        mass = np.full(len(column.values), column.discrete)
        mass[0] |= column.masses[0]
        mass[-1] |= column.masses[1]
        # A level that a resample has lost stays possible, as half a row.
        possible = mass.copy()
        # A value at which rows were only censored is no level.
        possible[1:-1] &= not column.censored
        counts = np.where(
            (column.counts == 0) & (possible | ~column.counts.any()), 0.5, column.counts
        )
        below = np.concatenate([[0], np.cumsum(counts)])
        tiny = np.finfo(float).eps
        edges = scipy.special.ndtri(np.clip(below[1:-1] / below[-1], tiny, 1 - tiny))
        ends = np.concatenate([[-np.inf], edges, [np.inf]])

        # A continuous value's score is from its mid-rank over n + 1. A value between two fitted
        # ones gets a score too, and no score may fall within the interval of a mass.
        ranks = np.empty(2 * len(counts) + 1)
        ranks[0::2], ranks[1::2] = below, below[:-1] + counts / 2
        scores = scipy.special.ndtri((ranks + 0.5) / (below[-1] + 1))
        scores = np.minimum(np.maximum(scores, ends[int(mass[0])]), ends[-1 - int(mass[-1])])

        # An unseen level is one of its two neighbours, and a value past a mass belongs to it.
        steps = np.arange(len(ranks))
        first, last = np.maximum(steps - 1, 0) // 2, np.minimum(steps // 2, len(counts) - 1)
        interval = mass[first] & mass[last]
        lower = np.append(-np.inf, np.where(interval, ends[first], scores))
        upper = np.append(np.inf, np.where(interval, ends[last + 1], scores))
        return cls(lower, upper, edges)

    def limits(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limit on the score of each step, which may be a censored one."""
        if steps.max(initial=0) < len(self.lower):
            return self.lower[steps], self.upper[steps]
        # A cell is observed (0), known to lie above its step (1), or known to lie below it (2).
        censoring, shown = np.divmod(steps, len(self.lower))
        lower, upper = self.lower[shown], self.upper[shown]
        # A cell that is censored at a point lies past the scores of all that are tied with it.
        spans, between = lower < upper, shown % 2 == 1
        floor = np.where(spans, np.where(between, self._edge(shown), upper), self.lower[shown | 1])
        ceiling = np.where(
            spans, np.where(between, self._edge(shown), lower), self.upper[shown - 1 | 1]
        )
        # Nothing is known to lie past a mass at an end, so a cell beyond it belongs to it.
        floor, ceiling = (
            np.where(floor < np.inf, floor, lower),
            np.where(ceiling > -np.inf, ceiling, upper),
        )
        return (
            np.select([censoring == 1, censoring == 2], [floor, -np.inf], lower),
            np.select([censoring == 1, censoring == 2], [np.inf, ceiling], upper),
        )

    def _edge(self, steps: np.ndarray) -> np.ndarray:
        """The score between the two values that each of these odd steps lies between."""
        return np.concatenate([[-np.inf], self.edges, [np.inf]])[steps // 2]

    def transformed(self, transformation: Transformation) -> Self:
        return replace(
            self,
            lower=transformation(self.lower),
            upper=transformation(self.upper),
            edges=transformation(self.edges),
        )

    def codes(self, latent: np.ndarray) -> np.ndarray:
        """The position of the value that each latent value shows."""
        return np.searchsorted(self.edges, latent)


def latent_limits(margins: Sequence[Margin], steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The box that each row of `steps` puts on the latent vector."""
    lower, upper = np.empty((2, *steps.shape))
    for index, margin in enumerate(margins):
        lower[:, index], upper[:, index] = margin.limits(steps[:, index])
    return lower, upper


def choose_knots(column: Column, margin: Margin, points: np.ndarray) -> np.ndarray:
    """A knot at each cutoff, if there is room, and at quantiles of any continuous range."""
    cutoffs = np.unique(margin.edges[column.jumps])
    if column.discrete:
        chosen = np.linspace(0, len(cutoffs) - 1, N_KNOTS).round().astype(int)
        return np.unique(cutoffs[chosen])
    low, high = (points.min(), points.max()) if len(points) else (0.0, 0.0)
    count = int(np.clip(len(points) // _ROWS_PER_KNOT, 2, _SMOOTH_KNOTS))
    shares = np.linspace(0, 1, count)[1:-1]
    # The outer knots are moved toward the tails, where a transformation bends most.
    shares = (shares + (1 - np.cos(np.pi * shares)) / 2) / 2
    inner = np.quantile(points, shares, method="nearest") if len(points) else np.empty(0)
    ends = [min([low, *cutoffs]), max([high, *cutoffs])]
    return np.unique(
        [*ends, *inner[(inner > low) & (inner < high)]] + [low + 1] * int(ends[0] == ends[1])
    )
