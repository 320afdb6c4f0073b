"""The sampler's pass over the columns, which moves each one's cells and then its row of T and Ω.

Moving the target T alone would leave it tied to Ω, and the two would creep along together. So a
row of T moves by T → AᵀTA, where A is the identity but for one column, and Ω → AᵀΩA goes with it.
That leaves the Wishart prior of Ω as it was, and only the data and the prior of T have a say.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from sgcjax.core.gibbs import cholesky
from sgcjax.core.gibbs.noise import Noise, take_turns, uniforms
from sgcjax.core.gibbs.state import POWER, Prior, State, row_of, with_row
from sgcjax.core.truncated import relaxed, relaxed_within


class _Matrices(NamedTuple):
    """Ω, T, T⁻¹ and T⁻¹ΩT⁻¹, or the same row of each. Updating the last two avoids inverting."""

    precision: Array
    target: Array
    inverse: Array
    sandwich: Array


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
    size = len(state.target)
    order = jnp.nonzero(moving.ravel(), size=moving.size)[0] % size
    # These are the shapes of the gamma variables for a stretch, and for a column's scale.
    shapes = (jnp.array([n_rows + 2, size + 1]) + POWER) / 2

    def draw(key: Array, n_turns: int) -> Noise:
        key, gamma_key = jax.random.split(key)
        cells, entries = (n_turns, state.residuals.shape[1]), (n_turns, size)
        for_cells, for_normals, for_exponentials = uniforms(key, cells, entries, entries)
        gammas = jax.random.gamma(gamma_key, shapes[None], (n_turns, 2), for_cells.dtype)
        return for_cells, ndtri(for_normals), -jnp.log(for_exponentials), gammas

    def move_column(number: Array, carried: tuple, noise: Noise) -> tuple:
        residuals, own, matrices, rows, scales = carried
        index, following = row_of(order, number), row_of(order, number + 1)
        is_own, scale = jnp.arange(size) == index, row_of(scales, index)
        for_cells, normals, exponentials, gammas = noise

        limits = row_of(box[0], index), row_of(box[1], index)
        residuals, own = _move_cells(residuals, own, index, rows.precision, limits, for_cells)

        # A Cauchy variable is a normal one with a random precision, which is drawn here.
        penalties = 2 * exponentials / (prior.scale**2 * scale * scales + rows.target**2)
        penalties = jnp.where(is_own, 0, penalties)
        products = residuals @ own + row_of(extra_products, index)
        for_row = normals, gammas[0], row_of(exponentials, index)
        matrices, row = _move_row(
            matrices, rows, index, products, penalties, scale, shapes[0], for_row
        )
        squares = penalties @ row**2 + (2 + POWER) * row_of(row, index) / scale
        scale *= squares / (2 * gammas[1])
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
    residuals, _, matrices, _, scales = take_turns(key, moving.sum(), draw, move_column, start)
    return state._replace(
        residuals=residuals,
        precision=matrices.precision,
        target=matrices.target,
        column_scales=scales,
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

    `own` is the column before the move, and `precisions` is its row of Ω, and `noise` is uniform.
    """
    root = jnp.sqrt(row_of(precisions, index))
    standardised = (precisions / root) @ residuals
    centre = own - standardised / root
    lower, upper = ((limit - centre) * root for limit in box)
    own = centre + relaxed_within(standardised, lower, upper, noise) / root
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
    A_jj. Their density is a normal one times a power of the stretch. `noise` has a
    standard normal for each entry, a gamma variable of this `shape`, and a standard exponential.
    """
    normals, gamma, exponential = noise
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
    # Given the stretch, the entries' mean is base − stretch · slope.
    base, slope, deviations = cholesky.solve_and_draw(
        quadratic, jnp.stack([linear, cross]) * others[None], normals * others
    )
    stretch = _stretch(
        row_of(cross, index) - cross @ slope,
        row_of(linear, index) - cross @ base,
        shape,
        gamma,
        exponential,
    )
    row = (relaxed(rows.target, base - slope, deviations) + (1 - stretch) * slope) * others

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
