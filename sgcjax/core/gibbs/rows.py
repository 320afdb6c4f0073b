"""The sampler's move for one row of the target T, together with the same row of Ω.

Write j for the row and x for the other columns. With Ω_xx fixed, Ω's row stands for the *slopes*
Ω_xx⁻¹ Ω_xj and for the column's *marginal precision*, 1 / var ε_j. With T_xx fixed, T's row stands
in the same way for a *centre* and a *Schur complement*. The slopes' prior is normal around that
centre, and their likelihood is normal too. So they can be integrated out while T's row moves, and
the two rows do not hold each other in place.

Each vector here has an entry for every column. In slopes and centres, entry j is zero.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from sgcjax.core.gibbs.edges import N_COMPANIONS, Quadratic, move_edges
from sgcjax.core.gibbs.state import row_of
from sgcjax.core.truncated import next_gamma, relaxed

# A move draws three gammas, each from a normal and an exponential. One more exponential decides
# whether the last is accepted.
_N_GAMMAS, _N_EXPONENTIALS = 3, 4
# These are what `move_edges` takes.
_N_UNIFORMS, _N_EDGE_NORMALS = 3, N_COMPANIONS + 1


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

    @staticmethod
    def width(size: int) -> int:
        """How many uniforms make the noise of one move, for `size` columns."""
        return size + _N_EDGE_NORMALS + _N_GAMMAS + _N_EXPONENTIALS + _N_UNIFORMS

    @classmethod
    def of(cls, uniforms: Array) -> Self:
        """The noise of many moves, from moves × `width` uniforms."""
        size = uniforms.shape[1] - cls.width(0)
        normals = size, _N_EDGE_NORMALS, _N_GAMMAS
        widths = sum(normals), _N_EXPONENTIALS, _N_UNIFORMS
        normal, exponential, plain = lax.split(uniforms, widths, axis=1)
        for_slopes, for_edges, for_gammas = lax.split(ndtri(normal), normals, axis=1)
        return cls(for_slopes, for_edges, for_gammas, -jnp.log(exponential), plain)


class _Split(NamedTuple):
    """Row j's part in T⁻¹ and in the sandwich, where K is T_xx⁻¹ padded with zeros.

    T⁻¹ = K + lever leverᵀ / schur, and T⁻¹ Ω T⁻¹ = K Ω K + lever halfᵀ + half leverᵀ. The lever is
    minus the centre, with 1 as entry j.
    """

    schur: Array
    lever: Array
    half: Array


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

    `own` has that row of each matrix, `products` has the column's sums of products over `n_rows`
    rows, and `odds` has the prior odds of its edges. `df` is that of Ω's Wishart prior.
    """
    is_own = jnp.arange(len(rates)) == index
    others = jnp.where(is_own, 0.0, 1.0)
    gammas = list(zip(noise.for_gammas, noise.exponentials[:-1], strict=True))
    diagonal = row_of(own.target, index) / 2
    rate = next_gamma(row_of(rates, index) * diagonal, jnp.sum(own.target != 0) / 2, *gammas[0])
    rate /= diagonal

    schur = 1 / row_of(own.inverse, index)
    lever = own.inverse * schur
    old = _Split(schur, lever, own.sandwich - row_of(own.sandwich, index) * lever / 2)

    def solved(vector: Array) -> Array:
        """K vector."""
        return (matrices.inverse @ vector - own.inverse * (lever @ vector)) * others

    # The slopes are a weighted mean of the least-squares ones and of the centre, plus noise.
    centre, fitted = -lever * others, -products * others / row_of(products, index)
    of_data, of_prior = row_of(products, index), df / schur
    weight = of_data * of_prior / (of_data + of_prior)
    gradient = weight * solved(matrices.precision @ (fitted - centre)) - rate * centre
    density = _density(matrices, own, old, gradient, weight, rate, others)
    odds = odds * jnp.sqrt(rate * rates) / 2
    target = move_edges(own.target * others, index, density, odds, noise.uniforms, noise.for_edges)
    new_centre = solved(target)

    variance = own.root @ own.root
    slopes = -(matrices.root @ own.root) * others / variance
    deviations = matrices.root @ noise.for_slopes * others + slopes * (own.root @ noise.for_slopes)
    share = of_prior / (of_data + of_prior)
    new_slopes = share * (new_centre - centre) + relaxed(
        slopes, fitted + share * (centre - fitted), deviations / jnp.sqrt(of_data + of_prior)
    )
    shape, unit = (n_rows + df - len(rates) + 1) / 2, 2 / (of_data + of_prior)
    marginal = unit * next_gamma(1 / (variance * unit), shape, *gammas[1], overrelax=True)

    precisions = matrices.precision @ new_slopes * others
    pull = (precisions - matrices.precision @ new_centre) * others
    distance = pull @ (new_slopes - new_centre) + marginal
    # This proposal leaves out only the prior's small factor exp(−rate · schur / 2).
    unit = df * distance / 2
    proposed = unit / next_gamma(unit / schur, (df - 1) / 2, *gammas[2])
    new_schur = jnp.where(rate * (schur - proposed) / 2 > -noise.exponentials[-1], proposed, schur)

    new_lever = is_own - new_centre
    new_half = (solved(pull) + distance * new_lever / (2 * new_schur)) / new_schur
    stretch = 1 / jnp.sqrt(variance * marginal)
    return Matrices(
        _with_cross(
            matrices.precision, precisions + is_own * (marginal + precisions @ new_slopes), index
        ),
        _with_cross(matrices.target, target + is_own * (new_schur + target @ new_centre), index),
        *_exchanged(matrices, old, _Split(new_schur, new_lever, new_half)),
        matrices.root + _outer(stretch * (is_own - new_slopes) - (is_own - slopes), own.root),
    ), jnp.where(is_own, rate, rates)


def _density(
    matrices: Matrices,
    own: Matrices,
    split: _Split,
    gradient: Array,
    weight: Array,
    rate: Array,
    others: Array,
) -> Quadratic:
    """The log density of T's row, for which minus the Hessian is weight · K Ω K + rate · K."""
    lever, shear = split.lever, weight * split.half + rate * own.inverse / 2

    def rows(chosen: Array) -> Array:
        whole = weight * matrices.sandwich[chosen] + rate * matrices.inverse[chosen]
        whole -= _outer(lever[chosen], shear) + _outer(shear[chosen], lever)
        return whole * others[chosen, None] * others[None]

    diagonal = weight * jnp.diag(matrices.sandwich) + rate * jnp.diag(matrices.inverse)
    return Quadratic(gradient, diagonal - 2 * lever * shear, rows)


def _exchanged(matrices: Matrices, old: _Split, new: _Split) -> tuple[Array, Array]:
    """T⁻¹ and the sandwich, with the row's new part in place of its old one."""
    roots = jnp.sqrt(jnp.stack([new.schur, old.schur]))
    vectors = jnp.stack([new.lever, old.lever, new.half, old.half])
    # Scaled by a matrix product, the vectors are computed once. Otherwise XLA would compute them
    # again for each entry of the results.
    gained, lost, new_half, old_half = jnp.diag(jnp.concatenate([1 / roots, roots])) @ vectors
    return (
        matrices.inverse + _outer(gained, gained) - _outer(lost, lost),
        matrices.sandwich + _both(gained, new_half) - _both(lost, old_half),
    )


def _outer(first: Array, second: Array) -> Array:
    return first[:, None] * second[None]


def _both(first: Array, second: Array) -> Array:
    return _outer(first, second) + _outer(second, first)


def _with_cross(matrix: Array, row: Array, index: Array) -> Array:
    """A symmetric matrix with one row, and the same column, replaced."""
    for axis in (0, 1):
        matrix = lax.dynamic_update_index_in_dim(
            matrix, row, index, axis, allow_negative_indices=False
        )
    return matrix
