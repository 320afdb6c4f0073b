"""The sampler's pass over the columns, which moves each one's cells and then its row of Ω."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from sgcjax.core.gibbs.state import (
    Observations,
    Prior,
    State,
    cells_of,
    limits,
    row_of,
    with_row,
)
from sgcjax.core.truncated import relaxed, relaxed_within

# The degrees of freedom of the prior's Student's t. It must be odd.
PRIOR_DF = 3
# The prior has a factor |Ω|^(_POWER / 2), which leaves strong correlations more room.
_POWER = -1.5


class Noise(NamedTuple):
    """A pass's random numbers. Each has the columns on its first axis."""

    uniforms: Array
    normals: Array
    exponentials: Array
    residual_gammas: Array
    scale_gammas: Array


def gamma_shapes(design: Array, size: int) -> Array:
    """The shapes of the residual gammas, and of the scale gammas."""
    count = design[0].sum() + len(design)
    return (jnp.array([count + 2, size + 1]) + _POWER) / 2


def move_columns(state: State, observations: Observations, prior: Prior, noise: Noise) -> State:
    """The state after one pass. Its `correlation` is then a covariance, not yet rescaled.

    The step for Ω is that of Wang, "Bayesian graphical lasso models and efficient posterior
    computation" (Bayesian Analysis 2012).
    """
    cells, design = observations
    size, fitted = len(state.precision), state.coefficients @ design
    weights = _entry_weights(state, prior, noise.exponentials)
    # The coefficients' prior is in units of ε, so it counts toward Ω like a fraction of a row.
    extra = state.coefficients * prior.coefficient_precision[None] @ state.coefficients.T
    extra += prior.ridge * jnp.eye(size)
    has_intervals = jnp.any((cells.lower < cells.upper) & (design[:1] > 0), axis=1)

    def move_column(index: Array, carried: tuple[Array, ...]) -> tuple[Array, ...]:
        residuals, covariance, precision, scales, own, covariances, precisions = carried
        is_own, gradient = jnp.arange(size) == index, precisions @ residuals

        def moved() -> Array:
            lower, upper = limits(row_of(state.values, index), cells_of(cells, index))
            centre, uniforms = row_of(fitted, index), row_of(noise.uniforms, index)
            box = lower - centre, upper - centre
            return design[0] * move_cells(own, gradient, row_of(precisions, index), *box, uniforms)

        own = lax.cond(row_of(has_intervals, index), moved, lambda: own)
        residuals = with_row(residuals, own, index)
        products, scale = residuals @ own + row_of(extra, index), row_of(scales, index)

        # Given the rest of Ω, the row is normal and its Schur complement is gamma.
        rate = row_of(products, index) + (2 + _POWER) / scale
        rest = covariance - covariances[:, None] * (covariances / row_of(covariances, index))[None]
        penalties = row_of(weights, index) / scales
        root = lax.linalg.cholesky(
            rate * rest + jnp.diag(penalties / scale + is_own), symmetrize_input=False
        )
        mean = -solve_triangular(root, jnp.where(is_own, 0, products), lower=True)
        whitened = relaxed(0, mean, row_of(noise.normals, index))
        row = solve_triangular(root, whitened, lower=True, trans=1) + relaxed(precisions, 0, 0)
        row = jnp.where(is_own, 0, row)
        complement, through = 2 * row_of(noise.residual_gammas, index) / rate, rest @ row
        diagonal, through = complement + row @ through, through - is_own
        covariance = rest + through[:, None] * (through / complement)[None]

        scale = (penalties @ row**2 + (2 + _POWER) * diagonal) / 2
        scales = jnp.where(is_own, scale / row_of(noise.scale_gammas, index), scales)
        row = jnp.where(is_own, diagonal, row)
        precision = jnp.where(is_own[None], row[:, None], jnp.where(is_own[:, None], row, precision))
        # Carrying the next rows lets XLA update the matrices in place.
        following = (row_of(each, index + 1) for each in (residuals, covariance, precision))
        return residuals, covariance, precision, scales, *following

    matrices = state.residuals, state.correlation, state.precision
    start = *matrices, state.column_scales, *(each[0] for each in matrices)
    residuals, covariance, precision, scales, *_ = lax.fori_loop(0, size, move_column, start)
    return state._replace(
        residuals=residuals, correlation=covariance, precision=precision, column_scales=scales
    )


def move_cells(
    residuals: Array, gradient: Array, precision: Array, lower: Array, upper: Array, uniforms: Array
) -> Array:
    """One column's new residuals within their limits, given its row of Ωε and its entry of Ω."""
    root, centre = jnp.sqrt(precision), residuals - gradient / precision
    box = (lower - centre) * root, (upper - centre) * root
    return centre + relaxed_within(gradient / root, *box, uniforms) / root


def _entry_weights(state: State, prior: Prior, exponentials: Array) -> Array:
    """A draw of each entry's prior precision, as Student's t is a scale mixture of normals."""
    scales = state.column_scales[:, None] * state.column_scales[None]
    rates = (PRIOR_DF * prior.scale**2 + state.precision**2 / scales) / 2
    weights = jnp.triu(exponentials.sum(axis=-1) / rates, 1)
    return weights + weights.T
