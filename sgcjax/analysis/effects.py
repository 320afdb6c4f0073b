"""Effects on the outcome's own scale: changes in its probabilities or quantiles."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analysis.cautions import announce, block_cautions, describe_fit
from sgcjax.analysis.delta import Delta
from sgcjax.analysis.latent import copula_of
from sgcjax.analysis.results import Estimates, Known, Spread, labels
from sgcjax.analysis.scenarios import Scenarios, limit_contributions
from sgcjax.core.conditional import last_given_rest
from sgcjax.core.normal import FAR
from sgcjax.data.column import Column
from sgcjax.estimate.fitted import Block, Estimate
from sgcjax.estimate.kernels import run
from sgcjax.estimate.margins import Margin, latent_limits

_DRAWS, _FEWEST_DRAWS = 4096, 100
_FEWEST_BEYOND = 10
# A quantile function's slope is its secant over this many standard errors each way. Woodruff's
# two leave the slope noisier, and intervals cover a little less.
_WINDOW = 3.0
_SHOWN = 8


class _Linear(NamedTuple):
    """Statistics' slopes in the correlation matrix, and rows' contributions through margins."""

    slopes: np.ndarray
    rows: np.ndarray

    def combined(self, weights: np.ndarray) -> "_Linear":
        return _Linear(np.tensordot(weights, self.slopes, 1), weights @ self.rows)

    def spread(self, estimate: Estimate, block: Block, value: np.ndarray, **options: Any) -> Delta:
        given = estimate, block.places, block.matrix, _tangent, value, self.slopes
        return Delta(*given, extra=self.rows, **options)


class Effect(Estimates):
    """The outcome's probabilities by level, or its quantiles, at `end` less those at `start`.

    Attributes:
        at_start, at_end: the probabilities or quantiles themselves.
        held: the value at which each other column was held.
    """

    def __init__(
        self,
        estimate: Estimate,
        outcome: Any,
        predictor: Any,
        ends: tuple[Any, Any],
        adjust: Any,
        at: Any,
        quantile: Any,
    ) -> None:
        scenarios = Scenarios.read(estimate.table, outcome, predictor, ends, adjust, at)
        column, block = (
            estimate.table.columns[scenarios.places[-1]],
            estimate.block(scenarios.places),
        )
        shares = _quantiles(column, quantile)
        margins = list(copula_of(estimate, block.places).margins)
        notes = block_cautions(estimate, block, "The effect is unreliable, and has no interval.")
        notes.append(_sparse_ends(estimate.table.columns[block.places[0]], scenarios, ends))
        unsure = estimate.unsure[np.ix_(block.places, block.places)].any()
        sound = not (estimate.lacks_errors or block.projected or unsure)
        targets = margins[-1].latent_edges if column.discrete else shares
        latent, linear, draws = _evaluate(
            estimate, block, scenarios, margins, targets, sound and estimate.parent is None
        )
        if not draws >= _FEWEST_DRAWS:
            notes.append(
                "The held values are so improbable together that the effect is computed only "
                "roughly. Hold fewer columns (adjust=), or hold them at other values (at=)."
            )

        withhold = np.array(False)
        if column.discrete:
            index, what = labels(column.values.tolist(), "level"), "probability of each level"
            both = np.diff(latent, prepend=0, append=1)
            step = np.diff(np.eye(len(targets)), axis=0, prepend=0, append=0)
            weights = np.hstack([-step, step])
        else:
            index, what = labels(shares.tolist(), "quantile"), "quantiles"
            knots = _quantile_function(column, margins[-1])
            both = np.interp(latent, *knots)
            if linear is not None:
                se = np.sqrt(linear.spread(estimate, block, latent.ravel()).variances)
                window = latent + _WINDOW * se.reshape(2, -1) * np.array([-1, 1])[:, None, None]
                slopes = np.diff(np.interp(window, *knots), axis=0) / np.diff(window, axis=0)
                weights = np.hstack([-np.diag(slopes[0, 0]), np.diag(slopes[0, 1])])
                withhold, cautions = _quantile_cautions(column, shares, window, knots)
                notes += cautions

        value = both[1] - both[0]
        spread: Spread = Known(value, np.full((len(value),) * 2, np.nan), estimate.df)
        if linear is not None:
            spread = linear.combined(weights).spread(estimate, block, value, withhold=withhold)
        self.at_start = pd.Series(both[0], index, name="at_start")
        self.at_end = pd.Series(both[1], index, name="at_end")
        self.held = scenarios.held
        title = (
            f"Change in the {what} of {listing([column.name])} as {listing([predictor])} goes "
            f"from {_shown(ends[0])} to {_shown(ends[1])}\n{_describe_held(self.held)}\n"
            f"{describe_fit(estimate, block.places, 'full')}"
        )
        super().__init__(spread, index, title, announce(notes))

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each level or quantile: its two values, and their difference as `estimate`."""
        table = super().tidy(level)
        table.insert(1, "at_start", self.at_start.to_numpy())
        table.insert(2, "at_end", self.at_end.to_numpy())
        return table


def _evaluate(
    estimate: Estimate,
    block: Block,
    scenarios: Scenarios,
    margins: list[Margin],
    targets: np.ndarray,
    differentiate: bool,
) -> tuple[np.ndarray, _Linear | None, float]:
    """For the two rows, the outcome's latent CDF at its cutoffs or its latent quantiles.

    Also returns their linearization, and how many of the draws count.
    """
    from scipy.special import ndtr

    table, size = estimate.table, len(margins) - 1
    *columns, outcome = (table.columns[place] for place in block.places)
    values, parts, fewest = [], [], []
    for limits in np.stack(latent_limits(margins[:-1], scenarios.steps), axis=-1):
        order = np.argsort(np.diff(ndtr(limits)).ravel(), kind="stable")
        grid, back = np.ix_([*order, size], [*order, size]), np.argsort([*order, size])
        given = block.matrix[grid], limits[order].clip(-FAR, FAR), targets, _uniforms(size)
        value, draws, slopes = run(
            _conditional, *given, discrete=outcome.discrete, differentiate=differentiate
        )
        values.append(value)
        fewest.append(draws)
        if not differentiate:
            continue
        by_matrix, by_limit, by_target = slopes
        # A quantile falls in the outcome's own units as the share of rows below it rises.
        cuts, by_cut = (targets, by_target) if outcome.discrete else (value, -np.eye(len(value)))
        rows = limit_contributions(outcome, cuts, by_cut, table.weights)
        for place, column in enumerate(columns):
            # A continuous column's median is at latent 0, wherever a sample happens to put it.
            if not (scenarios.medians[place] and limits[place, 0] == limits[place, 1]):
                slope = by_limit[:, back[place]]
                rows += limit_contributions(column, limits[place], slope, table.weights)
        parts.append((by_matrix[:, back][:, :, back], rows))
    linear = _Linear(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
    return np.array(values), linear, np.min(fewest)


def _conditional(
    matrix: Array,
    limits: Array,
    targets: Array,
    uniforms: Array,
    *,
    discrete: bool,
    differentiate: bool,
) -> tuple[Array, Array, Any]:
    """The kernel. Reverse mode, an output at a time, as every tangent would carry all the draws."""

    def function(matrix: Array, limits: Array, targets: Array) -> tuple[Array, Array]:
        mixture = last_given_rest(matrix, limits[:, 0], limits[:, 1], uniforms)
        value = mixture.cdf(targets) if discrete else jax.vmap(mixture.quantile)(targets)
        return value, 1 / jnp.sum(mixture.weights**2)

    value, pull, draws = jax.vjp(function, matrix, limits, targets, has_aux=True)
    return value, draws, jax.lax.map(pull, jnp.eye(len(value))) if differentiate else None


def _tangent(matrix: Array, value: Array, slopes: Array) -> Array:
    return value + jnp.tensordot(slopes, matrix - jax.lax.stop_gradient(matrix))


@lru_cache(maxsize=4)
def _uniforms(size: int) -> np.ndarray:
    from scipy.stats import qmc

    # Sobol points are multiples of 2⁻³⁰, and half of that keeps them off 0.
    return qmc.Sobol(size, seed=0).random(_DRAWS).T + 2.0**-31


def _quantile_function(column: Column, margin: Margin) -> tuple[np.ndarray, np.ndarray]:
    """Knots of the map from latent values to the column's: flat on a mass, else by mid-ranks."""
    codes = np.flatnonzero(column.counts)
    limits = np.hstack(latent_limits([margin], 2 * codes[:, None] + 2)).clip(-FAR, FAR)
    return limits.ravel(), np.repeat(column.values[codes].astype(float), 2)


def _quantiles(column: Column, quantile: Any) -> np.ndarray:
    if quantile is not None and column.discrete:
        raise InputError(
            f"{listing([column.name])} is {column.kind}, so its effect is on the probability of "
            "each level. Leave quantile out, or fit the column as continuous with types=."
        )
    shares = np.atleast_1d(0.5 if quantile is None else quantile)
    numbers = shares.dtype.kind == "f" and shares.ndim == 1 and len(shares) > 0
    if not numbers or not ((shares > 0) & (shares < 1)).all():
        raise InputError(f"quantile={quantile!r} is not between 0 and 1. The median is 0.5.")
    return shares.astype(float)


def _quantile_cautions(
    column: Column, shares: np.ndarray, window: np.ndarray, knots: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, list[str]]:
    """Which quantiles get no interval, and why. `window` is (low, high) × rows × quantiles."""
    name, (limits, _) = listing([column.name]), knots
    beyond = ((window[0] < limits[0]) | (window[1] > limits[-1])).any(axis=0)
    massed = ((window[0] < limits[1]) | (window[1] > limits[-2])).any(axis=0) & ~beyond
    notes = []
    if beyond.any():
        notes.append(
            f"Quantile {listing(shares[beyond])} of {name} is too near the end of its observed "
            "range to have an interval. Ask for one nearer the median."
        )
    if massed.any():
        notes.append(
            f"Quantile {listing(shares[massed])} of {name} is at or near the mass at the end of "
            "its range, where it cannot move, so its interval is rough. Try another quantile=."
        )
    return beyond, notes


def _sparse_ends(column: Column, scenarios: Scenarios, ends: tuple[Any, Any]) -> str | None:
    own = 2 * np.arange(len(column.values)) + 2
    sparse = [
        value
        for value, step in zip(ends, scenarios.steps[:, 0], strict=True)
        if min(column.counts[own <= step].sum(), column.counts[own >= step].sum()) < _FEWEST_BEYOND
    ]
    if not sparse:
        return None
    return (
        f"Fewer than {_FEWEST_BEYOND} rows of {listing([column.name])} lie at or beyond "
        f"{listing(sparse)}, so the effect and its interval are rough. Choose a commoner value."
    )


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else listing([value])


def _describe_held(held: pd.Series) -> str:
    shown = ", ".join(f"{name} = {_shown(value)}" for name, value in held.iloc[:_SHOWN].items())
    rest = f" and {len(held) - _SHOWN:,} more" * (len(held) > _SHOWN)
    return f"Held fixed: {shown or 'nothing'}{rest}"
