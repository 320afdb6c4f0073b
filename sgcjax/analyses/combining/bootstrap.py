"""The bootstrap, for any result or statistic of a fitted model."""

import warnings
from collections.abc import Callable, Iterable, Mapping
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
from sgcjax.estimators.notes import USE_LIKELIHOOD
from sgcjax.runtime.progress import progress
from sgcjax.uncertainty.distribution import Known, Scale
from sgcjax.uncertainty.draws import Draws
from sgcjax.uncertainty.thin_pairs import (
    BLIND_SD,
    TOLERATED_SHARE,
    degrees_of_freedom,
    pairs_without_errors,
)
from sgcjax.uncertainty.wald import ANY_UNITS

# The change in a correlation by which a statistic's dependence on it is measured.
_NUDGE = 1e-4
_BEYOND_RESAMPLING = ("extreme_quantile", "heywood", "too_many_components")
# The codes with which an analysis says that it had to invert a singular matrix.
_SINGULAR = {"singular", "too_many_components"}
# With a greater share of such replicates, the rest no longer stand for the sampling distribution.
_MOST_SINGULAR = 0.1


def bootstrap(
    fit: Fit, statistic: Callable[[Fit], object], replicates: int, seed: int
) -> Estimates:
    """The statistic of `fit`, with standard errors and percentile intervals from replicates."""
    if not isinstance(replicates, Integral) or replicates < 2:
        raise InputError(f"replicates={replicates!r} is not a whole number of at least 2.")
    if fit.estimator.bootstrap_refusal:
        raise InputError(fit.estimator.bootstrap_refusal)
    if not fit.table.has_rows:
        raise InputError("The bootstrap needs the rows, and this model was saved without them.")

    def evaluate(refit: Fit) -> tuple[np.ndarray, list[Note]]:
        result, said = _recorded(statistic, refit.with_deferred_errors())
        return _values_like(result._aligned_with(original), original), said

    original, cautions = _recorded(statistic, fit)
    warn(*_still_true(cautions))
    value = _values_like(original, original)
    draws, warned = np.empty((replicates, len(value))), []
    for number, rng in enumerate(progress(generator(seed).spawn(replicates), "Bootstrap")):
        refit = fit.estimator.fit(fit.table.resample(rng), fit.resources, start=fit)
        draws[number], said = evaluate(refit)
        warned.append(said)
    singular = _singular_replicates(draws, warned)
    hopeless = singular.mean() > _MOST_SINGULAR or any(one.code == "singular" for one in cautions)
    notes = _replicate_notes(draws, value, warned, singular) + _singular_notes(singular, hopeless)
    draws[singular] = np.nan

    # An empty cell is empty in every replicate, so the replicates say nothing about that pair.
    withheld = np.zeros(len(value), bool)
    unsure = np.triu(pairs_without_errors(fit.table, fit.flagged), 1)
    if unsure.any() and not hopeless:
        slopes = (evaluate(_nudged(fit, unsure))[0] - value) / _NUDGE
        withheld = (BLIND_SD * slopes) ** 2 > TOLERATED_SHARE * Draws(draws).variances
    if withheld.any():
        notes.append(_withheld_note(original, withheld, NamedPairs.marked(fit.table, unsure)))
    warn(*notes)
    withheld |= hopeless | np.isnan(value) | _refused_errors(original)

    distribution = Draws(draws, value, degrees_of_freedom(fit.table), withheld)
    parts = Part.split(distribution, **{name: one.layout for name, one in original._parts.items()})
    for name, part in original._parts.items():
        scale = part.scale if part.scale is Scale.RATIO else Scale.PLAIN
        parts[name] = replace(parts[name], scale=scale, working=part.working)
    errors = f"Bootstrap of {replicates:,} replicates, with percentile intervals in the table."
    return replace(
        original,
        _parts=parts,
        _origin=replace(original._origin, fits=(fit,), errors=errors),
        notes=(*_still_true(original.notes), *notes),
        _error_notes=tuple(_still_true(original._error_notes)),
    )


def _recorded(statistic: Callable[[Fit], object], fit: Fit) -> tuple[Estimates, list[Note]]:
    """The statistic of a fit as a result, and its warnings, which are not shown."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SGCWarning)
        result = _as_result(statistic(fit))
    said = [each.message.note for each in caught if isinstance(each.message, SGCWarning)]
    return result, list(dict.fromkeys([*said, *result.notes]))


def _still_true(notes: Iterable[Note]) -> list[Note]:
    """The notes other than those that the bootstrap itself answers."""
    return [record for record in notes if record.code not in ("no_errors", "no_derivative")]


def _refused_errors(original: Estimates) -> np.ndarray:
    """The estimates whose errors the analysis withheld, for reasons that resampling shares."""
    # Plain numbers have no notes, and may not depend on what was withheld.
    refused = any(record.code in _BEYOND_RESAMPLING for record in original.notes)
    return np.concatenate(
        [
            np.isnan(part.distribution.se) if refused else np.zeros(part.size, bool)
            for part in original._parts.values()
        ]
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
    parts = {"statistic": Part(Known(value), layout, working=ANY_UNITS)}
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


def _singular_replicates(draws: np.ndarray, warned: list[list[Note]]) -> np.ndarray:
    """The replicates whose values came from inverting a projected matrix, and so are arbitrary."""
    codes = [{record.code for record in said} for said in warned]
    singular = np.array([bool(own & _SINGULAR) for own in codes])
    # A user's own function may invert `model.correlation`, which shows only in its values.
    projected = np.array(["projected" in own for own in codes]) & ~singular
    sound = ~singular & ~projected
    if projected.any() and sound.mean() >= 0.5:
        variances = Draws(draws[sound]).variances
        if (Draws(draws[~singular]).variances > 4 * variances)[variances > 0].any():
            return ~sound
    return singular


def _singular_notes(singular: np.ndarray, hopeless: bool) -> list[Note]:
    text = (
        f"In {singular.sum():,} of {len(singular):,} replicates the correlation matrix had to be "
        "projected, which makes the statistic's value arbitrary. "
    )
    if hopeless:
        text += "So standard errors and intervals are withheld. "
    else:
        text += (
            "They are left out. Others are nearly as extreme, so read the percentile intervals "
            "rather than the standard errors and p-values. "
        )
    text += USE_LIKELIHOOD + "Otherwise use fewer columns, or merge rare levels."
    return [note("replicates_singular", text)] if singular.any() or hopeless else []


def _replicate_notes(
    draws: np.ndarray, value: np.ndarray, warned: list[list[Note]], singular: np.ndarray
) -> list[Note]:
    notes = []
    if first := [said[0] for said, skip in zip(warned, singular, strict=True) if said and not skip]:
        text = f"{len(first)} of {len(draws)} replicates warned. The first said: "
        notes.append(note("replicates_warned", text + first[0], first[0].columns))
    if failed := np.count_nonzero(
        (np.isfinite(value) & ~np.isfinite(draws[~singular])).any(axis=1)
    ):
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
