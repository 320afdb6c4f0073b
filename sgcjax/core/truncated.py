"""Overrelaxed moves, which keep a normal or a truncated normal distribution.

An overrelaxed move goes to the other side of the conditional distribution. A Gibbs sampler then
travels along a ridge, where independent draws would only diffuse (Adler, Physical Review D 1981;
Neal, "Suppressing random walks in Markov chain Monte Carlo using ordered overrelaxation", 1998).
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri
from jax.typing import ArrayLike

# The correlation of a normal variable with its next value.
_CORRELATION = -0.7
# The width of the noise that is added to a reflected quantile. Without any, a chain would cycle.
_JITTER = 0.4


def relaxed(value: ArrayLike, mean: ArrayLike, noise: ArrayLike) -> Array:
    """The next value of a normal variable. `noise` is a draw of it, less its mean."""
    return jnp.asarray(
        _CORRELATION * value + (1 - _CORRELATION) * mean + (1 - _CORRELATION**2) ** 0.5 * noise
    )


def relaxed_within(value: Array, lower: Array, upper: Array, uniform: Array) -> Array:
    """The next value of a standard normal that lies between `lower` and `upper`."""
    info = jnp.finfo(value.dtype)
    # Reflecting an interval into the lower tail keeps the digits of its mass.
    sign = jnp.where(upper > -lower, -1, 1)
    start, end, at = (erfc(-sign * each * 0.5**0.5) / 2 for each in (lower, upper, value))
    share = jnp.where(start == end, 0.5, jnp.clip((at - start) / (end - start), 0, 1))
    # Noise that would carry the share outside [0, 1] is folded back, so that it stays uniform.
    share = 1 - jnp.abs(1 - jnp.abs(1 - share + _JITTER * (uniform - 0.5)))
    below = jnp.clip(start + share * (end - start), info.tiny, 1 - info.eps)
    return jnp.clip(sign * ndtri(below), lower, upper)
