"""One coordinate of a Gaussian, given points and intervals for the others.

The distribution is a mixture of normals over fixed quasi-random draws, by Genz's separation of
variables (1992), known in econometrics as the GHK simulator. Unlike the normal approximation of
`box_moments` it keeps the skew that a wide interval brings, and it is smooth in every argument.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

_NEWTON_STEPS = 12


@jax.custom_jvp
def normal_quantile(share: Array) -> Array:
    """`ndtri`, whose own derivative would go term by term through its long polynomials."""
    return ndtri(share)


normal_quantile.defjvps(lambda change, limit, _: change * math.tau**0.5 * jnp.exp(limit**2 / 2))


class Mixture(NamedTuple):
    """Normals with one `deviation`, and `weights` that sum to 1."""

    means: Array
    deviation: Array
    weights: Array

    def cdf(self, limits: Array) -> Array:
        return ndtr((limits[..., None] - self.means) / self.deviation) @ self.weights

    def quantile(self, share: Array) -> Array:
        """By Newton steps from the normal of equal moments. Only the last is differentiated."""
        fixed = jax.lax.stop_gradient(self)

        def step(mixture: Mixture, limit: Array) -> Array:
            reached, density = jax.value_and_grad(mixture.cdf)(limit)
            return limit - (reached - share) / jax.lax.stop_gradient(density)

        centre = fixed.weights @ fixed.means
        deviation = jnp.sqrt(fixed.weights @ (fixed.means - centre) ** 2 + fixed.deviation**2)

        def damped(_: Array, limit: Array) -> Array:
            return jnp.clip(step(fixed, limit), limit - deviation / 2, limit + deviation / 2)

        root = jax.lax.fori_loop(0, _NEWTON_STEPS, damped, centre + deviation * ndtri(share))
        return step(self, jax.lax.stop_gradient(root))


def last_given_rest(matrix: Array, lower: Array, upper: Array, uniforms: Array) -> Mixture:
    """The last of m + 1 coordinates, given finite limits for the first m.

    Equal limits mean a point. `uniforms` is m x draws, within (0, 1). The weights are most even
    when points come first, and then intervals from the least to the most probable.
    """
    root = jnp.linalg.cholesky(matrix)
    tiny = jnp.sqrt(jnp.finfo(matrix.dtype).tiny)

    def draw(means: Array, column: tuple[Array, ...]) -> tuple[Array, Array]:
        index, slopes, low, high, uniform = column
        a, b = (low - means[index]) / slopes[index], (high - means[index]) / slopes[index]
        # Reflecting an interval into the lower tail keeps the digits of its mass.
        sign = jnp.where(a + b > 0, -1, 1)
        first, second = ndtr(sign * a), ndtr(sign * b)
        inside = sign * normal_quantile(jnp.maximum(first + uniform * (second - first), tiny))
        log_mass = jnp.log(jnp.maximum(jnp.abs(second - first), tiny))
        noise = jnp.where(low == high, a, inside)
        return means + slopes[:, None] * noise, jnp.where(low == high, -(a**2) / 2, log_mass)

    if not len(lower):
        return Mixture(jnp.zeros(1, matrix.dtype), root[-1, -1], jnp.ones(1, matrix.dtype))
    columns = (jnp.arange(len(lower)), root.T[:-1], lower, upper, uniforms)
    start = jnp.zeros((len(matrix), uniforms.shape[1]), matrix.dtype)
    means, log_masses = jax.lax.scan(draw, start, columns)
    return Mixture(means[-1], root[-1, -1], jax.nn.softmax(log_masses.sum(axis=0)))
