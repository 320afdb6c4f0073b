"""A standard normal within an interval, however far out: its mass, its moments and its draws."""

import math
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from numpy.polynomial import chebyshev

# Below this many standard deviations a lower limit cuts off nothing, even in float64.
_NO_LIMIT = -9.0
# An upper limit this far past the densest point cuts off nothing either.
_FAR = 15.0
# z = _MIDDLE (1 + t) / (1 − t) maps the half line to −1 ≤ t < 1.
_MIDDLE = 5.0
_Pair = tuple[Array, Array]
_LOG_ROOT_TAU = math.log(2 * math.pi) / 2


def _mills_polynomial(degree: int = 22) -> list[float]:
    """Coefficients in t of (z + _MIDDLE) times Mills's ratio, good to 1e-14, highest first.

    The change of variable is that of Shepherd and Laframboise (Math. Comp. 36, 1981). One
    polynomial compiles and runs several times faster than `erfcx` and its branches.
    """

    def exact(t: float) -> float:
        z = _MIDDLE * (1 + t) / (1 - t)
        if z < 3:
            ratio = math.sqrt(math.pi / 2) * math.exp(z * z / 2) * math.erfc(z / math.sqrt(2))
        else:
            ratio = 1 / reduce(lambda rest, k: z + k / rest, range(100, 0, -1), z)
        return (z + _MIDDLE) * ratio

    coefficients = chebyshev.cheb2poly(chebyshev.chebinterpolate(np.vectorize(exact), degree))
    return coefficients[::-1].tolist()


_MILLS = _mills_polynomial()


def _mills(z: Array) -> Array:
    """Mills's ratio for z ≥ 0: the normal tail beyond z over the density at z."""
    t = (z - _MIDDLE) / (z + _MIDDLE)
    return reduce(lambda total, coefficient: total * t + coefficient, _MILLS, 0 * t) / (z + _MIDDLE)


def _reflected(lower: Array, upper: Array) -> tuple[Array, Array, Array, Array]:
    """An interval a < b, reflected if need be so that b ≥ |a|, with φ(b) / φ(a) and mass / φ(a)."""
    eps = float(jnp.finfo(lower.dtype).eps)
    a = jnp.maximum(jnp.maximum(lower, -upper), _NO_LIMIT)
    b = jnp.clip(jnp.maximum(upper, -lower), a + eps ** (1 / 3), jnp.maximum(a, 0) + _FAR)
    ratio = jnp.exp((a - b) * (a + b) / 2)
    near = _mills(jnp.abs(a))
    near = jnp.where(a < 0, math.sqrt(2 * math.pi) * jnp.exp(a * a / 2) - near, near)
    return a, b, ratio, near - ratio * _mills(b)


@jax.custom_jvp
def log_interval_mass(lower: Array, upper: Array) -> Array:
    """log(Φ(upper) − Φ(lower)), for finite limits."""
    a, _, _, mass = _reflected(lower, upper)
    return jnp.log(mass) - a * a / 2 - _LOG_ROOT_TAU


@log_interval_mass.defjvp
def _(limits: _Pair, changes: _Pair) -> _Pair:
    value = log_interval_mass(*limits)
    lower, upper = (jnp.exp(-x * x / 2 - _LOG_ROOT_TAU - value) for x in limits)
    return value, upper * changes[1] - lower * changes[0]


@jax.custom_jvp
def draw_within(lower: Array, upper: Array, share: Array) -> _Pair:
    """`log_interval_mass`, and the quantile at this share of the interval."""
    a, b, ratio, mass = _reflected(lower, upper)
    turned, limits = upper < -lower, jnp.finfo(mass.dtype)
    beyond = ratio * _mills(b) + mass * jnp.where(turned, share, 1 - share)
    tail = jnp.clip(beyond * jnp.exp(-a * a / 2 - _LOG_ROOT_TAU), limits.tiny, 1 - limits.eps)
    # Where even that tail underflows, the draw is the nearer limit.
    value = jnp.clip(-ndtri(tail), a, b)
    return jnp.log(mass) - a * a / 2 - _LOG_ROOT_TAU, jnp.where(turned, -value, value)


@draw_within.defjvp
def _(given: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[_Pair, _Pair]:
    lower, upper, share = given
    log_mass, value = draw_within(*given)
    hazards = [jnp.exp(-x * x / 2 - _LOG_ROOT_TAU - log_mass) for x in (lower, upper, value)]
    # Neither limit carries a draw farther than it moves itself.
    by_lower, by_upper = (
        jnp.minimum(weight * hazard / jnp.maximum(hazards[2], jnp.finfo(value.dtype).tiny), 1)
        for weight, hazard in ((1 - share, hazards[0]), (share, hazards[1]))
    )
    return (log_mass, value), (
        hazards[1] * changes[1] - hazards[0] * changes[0],
        by_lower * changes[0] + by_upper * changes[1],
    )


def interval_moments(lower: Array, upper: Array) -> tuple[Array, Array, Array, Array]:
    """The mean, variance, skewness and excess kurtosis of a standard normal within an interval."""
    eps = float(jnp.finfo(lower.dtype).eps)
    a, b, ratio, mass = _reflected(lower, upper)
    hazard = 1 / mass
    mean = jnp.clip((1 - ratio) * hazard, a, b)
    variance = 1 + (a - mean) * mean - (b - a) * ratio * hazard
    # With a smaller variance, removing the site to form the cavity would lose all its digits.
    variance = jnp.clip(variance, eps**0.4, 1)
    third = ((a - mean) ** 2 - ratio * (b - mean) ** 2) * hazard - mean * variance
    fourth = ((a - mean) ** 3 - ratio * (b - mean) ** 3) * hazard - mean * third + 3 * variance
    # Far out these lose their digits, but they lie between a uniform's and an exponential's.
    skewness = jnp.clip(third / (variance * jnp.sqrt(variance)), 0, 2)
    kurtosis = jnp.clip(fourth / variance**2 - 3, -1.2, 6)
    sign = jnp.where(upper < -lower, -1, 1)
    return sign * mean, variance, sign * skewness, kurtosis
