"""The distribution of differences between the estimates of separate groups."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sgcjax.data.table import Design
from sgcjax.uncertainty.distribution import Distribution
from sgcjax.uncertainty.draws import PosteriorDraws
from sgcjax.uncertainty.sandwich import Sandwich


def differences_of(groups: Sequence[Distribution], design: Design | None) -> Distribution:
    """The groups' differences, which are draws themselves if every group is a posterior."""
    posteriors = [group for group in groups if isinstance(group, PosteriorDraws)]
    if len(posteriors) == len(groups):
        return PosteriorDraws.differences(posteriors)
    return Differences(groups, design)


class Differences(Distribution):
    """The first group's estimates less the second's, then less the third's, and so on.

    Args:
        design: the survey of which all the groups are subgroups. They then share clusters, and
            their covariance is counted. With None, the groups are independent.
    """

    def __init__(self, groups: Sequence[Distribution], design: Design | None) -> None:
        self._first, *self._others = self._groups = groups
        self._design = design if all(group.has_contributions for group in groups) else None

    @cached_property
    def value(self) -> np.ndarray:
        return np.concatenate([self._first.value - other.value for other in self._others])

    @cached_property
    def variances(self) -> np.ndarray:
        apart = np.concatenate([self._first.variances + other.variances for other in self._others])
        return apart + self._from_shared_clusters(diagonal=True)

    @cached_property
    def covariance(self) -> np.ndarray:
        size = len(self._first.value)
        covariance = np.tile(self._first.covariance, (len(self._others),) * 2)
        for number, other in enumerate(self._others):
            own = slice(number * size, (number + 1) * size)
            covariance[own, own] += other.covariance
        return covariance + self._from_shared_clusters(diagonal=False)

    @property
    def df(self) -> np.ndarray:
        least = min(group.df.min(initial=np.inf) for group in self._groups)
        return np.full(len(self.value), least)

    @property
    def n_rows(self) -> float:
        return min(group.n_rows for group in self._groups)

    @property
    def covariance_df(self) -> float:
        own = np.array([group.covariance_df for group in self._groups])
        if self._design is not None or np.isinf(own).all():
            return float(own.min())
        # Welch's formula, which for equally precise groups is the sum of their degrees.
        variances = np.array([np.nansum(group.variances) for group in self._groups])
        return float(variances.sum() ** 2 / np.sum(variances**2 / own))

    @property
    def has_errors(self) -> bool:
        return all(group.has_errors for group in self._groups)

    def _from_shared_clusters(self, *, diagonal: bool) -> np.ndarray | float:
        """What the groups' covariance adds to that which independent groups would have."""
        if self._design is None:
            return 0.0

        def sandwich_of(contributions: np.ndarray) -> np.ndarray:
            sandwich = Sandwich(self._design, len(self.value), diagonal=diagonal)
            sandwich.add(contributions)
            return sandwich.result()

        each = [np.hstack([block for _, block in own.contributions()]) for own in self._groups]
        signs = np.column_stack([np.ones(len(self._others)), -np.eye(len(self._others))])
        parts = [np.kron(sign[:, None], own) for sign, own in zip(signs.T, each, strict=True)]
        return np.asarray(sandwich_of(np.sum(parts, axis=0)) - sum(map(sandwich_of, parts)))
