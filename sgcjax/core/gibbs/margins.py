"""The sampler's moves for the margins: the coefficients, and the transformations' knots."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from sgcjax.core.gibbs import cholesky
from sgcjax.core.gibbs.noise import uniforms
from sgcjax.core.gibbs.state import (
    Cells,
    Observations,
    Prior,
    State,
    cells_of,
    row_of,
    segments,
    with_row,
)
from sgcjax.core.truncated import relaxed

# A column's turn tries this many moves of alternate knots.
_N_TRIES = 8
# A random walk in one dimension mixes best with steps of this many standard deviations.
_STEP = 2.4


def move_coefficients(key: Array, state: State, design: Array, prior: Prior) -> State:
    """Move B given the latent values."""
    [noise] = uniforms(key, state.coefficients.shape)
    root = cholesky.factor(design @ design.T + jnp.diag(prior.coefficient_precision))
    gradient = state.residuals @ design.T - state.coefficients * prior.coefficient_precision[None]
    to_mean = cholesky.solve(root, gradient.T)
    noise = (cholesky.factor(state.correlation) @ ndtri(noise)).T
    change = cholesky.solve(root, relaxed(0, to_mean, noise), transposed=True).T
    return state._replace(
        coefficients=state.coefficients + change, residuals=state.residuals - change @ design
    )


def move_knots(key: Array, state: State, observations: Observations, moving: Array) -> State:
    """Move the knots of the columns that are `moving`."""
    order = jnp.nonzero(moving, size=len(moving))[0]

    def turn(number: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        residuals, values = carried
        index = row_of(order, number)
        cells, precisions = cells_of(observations.cells, index), row_of(state.precision, index)
        own, old = row_of(residuals, index), row_of(values, index)
        coefficients = row_of(state.coefficients, index)
        latent = own + coefficients @ observations.design
        # The more of a column its covariates explain, the further apart its knots lie.
        cells = cells._replace(curvature=cells.curvature / (1 + jnp.sum(coefficients[1:] ** 2)))
        basis, gram = _basis(_fractions(latent, old, cells), jnp.asarray(cells.segment), len(old))
        new = _walk(
            old,
            cells,
            basis @ (precisions @ residuals),
            row_of(precisions, index) * gram,
            jax.random.fold_in(key, number),
        )
        return with_row(residuals, own + (new - old) @ basis, index), with_row(values, new, index)

    residuals, values = lax.fori_loop(0, moving.sum(), turn, (state.residuals, state.values))
    return state._replace(residuals=residuals, values=values)


def _fractions(latent: Array, values: Array, cells: Cells) -> Array:
    """The share of a move of its segment's upper knot that each cell follows. A gap's is infinite.

    A cell keeps its fraction of the way between two limits, or its distance from a single one. If
    the cells stayed where they are, they would leave a cutoff almost no room to move.
    """
    start, rise = segments(values, cells)
    within = jnp.clip((latent - start) / rise, cells.lower, cells.upper)
    fraction = jnp.where(jnp.isinf(cells.upper), cells.lower, within)
    return jnp.where(jnp.isinf(cells.lower), cells.upper, fraction)


def _basis(fractions: Array, segment: Array, n_knots: int) -> tuple[Array, Array]:
    """Knots × rows of how far each cell is carried along when a knot moves, and basis basisᵀ."""
    lower, upper = (jnp.where(jnp.isfinite(fractions), x, 0) for x in (1 - fractions, fractions))

    def carried(offset: Array) -> Array:
        return jnp.where(offset == 0, lower, jnp.where(offset == 1, upper, 0))

    knots = np.arange(n_knots)
    basis = jax.vmap(lambda knot: carried(knot - segment))(knots.astype(segment.dtype))
    # Only neighbouring knots share cells. So every third knot can be moved at once, and three
    # products with a vector give the whole matrix. On a CPU that is far quicker.
    gram, are_neighbours = jnp.zeros(()), abs(knots[:, None] - knots) <= 1
    for first in range(3):
        products = basis @ carried((first - segment) % 3)
        gram += products[:, None] * (are_neighbours & (knots % 3 == first))
    return basis, gram


def _walk(values: Array, cells: Cells, gradient: Array, hessian: Array, key: Array) -> Array:
    """Metropolis steps for one column's knots, given the derivatives of ½ Σ εᵀΩε in them.

    A knot depends only on its two neighbours, so every other one can move at once.
    """
    steps = jnp.where(cells.movable, _STEP * lax.rsqrt(jnp.diag(hessian) + cells.curvature), 0)
    for_moves, for_acceptance = uniforms(key, *[(_N_TRIES, len(values))] * 2)
    normals, exponentials = ndtri(for_moves), -jnp.log(for_acceptance)
    alternate = (jnp.arange(_N_TRIES)[:, None] + jnp.arange(len(values))[None]) % 2

    def attempt(current: Array, noise: tuple[Array, Array]) -> tuple[Array, None]:
        move, exponential = noise
        rises = jnp.diff(current + move)
        gain = jnp.where(rises > 0, cells.powers * jnp.log(rises / jnp.diff(current)), -jnp.inf)
        # The segments past the last knot are padding, which must not hold that knot back.
        gain = jnp.where(cells.movable[1:], gain, 0)
        gain = jnp.pad(gain, (1, 0)) + jnp.pad(gain, (0, 1))
        gain -= move * (gradient + jnp.sum(hessian * (current - values + move / 2)[None], axis=1))
        return current + jnp.where(gain > -exponential, move, 0), None

    return lax.scan(attempt, values, (normals * steps[None] * alternate, exponentials))[0]
