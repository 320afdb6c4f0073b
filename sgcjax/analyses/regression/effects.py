"""Effects on the outcome's own scale: changes in its probabilities or quantiles."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import Message, Note, listing, note, option
from sgcjax.analyses.cautions import block_notes
from sgcjax.analyses.regression.advice import undetermined_notes
from sgcjax.analyses.regression.conditional import conditional_outcome
from sgcjax.analyses.regression.outcomes import outcome_lines
from sgcjax.analyses.regression.scenarios import Scenarios, step_of
from sgcjax.analyses.regression.thin_levels import thin_level_notes
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import Layout, labels
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.analyses.results.summary import SummaryTable
from sgcjax.core.normal import FAR
from sgcjax.core.parameters import AnyArray
from sgcjax.data.column import Column
from sgcjax.data.cuts import cut_bands, own_bands
from sgcjax.data.follow_up import follow_up_notes
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.margins import Margin, latent_limits
from sgcjax.runtime.kernels import Effort, run
from sgcjax.uncertainty.distribution import Distribution, Scale

_CONTRASTS = {"difference": "Change in", "ratio": "Ratio of", "odds": "Odds ratio for"}
_USE_HORIZON = "Ask for a lower one, or for survival to a horizon with " + option("cuts") + "."
# For one row, and for each row of an average, in which the errors of the rows cancel.
_FEWEST_EFFECTIVE_DRAWS = {False: 100, True: 4}
_FEWEST_BEYOND = 10
# A quantile function's slope is its secant over this many standard errors each way. Woodruff's
# two leave the slope noisier, and intervals cover a little less.
_WINDOW = 3.0
_SHOWN = 8


@result_class
class Effect(Estimates):
    """The outcome's probabilities by level, or its quantiles, at `end` against those at `start`.

    Attributes:
        scale: how they are compared: "difference", "ratio" or "odds".
    """

    scale: str
    _outcome: Hashable
    _predictor: Hashable
    _is_binary: bool
    _held: pd.Series
    _ends: tuple[Hashable, Hashable]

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
        """A row for each level or quantile: its two values, and their contrast as `estimate`."""
        table = super().tidy(level)
        table.insert(1, "at_start", self.at_start.to_numpy())
        table.insert(2, "at_end", self.at_end.to_numpy())
        return table

    def _tables(self, level: float) -> list[SummaryTable]:
        table = SummaryTable.with_intervals(self.tidy(level), level)
        # The low level of a binary outcome only mirrors the high one.
        return [replace(table, shown=table.shown.iloc[1:]) if self._is_binary else table]

    def _details(self) -> dict[str, object]:
        return {"held": self.held}

    def _specification(self) -> list[object]:
        return [self._outcome, self._predictor, self._origin.estimand]

    def _mismatch_notes(self, target: Estimates) -> list[Note]:
        if not isinstance(target, Effect) or _similar_ends(self._ends, target._ends):
            return []
        text = (
            f"The effects are between different values of {listing([self._predictor])}: "
            f"{listing(target._ends)} in one result, and {listing(self._ends)} in another."
        )
        return [note("analyses_differ", text, [self._predictor])]


def _similar_ends(one: tuple[Hashable, Hashable], other: tuple[Hashable, Hashable]) -> bool:
    """Whether two effects span nearly the same values, as quartiles of imputed tables do."""
    ends = np.array([one, other])
    if ends.dtype.kind not in "iuf":
        return one == other
    return bool(np.ptp(ends, axis=0).max() <= np.ptp(ends[0]) / 4)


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
    scenarios: Scenarios,
    quantile: float | Sequence[float] | None,
    cuts: float | Sequence[float] | None,
    scale: str,
) -> Effect:
    if scale not in _CONTRASTS:
        raise InputError(option("scale", scale) + f" is unknown. Use one of {listing(_CONTRASTS)}.")
    block, averaged = fit.block(scenarios.columns), scenarios.weights is not None
    column, margin = fit.table.columns[block.columns[-1]], fit.margin(block.columns[-1])
    bands = _bands(column, quantile, cuts, scale)
    shares = _quantiles(quantile)
    thresholds = None if bands is None else margin.edges[bands[0] - 1]
    conditional, effective_draws = conditional_outcome(fit, block, scenarios, thresholds, shares)

    withheld = "The effect is then meaningless, and is withheld."
    notes = block_notes(fit, block, withheld, len(block.columns) - 1)
    notes += _sparse_end_notes(scenarios)
    if len(block.columns) > 1 and not effective_draws >= _FEWEST_EFFECTIVE_DRAWS[averaged]:
        text = (
            "The held values are so improbable together that the effect is computed only roughly. "
            "Hold fewer columns (" + option("adjust") + "), or hold them at other values ("
        )
        notes.append(note("improbable_values", text + option("at") + ").", scenarios.held.index))
    if bands is not None:
        index, what = labels(bands[1], "level"), "probability"
        own_scale = _to_probabilities(len(index))
    else:
        index, what = labels(shares.tolist(), "quantile"), "quantile"
        own_scale = _to_quantiles(column, margin, shares, conditional, fit.uncertainty.deferred)
    deciding = fit.deciding(block.columns[-1], block.columns[:-1])
    undetermined = fit.undetermined(deciding) & _terms_in_use(fit, scenarios)
    notes += undetermined_notes(fit, deciding, undetermined)
    notes += follow_up_notes(fit.table, block.columns)
    notes += thin_level_notes(fit, _changed_terms(scenarios))

    layout = Layout(index)
    distribution = _contrasted(conditional, own_scale, scale, column.name)
    parts = Part.split(distribution, change=layout, at_start=layout, at_end=layout)
    parts["change"] = replace(
        parts["change"], scale=Scale.PLAIN if scale == "difference" else Scale.RATIO
    )
    if undetermined.any() or (fit.in_one_cluster & _changed_terms(scenarios)).any():
        parts = {name: part.rescaled(np.nan) for name, part in parts.items()}
    described = {"probability": "probability of each level", "quantile": "quantiles"}[what]
    start, end = map(_shown, scenarios.ends)
    title = (
        f"{_CONTRASTS[scale]} the {described} of {listing([column.name])} as "
        f"{listing([scenarios.predictor.name])} goes from {start} to {end}"
    )
    remarks = [_held(scenarios.held, averaged), *outcome_lines(fit.table, block.columns[-1:])]
    origin = Origin.of(title, fit, block.columns, fit.uncertainty, remarks=remarks)
    estimand = f"{_CONTRASTS[scale]} the outcome's {what}" + ", averaged over the rows" * averaged
    return Effect(
        _parts=parts,
        _origin=replace(origin, estimand=estimand),
        notes=(*notes, *own_scale.notes),
        scale=scale,
        _outcome=column.name,
        _predictor=scenarios.predictor.name,
        _is_binary=column.kind == "binary" and cuts is None,
        _held=scenarios.held,
        _ends=scenarios.ends,
    )


def _changed_terms(scenarios: Scenarios) -> np.ndarray | bool:
    """The covariate terms that differ between the start and the end."""
    if scenarios.design is None:
        return False
    return np.asarray((scenarios.design[0] != scenarios.design[1]).any(axis=0))


def _terms_in_use(fit: Fit, scenarios: Scenarios) -> np.ndarray | bool:
    """The covariate terms whose slopes an effect needs. An average barely needs those it holds."""
    if scenarios.design is None or fit.table.covariates is None:
        return False
    if scenarios.weights is not None:
        return _changed_terms(scenarios)
    return np.asarray(
        (np.abs(scenarios.design + fit.table.covariates.centre) > 1e-9).any(axis=(0, 1))
    )


def _contrasted(
    conditional: Distribution, own: _OwnScale, scale: str, name: Hashable
) -> Distribution:
    """The contrasts, then the values at the start, and then those at the end."""
    values = own.function(conditional.value)
    if scale != "difference" and (values <= 0).any():
        raise InputError(
            f"A ratio needs values above 0, and {listing([name])} has {values.min():g} in one "
            "scenario. Take the difference instead."
        )
    known = np.isfinite(own.slopes).all(axis=1)
    jacobian = run(
        _contrast_jacobian, np.where(known, values, 0.5), scale=scale, effort=Effort.LEAST
    )
    slopes = jacobian @ np.where(known[:, None], own.slopes, 0)
    slopes[(jacobian[:, ~known] != 0).any(axis=1)] = np.nan
    return conditional.transform(lambda given: _with_contrast(own.function(given), scale), slopes)


def _with_contrast(values: AnyArray, scale: str) -> AnyArray:
    start, end = values.reshape(2, -1)
    if scale == "odds":
        contrast = end / (1 - end) / (start / (1 - start))
    else:
        contrast = end - start if scale == "difference" else end / start
    return values.__array_namespace__().concat([contrast, values])


def _contrast_jacobian(values: Array, *, scale: str) -> Array:
    return jax.jacfwd(_with_contrast)(values, scale)


def _to_probabilities(n_levels: int) -> _OwnScale:
    """From the probability below each cutoff to that of each level."""

    def function(below: np.ndarray) -> np.ndarray:
        return np.diff(below.reshape(2, -1), prepend=0, append=1).ravel()

    differences = np.diff(np.eye(n_levels - 1), axis=0, prepend=0, append=0)
    return _OwnScale(function, np.kron(np.eye(2), differences), [])


def _to_quantiles(
    column: Column, margin: Margin, shares: np.ndarray, scores: Distribution, skip_errors: bool
) -> _OwnScale:
    """From normal scores to the column's values, which are flat on a mass and else by mid-ranks."""
    codes = np.flatnonzero((column.counts > 0) & np.isfinite(column.values))
    limits = latent_limits([margin], 2 * codes[:, None] + 2)
    knots = np.hstack(limits).clip(-FAR, FAR).ravel()
    values = np.repeat(column.values[codes].astype(float), 2)

    def function(scores: np.ndarray) -> np.ndarray:
        # A time that is not reached within the follow-up has no estimate.
        return np.interp(
            scores, knots, values, right=np.nan if column.values[-1] == np.inf else None
        )

    reach = _WINDOW * (np.full(len(scores.value), np.nan) if skip_errors else scores.se)
    low, high = scores.value - reach, scores.value + reach

    def reaches_past(position: int) -> np.ndarray:
        """Whether either window of a quantile passes the knot this far in from either end."""
        return ((low < knots[position]) | (high > knots[-1 - position])).reshape(2, -1).any(axis=0)

    beyond = reaches_past(0) | np.isnan(function(scores.value)).reshape(2, -1).any(axis=0)
    slopes = np.diag((function(high) - function(low)) / (high - low))
    slopes[np.tile(beyond, 2)] = np.nan
    notes = _quantile_notes(column, shares[beyond], shares[reaches_past(1) & ~beyond])
    return _OwnScale(function, slopes, notes)


def _bands(
    column: Column,
    quantile: float | Sequence[float] | None,
    cuts: float | Sequence[float] | None,
    scale: str,
) -> tuple[np.ndarray, list[Hashable]] | None:
    """The bands whose probabilities are compared, or None if it is quantiles that are."""
    name = listing([column.name])
    if cuts is not None:
        if quantile is not None:
            raise InputError("Give " + option("cuts") + " or " + option("quantile") + ", not both.")
        starts, bands = cut_bands(column, cuts)
        below = np.append(0, np.cumsum(column.counts))[[0, *starts, -1]]
        if empty := [band for band, count in zip(bands, np.diff(below), strict=True) if count <= 0]:
            raise InputError(
                f"No value of {name} lies in the band {listing(empty)}. Choose other cuts."
            )
        return starts, bands
    if column.discrete and column.event is None:
        if quantile is not None:
            raise InputError(
                f"{name} is {column.kind}, so its effect is on the probability of each level. "
                "Leave quantile out, or fit the column as continuous "
                + Message("with types=.", "in a types file (see sgcjax describe --help).")
            )
        return own_bands(column)
    if scale == "odds":
        raise InputError(
            f"An odds ratio compares probabilities, and {name} has no levels. Divide it into bands "
            "with " + option("cuts") + "."
        )
    return None


def _quantiles(quantile: float | Sequence[float] | None) -> np.ndarray:
    shares = np.atleast_1d(0.5 if quantile is None else quantile)
    numbers = shares.dtype.kind == "f" and shares.ndim == 1 and len(shares) > 0
    if not numbers or not ((shares > 0) & (shares < 1)).all():
        given = Message(f"quantile={quantile!r}", f"--quantile {listing(shares.ravel())}")
        raise InputError(given + " is not between 0 and 1. The median is 0.5.")
    return shares.astype(float)


def _quantile_notes(column: Column, beyond: np.ndarray, on_mass: np.ndarray) -> list[Note]:
    name, notes = column.name, []
    if len(beyond):
        text = (
            f"Quantile {listing(beyond)} of {listing([name])} is too near the end of its observed "
            "range to have an interval. "
            + ("Ask for one nearer the median." if column.event is None else _USE_HORIZON)
        )
        notes.append(note("extreme_quantile", text, [name]))
    if len(on_mass):
        text = (
            f"Quantile {listing(on_mass)} of {listing([name])} is at or near the mass at the end "
            "of its range, where it cannot move, so its interval is rough. Try another "
        )
        notes.append(note("quantile_on_mass", text + option("quantile") + ".", [name]))
    return notes


def _sparse_end_notes(scenarios: Scenarios) -> list[Note]:
    column, counts = scenarios.predictor, scenarios.predictor.counts
    own = 2 * np.arange(len(column.values)) + 2
    steps = [step_of(column, value) for value in scenarios.ends]
    sparse = [
        value
        for value, step in zip(scenarios.ends, steps, strict=True)
        if min(counts[own <= step].sum(), counts[own >= step].sum()) < _FEWEST_BEYOND
    ]
    text = (
        f"Fewer than {_FEWEST_BEYOND} rows of {listing([column.name])} lie at or beyond "
        f"{listing(sparse)}, so the effect and its interval are rough. Choose a commoner value."
    )
    return [note("sparse_values", text, [column.name])] if sparse else []


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else listing([value])


def _held(held: pd.Series, averaged: bool) -> str:
    shown = ", ".join(f"{name} = {_shown(value)}" for name, value in held.iloc[:_SHOWN].items())
    rest = f" and {len(held) - _SHOWN:,} more" if len(held) > _SHOWN else ""
    if averaged:
        return "Averaged over the rows" + f", with {shown}{rest}" * bool(shown)
    return f"Held fixed: {shown or 'nothing'}{rest}"
