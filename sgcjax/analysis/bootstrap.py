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
from sgcjax.analysis.cautions import announce
from sgcjax.analysis.components import Components
from sgcjax.analysis.custom import Shape
from sgcjax.analysis.results import Estimates, check_level
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.likelihood import with_likelihood
from sgcjax.estimate.progress import progress


@dataclass(frozen=True, eq=False)
class _Draws:
    """The `Spread` of replicates × statistics, in which a failed entry is NaN."""

    value: np.ndarray
    draws: pd.DataFrame
    df: float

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
        self, draws: _Draws, restore: Callable[[np.ndarray, str], Any], notes: tuple[str, ...]
    ) -> None:
        title = f"Bootstrap of {len(draws.draws):,} replicates, with percentile intervals"
        super().__init__(draws, draws.draws.columns, title, notes)
        self.replicates, self._restore = draws.draws, restore

    def _shaped(self, flat: np.ndarray, name: str) -> Any:
        return self._restore(flat, name)

    def _limits(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        check_level(level)
        lower, upper = self.replicates.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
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

    draws, warned = [], []
    for rng in progress(np.random.default_rng(seed).spawn(replicates), "Bootstrap"):
        table = estimate.table.resample(rng)
        refit = Estimate.from_ranks(table, estimate.floor, estimate.resources)
        refit = refit if estimate.likelihood is None else with_likelihood(refit)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SGCWarning)
            draws.append(_flat(_comparable(statistic(replace(refit, parent=estimate)))))
        warned += [str(found.message) for found in caught if found.category is SGCWarning][:1]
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
    return Bootstrap(_Draws(value, frame, estimate.df), restore, announce(notes))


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
