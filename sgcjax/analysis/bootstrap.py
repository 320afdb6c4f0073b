"""The bootstrap, for any statistic of a fitted model."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, SGCWarning
from sgcjax._messages import listing
from sgcjax.analysis.cautions import announce, pair_listing
from sgcjax.analysis.components import Components
from sgcjax.analysis.custom import Shape
from sgcjax.analysis.delta import BLIND_SD, TOLERATED_SHARE
from sgcjax.analysis.results import Estimates, check_level, labels
from sgcjax.data.options import generator
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.likelihood import with_likelihood
from sgcjax.estimate.progress import progress

_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class _Draws:
    """The `Spread` of replicates × statistics, in which a failed or withheld entry is NaN."""

    value: np.ndarray
    draws: pd.DataFrame
    estimate: Estimate

    @property
    def df(self) -> float:
        return self.estimate.df

    @cached_property
    def variances(self) -> np.ndarray:
        return self.draws.var().to_numpy()

    @cached_property
    def cov(self) -> np.ndarray:
        return self.draws.cov().to_numpy()


class Bootstrap(Estimates):
    """The fit's own estimate, with standard errors and percentile intervals from replicates.

    Attributes:
        replicates: replicates × estimates.
    """

    def __init__(
        self,
        draws: _Draws,
        replicates: pd.DataFrame,
        restore: Callable[[np.ndarray, str], Any],
        notes: tuple[str, ...],
    ) -> None:
        title = f"Bootstrap of {len(draws.draws):,} replicates, with percentile intervals"
        super().__init__(draws, draws.draws.columns, title, notes)
        self.replicates, self._draws, self._restore = replicates, draws.draws, restore

    def _shaped(self, flat: np.ndarray, name: str) -> Any:
        return self._restore(flat, name)

    def _limits(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        check_level(level)
        lower, upper = self._draws.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
        return lower, upper


def bootstrap(
    estimate: Estimate, statistic: Callable[[Estimate], Any], replicates: int, seed: int
) -> Bootstrap:
    if not isinstance(replicates, Integral) or replicates < 2:
        raise InputError(f"replicates={replicates!r} is not a whole number of at least 2.")
    if not estimate.table.has_rows:
        raise InputError("The bootstrap needs the rows, and this model was saved without them.")
    original = _comparable(statistic(replace(estimate, parent=estimate)))
    if isinstance(original, Estimates):
        index, restore = original._index, original._shaped
    else:
        shape = Shape(original)
        index, restore = shape.index, shape.restore
    value = _flat(original)

    def evaluate(other: Estimate) -> tuple[np.ndarray, list[str]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SGCWarning)
            result = _comparable(statistic(replace(other, parent=estimate)))
        said = [str(found.message) for found in caught if found.category is SGCWarning]
        return _flat(_aligned(result, original)), said

    draws, warned = [], []
    for rng in progress(generator(seed).spawn(replicates), "Bootstrap"):
        table = estimate.table.resample(rng)
        refit = Estimate.from_ranks(table, estimate.floor, estimate.resources)
        refit = refit if estimate.likelihood is None else with_likelihood(refit)
        draw, said = evaluate(refit)
        draws.append(draw)
        warned += said[:1]
        if len(draws[-1]) != len(value):
            raise InputError(
                f"The statistic gave {len(value)} numbers for the fit and {len(draws[-1])} for a "
                "replicate. Fix its size, for example with a whole number of components."
            )

    frame = pd.DataFrame(np.where(np.isfinite(draws), draws, np.nan), columns=index)
    failed = int(frame.loc[:, np.isfinite(value)].isna().any(axis=1).sum())
    notes = []
    if warned:
        notes.append(f"{len(warned)} of {replicates} replicates warned, the first so: {warned[0]}")
    if failed:
        notes.append(
            f"{failed} of {replicates} replicates lack a value. Standard errors and intervals use "
            "the rest, and may be too narrow."
        )
    # An empty cell is empty in every replicate, so their spread says nothing of that pair.
    withheld = np.zeros(len(value), bool)
    if (unsure := np.triu(estimate.unsure, 1)).any():
        slopes = (evaluate(_nudged(estimate, unsure))[0] - value) / _NUDGE
        withheld = (BLIND_SD * slopes) ** 2 > TOLERATED_SHARE * frame.var().to_numpy()
    if withheld.any():
        notes.append(
            f"Standard errors and intervals are withheld for {listing(index[withheld], 6)}. They "
            "rest on pairs that are flagged (see diagnostics) or lie in one cluster, which "
            f"resampling cannot vary: {pair_listing(estimate, *np.nonzero(unsure))}."
        )
    spread = _Draws(value, frame * np.where(withheld, np.nan, 1), estimate)
    return Bootstrap(spread, frame, restore, announce(notes))


def _nudged(estimate: Estimate, pairs: np.ndarray) -> Estimate:
    """`estimate` with the correlations that `pairs` marks above the diagonal moved a little."""
    step = pairs * np.random.default_rng(0).choice([-_NUDGE, _NUDGE], pairs.shape)
    moved = estimate.completed(range(len(pairs))) + step + step.T
    if estimate.likelihood is not None:
        return replace(estimate, likelihood=replace(estimate.likelihood, correlation=moved))
    return replace(estimate, pairwise=replace(estimate.pairwise, correlation=moved))


def _aligned(result: Any, original: Any) -> Any:
    """A replicate's result in the order of the fit's, since a statistic may sort by value."""
    given, wanted = _axes(result), _axes(original)
    if len(given) == len(wanted) and all(map(pd.Index.equals, given, wanted)):
        return result
    pairs = list(zip(given, wanted, strict=False))
    if len(given) != len(wanted) or not all(a.is_unique and set(a) == set(b) for a, b in pairs):
        raise InputError(
            "The statistic's labels differ between the fit and a replicate. Return the same "
            "entries each time, for example with a whole number of components."
        )
    places = [axis.get_indexer(order) for axis, order in pairs]
    return _flat(result).reshape([len(axis) for axis in given])[np.ix_(*places)]


def _axes(result: Any) -> list[pd.Index]:
    if isinstance(result, Estimates):
        return [result._index]
    return [labels(list(result))] if isinstance(result, Mapping) else getattr(result, "axes", [])


def _comparable(result: Any) -> Any:
    return result.eigenvalues if isinstance(result, Components) else result


def _flat(result: Any) -> np.ndarray:
    if isinstance(result, Estimates):
        return result._value
    try:
        return np.asarray(
            list(result.values()) if isinstance(result, Mapping) else result, float
        ).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The statistic returned {type(result).__name__}, not numbers. Return a part of the "
            'result, as in lambda m: m.regress("y").coef.'
        ) from error
