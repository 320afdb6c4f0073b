"""Starting a chain, and advancing it by one sweep."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from sgcjax.core.gibbs import cholesky, margins, wishart
from sgcjax.core.gibbs.noise import uniforms
from sgcjax.core.gibbs.state import Observations, Prior, State, limits, row_of, with_row
from sgcjax.core.parameters import Values
from sgcjax.core.truncated import relaxed_within

# The columns take turns to move their knots, which is costly, once in this many sweeps.
_KNOT_PERIOD = 2


def init(key: Array, observations: Observations, knots: Array) -> State:
    """A chain with the observed margins, no slopes, and latent values with one random factor.

    Its loadings differ in size and in sign from chain to chain, so the chains start far apart.
    """
    size, n_cells = observations.cells.lower.shape
    coefficients = jnp.zeros((size, len(observations.design)))
    for_loadings, common, own = uniforms(key, (size, 1), (1, n_cells), (size, n_cells))
    loadings = 2 * for_loadings - 1
    unbounded = loadings * ndtri(common) + jnp.sqrt(1 - loadings**2) * ndtri(own)
    residuals = jnp.clip(unbounded, *_box(observations, knots, coefficients))
    products = residuals @ residuals.T + size * jnp.eye(size)
    precision = cholesky.inverse(products / (observations.design[0].sum() + size))
    state = State(residuals, precision, precision, knots, coefficients)
    return _rescaled(state, observations.cells.movable)


def step(
    key: Array, state: State, observations: Observations, prior: Prior, number: Array
) -> State:
    """The chain after one more sweep. `number` counts the sweeps, to choose whose knots move."""
    design, movable = jnp.asarray(observations.design), observations.cells.movable
    coefficient_key, knot_key, precision_key, cell_key = jax.random.split(key, 4)
    state = margins.move_coefficients(coefficient_key, state, design, prior)
    has_turn = (number + jnp.arange(len(movable))) % _KNOT_PERIOD == 0
    state = margins.move_knots(knot_key, state, observations, has_turn & movable.any(axis=1))

    # The coefficients' prior is in units of ε, so each term counts as one more row.
    products = state.residuals @ state.residuals.T
    products += state.coefficients * prior.coefficient_precision[None] @ state.coefficients.T
    n_rows = design[0].sum() + len(design)
    precision = wishart.move_precision(precision_key, state.precision, products, n_rows, prior)
    state = _move_cells(cell_key, state._replace(precision=precision), observations)
    return _rescaled(state, movable)


def _move_cells(key: Array, state: State, observations: Observations) -> State:
    """Move the latent values within their limits, one column at a time."""
    cells, box = observations.cells, _box(observations, state.values, state.coefficients)
    has_intervals = jnp.any((cells.lower < cells.upper) & (observations.design[:1] > 0), axis=1)
    order = jnp.nonzero(has_intervals, size=len(has_intervals))[0]

    def turn(number: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        (residuals, own), index = carried, row_of(order, number)
        precisions = row_of(state.precision, index)
        root = jnp.sqrt(row_of(precisions, index))
        standardised = (precisions / root) @ residuals
        centre = own - standardised / root
        lower, upper = ((row_of(limit, index) - centre) * root for limit in box)
        [noise] = uniforms(jax.random.fold_in(key, number), (2, len(own)))
        own = centre + relaxed_within(standardised, lower, upper, noise) / root
        residuals = with_row(residuals, own, index)
        # Carrying the next column lets XLA update the residuals in place.
        return residuals, row_of(residuals, row_of(order, number + 1))

    start = state.residuals, state.residuals[order[0]]
    return state._replace(residuals=lax.fori_loop(0, has_intervals.sum(), turn, start)[0])


def _box(observations: Observations, values: Array, coefficients: Array) -> tuple[Array, Array]:
    """The limits on the residuals, which are both 0 in a row of padding."""
    fitted, is_row = coefficients @ observations.design, observations.design[:1] > 0
    lower, upper = jax.vmap(limits)(values, observations.cells)
    return jnp.where(is_row, lower - fitted, 0), jnp.where(is_row, upper - fitted, 0)


def _rescaled(state: State, movable: Values) -> State:
    """The same position, with unit variances and with each column's first knot at 0.

    Neither the data nor the prior fix a column's unit or origin, so both would wander without
    bound. The correlations are worked out from the precision matrix.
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
    )
