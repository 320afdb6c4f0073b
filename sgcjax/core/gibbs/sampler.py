"""Starting a chain, and advancing it by one sweep."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from sgcjax.core.gibbs import cholesky, columns, margins, wishart
from sgcjax.core.gibbs.noise import uniforms
from sgcjax.core.gibbs.state import PASSES_PER_SWEEP, Observations, Prior, State, limits
from sgcjax.core.parameters import Values

# However quickly a column mixes, its knots move once in this many sweeps.
_MOST_KNOT_PERIOD = 4
_SETTLING_SWEEPS = 20
# A chain starts with an edge where a partial correlation is this many standard errors from zero,
# or where the prior's odds are above the second number.
_CLEAR, _LIKELY = 3, 0.1


def init(
    key: Array,
    observations: Observations,
    prior: Prior,
    correlation: Array,
    values: Array,
    coefficients: Array,
) -> State:
    """A chain at these parameters, with latent values that have had time to suit them."""
    box, precision = _box(observations, values, coefficients), cholesky.inverse(correlation)

    def settle(number: Array, residuals: Array) -> Array:
        [noise] = uniforms(jax.random.fold_in(key, number), (len(residuals), 2, residuals.shape[1]))
        # The first values are drawn without regard to the cells, and then put within them.
        fresh = jnp.clip(cholesky.factor(correlation) @ ndtri(noise[:, 0]), *box)
        return jnp.where(
            number == 0, fresh, columns.move_all_cells(residuals, precision, box, noise)
        )

    residuals = lax.fori_loop(0, _SETTLING_SWEEPS, settle, jnp.zeros_like(box[0]))
    target = _first_target(residuals, observations.design[0].sum(), prior)
    # A strong prior at first keeps those edges, which are far easier to lose than to gain.
    hyperparameters = target, 1 / jnp.diag(target), jnp.asarray(prior.most_rows)
    return State(residuals, correlation, precision, values, coefficients, *hyperparameters)


def _first_target(residuals: Array, n_rows: Array, prior: Prior) -> Array:
    """A T with an edge for each clear or likely partial correlation of the residuals.

    A total and its parts need all their edges at once, and would not gain them one at a time.
    """
    size = len(residuals)
    ridge = (size**2 / n_rows + prior.ridge) * jnp.eye(size)
    precision = cholesky.inverse((residuals @ residuals.T + ridge) / n_rows)
    scales = jnp.sqrt(jnp.outer(jnp.diag(precision), jnp.diag(precision)))
    partial = precision / scales - jnp.eye(size)
    is_clear = partial**2 * jnp.minimum(n_rows, prior.most_rows) > _CLEAR**2
    partial = jnp.where(is_clear | (prior.odds > _LIKELY), partial, 0)
    # The edges are weakened if the matrix would otherwise not be positive definite.
    reach = -cholesky.least_eigenvalue(partial)
    return scales * (jnp.eye(size) + partial / jnp.maximum(1, 1.01 * reach))


def step(
    key: Array, state: State, observations: Observations, prior: Prior, number: Array
) -> State:
    """The chain after one more sweep. `number` counts the sweeps, to choose whose turn it is."""
    design = jnp.asarray(observations.design)
    coefficient_key, knot_key, precision_key, column_key = jax.random.split(key, 4)
    [for_coefficients] = uniforms(coefficient_key, state.coefficients.shape)
    state = margins.move_coefficients(state, design, prior, ndtri(for_coefficients))
    knots_moving, columns_moving = _turns(observations, number)
    state = margins.move_knots(knot_key, state, observations, knots_moving)

    # The coefficients' prior is in units of ε, so each term counts toward Ω as one more row.
    n_rows = design[0].sum() + len(design)
    extra = state.coefficients * prior.coefficient_precision[None] @ state.coefficients.T
    extra += prior.ridge * jnp.eye(len(extra))
    products = state.residuals @ state.residuals.T + extra
    target_inverse = cholesky.inverse(state.target)
    state = wishart.move_precision(precision_key, state, products, target_inverse, n_rows, prior)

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
        state.rates / jnp.diag(covariance),
        state.prior_rows,
    )
