"""The rank statistics of a table, which every fit offers whatever its estimator."""

from functools import cached_property

from sgcjax.data.table import Table
from sgcjax.estimators.pairs.influence import Influence
from sgcjax.estimators.pairs.pairwise import Pairwise, estimate_pairs
from sgcjax.runtime.resources import Resources


class RankStatistics:
    """A table's pairwise estimates and its rows' influence on them, worked out when first read.

    Args:
        known: the pairwise estimates, if they are at hand, as in a saved model.
    """

    def __init__(self, table: Table, resources: Resources, known: Pairwise | None = None) -> None:
        self.table, self.resources, self._known = table, resources, known

    @cached_property
    def pairwise(self) -> Pairwise:
        return self._known or estimate_pairs(self.table, self.resources)

    @cached_property
    def influence(self) -> Influence:
        return Influence(self.table, self.pairwise, self.resources)
