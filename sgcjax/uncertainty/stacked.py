"""The joint distribution of the estimates of separate groups of one table's rows."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy

from sgcjax.data.table import Design
from sgcjax.uncertainty.distribution import Distribution, masked
from sgcjax.uncertainty.sandwich import Sandwich


class Stacked(Distribution):
    """The first group's estimates, then the second's, and so on.

    Args:
        design: the survey of which the groups are subgroups. They then share clusters, and their
            covariance is counted.
    """

    def __init__(self, groups: Sequence[Distribution], design: Design | None) -> None:
        self._groups = groups
        self._design = design if design is not None and design.grouped else None

    @cached_property
    def value(self) -> np.ndarray:
        return np.concatenate([group.value for group in self._groups])

    @cached_property
    def variances(self) -> np.ndarray:
        return np.concatenate([group.variances for group in self._groups])

    @cached_property
    def covariance(self) -> np.ndarray:
        joint = scipy.linalg.block_diag(*(group.covariance for group in self._groups))
        if self._design is not None and self.has_contributions:
            sandwich = Sandwich(self._design, len(self.value))
            blocks = [[block for _, block in group.contributions()] for group in self._groups]
            sandwich.add(np.vstack([np.hstack(own) for own in blocks]))
            owners = np.repeat(range(len(blocks)), [len(group.value) for group in self._groups])
            joint = np.where(owners[:, None] == owners, joint, sandwich.result())
        return masked(joint, np.isfinite(self.variances))

    @property
    def df(self) -> np.ndarray:
        return np.concatenate([group.df for group in self._groups])

    @property
    def has_errors(self) -> bool:
        return all(group.has_errors for group in self._groups)

    @property
    def has_contributions(self) -> bool:
        """Whether each group's errors are sums over its rows."""
        return all(group.has_contributions for group in self._groups)
