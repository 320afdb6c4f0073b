"""Each column's map between its values and its latent normal, in both directions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from sgcjax.data.column import Column


@dataclass(frozen=True, eq=False)
class Margin:
    """A column's observed distribution, on the scale of normal scores.

    Attributes:
        lower, upper: the limits that each step (see `data.new_rows`) puts on the score. They are
            equal for a continuous value, and infinite for a gap.
        edges: the scores at which the column passes from each value to the next.
        mean, scale: the score's mean and standard deviation over all rows, those with a gap too.
    """

    lower: np.ndarray
    upper: np.ndarray
    edges: np.ndarray
    mean: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, column: Column) -> Self:
        """The weighted margin of a column, with a standard normal score."""
        mass = np.full(len(column.values), column.discrete)
        mass[0] |= column.masses[0]
        mass[-1] |= column.masses[1]
        # A level that a resample has lost stays possible, as half a row.
        counts = np.where((column.counts == 0) & (mass | ~column.counts.any()), 0.5, column.counts)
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

    @property
    def latent_edges(self) -> np.ndarray:
        """`edges` on the latent scale."""
        return (self.edges - self.mean) / self.scale

    def codes(self, latent: np.ndarray) -> np.ndarray:
        """The position of the value that each latent value shows."""
        return np.searchsorted(self.edges, self.mean + self.scale * latent)


def moved(margins: Sequence[Margin], mean: np.ndarray, scale: np.ndarray) -> list[Margin]:
    """The same margins with these means and scales."""
    return [
        replace(margin, mean=own_mean, scale=own_scale)
        for margin, own_mean, own_scale in zip(margins, mean, scale, strict=True)
    ]


def latent_limits(margins: Sequence[Margin], steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The box that each row of `steps` puts on the latent vector."""
    lower, upper = np.empty((2, *steps.shape))
    for index, margin in enumerate(margins):
        lower[:, index] = margin.lower[steps[:, index]]
        upper[:, index] = margin.upper[steps[:, index]]
    mean, scale = np.array([(margin.mean, margin.scale) for margin in margins]).T
    return (lower - mean) / scale, (upper - mean) / scale
