"""Starting a chain, and advancing it by one sweep."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve
from jax.scipy.special import ndtri

from sgcjax.core.gibbs import columns, margins
from sgcjax.core.gibbs.state import Observations, Prior, State, limits


def init(
    observations: Observations, correlation: Array, values: Array, coefficients: Array
) -> State:
    """A chain at these parameters, with each latent value as near to its mean as its cell allows."""
    lower, upper = jax.vmap(limits)(values, observations.cells)
    fitted = coefficients @ observations.design
    residuals = (jnp.clip(fitted, lower, upper) - fitted) * observations.design[:1]
    precision = _inverse(correlation)
    return State(residuals, correlation, precision, values, coefficients, jnp.diag(precision))


def step(
    key: Array, state: State, observations: Observations, prior: Prior, number: Array
) -> State:
    """The chain after one more sweep. `number` counts the sweeps, to choose whose knots move."""
    size, n_rows = state.residuals.shape
    knot_shape = -(-size // margins.COLUMNS_PER_TURN), margins.N_TRIES, state.values.shape[1]
    uniform_key, gamma_key = jax.random.split(key)
    for_cells, for_weights, for_acceptance, *for_normals = _uniforms(
        uniform_key,
        (size, n_rows),
        (size, size, (columns.PRIOR_DF + 1) // 2),
        knot_shape,
        knot_shape,
        state.coefficients.shape,
        (size, size),
    )
    for_knots, for_coefficients, for_rows = map(ndtri, for_normals)
    shapes = columns.gamma_shapes(observations.design, size)
    gammas = jax.random.gamma(gamma_key, shapes[:, None], (2, size), state.precision.dtype)

    state = margins.move_coefficients(state, observations.design, prior, for_coefficients)
    first = number % margins.COLUMNS_PER_TURN
    state = margins.move_knots(state, observations, first, for_knots, -jnp.log(for_acceptance))
    noise = columns.Noise(for_cells, for_rows, -jnp.log(for_weights), *gammas)
    return _rescaled(columns.move_columns(state, observations, prior, noise))


def _uniforms(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """Arrays of uniforms within (0, 1). One call to the generator compiles faster than several."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    flat = (jax.random.bits(key, (ends[-1],), jnp.uint32).astype(float) + 0.5) * 2.0**-32
    parts = jnp.split(flat, ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _rescaled(state: State) -> State:
    """The same position, with unit variances. Neither the data nor the prior fix a column's unit.

    The matrix is inverted afresh, so that rounding errors do not build up over the sweeps.
    """
    covariance = _inverse(state.precision)
    deviation = jnp.sqrt(jnp.diag(covariance))[:, None]
    return State(
        state.residuals / deviation,
        covariance / (deviation * deviation.T),
        state.precision * (deviation * deviation.T),
        state.values / deviation,
        state.coefficients / deviation,
        state.column_scales * jnp.diag(covariance),
    )


def _inverse(matrix: Array) -> Array:
    inverse = cho_solve((jnp.linalg.cholesky(matrix), True), jnp.eye(len(matrix)))
    return (inverse + inverse.T) / 2
