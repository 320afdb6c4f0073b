"""Cutoffs from the weight of the rows in each interval, and each row's influence on them."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from sgcjax.core.concordance import sums_either_side


def cutoffs_of(masses: Array) -> Array:
    """The cutoffs between intervals of the latent line that hold these weights.

    A cutoff with no weight on one side is infinite, and has a derivative of 0.
    """
    below, above = sums_either_side(masses)
    # This is 2 Φ(cutoff) − 1. Its inverse compiles several times faster than `ndtri` does.
    balance = (below - above) / (below + above)
    finite = jnp.abs(balance) < 1
    cutoffs = 2**0.5 * lax.erf_inv(jnp.where(finite, balance, 0))
    return jnp.where(finite, cutoffs, lax.stop_gradient(balance * jnp.inf))


def interval_influences(shares: Array, slopes: Array) -> Array:
    """The influence on Σ slope · cutoff of a row in each interval, for a stack of columns.

    That is the derivative in the interval's share of the weight. It is taken in reverse mode, as a
    tangent for each interval would need memory in the square of their number.
    """
    return jax.vmap(lambda own, by_cutoff: jax.vjp(cutoffs_of, own)[1](by_cutoff)[0])(
        shares, slopes
    )
