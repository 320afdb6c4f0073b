"""Bridges as power series, at a cost linear in the number of levels.

Let G_a(x) = E[He_a(L) · 1(L ≤ x)] / √a!, with He the Hermite polynomials. By Mehler's formula
F(ρ) = Σ c_ab c′_ab ρ^(a+b), where c belongs to one column: it is twice the signed area that the
curve (G_a, G_b) encloses when each level is crossed by a chord and a continuous part is
followed exactly. A column is therefore a list of *edges*, which are either chords or quadrature
nodes on its continuous part. c is antisymmetric, so only b < a is kept.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax.core import newton
from sgcjax.core.concordance import take
from sgcjax.core.normal import cdf

# No series of a practical degree is accurate beyond this.
REACH = 0.95


class Edges(NamedTuple):
    """Chords from `low` to `high`, or where `weight` > 0, nodes at that `fraction` of the way."""

    low: Array
    high: Array
    fraction: Array
    weight: Array


@cache
def _terms(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices (a, b) with b < a and a + b ≤ degree."""
    b, a = np.indices(((degree + 1) // 2, degree + 1))
    kept = (b < a) & (a + b <= degree)
    return a[kept], b[kept]


def _partial_moments(x: Array, degree: int) -> Array:
    """G_0 to G_degree at x, on a new last axis."""
    order = np.arange(1.0, degree + 1)
    factors = np.stack([(order + 1) ** -0.5, (order - 1) / np.sqrt(order * (order + 1))], axis=1)

    def step(pair: tuple[Array, Array], factor: Array) -> tuple[tuple[Array, Array], Array]:
        before, here = pair
        return (here, factor[0] * x * here - factor[1] * before), here

    first = -jnp.exp(-x * x / 2) / (2 * np.pi) ** 0.5
    _, rest = lax.scan(step, (jnp.zeros_like(x), first), jnp.asarray(factors, x.dtype))
    return jnp.moveaxis(jnp.concatenate([cdf(x)[None], rest]), 0, -1)


def _ends(edges: Edges, degree: int) -> tuple[Array, Array]:
    """Vectors A and B for each edge, which adds A_a B_b − B_a A_b to c_ab."""
    low, high, fraction, weight = edges
    is_node = weight > 0
    points = jnp.where(is_node, low + (high - low) * fraction, jnp.stack([high, low]))
    upper, lower = _partial_moments(points, degree + 1)
    # Hermite's recurrence gives the tangent: G_a′ = −√(a + 1) G_(a+1).
    scale = -np.sqrt(np.arange(1, degree + 2)).astype(low.dtype)
    tangent = (weight * (high - low))[..., None] * scale * upper[..., 1:]
    return jnp.where(is_node[..., None], tangent, upper[..., :-1]), lower[..., :-1]


def _crossed(head: Array, tail: Array, width: int) -> tuple[Array, Array]:
    """Factors whose products, summed over the doubled axis of edges, are Σ A_a B_b − B_a A_b."""
    return jnp.hstack([head, tail]), jnp.hstack([tail, -head])[..., :width]


def areas(
    edges: Edges, owners: Array, n_pieces: Array, *, degree: int, n_columns: int, block: int
) -> tuple[Array, Array]:
    """A table of some columns' c, and twice the sum of squares of each.

    The edges come in pieces (pieces × edges), each of which belongs to one column. Only the first
    `n_pieces` are used, so one shape serves any number. Empty edges must follow them.
    """
    a, b = _terms(degree)

    def add(step: Array, table: Array) -> Array:
        *own, owner = (lax.dynamic_slice_in_dim(x, step * block, block) for x in (*edges, owners))
        left, right = _crossed(*_ends(Edges(*own), degree), b.max() + 1)
        terms = jnp.einsum("reb,rea->rba", right, left)[:, b, a]
        return table.at[owner].add(terms, mode="promise_in_bounds", wrap_negative_indices=False)

    empty = jnp.zeros((n_columns, len(a)), edges.low.dtype)
    table = lax.fori_loop(0, (n_pieces + block - 1) // block, add, empty)
    return table, 2 * jnp.sum(table**2, axis=1)


def invert(
    table: Array, first: Array, second: Array, tau: Array, *, degree: int
) -> tuple[Array, Array]:
    """Each pair's root and the series' slope there, given its two rows of a `table` of c."""
    products = take(table, first) * take(table, second)
    by_power = jax.ops.segment_sum(
        products.T, np.add(*_terms(degree)), degree + 1, mode="promise_in_bounds"
    )

    def one(coefficients: Array, target: Array) -> tuple[Array, Array]:
        def series(rho: Array) -> Array:
            def horner(total: Array, coefficient: Array) -> tuple[Array, None]:
                return total * rho + coefficient, None

            return lax.scan(horner, jnp.zeros_like(rho), coefficients, reverse=True)[0]

        rho = newton.solve(series, target, jnp.clip(target / coefficients[1], -0.8, 0.8), REACH)
        return rho, jax.jacfwd(series)(rho)

    return jax.vmap(one)(2 * by_power.T, tau)


def edge_slopes(table: Array, edges: Edges, partners: Array, rho: Array, *, degree: int) -> Array:
    """∂F/∂low and ∂F/∂high (pieces × edges × 2), given the other column's row of a `table` of c.

    Each edge's term depends on its own ends alone, so two tangents serve any number of levels.
    """
    a, b = _terms(degree)
    positions = np.full((b.max() + 1, degree + 1), -1, np.int32)
    positions[b, a] = np.arange(len(a))
    partner = jnp.where(positions < 0, 0, take(table, partners)[:, positions.clip(0)])
    powers = rho[:, None, None] ** np.arange(degree + 1)

    def terms(shift: Array) -> Array:
        moved = edges._replace(low=edges.low + shift[0], high=edges.high + shift[1])
        head, tail = _ends(moved, degree)
        left, right = _crossed(head * powers, tail * powers, len(positions))
        products = jnp.sum(jnp.einsum("rea,rba->reb", left, partner) * right, axis=-1)
        return 2 * products.reshape(len(rho), 2, -1).sum(axis=1)

    return jax.jacfwd(terms)(jnp.zeros(2, rho.dtype))
