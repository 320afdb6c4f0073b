"""The bootstrap, for any result or statistic of a fitted model."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np

from sgcjax._errors import InputError, SGCWarning, warn
from sgcjax._messages import Note, listing, note
from sgcjax.analyses.results.estimates import Estimates
from sgcjax.analyses.results.layout import ArrayLayout, layout_like
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.data.options import generator
from sgcjax.data.pairs import NamedPairs
from sgcjax.estimators.fit import Fit
from sgcjax.runtime.progress import progress
from sgcjax.uncertainty.distribution import Known
from sgcjax.uncertainty.draws import Draws
from sgcjax.uncertainty.thin_pairs import (
    BLIND_SD,
    TOLERATED_SHARE,
    degrees_of_freedom,
    pairs_without_errors,
)

# The change in a correlation by which a statistic's dependence on it is measured.
_NUDGE = 1e-4


def bootstrap(
    fit: Fit, statistic: Callable[[Fit], object], replicates: int, seed: int
) -> Estimates:
    """The statistic of `fit`, with standard errors and percentile intervals from replicates."""
    if not isinstance(replicates, Integral) or replicates < 2:
        raise InputError(f"replicates={replicates!r} is not a whole number of at least 2.")
    if not fit.table.has_rows:
        raise InputError("The bootstrap needs the rows, and this model was saved without them.")

    def result_of(other: Fit) -> Estimates:
        return _as_result(statistic(other.with_deferred_errors()))

    def evaluate(other: Fit) -> tuple[np.ndarray, list[Note]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SGCWarning)
            values = _values_like(result_of(other), original)
        return values, [
            each.message.note for each in caught if isinstance(each.message, SGCWarning)
        ]

    original = result_of(fit)
    value = _values_like(original, original)
    draws, first_warnings = np.empty((replicates, len(value))), []
    for number, rng in enumerate(progress(generator(seed).spawn(replicates), "Bootstrap")):
        draws[number], said = evaluate(fit.estimator.fit(fit.table.resample(rng), fit.resources))
        first_warnings += said[:1]
    notes = _replicate_notes(draws, value, first_warnings)

    # An empty cell is empty in every replicate, so the replicates say nothing about that pair.
    withheld = np.zeros(len(value), bool)
    unsure = np.triu(pairs_without_errors(fit.table, fit.flagged), 1)
    if unsure.any():
        slopes = (evaluate(_nudged(fit, unsure))[0] - value) / _NUDGE
        withheld = (BLIND_SD * slopes) ** 2 > TOLERATED_SHARE * Draws(draws).variances
    if withheld.any():
        notes.append(_withheld_note(original, withheld, NamedPairs.marked(fit.table, unsure)))
    warn(*notes)

    distribution = Draws(draws, value, degrees_of_freedom(fit.table), withheld)
    layouts = {name: part.layout for name, part in original._parts.items()}
    errors = f"Bootstrap of {replicates:,} replicates, with percentile intervals."
    return replace(
        original,
        _parts=Part.split(distribution, **layouts),
        _origin=replace(original._origin, fits=(fit,), errors=errors),
        notes=(*original.notes, *notes),
    )


def _as_result(returned: object) -> Estimates:
    """What a user's statistic returned, as a result even if it is plain numbers."""
    if isinstance(returned, Estimates):
        return returned
    layout = layout_like(returned)
    try:
        numbers = list(returned.values()) if isinstance(returned, Mapping) else returned
        value = np.array(numbers, float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The statistic returned {type(returned).__name__}, not numbers. Return a result, as "
            'in lambda m: m.regress("y"), or some numbers from it.'
        ) from error
    parts = {"statistic": Part(Known(value), layout)}
    return Estimates(_parts=parts, _origin=Origin("A statistic of the model"))


def _values_like(result: Estimates, original: Estimates) -> np.ndarray:
    """The estimates of all of a replicate's parts, in the order of the original's.

    They are matched by label, since a statistic may sort by value.
    """
    main, wanted = result._main, original._main
    unlabelled = isinstance(wanted.layout, ArrayLayout) and main.size == wanted.size
    positions = np.arange(main.size) if unlabelled else main.positions_of(wanted)
    if positions is None:
        raise InputError(
            f"The statistic's labels differ between the fit ({wanted.size} numbers) and a "
            f"replicate ({main.size}). Return the same entries each time, for example with a whole "
            "number of components."
        )
    values = [main.distribution.value[positions]]
    for name, wanted in list(original._parts.items())[1:]:
        # A statistic that chooses its own columns can keep its main labels but not the others.
        part = result._parts.get(name)
        if part is None or (positions := part.positions_of(wanted)) is None:
            values.append(np.full(wanted.size, np.nan))
        else:
            values.append(part.distribution.value[positions])
    return np.concatenate(values)


def _nudged(fit: Fit, pairs: np.ndarray) -> Fit:
    """`fit` with the correlations that `pairs` marks above the diagonal moved a little."""
    step = pairs * np.random.default_rng(0).choice([-_NUDGE, _NUDGE], pairs.shape)
    return fit.estimator.with_correlation(fit, fit.completed(range(len(pairs))) + step + step.T)


def _replicate_notes(draws: np.ndarray, value: np.ndarray, warned: list[Note]) -> list[Note]:
    notes = []
    if warned:
        text = f"{len(warned)} of {len(draws)} replicates warned. The first said: "
        notes.append(note("replicates_warned", text + warned[0], warned[0].columns))
    if failed := np.count_nonzero((np.isfinite(value) & ~np.isfinite(draws)).any(axis=1)):
        text = (
            f"{failed} of {len(draws)} replicates lack a value. Standard errors and intervals use "
            "the rest, and may be too narrow."
        )
        notes.append(note("replicates_failed", text))
    return notes


def _withheld_note(original: Estimates, withheld: np.ndarray, pairs: NamedPairs) -> Note:
    ends = np.cumsum([part.size for part in original._parts.values()])
    main, *others = np.split(withheld, ends[:-1])
    names = [listing(original._index[main], 6)] if main.any() else []
    names += [
        name for name, own in zip(list(original._parts)[1:], others, strict=True) if own.any()
    ]
    text = (
        f"Standard errors and intervals are withheld for {', '.join(names)}. They rest on pairs "
        f"that are flagged (see diagnostics) or lie in one cluster, which resampling cannot vary: "
        f"{pairs}."
    )
    return note("flagged_pairs", text, pairs.columns)
