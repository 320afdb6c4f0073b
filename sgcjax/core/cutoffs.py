"""Cutoffs from the weight of the rows in each interval, and each row's influence on them."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri


def cutoffs_of(masses: Array) -> Array:
    """The cutoffs between intervals of the latent line that hold these weights.

    A cutoff with no weight on one side is infinite, and has a derivative of 0.
    """
    below, above = jnp.cumsum(masses)[:-1], jnp.cumsum(masses[::-1])[::-1][1:]
    # The smaller side's share keeps its relative precision in either tail.
    side, smaller = jnp.where(below <= above, 1, -1), jnp.where(below <= above, below, above)
    finite = smaller > 0
    share = jnp.where(finite, smaller, 1) / jnp.where(finite, below + above, 2)
    return side * jnp.where(finite, ndtri(share), -jnp.inf)


def interval_influences(shares: Array, slopes: Array) -> Array:
    """The influence on Σ slope · cutoff of a row in each interval, for a stack of columns.

    That is the derivative in the interval's share of the weight. It is taken in reverse mode, as a
    tangent for each interval would need memory in the square of their number.
    """
    return jax.vmap(lambda own, by_cutoff: jax.vjp(cutoffs_of, own)[1](by_cutoff)[0])(
        shares, slopes
    )
