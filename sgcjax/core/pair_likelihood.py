"""The likelihood of a correlation, from two standard normals that are known as points or intervals.

Limits come as 2 columns × (lower, upper) × rows. `cases` lists the kinds of row that can occur, by
their number of intervals, so that a pair of continuous columns computes no probabilities.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from sgcjax.core import newton
from sgcjax.core.boundary import LIMIT
from sgcjax.core.normal import cdf, path_to, scaled_density
from sgcjax.core.probit import interval_mass

# The numbers of quadrature nodes, and the correlations up to which each but the last will do.
_N_NODES, _LARGEST_CORRELATIONS = (5, 8, 16), np.array([0.3, 0.62])
# A rectangle's probability is accurate to about this share of its value under independence, and a
# less probable row is not allowed to count for more.
_LEAST_RATIO = 1e-7
# Newton's error squares, so a step this short leaves about a millionth.
_TOLERANCE = 1e-3


def log_likelihoods(rho: Array, limits: Array, is_point: Array, cases: tuple[int, ...]) -> Array:
    """Each row's log likelihood, up to terms that do not depend on `rho`."""
    first, second = limits
    deviation, n_intervals = jnp.sqrt(1 - rho**2), 2 - is_point.sum(axis=0)
    point, other = (
        jnp.where(is_point[0], first[0], second[0]),
        jnp.where(is_point[0], second, first),
    )
    lower, upper = (other - rho * point[None]) / deviation
    likelihood = jnp.ones_like(point) / deviation
    if 1 in cases:
        likelihood = jnp.where(n_intervals == 1, interval_mass(lower, upper), likelihood)
    if 2 in cases:
        independent = interval_mass(*first) * interval_mass(*second)
        gains = _gain(first[:, None], second[None], rho)
        joint = independent + gains[0, 0] - gains[0, 1] - gains[1, 0] + gains[1, 1]
        joint = jnp.maximum(joint, 0) + _LEAST_RATIO * independent + 1e-100
        likelihood = jnp.where(n_intervals == 2, joint, likelihood)
    return jnp.log(likelihood) - jnp.where(n_intervals == 0, lower**2 / 2, 0)


def scores(rho: Array, limits: Array, is_point: Array, cases: tuple[int, ...]) -> Array:
    """Each row's derivative of its log likelihood in `rho`."""
    return jax.jacfwd(log_likelihoods)(rho, limits, is_point, cases)


def penalty(rho: Array) -> Array:
    """Half the log determinant, which keeps a table with an empty cell off the boundary."""
    return jnp.log1p(-(rho**2)) / 2


def best_correlation(
    start: Array, limits: Array, is_point: Array, weights: Array, cases: tuple[int, ...]
) -> Array:
    """The correlation that maximises the penalised likelihood."""

    def falling(rho: Array) -> Array:
        total = weights @ scores(rho, limits, is_point, cases) + jax.grad(penalty)(rho)
        # This factor makes the function nearly straight, so that Newton's steps are few.
        return -total * (1 - rho**2) ** 2 / (1 + rho**2)

    return newton.solve(falling, jnp.zeros_like(start), start, LIMIT, _TOLERANCE)


@jax.custom_jvp
def _gain(a: Array, b: Array, rho: Array) -> Array:
    """Φ₂(a, b; ρ) − Φ(a) Φ(b). Its derivatives are known, which spares them the quadrature."""

    def integral(n_nodes: int) -> Array:
        nodes = zip(*path_to(rho, n_nodes), strict=True)
        return jnp.asarray(sum(weight * scaled_density(a, b, r, s) for r, s, weight in nodes))

    rules = [partial(integral, n_nodes) for n_nodes in _N_NODES]
    return jax.lax.switch(jnp.sum(jnp.abs(rho) > _LARGEST_CORRELATIONS), rules)


def _gain_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    a, b, rho = primals
    deviation = jnp.sqrt(1 - rho**2)

    def along(own: Array, other: Array) -> Array:
        density = jnp.exp(-(own**2) / 2) / (2 * np.pi) ** 0.5
        return density * (cdf((other - rho * own) / deviation) - cdf(other))

    slopes = along(a, b), along(b, a), scaled_density(a, b, rho, deviation) / deviation
    moving = (
        pair for pair in zip(slopes, tangents, strict=True) if type(pair[1]) is not SymbolicZero
    )
    return _gain(a, b, rho), jnp.asarray(sum(slope * tangent for slope, tangent in moving))


_gain.defjvp(_gain_jvp, symbolic_zeros=True)
