"""Uncertainty from draws of a posterior distribution, at each of which a statistic is evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import ClassVar, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import Note, listing, note, option
from sgcjax.core.parameters import Parameters
from sgcjax.data.pairs import NamedPairs
from sgcjax.data.table import Table
from sgcjax.runtime.blas import one_blas_thread
from sgcjax.runtime.kernels import Effort, blocks, each
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.distribution import Distribution
from sgcjax.uncertainty.draws import PosteriorDraws
from sgcjax.uncertainty.sources import refuse_paper_variance
from sgcjax.uncertainty.statistic import Point, Statistic

CHAIN_LENGTH = option("draws", flag="--chain-length")
POSTERIOR = "Posterior means, standard deviations (se) and quantile intervals."
AT_POSTERIOR_MEAN = (
    "Estimates at the posterior mean correlations, with posterior standard deviations (se) and "
    "quantile intervals."
)
# A costly statistic uses this many draws, evenly spaced. They are nearly independent.
_COSTLY_DRAWS = 1000
_FEWEST_DRAWS, _DRAWS_AT_ONCE = 200, 50
# Summarising draws takes a few copies of them.
_BYTES_PER_VALUE = 48


class DrawnParameters(Protocol):
    """Draws of a fit's parameters, which are `chosen` by their numbers."""

    @property
    def count(self) -> int: ...

    def correlations(
        self, chosen: np.ndarray, first: np.ndarray, second: np.ndarray
    ) -> np.ndarray: ...

    def parameters(self, chosen: np.ndarray, point: Point) -> Parameters: ...


@dataclass(frozen=True, eq=False)
class ParameterDraws:
    """The uncertainty of a fit that comes with draws of its parameters.

    Attributes:
        unseen: the pairs of columns that the data say nothing about.
        unsettled: the columns for which the chains had not converged.
    """

    draws: DrawnParameters
    table: Table
    unseen: np.ndarray
    unsettled: np.ndarray
    resources: Resources
    deferred: ClassVar[bool] = False
    labels_estimates: ClassVar[bool] = True

    @one_blas_thread(with_lapack=True)
    def propagate(
        self,
        statistic: Statistic,
        point: Point,
        *,
        withhold: bool | np.ndarray = False,
        tolerant: bool = False,
    ) -> Distribution:
        def evaluate(block: np.ndarray) -> np.ndarray:
            parameters = self.draws.parameters(block, point)
            return np.asarray(statistic.apply(_at_each, parameters, effort=Effort.USUAL))

        at_mean = point.value_of(statistic)
        chosen = self._chosen(len(at_mean), statistic.costly)
        work = blocks(chosen, min(len(chosen), _DRAWS_AT_ONCE), Resources())
        # A user's function may not be safe to call from two threads.
        found = (
            each(evaluate, work, self.resources, "Draws")
            if statistic.compiled
            else map(evaluate, work)
        )
        draws = np.concatenate(list(found))[: len(chosen)]
        return PosteriorDraws(draws, at_mean if statistic.at_mean else None, withhold=withhold)

    def of_pairs(self, first: np.ndarray, second: np.ndarray, value: np.ndarray) -> Distribution:
        return PosteriorDraws(self.draws.correlations(self._chosen(len(first)), first, second))

    def with_variance(self, variance: str) -> Self:
        refuse_paper_variance(variance)
        return self

    def describe(self) -> str:
        return POSTERIOR

    def cautions(
        self, columns: Sequence[int], used: np.ndarray | bool = True, *, inverted: bool = False
    ) -> list[Note]:
        notes = []
        if names := [self.table.names[index] for index in columns if self.unsettled[index]]:
            text = (
                f"The chains had not converged for {listing(names)}, so estimates and intervals "
                "that involve those columns are rough. Nearly copied columns and very rare levels "
                "cause this. Drop or merge them, or raise "
            )
            notes.append(note("chains_not_converged", text + CHAIN_LENGTH + ".", names))
        if pairs := NamedPairs.marked(
            self.table, used & self.unseen[np.ix_(columns, columns)], columns
        ):
            text = (
                f"The data say nothing directly of {pairs}, as no rows show both columns varying. "
                "What depends on such a pair rests on the other columns and on the prior."
            )
            notes.append(note("never_together", text, pairs.columns))
        return notes

    def _chosen(self, n_estimates: int, costly: bool = False) -> np.ndarray:
        """All the draws, or evenly spaced ones if time or the memory budget calls for fewer."""
        total = self.draws.count
        room = self.resources.memory // (_BYTES_PER_VALUE * max(n_estimates, 1))
        if room < min(total, _FEWEST_DRAWS):
            raise InputError(
                f"The draws of {n_estimates:,} estimates do not fit the memory budget. Ask for "
                "fewer, or raise " + option("memory") + "."
            )
        count = min(total, room, _COSTLY_DRAWS if costly else total)
        return np.arange(count) * total // count


def _at_each(statistic: Statistic, draws: Parameters) -> Array:
    if statistic.compiled:
        return jax.lax.map(statistic, draws)
    try:
        return jax.vmap(statistic)(draws)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        # The function branches on its values, so it has to be given one draw at a time.
        numbers = range(len(draws.correlation))
        return jnp.stack([statistic(jax.tree.map(itemgetter(at), draws)) for at in numbers])
