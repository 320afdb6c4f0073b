"""The sampler's move for one row of the target T, together with the same row of Ω.

Write j for the row and x for the other columns. With Ω_xx fixed, Ω's row stands for the slopes
a = Ω_xx⁻¹ Ω_xj and for g = 1 / var ε_j. With T_xx fixed, T's row stands in the same way for
slopes c and a Schur complement s. The data make a normal, and so does the prior, around c. So a can
be integrated out while T's row moves, and the two do not hold each other in place.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sgcjax.core.gibbs.edges import Quadratic, move_edges
from sgcjax.core.gibbs.state import row_of
from sgcjax.core.truncated import next_gamma, relaxed


class Matrices(NamedTuple):
    """Ω and T, with the matrices that are updated beside them to avoid inverting either.

    Attributes:
        inverse: T⁻¹.
        sandwich: T⁻¹ Ω T⁻¹.
        root: any F with F Fᵀ = Ω⁻¹.
    """

    precision: Array
    target: Array
    inverse: Array
    sandwich: Array
    root: Array


class RowNoise(NamedTuple):
    """The random numbers of one move. The first three are standard normals."""

    for_slopes: Array
    for_edges: Array
    for_gammas: Array
    exponentials: Array
    uniforms: Array


def move_row(
    matrices: Matrices,
    own: Matrices,
    rates: Array,
    index: Array,
    products: Array,
    n_rows: Array,
    df: Array,
    odds: Array,
    noise: RowNoise,
) -> tuple[Matrices, Array]:
    """The matrices and the columns' rates, after row `index` has moved.

    `own` has that row of each matrix, and `products` has the column's sums of products.
    """
    is_own = jnp.arange(len(rates)) == index
    others = jnp.where(is_own, 0.0, 1.0)
    gammas = list(zip(noise.for_gammas, noise.exponentials[:3], strict=True))
    diagonal = row_of(own.target, index) / 2
    rate = next_gamma(row_of(rates, index) * diagonal, jnp.sum(own.target != 0) / 2, *gammas[0])
    rate /= diagonal

    # With K = T_xx⁻¹ padded by zeros, T⁻¹ is K + lever leverᵀ / s, and lever is (−c, 1).
    schur = 1 / row_of(own.inverse, index)
    lever = own.inverse * schur
    centre, fitted = -lever * others, -products * others / row_of(products, index)
    of_data, of_prior = row_of(products, index), df / schur
    weight = of_data * of_prior / (of_data + of_prior)
    # K Ω K is the sandwich less lever halfᵀ and its transpose.
    half = own.sandwich - row_of(own.sandwich, index) * lever / 2

    def reduced(vector: Array) -> Array:
        """K vector."""
        return (matrices.inverse @ vector - own.inverse * (lever @ vector)) * others

    shear = weight * half + rate * own.inverse / 2

    def rows(chosen: Array) -> Array:
        whole = weight * matrices.sandwich[chosen] + rate * matrices.inverse[chosen]
        whole -= lever[chosen, None] * shear[None] + shear[chosen, None] * lever[None]
        return whole * others[chosen, None] * others[None]

    density = Quadratic(
        weight * reduced(matrices.precision @ (fitted - centre)) - rate * centre,
        weight * jnp.diag(matrices.sandwich)
        + rate * jnp.diag(matrices.inverse)
        - 2 * lever * shear,
        rows,
    )
    odds = odds * jnp.sqrt(rate * rates) / 2
    target = move_edges(own.target * others, index, density, odds, noise.uniforms, noise.for_edges)
    new_centre = reduced(target)

    variance = own.root @ own.root
    slopes = -(matrices.root @ own.root) * others / variance
    deviations = matrices.root @ noise.for_slopes * others + slopes * (own.root @ noise.for_slopes)
    share = of_prior / (of_data + of_prior)
    new_slopes = share * (new_centre - centre) + relaxed(
        slopes, fitted + share * (centre - fitted), deviations / jnp.sqrt(of_data + of_prior)
    )
    shape, unit = (n_rows + df - len(rates) + 1) / 2, 2 / (of_data + of_prior)
    new_precision = unit * next_gamma(1 / (variance * unit), shape, *gammas[1], overrelax=True)

    precisions = matrices.precision @ new_slopes * others
    pull = (precisions - matrices.precision @ new_centre) * others
    distance = pull @ (new_slopes - new_centre) + new_precision
    # The proposal for s leaves out only its small factor exp(−rate s / 2).
    unit = df * distance / 2
    proposed = unit / next_gamma(unit / schur, (df - 1) / 2, *gammas[2])
    accepted = rate * (schur - proposed) / 2 > -noise.exponentials[3]
    new_schur = jnp.where(accepted, proposed, schur)

    new_lever = is_own - new_centre
    new_half = (reduced(pull) + distance * new_lever / (2 * new_schur)) / new_schur
    stretch = 1 / jnp.sqrt(variance * new_precision)
    change = stretch * (is_own - new_slopes) - (is_own - slopes)
    precisions += is_own * (new_precision + precisions @ new_slopes)
    target += is_own * (new_schur + target @ new_centre)
    grown, shrunk = new_lever / jnp.sqrt(new_schur), lever / jnp.sqrt(schur)
    return Matrices(
        _with_cross(matrices.precision, precisions, index),
        _with_cross(matrices.target, target, index),
        matrices.inverse + _outer(grown, grown) - _outer(shrunk, shrunk),
        matrices.sandwich + _both(new_lever, new_half) - _both(lever, half),
        matrices.root + _outer(change, own.root),
    ), jnp.where(is_own, rate, rates)


def _outer(first: Array, second: Array) -> Array:
    return first[:, None] * second[None]


def _both(first: Array, second: Array) -> Array:
    return _outer(first, second) + _outer(second, first)


def _with_cross(matrix: Array, row: Array, index: Array) -> Array:
    """A symmetric matrix with one row, and the same column, replaced."""
    is_own = jnp.arange(len(row)) == index
    return jnp.where(is_own[None], row[:, None], jnp.where(is_own[:, None], row[None], matrix))
