"""The sampler's moves for single entries of the target T, given Ω.

The prior of an entry has a narrow peak at zero and long tails. So where a partial correlation is
of middling size, the entry's posterior has two modes, and moves of whole rows seldom pass from one
to the other. These moves jump between them.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax.core.gibbs.noise import uniforms
from sgcjax.core.gibbs.state import POWER, Prior, State, row_of

_N_CANDIDATES = 32
# An entry is chosen more often the further Ω's is from zero, up to this many standard deviations.
_CLEARLY_NOT_ZERO = 3


def move_entries(key: Array, state: State, inverse: Array, prior: Prior) -> tuple[State, Array]:
    """The state and T⁻¹, after half as many moves as there are columns. `inverse` is T⁻¹ before.

    Each move chooses among the entry's value and some Cauchy candidates, by their importance
    weights (Tjelmeland, "Using all Metropolis–Hastings proposals to estimate mean values", 2004).
    """
    size = len(inverse)
    shape = size // 2, _N_CANDIDATES + 1
    pair_key, key = jax.random.split(key)
    for_candidates, for_choice = uniforms(key, shape, shape)
    pairs = _choose_pairs(pair_key, state.precision, prior, shape[0])
    peaks = prior.scale * jnp.sqrt(state.column_scales[pairs].prod(axis=1))
    # The candidates' scale lies between the width of the peak and the place of the other mode.
    widths = jnp.sqrt(peaks * (peaks + jnp.abs(state.precision[*pairs.T])))

    def move(carried: tuple[Array, Array], turn: tuple) -> tuple[tuple, None]:
        (target, inverse), (pair, peak, width, cauchy, gumbel) = carried, turn
        rows = jnp.stack([row_of(inverse, index) for index in pair])
        block, current = rows[:, pair], target[*pair]
        values = (width * cauchy).at[0].set(current)
        weights = _log_likelihood(values - current, block, rows @ state.precision @ rows.T, prior)
        weights += jnp.log((width**2 + values**2) / (peak**2 + values**2))
        value = row_of(values, jnp.argmax(weights + gumbel))
        target = target.at[pair, pair[::-1]].set(value)
        return (target, _changed_inverse(inverse, rows, block, value - current)), None

    noise = jnp.tan(np.pi * (for_candidates - 0.5)), -jnp.log(-jnp.log(for_choice))
    (target, inverse), _ = lax.scan(move, (state.target, inverse), (pairs, peaks, widths, *noise))
    return state._replace(target=target), inverse


def _choose_pairs(key: Array, precision: Array, prior: Prior, count: int) -> Array:
    """Count × 2 columns. The choice must not depend on T, or the moves would be biased."""
    first, second = np.triu_indices(len(precision), 1)
    diagonal = jnp.diag(precision)
    squares = prior.df * precision[first, second] ** 2 / (diagonal[first] * diagonal[second])
    chances = jnp.minimum(squares, _CLEARLY_NOT_ZERO**2) ** 2
    return jax.random.choice(key, np.column_stack([first, second]), (count,), p=chances)


def _determinant_ratio(change: Array, block: Array) -> Array:
    """The factor by which det T grows. `block` is the 2 × 2 part of T⁻¹ for the entry's columns."""
    return (1 + change * block[0, 1]) ** 2 - change**2 * block[0, 0] * block[1, 1]


def _log_likelihood(changes: Array, block: Array, sandwich: Array, prior: Prior) -> Array:
    """The gain in the log of Ω's Wishart density, and of the prior's power of det T.

    `sandwich` is the same part of T⁻¹ΩT⁻¹ as `block` is of T⁻¹.
    """
    ratio = _determinant_ratio(changes, block)
    crossed = block[0, 0] * sandwich[1, 1] + block[1, 1] * sandwich[0, 0]
    fall_in_trace = changes * (2 * sandwich[0, 1] * (1 + changes * block[0, 1]) - changes * crossed)
    gain = (prior.df * fall_in_trace / ratio - (prior.df - POWER) * jnp.log(ratio)) / 2
    return jnp.where(ratio > 0, gain, -jnp.inf)


def _changed_inverse(inverse: Array, rows: Array, block: Array, change: Array) -> Array:
    """T⁻¹ after the entry has changed, by Woodbury's identity. `rows` are the entry's two."""
    first, second = rows
    cross = 1 + change * block[0, 1]
    factor = change / _determinant_ratio(change, block)
    with_first = factor * (cross * second - change * block[1, 1] * first)
    with_second = factor * (cross * first - change * block[0, 0] * second)
    return inverse - first[:, None] * with_first[None] - second[:, None] * with_second[None]
