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
    a, b = np.indices((degree + 1, (degree + 1) // 2))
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


def areas(low: Array, high: Array, fraction: Array, weight: Array, *, degree: int) -> Array:
    """What each row of edges adds to its column's c: (rows, edges) -> (rows, terms)."""
    a, b = _terms(degree)
    left, right = _crossed(*_ends(Edges(low, high, fraction, weight), degree), b.max() + 1)
    return jnp.einsum("rea,reb->rab", left, right)[:, a, b]


def invert(
    table: Array, first: Array, second: Array, tau: Array, *, degree: int
) -> tuple[Array, Array]:
    """Each pair's root and the series' slope there, given its two rows in a `table` of c."""
    powers = np.add(*_terms(degree))
    by_power = 2 * (degree - powers[:, None] == np.arange(degree + 1)).astype(tau.dtype)
    coefficients = (take(table, first) * take(table, second)) @ by_power

    def one(coefficient: Array, target: Array) -> tuple[Array, Array]:
        def series(rho: Array) -> Array:
            return jnp.polyval(coefficient, rho, unroll=2)

        start = jnp.clip(target / coefficient[-2], -0.8, 0.8)
        rho = newton.solve(series, target, start, REACH)
        return rho, jax.jacfwd(series)(rho)

    return jax.vmap(one)(coefficients, tau)


def unpacked(table: np.ndarray, degree: int) -> np.ndarray:
    """Rows of c as (rows, a, b), with zeros where no term is kept."""
    a, b = _terms(degree)
    matrices = np.zeros((len(table), degree + 1, b.max() + 1), table.dtype)
    matrices[:, a, b] = table
    return matrices


def edge_slopes(
    low: Array,
    high: Array,
    fraction: Array,
    weight: Array,
    partner: Array,
    rho: Array,
    *,
    degree: int,
) -> Array:
    """∂F/∂low and ∂F/∂high of each edge, given the other column's `unpacked` c: (rows, edges, 2).

    Each edge's term depends on its own ends alone, so two tangents serve any number of levels.
    """
    powers = rho[:, None, None] ** np.arange(degree + 1)

    def terms(shift: Array) -> Array:
        head, tail = _ends(Edges(low + shift[0], high + shift[1], fraction, weight), degree)
        left, right = _crossed(head * powers, tail * powers, partner.shape[-1])
        products = jnp.sum(jnp.einsum("rea,rab->reb", left, partner) * right, axis=-1)
        return 2 * products.reshape(len(rho), 2, -1).sum(axis=1)

    return jax.jacfwd(terms)(jnp.zeros(2, rho.dtype))
