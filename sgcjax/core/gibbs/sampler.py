"""Starting a chain, and advancing it by one sweep."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from sgcjax.core.gibbs import cholesky, columns, entries, margins
from sgcjax.core.gibbs.noise import uniforms
from sgcjax.core.gibbs.state import PASSES_PER_SWEEP, Observations, Prior, State, limits
from sgcjax.core.parameters import Values
from sgcjax.core.truncated import relaxed

# However quickly a column mixes, its knots move once in this many sweeps.
_MOST_KNOT_PERIOD = 4
_SETTLING_SWEEPS = 20


def init(
    key: Array, observations: Observations, correlation: Array, values: Array, coefficients: Array
) -> State:
    """A chain at these parameters, with latent values that have had time to suit them."""
    box, precision = _box(observations, values, coefficients), cholesky.inverse(correlation)

    def settle(number: Array, residuals: Array) -> Array:
        [noise] = uniforms(jax.random.fold_in(key, number), residuals.shape)
        # The first values are drawn without regard to the cells, and then put within them.
        fresh = jnp.clip(cholesky.factor(correlation) @ ndtri(noise), *box)
        return jnp.where(
            number == 0, fresh, columns.move_all_cells(residuals, precision, box, noise)
        )

    residuals = lax.fori_loop(0, _SETTLING_SWEEPS, settle, jnp.zeros_like(box[0]))
    scales = jnp.diag(precision)
    return State(residuals, correlation, precision, values, coefficients, precision, scales)


def step(
    key: Array, state: State, observations: Observations, prior: Prior, number: Array
) -> State:
    """The chain after one more sweep. `number` counts the sweeps, to choose whose turn it is."""
    size, design = len(state.precision), jnp.asarray(observations.design)
    normal_key, gamma_key, knot_key, entry_key, column_key = jax.random.split(key, 5)
    for_coefficients, for_precision = map(
        ndtri, uniforms(normal_key, state.coefficients.shape, (size, size))
    )
    # The coefficients' prior is in units of ε, so each term counts toward Ω as one more row.
    n_rows = design[0].sum() + len(design)
    shapes = (n_rows + prior.df - jnp.arange(size)) / 2
    gammas = jax.random.gamma(gamma_key, shapes, dtype=state.precision.dtype)

    state = margins.move_coefficients(state, design, prior, for_coefficients)
    knots_moving, columns_moving = _turns(observations, number)
    state = margins.move_knots(knot_key, state, observations, knots_moving)
    state, target_inverse = entries.move_entries(
        entry_key, state, cholesky.inverse(state.target), prior
    )

    extra = state.coefficients * prior.coefficient_precision[None] @ state.coefficients.T
    extra += prior.ridge * jnp.eye(size)
    products = state.residuals @ state.residuals.T + extra + prior.df * target_inverse
    state = state._replace(precision=_wishart(state.precision, products, for_precision, gammas))

    box = _box(observations, state.values, state.coefficients)
    state = columns.move_columns(
        column_key, state, columns_moving, target_inverse, box, extra, n_rows, prior
    )
    return _rescaled(state, observations.cells.movable)


def _turns(observations: Observations, number: Array) -> tuple[Array, Array]:
    """Which columns' knots move in sweep `number`, and which columns move in each of its passes.

    The turns are staggered, so that every sweep has about as much to do.
    """
    periods = jnp.asarray(observations.periods)
    offsets = jnp.arange(len(periods))
    knots = (number + offsets) % jnp.minimum(periods, _MOST_KNOT_PERIOD) == 0
    passes = number * PASSES_PER_SWEEP + jnp.arange(PASSES_PER_SWEEP)
    moving = (passes[:, None] + offsets[None]) % periods[None] == 0
    return knots & jnp.any(observations.cells.movable, axis=1), moving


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
