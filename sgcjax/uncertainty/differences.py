"""The distribution of differences between the estimates of separate groups."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sgcjax.data.table import Design
from sgcjax.uncertainty.distribution import Distribution, masked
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
        return self._if_independent if self._design is None else self._by_design(diagonal=True)

    @cached_property
    def covariance(self) -> np.ndarray:
        if self._design is not None:
            return self._by_design(diagonal=False)
        size = len(self._first.value)
        covariance = np.tile(self._first.covariance, (len(self._others),) * 2)
        for number, other in enumerate(self._others):
            own = slice(number * size, (number + 1) * size)
            covariance[own, own] += other.covariance
        return covariance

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

    @property
    def _if_independent(self) -> np.ndarray:
        return np.concatenate([self._first.variances + other.variances for other in self._others])

    def _by_design(self, *, diagonal: bool) -> np.ndarray:
        first, *others = (
            np.hstack([block for _, block in group.contributions()]) for group in self._groups
        )
        sandwich = Sandwich(self._design, len(self.value), diagonal=diagonal)
        sandwich.add(np.vstack([first - other for other in others]))
        return masked(sandwich.result(), ~np.isnan(self._if_independent))
