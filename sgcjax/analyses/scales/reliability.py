"""The reliability of a scale: ordinal alpha and omega, and that of the observed sum score."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import Note, listing, note, option
from sgcjax.analyses.cautions import ERRORS_WITHHELD
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import Layout, labels
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.analyses.results.summary import SummaryTable
from sgcjax.analyses.roles import choose_columns
from sgcjax.analyses.scales.geometry import solve, undetermined
from sgcjax.analyses.scales.moments import check_any_weight, pair_weights
from sgcjax.analyses.scales.search import principal_axis
from sgcjax.analyses.scales.solutions import RUNAWAY
from sgcjax.core.least_squares import Prediction, fitted_estimates
from sgcjax.core.parameters import Parameters
from sgcjax.core.sum_score import alpha, omega, sum_score_reliability
from sgcjax.data.aliases import Columns
from sgcjax.data.column import Column
from sgcjax.data.syntax.parser import MOST_COLUMNS
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import flagged_pair_notes
from sgcjax.estimators.precision import precision_notes
from sgcjax.uncertainty.distribution import Scale
from sgcjax.uncertainty.statistic import KNOWN_SCORE, Statistic

_COEFFICIENTS = ("alpha", "omega", "sum_score")
# A column with more values than this is grouped into bands of normal scores, each at its mean.
# That costs a normal column a third of a percent of its variance.
_BAND_EDGES = np.linspace(-3.6, 3.6, 37)
_LARGE_RESIDUAL = 0.1
# Items whose standard deviations differ by more than this factor are unlikely to be summed.
_UNLIKE_SPREAD = 5


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _OneFactor:
    """A loading for each item. Two items share one, as their correlation cannot tell two apart."""

    size: int = field(metadata={"static": True})

    def __call__(self, parameters: Array) -> Prediction:
        loadings = jnp.abs(parameters[0]) * jnp.sign(parameters) if self.size == 2 else parameters
        first, second = np.triu_indices(self.size, 1)
        return Prediction(loadings[first] * loadings[second], jnp.empty(0), loadings)


class _Scoring(NamedTuple):
    """Each item as a step function of its normal score, as items × cutoffs, padded with zeros."""

    scores: np.ndarray
    steps: np.ndarray


def _coefficients(
    parameters: Parameters, weights: Array, start: Array, signs: Array, steps: Array
) -> Array:
    """The three coefficients, the keyed items' loadings, and alpha without each item."""
    matrix, size = jnp.asarray(parameters.correlation), len(signs)
    pairs = matrix[np.triu_indices(size, 1)]
    loadings = fitted_estimates(_OneFactor(size), pairs, weights, start)
    cutoffs = jnp.asarray(parameters.scores)
    # The series diverges for a loading beyond 1, which a draw or a replicate can have.
    bounded = jnp.clip(loadings, -1, 1)
    observed = sum_score_reliability(
        matrix, bounded, cutoffs.reshape(steps.shape), steps * signs[:, None]
    )
    whole, without = alpha(matrix * signs * signs[:, None])
    main = jnp.stack([whole, omega(bounded * signs), observed])
    # Nor may a few such draws decide a loading's mean, unless its estimate is beyond 1 too.
    reported = jnp.where(jnp.abs(start) > 1, loadings, bounded)
    return jnp.concatenate([main, reported * signs, without])


@result_class
class Reliability(Estimates):
    """The reliability of a scale whose items measure one factor.

    `alpha` and `omega` describe the sum of the items' latent variables, which nobody observes.
    `sum_score` describes the sum of the observed values, and is the one to report for that score.

    Attributes:
        reversed: the items that were reversed before they were summed.
    """

    reversed: tuple[Hashable, ...]
    _residual: float

    @property
    def alpha(self) -> float:
        """Ordinal alpha, which is Cronbach's alpha of the latent correlations."""
        return float(self.estimate["alpha"])

    @property
    def omega(self) -> float:
        """Ordinal omega, from the loadings of a one-factor model."""
        return float(self.estimate["omega"])

    @property
    def sum_score(self) -> float:
        """The reliability of the observed sum score, which is also called categorical omega."""
        return float(self.estimate["sum_score"])

    @property
    def items(self) -> pd.DataFrame:
        """Whether each item was reversed, its loading after that, and alpha without it."""
        loadings = self._parts["loadings"].value("loading")
        table = pd.DataFrame({"reversed": [name in self.reversed for name in loadings.index]})
        table = table.set_axis(loadings.index).assign(loading=loadings)
        if "alpha_if_dropped" in self._parts:
            table["alpha_if_dropped"] = self._parts["alpha_if_dropped"].value("alpha")
        return table

    def _findings(self, level: float) -> list[str]:
        return [
            f"Reversed items: {listing(self.reversed, MOST_COLUMNS) or 'none'}.",
            f"Root mean square residual of one factor: {self._residual:.4f}",
            "Alpha and omega are of the latent items, and sum_score is of their observed sum.",
        ]

    def _tables(self, level: float) -> list[SummaryTable]:
        main, items = (
            self.tidy(level).drop(columns=["statistic", "pvalue"]),
            self.items.reset_index(),
        )
        return [SummaryTable.with_intervals(main, level), SummaryTable(items, items, "Items")]

    def _details(self) -> dict[str, object]:
        return {"reversed": self.reversed, "items": self.items}

    def _specification(self) -> list[object]:
        return [set(self._origin.columns)]

    def _mismatch_notes(self, target: Estimates) -> list[Note]:
        if not isinstance(target, Reliability) or set(self.reversed) == set(target.reversed):
            return []
        odd = [n for n in self._origin.columns if (n in self.reversed) != (n in target.reversed)]
        text = f"Only some of the results reverse {listing(odd)}. Give them all the same "
        return [note("analyses_differ", text + option("reverse") + ".", odd)]

    def _pooled_with(self, results: Sequence[Self]) -> Self:
        return replace(self, _residual=float(np.mean([one._residual for one in results])))


def reliability(fit: Fit, columns: Columns | None, reverse: Columns | None) -> Reliability:
    chosen = choose_columns(fit.table, columns)
    size, names = len(chosen), labels(fit.names(chosen), "item")
    if size > MOST_COLUMNS:
        raise InputError(f"A scale can have up to {MOST_COLUMNS} items. Name those of one scale.")
    matrix, weights = fit.completed(chosen), pair_weights(fit, chosen)
    check_any_weight(weights)
    pairs = matrix[np.triu_indices(size, 1)]
    solution = solve(_OneFactor(size), pairs, weights, principal_axis(matrix))
    loadings = np.asarray(solution.prediction.estimates)
    signs = _key(fit, chosen, loadings, reverse)
    turn = -1 if loadings @ signs < 0 else 1
    identified = size == 2 or not undetermined(solution, weights).size
    solved = bool(solution.converged and identified and np.abs(loadings).max() < RUNAWAY)
    heywood = names[np.abs(loadings) > 1] if solved else names[:0]

    scoring = _scoring([fit.table.columns[index] for index in chosen])
    start = turn * solution.parameters * (1 if solved else np.nan)
    statistic = Statistic(_coefficients, (weights, start, signs, scoring.steps))
    owners = np.where(scoring.steps != 0, np.array(chosen)[:, None], KNOWN_SCORE)
    if fit.table.adjusted:
        # The sum score is withheld, so nothing depends on its cutoffs.
        owners = np.full_like(owners, KNOWN_SCORE)
    scores = scoring.scores
    if fit.transformations is not None:
        scores = np.array(
            [fit.transformations[at](own) for at, own in zip(chosen, scores, strict=True)]
        )
    point = fit.point(chosen, matrix).with_scores(scores.ravel(), owners.ravel())
    layouts = {"coefficients": Layout(labels(_COEFFICIENTS, "term")), "loadings": Layout(names)}
    layouts |= {"alpha_if_dropped": Layout(names)} if size > 2 else {}
    of_factor = np.isin(np.arange(3 + size * (len(layouts) - 1)), np.arange(1, 3 + size))
    if not solved:
        # Alpha needs no factor, so it is kept apart from the failed search and its NaN.
        statistic = Statistic(_alpha_alone, (signs,))
    withheld = of_factor & (len(heywood) > 0 or not solved)
    distribution = fit.uncertainty.propagate(statistic, point, withhold=withheld, tolerant=True)
    parts = Part.split(distribution, **layouts)
    remarks = []
    if fit.table.adjusted:
        parts["coefficients"] = parts["coefficients"].rescaled([1, 1, np.nan])
        remarks.append(
            "The sum score's reliability needs a model without covariates or censoring. Fit the "
            "items alone."
        )
    # Fisher's z keeps an interval below 1. Only a scale that is keyed wrongly has alpha below −1.
    if (matrix * signs * signs[:, None]).sum() > size**2 / (2 * size - 1):
        parts["coefficients"] = replace(parts["coefficients"], scale=Scale.FISHER_Z)

    residuals = (pairs - solution.prediction.moments)[weights > 0]
    residual = float(np.sqrt(np.mean(residuals**2))) if solved else np.nan
    notes = [
        *precision_notes(fit),
        *flagged_pair_notes(fit, chosen, ERRORS_WITHHELD),
        *_key_notes(names, signs, turn * loadings * signs * solved, given=reverse is not None),
        *_factor_notes(solved, heywood, residuals, weights[weights > 0]),
        *_spread_notes(names, scoring),
        *fit.uncertainty.cautions(chosen),
    ]
    worded = [c.name for i in chosen if (c := fit.table.columns[i]).values.dtype.kind not in "iuf"]
    remarks += [f"The levels of {listing(worded)} are scored 1, 2, 3 and so on."] if worded else []
    return Reliability(
        _parts=parts,
        _origin=Origin.of(
            f"Reliability of a scale of {size} items",
            fit,
            chosen,
            fit.uncertainty,
            remarks=remarks,
            estimand="Reliability",
        ),
        notes=tuple(notes),
        reversed=tuple(names[signs < 0]),
        _residual=residual,
    )


def _alpha_alone(parameters: Parameters, signs: Array) -> Array:
    whole, without = alpha(jnp.asarray(parameters.correlation) * signs * signs[:, None])
    return jnp.concatenate([whole[None], jnp.full(2 + len(signs), jnp.nan), without])


def _key(fit: Fit, columns: list[int], loadings: np.ndarray, reverse: Columns | None) -> np.ndarray:
    """−1 for each item to reverse. Unless they are given, those are the minority by sign."""
    if reverse is None:
        signs = np.where(loadings < 0, -1.0, 1.0)
        return signs * np.sign(signs.sum() or signs[0])
    given = fit.table.locate(reverse, "reverse")
    if outside := [index for index in given if index not in columns]:
        raise InputError(
            f"{listing(fit.names(outside))} is to be reversed, but is not among the scale's items."
        )
    return np.where(np.isin(columns, given), -1.0, 1.0)


def _scoring(columns: Sequence[Column]) -> _Scoring:
    each = [_step_function(column) for column in columns]
    scoring = _Scoring(*np.zeros((2, len(columns), max(1, *(len(steps) for _, steps in each)))))
    for row, (scores, steps) in enumerate(each):
        scoring.scores[row, : len(steps)], scoring.steps[row, : len(steps)] = scores, steps
    return scoring


def _step_function(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """The normal scores at which a column's value rises, and by how much."""
    numeric, held = column.values.dtype.kind in "iuf", column.counts > 0
    values = (column.values if numeric else np.arange(len(held)))[held].astype(float)
    if not np.isfinite(values).all():
        raise InputError(
            f"{listing([column.name])} has values that are infinite, so they cannot be summed. "
            "Recode them."
        )
    mass = column.counts[held] / column.counts.sum()
    if len(values) > len(_BAND_EDGES):
        middles = scipy.special.ndtri(np.cumsum(mass) - mass / 2)
        bands = np.unique(np.searchsorted(_BAND_EDGES, middles), return_inverse=True)[1]
        totals, mass = np.bincount(bands, mass * values), np.bincount(bands, mass)
        values = totals / mass
    return scipy.special.ndtri(np.cumsum(mass)[:-1]), np.diff(values)


def _key_notes(names: pd.Index, signs: np.ndarray, keyed: np.ndarray, *, given: bool) -> list[Note]:
    if not given and (signs < 0).any():
        found = names[signs < 0]
        text = (
            f"These items run against the others, and were reversed: {listing(found)}. Check that "
            "against their wording, and reverse them in your own sum score too. To set the key "
            "yourself, use "
        )
        return [note("reversed_items", text + option("reverse") + ".", found)]
    if (keyed < 0).any():
        text = (
            f"As they are keyed, these items run against the others: {listing(names[keyed < 0])}. "
            "That lowers the reliability. Check "
        )
        return [note("reversed_items", text + option("reverse") + ".", names[keyed < 0])]
    return []


def _factor_notes(
    solved: bool, heywood: pd.Index, residuals: np.ndarray, weights: np.ndarray
) -> list[Note]:
    if not solved:
        text = (
            "No one factor could be fitted to these items, so only alpha is given. Look for items "
            "that hardly correlate with the rest."
        )
        return [note("not_converged", text)]
    notes = []
    if len(heywood):
        text = (
            f"Heywood case: the loading of {listing(heywood)} is beyond 1. It counts as 1 in omega "
            "and sum_score, which are rough and have no intervals. Look for nearly copied items."
        )
        notes.append(note("heywood", text, heywood))
    # Sampling error alone gives residuals about as large as the correlations' standard errors.
    if np.mean(residuals**2) - np.mean(1 / weights) > _LARGE_RESIDUAL**2:
        text = (
            f"One factor fits these items badly, with residual correlations beyond "
            f"{_LARGE_RESIDUAL} on average. All three coefficients assume one factor, so split "
            "the scale into its subscales."
        )
        notes.append(note("not_one_factor", text))
    return notes


def _spread_notes(names: pd.Index, scoring: _Scoring) -> list[Note]:
    above, steps = scipy.special.ndtr(-scoring.scores), scoring.steps
    squares = np.sum(above * steps * (2 * np.cumsum(steps, axis=1) - steps), axis=1)
    variances = squares - np.sum(above * steps, axis=1) ** 2
    if variances.max() <= _UNLIKE_SPREAD**2 * np.median(variances):
        return []
    widest = names[[variances.argmax()]]
    text = (
        f"{listing(widest)} has over {_UNLIKE_SPREAD} times the standard deviation of the median "
        "item, so it dominates the sum that sum_score describes. Put the items on one scale first."
    )
    return [note("unlike_items", text, widest)]
