"""Bridges from a latent correlation to Kendall's tau-a, for every pair of column types.

A column is a set of jumps and at most one continuous range. Two columns of jumps alone have
the closed form of Dey and Zipunnikov (arXiv 2205.06868, Theorem 1). Otherwise Price's theorem
gives the slope from the bivariate normal CDF, and the bridge is its integral from 0.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from sgcjax._errors import InputError
from sgcjax.core import newton
from sgcjax.core.normal import FAR, Path, bivariate_cdf, path_to, scaled_density
from sgcjax.core.promotion import standard_promotion

Kinds = tuple[str, str]
Cutoffs = tuple[Array, Array]
_CUTOFF_COUNTS = {"continuous": 0, "truncated": 1, "capped": 1, "bounded": 2, "binary": 1}
_DISCRETE = ("binary", "ordinal")


def bridge(rho: ArrayLike, kinds: Sequence[str], cutoffs: Sequence[ArrayLike]) -> Array:
    """Kendall's tau-a of two columns whose latent correlation is `rho`.

    Args:
        rho: a correlation, or an array of them.
        kinds: the two columns' type names. It is static under `jit`.
        cutoffs: a rising 1-D array for each column, empty for a continuous one. Repeated or
            infinite cutoffs make empty levels, which change nothing, so they serve as padding.
    """
    rho, pair = _checked(rho, kinds, cutoffs)
    return _each_bridge(rho, pair, (kinds[0], kinds[1]))


def invert_bridge(tau: ArrayLike, kinds: Sequence[str], cutoffs: Sequence[ArrayLike]) -> Array:
    """The latent correlation at which `bridge` gives `tau`.

    A tau beyond the bridge's range gives the end of the search, just inside ±1. Derivatives come
    from the implicit function rule.
    """
    tau, pair = _checked(tau, kinds, cutoffs)
    return _each_root(tau, pair, (kinds[0], kinds[1]))


def _checked(
    value: ArrayLike, kinds: Sequence[str], cutoffs: Sequence[ArrayLike]
) -> tuple[Array, Cutoffs]:
    if len(kinds) != 2 or len(cutoffs) != 2:
        raise InputError("kinds and cutoffs each need two entries, one for each column.")
    value = jnp.asarray(value)
    first, second = (jnp.atleast_1d(jnp.asarray(given)) for given in cutoffs)
    for kind, given in zip(kinds, (first, second), strict=True):
        if kind != "ordinal" and kind not in _CUTOFF_COUNTS:
            known = ", ".join([*_CUTOFF_COUNTS, "ordinal"])
            raise InputError(f"Unknown column type {kind!r}. The types are {known}.")
        needed = _CUTOFF_COUNTS.get(kind, max(1, given.shape[-1]))
        if given.shape != (needed,):
            raise InputError(
                f"A {kind} column needs cutoffs of shape ({needed},), not {given.shape}."
            )
    dtype = jnp.result_type(value, *(given for given in (first, second) if given.size), float)
    return value.astype(dtype), (first.astype(dtype), second.astype(dtype))


@partial(jax.jit, static_argnames="kinds")
def _each_bridge(rho: Array, cutoffs: Cutoffs, kinds: Kinds) -> Array:
    return jnp.vectorize(lambda one: _bridge(one, cutoffs, kinds))(rho)


@partial(jax.jit, static_argnames="kinds")
def _each_root(tau: Array, cutoffs: Cutoffs, kinds: Kinds) -> Array:
    return jnp.vectorize(lambda one: _root(one, cutoffs, kinds))(tau)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _root(tau: Array, cutoffs: Cutoffs, kinds: Kinds) -> Array:
    limit = 1 - max(1e-9, 8 * float(jnp.finfo(tau.dtype).eps))
    start = jnp.sin(np.pi / 2 * jnp.clip(tau, -1, 1))
    return newton.solve(lambda rho: _bridge(rho, cutoffs, kinds), tau, start, limit)


@_root.defjvp
def _root_jvp(
    kinds: Kinds, primals: tuple[Array, Cutoffs], tangents: tuple[Array, Cutoffs]
) -> tuple[Array, Array]:
    (tau, cutoffs), (d_tau, d_cutoffs) = primals, tangents
    rho = _root(tau, cutoffs, kinds)
    slope = jax.jacfwd(_bridge)(rho, cutoffs, kinds)
    _, shift = jax.jvp(lambda moved: _bridge(rho, moved, kinds), (cutoffs,), (d_cutoffs,))
    return rho, (d_tau - shift) / slope


@standard_promotion()
def _bridge(rho: Array, cutoffs: Cutoffs, kinds: Kinds) -> Array:
    if kinds == ("continuous", "continuous"):
        return 2 / np.pi * jnp.arcsin(rho)
    first, second = (
        jnp.pad(jnp.clip(given, -FAR, FAR), 1, constant_values=(-FAR, FAR)) for given in cutoffs
    )
    if kinds[0] in _DISCRETE and kinds[1] in _DISCRETE:
        return _between_levels(rho, first, second)
    shapes = _shape(kinds[0], first), _shape(kinds[1], second)
    # One node at a time, recomputed in reverse mode, keeps memory linear in the levels.
    terms = lax.map(jax.checkpoint(lambda node: _slope(node, *shapes)), path_to(rho))
    return terms.sum()


def _between_levels(rho: Array, first: Array, second: Array) -> Array:
    """Twice the sum of the adjacent 2 × 2 minors of the joint CDF, a row at a time."""

    @jax.checkpoint
    def row(below: Array, edge: Array) -> tuple[Array, Array]:
        here = bivariate_cdf(edge, second, rho)
        return here, jnp.sum(here[1:] * below[:-1] - here[:-1] * below[1:])

    return 2 * lax.scan(row, jnp.zeros_like(second), first[1:])[1].sum()


class _Shape(NamedTuple):
    """Where a column jumps, each jump's window (low, high), and any continuous range."""

    cutoffs: Array
    windows: Array
    continuous: Array | None


def _shape(kind: str, edges: Array) -> _Shape:
    cutoffs = edges[1:-1]
    if kind in _DISCRETE:
        return _Shape(cutoffs, jnp.stack([edges[:-2], edges[2:]], axis=-1), None)
    cells = jnp.stack([edges[:-1], edges[1:]], axis=-1)
    inner = 1 if kind in ("truncated", "bounded") else 0
    return _Shape(cutoffs, jnp.concatenate([cells[:inner], cells[inner + 1 :]]), cells[inner])


def _slope(node: Path, first: _Shape, second: _Shape) -> Array:
    """One node's term of the integral: its weight times s · F′(r).

    F′ is a weighted sum of rectangle masses. They are gathered first, so that the CDF is traced
    and compiled once.
    """
    r, s, weight = node
    density = scaled_density(first.cutoffs[:, None], second.cutoffs, r, s)
    terms = [(density, first.windows[:, None], second.windows, r)]
    for jumping, other in ((first, second), (second, first)):
        if other.continuous is not None:
            variance = 1 + s * s
            mean, sd = (r * jumping.cutoffs / variance)[:, None], s / jnp.sqrt(variance)
            height = s * jnp.exp(-(jumping.cutoffs**2) / variance) / (np.pi * jnp.sqrt(variance))
            window = (jumping.windows - r * mean) / (2**0.5 * sd)
            terms.append((height, (other.continuous - mean) / sd, window, r / 2**0.5))
    if first.continuous is not None and second.continuous is not None:
        height = jnp.full_like(r, 1 / np.pi)
        terms.append((height, 2**0.5 * first.continuous, 2**0.5 * second.continuous, r))

    flat = [
        [part.reshape(-1, 2) for part in jnp.broadcast_arrays(h[..., None], x, y, c)]
        for h, x, y, c in terms
    ]
    h, x, y, c = (jnp.concatenate(parts) for parts in zip(*flat, strict=True))
    corners = bivariate_cdf(x[:, :, None], y[:, None, :], c[:, :1, None])
    signs = np.array([[1, -1], [-1, 1]], corners.dtype)
    return 2 * weight * jnp.sum(h[:, :1, None] * corners * signs)
