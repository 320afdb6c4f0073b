"""The sampler's passes over the columns, which move each one's cells and then its rows."""

import jax.numpy as jnp
from jax import Array, lax

from sgcjax.core.gibbs import cholesky
from sgcjax.core.gibbs.noise import Noise, take_turns, uniforms
from sgcjax.core.gibbs.rows import Matrices, RowNoise, move_row
from sgcjax.core.gibbs.state import Prior, State, degrees_of_freedom, row_of, with_row
from sgcjax.core.truncated import relaxed_within


def move_columns(
    key: Array,
    state: State,
    moving: Array,
    target_inverse: Array,
    box: tuple[Array, Array],
    extra_products: Array,
    n_rows: Array,
    prior: Prior,
) -> State:
    """The state after some passes over the columns, but for its `correlation`.

    `moving` is passes × columns. `extra_products` is added to the residuals' sums of squares and
    products.
    """
    size, n_cells = state.residuals.shape
    order = jnp.nonzero(moving.ravel(), size=moving.size)[0] % size

    def draw(key: Array, n_turns: int) -> Noise:
        shapes = (n_turns, 2, n_cells), (n_turns, RowNoise.width(size))
        for_cells, for_rows = uniforms(key, *shapes)
        return for_cells, *RowNoise.of(for_rows)

    def move_column(number: Array, carried: tuple, noise: Noise) -> tuple:
        residuals, own, matrices, rows, rates = carried
        index, following = row_of(order, number), row_of(order, number + 1)
        limits = row_of(box[0], index), row_of(box[1], index)
        residuals, own = _move_cells(residuals, own, index, rows.precision, limits, noise[0])
        products = residuals @ own + row_of(extra_products, index)
        for_row = RowNoise(*noise[1:])
        matrices, rates = move_row(
            matrices,
            rows,
            rates,
            index,
            products,
            n_rows,
            degrees_of_freedom(size, state.prior_rows),
            row_of(prior.odds, index),
            for_row,
        )
        # Carrying the next rows lets XLA update the matrices in place.
        rows = Matrices(*(row_of(each, following) for each in matrices))
        return residuals, row_of(residuals, following), matrices, rows, rates

    sandwich = target_inverse @ state.precision @ target_inverse
    root = cholesky.inverse_factor(state.precision).T
    matrices = Matrices(
        state.precision, state.target, target_inverse, (sandwich + sandwich.T) / 2, root
    )
    first = Matrices(*(each[order[0]] for each in matrices))
    start = state.residuals, state.residuals[order[0]], matrices, first, state.rates
    residuals, _, matrices, _, rates = take_turns(key, moving.sum(), draw, move_column, start)
    return state._replace(
        residuals=residuals, precision=matrices.precision, target=matrices.target, rates=rates
    )


def move_all_cells(
    residuals: Array, precision: Array, box: tuple[Array, Array], noise: Array
) -> Array:
    """The residuals after a pass over the columns in which the parameters stay as they are."""

    def move_column(index: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        row, lower, upper, own = (row_of(each, index) for each in (precision, *box, noise))
        residuals = _move_cells(*carried, index, row, (lower, upper), own)[0]
        return residuals, row_of(residuals, index + 1)

    return lax.fori_loop(0, len(residuals), move_column, (residuals, residuals[0]))[0]


def _move_cells(
    residuals: Array,
    own: Array,
    index: Array,
    precisions: Array,
    box: tuple[Array, Array],
    noise: Array,
) -> tuple[Array, Array]:
    """All the residuals, and column `index` alone, after that column has moved within its `box`.

    `own` is the column before the move, `precisions` is its row of Ω, and `noise` has two rows of
    uniforms.
    """
    root = jnp.sqrt(row_of(precisions, index))
    standardised = (precisions / root) @ residuals
    centre = own - standardised / root
    lower, upper = ((limit - centre) * root for limit in box)
    own = centre + relaxed_within(standardised, lower, upper, noise) / root
    return with_row(residuals, own, index), own
