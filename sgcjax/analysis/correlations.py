"""Inference for the correlations of pairs, plain or partial."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analysis.cautions import announce, block_cautions, describe_fit, error_caution
from sgcjax.analysis.delta import Delta
from sgcjax.analysis.results import Estimates, Spread, critical_value, labels
from sgcjax.analysis.roles import choose_columns
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.influence import check_variance
from sgcjax.estimate.pairwise import square

_ADJUSTMENTS = ("holm", "bonferroni", "fdr", "none")


class Correlations(Estimates):
    """Correlations of every two of some columns.

    `estimate`, `se` and `pvalues` are square tables. `tidy`, `conf_int` and `cov` go pair by
    pair. Intervals and p-values use Fisher's z, so intervals stay inside (−1, 1).
    """

    def __init__(
        self, spread: Spread, names: Sequence[Any], title: str, notes: Sequence[str]
    ) -> None:
        self._names = labels(names)
        first, second = np.triu_indices(len(names), 1)
        super().__init__(spread, _pair_index(self._names, first, second), title, notes)

    def tidy(self, level: float = 0.95, *, adjust: str = "holm") -> pd.DataFrame:
        """A row for each pair.

        Args:
            adjust: how `pvalue_adjusted` allows for the number of pairs: "holm", "bonferroni",
                "fdr" (Benjamini and Hochberg) or "none".
        """
        return super().tidy(level).assign(pvalue_adjusted=_adjusted(self._pvalues, adjust))

    def _heading(self, level: float) -> list[str]:
        return [*super()._heading(level), "Adjusted p-values are Holm's."]

    def _shaped(self, flat: np.ndarray, name: str) -> pd.DataFrame:
        diagonal = {"estimate": 1.0, "se": 0.0}.get(name, np.nan)
        return pd.DataFrame(square(flat, len(self._names), diagonal), self._names, self._names)

    @property
    def _statistic(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.arctanh(self._value) * (1 - self._value**2) / self._se

    def _limits(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        half = critical_value(level, self._df) * self._se / (1 - self._value**2)
        inside = np.nextafter(1, 0)
        z = np.arctanh(self._value)
        return np.tanh(z - half).clip(-inside, inside), np.tanh(z + half).clip(-inside, inside)


class PairSpread:
    """The `Spread` of pairwise correlations themselves, whose Jacobian is the identity."""

    def __init__(
        self, estimate: Estimate, first: np.ndarray, second: np.ndarray, variance: str
    ) -> None:
        check_variance(variance)
        self.estimate, self._pairs, self._variance = estimate, (first, second), variance
        self.df = estimate.df
        self.value = (estimate.likelihood or estimate.pairwise).correlation[first, second]

    @cached_property
    def variances(self) -> np.ndarray:
        if self.estimate.lacks_errors:
            return np.full(len(self.value), np.nan)
        variances = self.estimate.influence.variances(self._numbers, self._variance)
        return np.where(self.estimate.unsure[self._pairs], np.nan, variances)

    @cached_property
    def cov(self) -> np.ndarray:
        self.estimate.resources.check_covariance(len(self.value))
        if self.estimate.lacks_errors:
            return np.full((len(self.value),) * 2, np.nan)
        cov = self.estimate.influence.covariance(self._numbers, self._variance)
        unsure = self.estimate.unsure[self._pairs]
        return np.where(unsure[:, None] | unsure, np.nan, cov)

    def contributions(self) -> Any:
        return self.estimate.influence.slabs(self._numbers, self._variance)

    @property
    def _numbers(self) -> np.ndarray:
        return self.estimate.influence.numbers(*self._pairs)


def correlation_tests(estimate: Estimate, columns: Any, variance: str) -> Correlations:
    places = choose_columns(estimate, columns)
    first, second = np.array(places)[np.array(np.triu_indices(len(places), 1))]
    spread = PairSpread(estimate, first, second, variance)
    title = "Latent correlations\n" + describe_fit(estimate, places, variance)
    names = [estimate.table.names[place] for place in places]
    return Correlations(spread, names, title, announce([error_caution(estimate, places)]))


def correlation_cov(estimate: Estimate, pairs: Any, variance: str, route: str) -> pd.DataFrame:
    table = estimate.table
    if pairs is None:
        first, second = np.triu_indices(len(table.columns), 1)
    else:
        first, second = _locate_pairs(estimate, pairs)
    index = _pair_index(labels(table.names), first, second)
    if route == "direct":
        announce([error_caution(estimate, np.union1d(first, second).tolist())])
        return pd.DataFrame(PairSpread(estimate, first, second, variance).cov, index, index)
    places, within = np.unique([first, second], return_inverse=True)
    block = estimate.block(places.tolist())
    announce(block_cautions(estimate, block, "The covariance is withheld."))
    unsound = block.projected or bool(block.flagged.any())
    options: dict[str, Any] = {"variance": variance, "route": route, "withhold": unsound}
    spread = Delta(estimate, places, block.matrix, _entries, *within.reshape(2, -1), **options)
    return pd.DataFrame(spread.cov, index, index)


def partial_correlation(estimate: Estimate, columns: Any, variance: str) -> Correlations:
    block = estimate.block(choose_columns(estimate, columns))
    spread = Delta(
        estimate, block.places, block.matrix, _partial, variance=variance, withhold=block.projected
    )
    withheld = "The partial correlations are unreliable, and their standard errors are withheld."
    title = "Latent partial correlations, each given all the other columns\n"
    title += describe_fit(estimate, block.places, variance)
    names = [estimate.table.names[place] for place in block.places]
    return Correlations(spread, names, title, announce(block_cautions(estimate, block, withheld)))


def _entries(matrix: Array, first: Array, second: Array) -> Array:
    return matrix[first, second]


def _partial(matrix: Array) -> Array:
    precision = jnp.linalg.inv(matrix)
    scale = jnp.diag(precision) ** -0.5
    return (-precision * jnp.outer(scale, scale))[np.triu_indices(len(matrix), 1)]


def _pair_index(names: pd.Index, first: np.ndarray, second: np.ndarray) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([names[first], names[second]], names=["first", "second"])


def _locate_pairs(estimate: Estimate, pairs: Any) -> np.ndarray:
    found = [estimate.table.locate(pair, "pairs") for pair in pairs]
    if not found or any(len(pair) != 2 for pair in found):
        example = tuple(estimate.table.names[:2])
        raise InputError(f"pairs needs a list of pairs of names, such as [{example!r}].")
    repeated = pd.Index([frozenset(pair) for pair in found]).duplicated()
    if repeated.any():
        names = [estimate.table.names[place] for place in found[repeated.argmax()]]
        raise InputError(f"The pair {listing(names)} is repeated in pairs. Give each pair once.")
    return np.array(found).T


def _adjusted(pvalues: np.ndarray, method: str) -> np.ndarray:
    """Adjusted for the number of pairs that have a p-value."""
    if method not in _ADJUSTMENTS:
        raise InputError(f"adjust={method!r} is unknown. Use one of {listing(_ADJUSTMENTS)}.")
    count = np.count_nonzero(~np.isnan(pvalues))
    order, rank = np.argsort(pvalues)[:count], np.arange(count)
    rising, adjusted = pvalues[order], pvalues.copy()
    if method == "holm":
        adjusted[order] = np.maximum.accumulate(rising * (count - rank))
    elif method == "bonferroni":
        adjusted *= count
    elif method == "fdr":
        adjusted[order] = np.minimum.accumulate((rising * count / (rank + 1))[::-1])[::-1]
    return np.minimum(adjusted, 1)
