"""A model's methods for networks, factors, the weighted projection and effects."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from sgcjax.analysis.effects import Effect
from sgcjax.analysis.factor import Factors
from sgcjax.analysis.network import Network
from sgcjax.analysis.roles import choose_columns
from sgcjax.analysis.weighted_projection import WeightedProjection
from sgcjax.model.base import Base


class Structure(Base):
    """`columns` are all of the model's by default. No other column affects a result."""

    def network(
        self,
        columns: Any = None,
        *,
        penalty: float | None = None,
        gamma: float = 0.5,
        weighted: bool = False,
    ) -> Network:
        """A sparse graph of latent partial correlations, by the graphical lasso.

        Args:
            penalty: on the precision matrix's entries off the diagonal. By default it is chosen
                by an extended BIC that charges each edge for its own pair's sampling variance.
            gamma: the criterion's caution. 0 gives the plain BIC, and more gives fewer edges.
            weighted: scale each pair's penalty by its noise, relative to the median pair's.
        """
        places = choose_columns(self._estimate, columns)
        return Network(self._estimate, places, penalty, gamma, weighted)

    def factor(
        self, n_factors: int, columns: Any = None, *, rotation: str | None = "varimax"
    ) -> Factors:
        """Common factors, fitted to the pairwise correlations weighted by their precision.

        Args:
            rotation: "varimax"; "oblimin", whose factors correlate; or None for principal axes.
        """
        return Factors(self._estimate, choose_columns(self._estimate, columns), n_factors, rotation)

    def weighted_projection(self, columns: Any = None) -> WeightedProjection:
        """A positive definite matrix that moves poorly estimated pairs more than precise ones."""
        return WeightedProjection(self._estimate, choose_columns(self._estimate, columns))

    def effect(
        self,
        outcome: Hashable,
        predictor: Hashable,
        start: Any,
        end: Any,
        *,
        adjust: Any = None,
        at: Mapping[Any, Any] | None = None,
        quantile: float | Sequence[float] | None = None,
    ) -> Effect:
        """How `outcome` differs between rows with `predictor` at `end` and at `start`.

        For a binary or ordinal outcome that is the change in each level's probability. For any
        other it is the change in a quantile, in the outcome's own units.

        Args:
            adjust: the columns held at their medians: all others by default, and `[]` for none.
            at: values at which to hold some columns, in place of their medians.
            quantile: one or several, between 0 and 1; the median by default.
        """
        return Effect(self._estimate, outcome, predictor, (start, end), adjust, at, quantile)
