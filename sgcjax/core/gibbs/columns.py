"""The sampler's pass over the columns, which moves each one's cells and then its row of T and Ω.

Moving the target T alone would leave it tied to Ω, and the two would creep along together. So a
row of T moves by T → AᵀTA, where A is the identity but for one column, and Ω → AᵀΩA goes with it.
That leaves the Wishart prior of Ω as it was, and only the data and the prior of T have a say.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sgcjax.core.gibbs import cholesky
from sgcjax.core.gibbs.state import Prior, State, row_of, with_row
from sgcjax.core.truncated import relaxed, relaxed_within

# The prior has a factor |T|^(POWER / 2), which leaves strong correlations more room.
POWER = -1.5


class Noise(NamedTuple):
    """A pass's random numbers. Each has the columns on its first axis."""

    uniforms: Array
    normals: Array
    exponentials: Array
    stretch_gammas: Array
    scale_gammas: Array


class _Matrices(NamedTuple):
    """Ω, T, T⁻¹ and T⁻¹ΩT⁻¹, or the same row of each. Updating the last two avoids inverting."""

    precision: Array
    target: Array
    inverse: Array
    sandwich: Array


def gamma_shapes(n_rows: Array, size: int) -> Array:
    """The shapes of the stretch gammas, and of the scale gammas."""
    return (jnp.array([n_rows + 2, size + 1]) + POWER) / 2


def move_columns(
    state: State,
    moving: Array,
    target_inverse: Array,
    box: tuple[Array, Array],
    extra_products: Array,
    n_rows: Array,
    prior: Prior,
    noise: Noise,
) -> State:
    """The state after one pass over the columns that are `moving`, but for its `correlation`.

    `extra_products` is added to the residuals' sums of squares and products.
    """
    size, weights = len(state.target), _entry_weights(state, prior, noise.exponentials)
    shape = gamma_shapes(n_rows, size)[0]
    order = jnp.nonzero(moving, size=size)[0]

    def move_column(number: Array, carried: tuple) -> tuple:
        residuals, own, matrices, rows, scales = carried
        index, following = row_of(order, number), row_of(order, number + 1)
        is_own, mine = jnp.arange(size) == index, Noise(*(row_of(each, index) for each in noise))
        limits = row_of(box[0], index), row_of(box[1], index)
        residuals, own = _move_cells(residuals, own, index, rows.precision, limits, mine.uniforms)
        products = residuals @ own + row_of(extra_products, index)
        scale, penalties = row_of(scales, index), row_of(weights, index) / scales
        matrices, row = _move_row(
            matrices, rows, index, products, penalties / scale, scale, shape, mine
        )
        scale = (penalties @ row**2 + (2 + POWER) * row_of(row, index)) / (2 * mine.scale_gammas)
        # Carrying the next rows lets XLA update the matrices in place.
        rows = _Matrices(*(row_of(each, following) for each in matrices))
        return (
            residuals,
            row_of(residuals, following),
            matrices,
            rows,
            jnp.where(is_own, scale, scales),
        )

    sandwich = target_inverse @ state.precision @ target_inverse
    matrices = _Matrices(state.precision, state.target, target_inverse, (sandwich + sandwich.T) / 2)
    first = _Matrices(*(each[order[0]] for each in matrices))
    start = state.residuals, state.residuals[order[0]], matrices, first, state.column_scales
    residuals, _, matrices, _, scales = lax.fori_loop(0, moving.sum(), move_column, start)
    return state._replace(
        residuals=residuals,
        precision=matrices.precision,
        target=matrices.target,
        column_scales=scales,
    )


def move_all_cells(
    residuals: Array, precision: Array, box: tuple[Array, Array], uniforms: Array
) -> Array:
    """The residuals after a pass over the columns in which the parameters stay as they are."""

    def move_column(index: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        row, lower, upper, own = (row_of(each, index) for each in (precision, *box, uniforms))
        residuals = _move_cells(*carried, index, row, (lower, upper), own)[0]
        return residuals, row_of(residuals, index + 1)

    return lax.fori_loop(0, len(residuals), move_column, (residuals, residuals[0]))[0]


def _move_cells(
    residuals: Array,
    own: Array,
    index: Array,
    precisions: Array,
    box: tuple[Array, Array],
    uniforms: Array,
) -> tuple[Array, Array]:
    """All the residuals, and column `index` alone, after that column has moved within its `box`.

    `own` is the column before the move, and `precisions` is its row of Ω.
    """
    root = jnp.sqrt(row_of(precisions, index))
    standardised = (precisions / root) @ residuals
    centre = own - standardised / root
    lower, upper = ((limit - centre) * root for limit in box)
    own = centre + relaxed_within(standardised, lower, upper, uniforms) / root
    return with_row(residuals, own, index), own


def _move_row(
    matrices: _Matrices,
    rows: _Matrices,
    index: Array,
    products: Array,
    penalties: Array,
    scale: Array,
    shape: Array,
    noise: Noise,
) -> tuple[_Matrices, Array]:
    """The matrices after one row of T has moved, and that row.

    The unknowns are the row's entries off the diagonal and, in the diagonal's place, the *stretch*
    A_jj. Their density is a normal one times a power of the stretch.
    """
    is_own = jnp.arange(len(products)) == index
    others, rate = jnp.where(is_own, 0.0, 1.0), (2 + POWER) / scale
    # A's column is T⁻¹ (x − e_j lever · x) for the unknowns x.
    variance = row_of(rows.inverse, index)
    lever = (rows.inverse - is_own) / variance
    weight = row_of(products, index)
    own_row = weight * rows.sandwich + rate * rows.inverse
    quadratic = _sheared(
        weight * matrices.sandwich + rate * matrices.inverse, own_row, index, lever
    )
    cross = (own_row - row_of(own_row, index) * lever) / variance
    linear = -matrices.inverse @ (matrices.precision @ (products * others))
    linear -= lever * row_of(linear, index)

    quadratic = quadratic * others[:, None] * others[None] + jnp.diag(penalties + is_own)
    root = cholesky.factor(quadratic)
    base, slope = cholesky.solve(root, (jnp.stack([linear, cross]) * others[None]).T).T
    stretch = _stretch(
        row_of(cross, index) - slope @ slope,
        row_of(linear, index) - slope @ base,
        shape,
        noise.stretch_gammas,
        row_of(noise.exponentials, index),
    )
    whitened = relaxed(0, base - slope, noise.normals) + (1 - stretch) * slope
    row = (cholesky.solve(root, whitened, transposed=True) + relaxed(rows.target, 0, 0)) * others

    unknowns = jnp.where(is_own, stretch, row)
    image = unknowns - is_own * (lever @ unknowns)
    column = matrices.inverse @ image
    row = jnp.where(is_own, column @ image, row)
    precisions = matrices.precision @ column
    shear = (column - is_own) / stretch
    return _Matrices(
        _with_cross(matrices.precision, jnp.where(is_own, column @ precisions, precisions), is_own),
        _with_cross(matrices.target, row, is_own),
        _sheared(matrices.inverse, rows.inverse, index, shear),
        _sheared(matrices.sandwich, rows.sandwich, index, shear),
    ), row


def _stretch(
    precision: Array, linear: Array, shape: Array, gamma: Array, exponential: Array
) -> Array:
    """A Metropolis step from 1, for the density g^(2 shape − 1) exp(linear g − precision g² / 2).

    The proposal's square is gamma, and it has the same mode. It is nearly always accepted.
    """
    power = 2 * shape - 1
    mode = (linear + jnp.sqrt(linear**2 + 4 * precision * power)) / (2 * precision)
    proposed = mode * jnp.sqrt(2 * gamma / power)
    gain = linear * ((1 - mode) ** 2 - (proposed - mode) ** 2) / (2 * mode)
    return jnp.where(gain > -exponential, proposed, 1)


def _sheared(matrix: Array, row: Array, index: Array, shear: Array) -> Array:
    """(I − shear e_jᵀ) matrix (I − e_j shearᵀ), for a symmetric matrix whose row j is given."""
    half = row - row_of(row, index) * shear / 2
    return matrix - (shear[:, None] * half[None] + half[:, None] * shear[None])


def _with_cross(matrix: Array, row: Array, is_own: Array) -> Array:
    """A symmetric matrix with one row, and the same column, replaced."""
    return jnp.where(is_own[None], row[:, None], jnp.where(is_own[:, None], row[None], matrix))


def _entry_weights(state: State, prior: Prior, exponentials: Array) -> Array:
    """A draw of each entry's prior precision, as a Cauchy variable is a scale mixture of normals.

    It uses the exponentials above the diagonal.
    """
    scales = state.column_scales[:, None] * state.column_scales[None]
    weights = jnp.triu(2 * exponentials / (prior.scale**2 + state.target**2 / scales), 1)
    return weights + weights.T
