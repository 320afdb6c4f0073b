"""The sampler's move for one column's edges, which are its nonzero entries in the target T.

One edge, or none, is taken away at random. Then any one edge, or none, is put in its place. All
the candidates are weighed at once, with the values of the column's other edges integrated out. So
one move can add an edge, drop it, or pass it to a neighbouring column.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax.core.gibbs import cholesky
from sgcjax.core.gibbs.state import row_of
from sgcjax.core.truncated import relaxed

# The values of at most this many other edges move. Any more of them stay as they are.
N_COMPANIONS = 7


class Quadratic(NamedTuple):
    """A row's log density, apart from the odds of its edges. It is zero for the diagonal entry.

    Attributes:
        gradient: at the row's present value.
        diagonal: of minus the Hessian.
        rows: gives the rows of minus the Hessian that have these indices.
    """

    gradient: Array
    diagonal: Array
    rows: Callable[[Array], Array]


def move_edges(
    row: Array, index: Array, density: Quadratic, odds: Array, uniforms: Array, normals: Array
) -> Array:
    """The next value of row `index` of T, which is given and returned with 0 on the diagonal.

    `odds` has the prior density of each entry as an edge, relative to its chance of being zero.
    The move takes three `uniforms` and `N_COMPANIONS + 1` standard `normals`.
    """
    positions = jnp.arange(len(row))
    slots, n_kept = _choose(row != 0, uniforms[0], uniforms[1])
    # The column's own index stands for no edge.
    moved = index + (slots @ (positions - index).astype(float)).astype(index.dtype)
    rows, values = density.rows(moved), slots @ row
    linear = density.gradient + values @ rows

    block = rows[1:, moved[1:]] + jnp.diag(moved[1:] == index)
    inverse_root = cholesky.inverse_factor(block)
    halves, half = inverse_root @ rows[1:], inverse_root @ (slots[1:] @ linear)
    precision, linear = density.diagonal - jnp.sum(halves**2, axis=0), linear - half @ halves

    is_own = positions == index
    is_candidate = ((row == 0) | (slots[0] > 0)) & (precision > 0) & ~is_own
    deviation = jnp.where(is_candidate, lax.rsqrt(precision), 0)
    z = linear * deviation
    # The weight of no edge allows for the chances that `_choose` would undo each choice.
    weights = jnp.where(is_own, (n_kept + 2) / (n_kept + 1), np.sqrt(2 * np.pi) * odds * deviation)
    totals = _running_totals(weights * jnp.exp((z**2 - jnp.max(z**2)) / 2))
    chosen = jnp.sum(totals < uniforms[2] * totals[-1])

    deviation, z = row_of(deviation, chosen), row_of(z, chosen)
    value = jnp.where(
        chosen == moved[0],
        relaxed(values[0], z * deviation, normals[0] * deviation),
        (z + normals[0]) * deviation,
    )
    value = jnp.where(chosen == index, 0, value)
    standardised = inverse_root @ (block @ values[1:]) - half + halves @ slots[0] * values[0]
    standardised = relaxed(standardised, 0, normals[1:])
    values = (half - row_of(halves.T, chosen) * value + standardised) @ inverse_root
    row = jnp.where(slots.any(axis=0), values @ slots[1:], row)
    return jnp.where(positions == chosen, value, row)


def _choose(is_edge: Array, for_edge: Array, for_companions: Array) -> tuple[Array, Array]:
    """Indicators of the edge to take away and then of its companions, and the number of edges kept.

    Each edge is as likely to be taken away as none is.
    """
    ranks = _running_totals(is_edge.astype(float))
    taken = 1 + jnp.floor(for_edge * (ranks[-1] + 1))
    n_kept = ranks[-1] - (taken <= ranks[-1])
    turned = ranks - (ranks > taken) - jnp.floor(for_companions * n_kept)
    places = jnp.where(ranks == taken, 0, jnp.where(turned < 1, turned + n_kept, turned))
    slots = is_edge[None] & (places[None] == jnp.arange(N_COMPANIONS + 1)[:, None])
    return slots.astype(float), n_kept


def _running_totals(values: Array) -> Array:
    """`cumsum`, as a single product."""
    return values @ np.tri(len(values)).T
