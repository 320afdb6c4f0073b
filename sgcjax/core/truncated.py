"""Overrelaxed moves, which keep a normal, a truncated normal or a gamma distribution.

An overrelaxed move goes to the other side of the conditional distribution. A Gibbs sampler then
travels along a ridge, where independent draws would only diffuse (Adler, Physical Review D 1981;
Neal, "Slice sampling", Annals of Statistics 2003).
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

# The correlation of a normal variable with its next value.
_CORRELATION = -0.9
# The width of the noise that is added to a reflected value. Without any, a chain would cycle.
_JITTER = 0.2


def relaxed(value: ArrayLike, mean: ArrayLike, noise: ArrayLike) -> Array:
    """The next value of a normal variable. `noise` is a draw of it, less its mean."""
    return jnp.asarray(
        _CORRELATION * value + (1 - _CORRELATION) * mean + (1 - _CORRELATION**2) ** 0.5 * noise
    )


def relaxed_within(value: Array, lower: Array, upper: Array, uniforms: Array) -> Array:
    """The next value of a standard normal that lies between `lower` and `upper`.

    The value is reflected within a random slice of the density. Each value takes two `uniforms`.
    """
    reach = jnp.sqrt(value**2 - 2 * jnp.log(uniforms[0].astype(jnp.float32)))
    start, end = jnp.maximum(lower, -reach), jnp.minimum(upper, reach)
    # Noise that would carry the value outside the slice is folded back, so that it stays uniform.
    along = jnp.abs(end - value + _JITTER * (uniforms[1] - 0.5) * (end - start))
    return jnp.clip(end - jnp.abs(end - start - along), lower, upper)


def next_gamma(
    value: Array, shape: Array, normal: Array, exponential: Array, *, overrelax: bool = False
) -> Array:
    """A Metropolis step for a gamma variable of unit scale, which is nearly always accepted.

    The variable's cube root is proposed from a normal distribution, as in Marsaglia and Tsang
    (ACM Transactions on Mathematical Software 2000).
    """
    centre = shape - 1 / 3
    root, noise = jnp.cbrt(value / centre), normal / jnp.sqrt(9 * centre)
    proposed = relaxed(root, 1, noise) if overrelax else 1 + noise

    def log_weight(root: Array) -> Array:
        return centre * (4.5 * (root - 1) ** 2 - root**3 + 3 * jnp.log(root))

    accepted = log_weight(proposed) - log_weight(root) > -exponential
    return jnp.where(accepted, centre * proposed**3, value)
