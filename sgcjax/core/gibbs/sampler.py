"""Starting a chain, and advancing it by one sweep."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from sgcjax.core.gibbs import cholesky, columns, margins
from sgcjax.core.gibbs.state import SWEEPS_PER_TURN, Observations, Prior, State, limits
from sgcjax.core.parameters import Values
from sgcjax.core.truncated import relaxed

_SETTLING_SWEEPS = 20


def init(
    key: Array, observations: Observations, correlation: Array, values: Array, coefficients: Array
) -> State:
    """A chain at these parameters, with latent values that have had time to suit them."""
    box, precision = _box(observations, values, coefficients), cholesky.inverse(correlation)

    def settle(number: Array, residuals: Array) -> Array:
        [uniforms] = _uniforms(jax.random.fold_in(key, number), residuals.shape)
        # The first values are drawn without regard to the cells, and then put within them.
        fresh = jnp.clip(cholesky.factor(correlation) @ ndtri(uniforms), *box)
        return jnp.where(
            number == 0, fresh, columns.move_all_cells(residuals, precision, box, uniforms)
        )

    residuals = lax.fori_loop(0, _SETTLING_SWEEPS, settle, jnp.zeros_like(box[0]))
    scales = jnp.diag(precision)
    return State(residuals, correlation, precision, values, coefficients, precision, scales)


def step(
    key: Array, state: State, observations: Observations, prior: Prior, number: Array
) -> State:
    """The chain after one more sweep. `number` counts the sweeps, to choose whose turn it is."""
    size, design = len(state.precision), jnp.asarray(observations.design)
    knot_shape = -(-size // SWEEPS_PER_TURN), margins.N_TRIES, state.values.shape[1]
    uniform_key, gamma_key = jax.random.split(key)
    for_cells, for_weights, for_acceptance, *for_normals = _uniforms(
        uniform_key,
        state.residuals.shape,
        (size, size),
        knot_shape,
        knot_shape,
        state.coefficients.shape,
        (2, size, size),
    )
    for_knots, for_coefficients, (for_rows, for_precision) = map(ndtri, for_normals)
    # The coefficients' prior is in units of ε, so each term counts toward Ω as one more row.
    n_rows = design[0].sum() + len(design)
    shapes = jnp.tile(columns.gamma_shapes(n_rows, size)[:, None], size)
    shapes = jnp.vstack([shapes, (n_rows + prior.df - jnp.arange(size)) / 2])
    gammas = jax.random.gamma(gamma_key, shapes, dtype=state.precision.dtype)

    state = margins.move_coefficients(state, design, prior, for_coefficients)
    first = number % SWEEPS_PER_TURN
    state = margins.move_knots(state, observations, first, for_knots, -jnp.log(for_acceptance))

    extra = state.coefficients * prior.coefficient_precision[None] @ state.coefficients.T
    extra, target_inverse = extra + prior.ridge * jnp.eye(size), cholesky.inverse(state.target)
    products = state.residuals @ state.residuals.T + extra + prior.df * target_inverse
    state = state._replace(precision=_wishart(state.precision, products, for_precision, gammas[2]))

    box = _box(observations, state.values, state.coefficients)
    noise = columns.Noise(for_cells, for_rows, -jnp.log(for_weights), *gammas[:2])
    moving = (jnp.arange(size) % SWEEPS_PER_TURN == first) | observations.slow
    state = columns.move_columns(state, moving, target_inverse, box, extra, n_rows, prior, noise)
    return _rescaled(state, observations.cells.movable)


def _box(observations: Observations, values: Array, coefficients: Array) -> tuple[Array, Array]:
    """The limits on the residuals, which are both 0 in a row of padding."""
    fitted, is_row = coefficients @ observations.design, observations.design[:1] > 0
    lower, upper = jax.vmap(limits)(values, observations.cells)
    return jnp.where(is_row, lower - fitted, 0), jnp.where(is_row, upper - fitted, 0)


def _wishart(matrix: Array, inverse_scale: Array, normals: Array, gammas: Array) -> Array:
    """The next value of a Wishart matrix, by moving the entries of its Bartlett factor.

    With ν degrees of freedom, the shapes of the `gammas` are ν/2, (ν − 1)/2 and so on.
    """
    root = cholesky.factor(inverse_scale)
    factor = cholesky.factor(root.T @ matrix @ root)
    factor = jnp.tril(relaxed(factor, 0, normals), -1) + jnp.diag(jnp.sqrt(2 * gammas))
    half = cholesky.solve(root, factor, transposed=True)
    return half @ half.T


def _uniforms(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """Arrays of uniforms within (0, 1). One call to the generator compiles faster than several."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    flat = (jax.random.bits(key, (ends[-1],), jnp.uint32).astype(float) + 0.5) * 2.0**-32
    parts = jnp.split(flat, ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _rescaled(state: State, movable: Values) -> State:
    """The same position, with unit variances and with each column's first knot at 0.

    Neither the data nor the prior fix a column's unit or origin, so both would wander without
    bound. The matrix is inverted afresh, so that rounding errors do not build up over the sweeps.
    """
    covariance = cholesky.inverse(state.precision)
    deviation = jnp.sqrt(jnp.diag(covariance))[:, None]
    origin, padding = state.values[:, :1], jnp.arange(state.values.shape[1])[None]
    return State(
        state.residuals / deviation,
        covariance / (deviation * deviation.T),
        state.precision * (deviation * deviation.T),
        jnp.where(movable, (state.values - origin) / deviation, padding),
        state.coefficients.at[:, :1].add(-origin) / deviation,
        state.target * (deviation * deviation.T),
        state.column_scales * jnp.diag(covariance),
    )
