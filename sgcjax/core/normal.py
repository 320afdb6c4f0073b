"""The bivariate normal CDF, and the quadrature over a correlation that it shares with bridges."""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

# Stands in for an infinite cutoff: the density there is exactly 0, and no inf - inf can arise.
FAR = 40.0
# These give Φ₂ to rounding error for a correlation of at most 1 / √2.
_FEW_NODES = 8


@cache
def _rule(n_nodes: int, with_end: bool) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on (−1, 1). `with_end` makes the last one 1, of weight 0."""
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes - with_end)
    return np.append(nodes, [1.0] * with_end), np.append(weights, [0.0] * with_end)


class Path(NamedTuple):
    """Nodes r from 0 to ρ with s = √(1 − r²), and weights for integrating in asin r."""

    r: Array
    s: Array
    weight: Array


def path_to(rho: Array, n_nodes: int = 40, *, with_end: bool = False) -> Path:
    """Gauss-Legendre nodes for ∫ f(r) dr / √(1 − r²) from 0 to ρ, on a new last axis.

    The rule is in w = exp(−atanh|r| / 3), which spreads out the thin layer that the bivariate
    density forms as |r| nears 1. `with_end` spends the last node on ρ itself, with no weight.
    """
    rho, (nodes, weights) = rho[..., None], _rule(n_nodes, with_end)
    sign = jnp.where(rho < 0, -1, 1).astype(rho.dtype)
    span = -jnp.expm1(-jnp.arctanh(sign * rho) / 3)
    w = 1 - span * ((nodes + 1) / 2).astype(rho.dtype)
    if with_end:
        # Only the end of a path to ±1 is below this floor, which keeps its integrand finite.
        w = jnp.maximum(w, 1e-5)
    q = w**3
    s = 2 * q / (1 + q * q)
    weight = sign * span * (1.5 * weights).astype(rho.dtype) * s / w
    return Path(sign * (1 - q * q) / (1 + q * q), s, weight)


@cache
def partial_sums(n_nodes: int) -> np.ndarray:
    """The matrix that takes the weighted terms of a path `with_end` to each node's integral.

    This is Gauss collocation. An integral of these integrals is as accurate as the rule itself.
    """
    legendre, (nodes, weights) = np.polynomial.legendre, _rule(n_nodes, True)
    interpolants = np.linalg.inv(legendre.legvander(nodes[:-1], n_nodes - 2))
    integrals = legendre.legval(nodes, legendre.legint(interpolants, lbnd=-1))
    return np.pad(integrals / weights[:-1, None], ((0, 1), (0, 0)))


def scaled_density(a: Array, b: Array, r: Array, s: Array) -> Array:
    """s · φ₂(a, b; r), arranged so that nothing cancels as |r| nears 1."""
    sign = jnp.where(r < 0, -1, 1).astype(r.dtype)
    return jnp.exp(-(((a - sign * b) / s) ** 2) / 2 - sign * a * b / (1 + sign * r)) / (2 * np.pi)


def cdf(x: Array) -> Array:
    """Φ to absolute precision. It compiles faster than `ndtr`, whose tails are not needed here."""
    return (1 + lax.erf(x * 0.5**0.5)) / 2


def moderate_gain(a: Array, b: Array, rho: Array) -> Array:
    """Φ₂(a, b; ρ) − Φ(a) Φ(b) for |ρ| up to 1 / √2, where few nodes are enough."""
    squares, product = (a * a + b * b) / 2, a * b
    r, s, weight = (jnp.moveaxis(part, -1, 0) for part in path_to(rho, _FEW_NODES))

    def add(total: Array, node: tuple[Array, Array, Array]) -> tuple[Array, None]:
        r, precision, weight = node
        return total + weight * jnp.exp((r * product - squares) * precision), None

    return lax.scan(add, jnp.zeros_like(product), (r, s**-2, weight / (2 * np.pi)))[0]


def bivariate_cdf(a: ArrayLike, b: ArrayLike, rho: ArrayLike) -> Array:
    """Φ₂(a, b; ρ), by Plackett's identity. Arguments broadcast, and limits may be infinite."""
    dtype = jnp.result_type(a, b, rho, float)
    a, b = (jnp.clip(jnp.asarray(limit, dtype), -FAR, FAR) for limit in (a, b))
    r, s, weight = path_to(jnp.asarray(rho, dtype))
    gain = jnp.sum(weight * scaled_density(a[..., None], b[..., None], r, s), axis=-1)
    return cdf(a) * cdf(b) + gain
