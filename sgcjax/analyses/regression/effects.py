"""Effects on the outcome's own scale: changes in its probabilities or quantiles."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import Message, Note, listing, note, option
from sgcjax.analyses.cautions import block_notes
from sgcjax.analyses.regression.conditional import conditional_outcome
from sgcjax.analyses.regression.scenarios import Scenarios
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import Layout, labels
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.core.normal import FAR
from sgcjax.data.aliases import Columns
from sgcjax.data.column import Column
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.margins import Margin, latent_limits
from sgcjax.uncertainty.distribution import Distribution

_FEWEST_EFFECTIVE_DRAWS = 100
_FEWEST_BEYOND = 10
# A quantile function's slope is its secant over this many standard errors each way. Woodruff's
# two leave the slope noisier, and intervals cover a little less.
_WINDOW = 3.0
_SHOWN = 8


@result_class
class Effect(Estimates):
    """The outcome's probabilities by level, or its quantiles, at `end` less those at `start`."""

    _held: pd.Series
    _question: tuple[Hashable, ...]

    @property
    def at_start(self) -> pd.Series:
        """The probabilities or quantiles with the predictor at `start`."""
        return self._parts["at_start"].value("at_start")

    @property
    def at_end(self) -> pd.Series:
        """The probabilities or quantiles with the predictor at `end`."""
        return self._parts["at_end"].value("at_end")

    @property
    def held(self) -> pd.Series:
        """The value at which each other column was held; in the first table, if pooled."""
        return self._held.set_axis(self._held.index.copy()).copy()

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each level or quantile: its two values, and their difference as `estimate`."""
        table = super().tidy(level)
        table.insert(1, "at_start", self.at_start.to_numpy())
        table.insert(2, "at_end", self.at_end.to_numpy())
        return table

    def _details(self) -> dict[str, object]:
        return {"held": self.held}

    def _subject(self) -> list[object]:
        return [*super()._subject(), self._question]


class _OwnScale(NamedTuple):
    """The map from what `conditional_outcome` gives to the outcome's own scale.

    Attributes:
        function: gives the values at the start, and then those at the end.
        slopes: its Jacobian, with a row of NaN where no interval can be given.
    """

    function: Callable[[np.ndarray], np.ndarray]
    slopes: np.ndarray
    notes: list[Note]


def effect(
    fit: Fit,
    outcome: Hashable,
    predictor: Hashable,
    ends: tuple[Hashable, Hashable],
    adjust: Columns | None,
    at: Mapping[Hashable, Hashable] | None,
    quantile: float | Sequence[float] | None,
) -> Effect:
    scenarios = Scenarios.read(fit.table, outcome, predictor, ends, adjust, at)
    block = fit.block(scenarios.columns)
    moved, column = (fit.table.columns[index] for index in (block.columns[0], block.columns[-1]))
    shares = _quantiles(column, quantile)
    conditional, effective_draws = conditional_outcome(fit, block, scenarios, shares)

    notes = block_notes(fit, block, "The effect is unreliable, and has no interval.")
    notes += _sparse_end_notes(moved, scenarios, ends)
    if not effective_draws >= _FEWEST_EFFECTIVE_DRAWS:
        text = (
            "The held values are so improbable together that the effect is computed only roughly. "
            "Hold fewer columns (" + option("adjust") + "), or hold them at other values ("
        )
        notes.append(note("improbable_values", text + option("at") + ").", scenarios.held.index))
    if column.discrete:
        index, what = labels(column.values.tolist(), "level"), "probability of each level"
        own_scale = _to_probabilities(len(index))
    else:
        index, what = labels(shares.tolist(), "quantile"), "quantiles"
        own_scale = _to_quantiles(column, shares, conditional, fit.uncertainty.deferred)

    def with_change(values: np.ndarray) -> np.ndarray:
        start, end = np.split(values, 2)
        return np.concatenate([end - start, start, end])

    distribution = conditional.transform(
        lambda values: with_change(own_scale.function(values)), with_change(own_scale.slopes)
    )
    title = (
        f"Change in the {what} of {listing([column.name])} as {listing([predictor])} goes from "
        f"{_shown(ends[0])} to {_shown(ends[1])}"
    )
    origin = Origin.of(title, fit, block.columns, fit.uncertainty, remarks=[_held(scenarios.held)])
    estimand = f"Change in the outcome's {'probability' if column.discrete else 'quantile'}"
    layout = Layout(index)
    return Effect(
        _parts=Part.split(distribution, change=layout, at_start=layout, at_end=layout),
        _origin=replace(origin, estimand=estimand),
        notes=(*notes, *own_scale.notes),
        _held=scenarios.held,
        _question=(column.name, moved.name, *ends),
    )


def _to_probabilities(n_levels: int) -> _OwnScale:
    """From the probability below each cutoff to that of each level."""

    def function(below: np.ndarray) -> np.ndarray:
        return np.diff(below.reshape(2, -1), prepend=0, append=1).ravel()

    differences = np.diff(np.eye(n_levels - 1), axis=0, prepend=0, append=0)
    return _OwnScale(function, np.kron(np.eye(2), differences), [])


def _to_quantiles(
    column: Column, shares: np.ndarray, scores: Distribution, skip_errors: bool
) -> _OwnScale:
    """From normal scores to the column's values, which are flat on a mass and else by mid-ranks."""
    codes = np.flatnonzero(column.counts)
    limits = latent_limits([Margin.of(column)], 2 * codes[:, None] + 2)
    knots = np.hstack(limits).clip(-FAR, FAR).ravel()
    values = np.repeat(column.values[codes].astype(float), 2)

    def function(scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, knots, values)

    reach = _WINDOW * (np.full(len(scores.value), np.nan) if skip_errors else scores.se)
    low, high = scores.value - reach, scores.value + reach

    def reaches_past(position: int) -> np.ndarray:
        """Whether either window of a quantile passes the knot this far in from either end."""
        return ((low < knots[position]) | (high > knots[-1 - position])).reshape(2, -1).any(axis=0)

    beyond = reaches_past(0)
    slopes = np.diag((function(high) - function(low)) / (high - low))
    slopes[np.tile(beyond, 2)] = np.nan
    notes = _quantile_notes(column.name, shares[beyond], shares[reaches_past(1) & ~beyond])
    return _OwnScale(function, slopes, notes)


def _quantiles(column: Column, quantile: float | Sequence[float] | None) -> np.ndarray:
    if quantile is not None and column.discrete:
        raise InputError(
            f"{listing([column.name])} is {column.kind}, so its effect is on the probability of "
            "each level. Leave quantile out, or fit the column as continuous "
            + Message("with types=.", "in a types file (see sgcjax describe --help).")
        )
    shares = np.atleast_1d(0.5 if quantile is None else quantile)
    numbers = shares.dtype.kind == "f" and shares.ndim == 1 and len(shares) > 0
    if not numbers or not ((shares > 0) & (shares < 1)).all():
        given = Message(f"quantile={quantile!r}", f"--quantile {listing(shares.ravel())}")
        raise InputError(given + " is not between 0 and 1. The median is 0.5.")
    return shares.astype(float)


def _quantile_notes(name: Hashable, beyond: np.ndarray, on_mass: np.ndarray) -> list[Note]:
    notes = []
    if len(beyond):
        text = (
            f"Quantile {listing(beyond)} of {listing([name])} is too near the end of its observed "
            "range to have an interval. Ask for one nearer the median."
        )
        notes.append(note("extreme_quantile", text, [name]))
    if len(on_mass):
        text = (
            f"Quantile {listing(on_mass)} of {listing([name])} is at or near the mass at the end "
            "of its range, where it cannot move, so its interval is rough. Try another "
        )
        notes.append(note("quantile_on_mass", text + option("quantile") + ".", [name]))
    return notes


def _sparse_end_notes(
    column: Column, scenarios: Scenarios, ends: tuple[Hashable, Hashable]
) -> list[Note]:
    own = 2 * np.arange(len(column.values)) + 2
    sparse = [
        value
        for value, step in zip(ends, scenarios.steps[:, 0], strict=True)
        if min(column.counts[own <= step].sum(), column.counts[own >= step].sum()) < _FEWEST_BEYOND
    ]
    text = (
        f"Fewer than {_FEWEST_BEYOND} rows of {listing([column.name])} lie at or beyond "
        f"{listing(sparse)}, so the effect and its interval are rough. Choose a commoner value."
    )
    return [note("sparse_values", text, [column.name])] if sparse else []


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else listing([value])


def _held(held: pd.Series) -> str:
    shown = ", ".join(f"{name} = {_shown(value)}" for name, value in held.iloc[:_SHOWN].items())
    rest = f" and {len(held) - _SHOWN:,} more" if len(held) > _SHOWN else ""
    return f"Held fixed: {shown or 'nothing'}{rest}"
