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
from sgcjax.core.kinds import DISCRETE, are_valid, check_cutoffs, tied_intervals
from sgcjax.core.normal import FAR, Path, cdf, moderate_gain, partial_sums, path_to, scaled_density
from sgcjax.core.promotion import standard_promotion

Kinds = tuple[str, str]
Cutoffs = tuple[Array, Array]
# Newton's error squares, so a step this short leaves an error near the rounding of tau.
_LAST_STEP = 1e-7
# A tangent for each cutoff of a longer ordinal column would multiply the memory by its length.
_MOST_TANGENTS = 16
_MOST_CELLS_AT_ONCE = 1024


def bridge(rho: ArrayLike, kinds: Sequence[str], cutoffs: Sequence[ArrayLike]) -> Array:
    """Kendall's tau-a of two columns whose latent correlation is `rho`.

    Args:
        rho: a correlation, or an array of them.
        kinds: the two columns' type names. It is static under `jit`.
        cutoffs: a rising 1-D array for each column, empty for a continuous one. Repeated or
            infinite cutoffs make empty levels, which change nothing, so they serve as padding.
            Cutoffs that fall, or are NaN, give NaN.
    """
    rho, pair = _checked(rho, kinds, cutoffs)
    return _each_bridge(rho, pair, (kinds[0], kinds[1]))


def invert_bridge(tau: ArrayLike, kinds: Sequence[str], cutoffs: Sequence[ArrayLike]) -> Array:
    """The latent correlation at which `bridge` gives `tau`.

    A tau beyond the bridge's range gives the end of the search, just inside ±1. Invalid cutoffs
    give NaN, and so do those of a constant column. Derivatives come from the implicit function
    rule.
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
    check_cutoffs(kinds[0], first)
    check_cutoffs(kinds[1], second)
    dtype = jnp.result_type(value, *(given for given in (first, second) if given.size), float)
    return value.astype(dtype), (first.astype(dtype), second.astype(dtype))


@partial(jax.jit, static_argnames="kinds")
@standard_promotion()
def _each_bridge(rho: Array, cutoffs: Cutoffs, kinds: Kinds) -> Array:
    valid = are_valid(cutoffs[0]) & are_valid(cutoffs[1])
    return jnp.vectorize(lambda one: _bridge(one, cutoffs, kinds))(rho) * _nan_unless(valid)


@partial(jax.jit, static_argnames="kinds")
@standard_promotion()
def _each_root(tau: Array, cutoffs: Cutoffs, kinds: Kinds) -> Array:
    for kind, given in zip(kinds, cutoffs, strict=True):
        is_whole_line = jnp.diff(_with_ends(given)) == 2 * FAR
        constant = jnp.any(is_whole_line & tied_intervals(kind, len(given)))
        tau *= _nan_unless(are_valid(given) & ~constant)
    start = jnp.sin(np.pi / 2 * jnp.clip(tau, -1, 1))
    return jnp.vectorize(lambda one, near: root(one, cutoffs, near, kinds))(tau, start)


def _nan_unless(valid: Array) -> Array:
    """A factor, so that the derivatives are NaN too."""
    return jnp.where(valid, 1.0, np.nan)


@partial(jax.custom_jvp, nondiff_argnums=(3,))
@standard_promotion()
def root(tau: Array, cutoffs: Cutoffs, start: Array, kinds: Kinds) -> Array:
    """`invert_bridge` for one tau and cutoffs that are known to be valid, searched from `start`."""
    limit = 1 - max(1e-9, 8 * float(jnp.finfo(tau.dtype).eps))
    if set(kinds) == {"continuous"}:
        return jnp.clip(jnp.sin(np.pi / 2 * jnp.clip(tau, -1, 1)), -limit, limit)

    def tangent_line(rho: Array) -> Array:
        # The integrand is the slope that a step needs, which spares differentiating the integral.
        fixed = lax.stop_gradient(rho)
        value, slope = _integral(fixed, cutoffs, kinds)
        return value + slope * (rho - fixed)

    function = tangent_line if _is_integral(kinds) else lambda rho: _bridge(rho, cutoffs, kinds)
    return newton.solve(function, tau, start, limit, _LAST_STEP)


@root.defjvp
@standard_promotion()
def _root_jvp(
    kinds: Kinds, primals: tuple[Array, Cutoffs, Array], tangents: tuple[Array, Cutoffs, Array]
) -> tuple[Array, Array]:
    (tau, cutoffs, start), (d_tau, (d_first, d_second), _) = primals, tangents
    rho = root(tau, cutoffs, start, kinds)
    slope, by_first, by_second = slopes(rho, cutoffs, kinds)
    return rho, (d_tau - jnp.sum(by_first * d_first) - jnp.sum(by_second * d_second)) / slope


def slopes(rho: Array, cutoffs: Cutoffs, kinds: Kinds) -> tuple[Array, Array, Array]:
    """The bridge's derivatives in ρ, in the first column's cutoffs and in the second's."""
    jacobian = jax.jacfwd if max(map(len, cutoffs)) <= _MOST_TANGENTS else jax.jacrev
    return jacobian(lambda r, a, b: _bridge(r, (a, b), kinds), argnums=(0, 1, 2))(rho, *cutoffs)


def _bridge(rho: Array, cutoffs: Cutoffs, kinds: Kinds) -> Array:
    if _is_integral(kinds):
        return _integral(rho, cutoffs, kinds)[0]
    if kinds[0] == "continuous":
        return 2 / np.pi * jnp.arcsin(rho)
    return _between_levels(path_to(rho), *(jnp.clip(given, -FAR, FAR) for given in cutoffs))


def _is_integral(kinds: Kinds) -> bool:
    return set(kinds) != {"continuous"} and not set(kinds) <= set(DISCRETE)


def _integral(rho: Array, cutoffs: Cutoffs, kinds: Kinds) -> tuple[Array, Array]:
    """The bridge as the integral of Price's slope, and that slope at ρ."""
    path = path_to(rho, with_end=True)
    values = _slope(path, *map(_column, kinds, (jnp.clip(given, -FAR, FAR) for given in cutoffs)))
    return jnp.sum(path.weight * values), values[-1] / path.s[-1]


def _with_ends(cutoffs: Array) -> Array:
    return jnp.pad(jnp.clip(cutoffs, -FAR, FAR), 1, constant_values=(-FAR, FAR))


def _between_levels(path: Path, first: Array, second: Array) -> Array:
    """Twice the sum of the adjacent 2 × 2 minors of the joint CDF."""

    def beyond_independence(cutoff: Array) -> Array:
        density = scaled_density(cutoff, second[:, None], path.r, path.s)
        return jnp.matmul(density, path.weight, precision="highest")

    if len(first) * len(second) <= _MOST_CELLS_AT_ONCE:
        gain = jax.vmap(beyond_independence)(first)
    else:
        # One row at a time, recomputed in reverse mode, spares an array of all cells and nodes.
        gain = lax.map(jax.checkpoint(beyond_independence), first)
    joint = jnp.outer(cdf(_with_ends(first)), cdf(_with_ends(second))) + jnp.pad(gain, 1)
    return 2 * jnp.sum(joint[1:, 1:] * joint[:-1, :-1] - joint[1:, :-1] * joint[:-1, 1:])


class _Intervals(NamedTuple):
    """Intervals of the latent line, each with the indicator `open_above` + Σ sign · 1(L ≤ end).

    The axes are intervals, their finite ends, and the nodes of a path. Infinite ends are left out,
    since most of a rectangle's corners are then never computed.
    """

    ends: Array
    signs: np.ndarray
    open_above: np.ndarray

    @classmethod
    def of(cls, ends: Array, signs: Sequence[int] | np.ndarray) -> "_Intervals":
        signs = np.broadcast_to(np.asarray(signs, ends.dtype), ends.shape)[..., None]
        return cls(ends[..., None], signs, (signs.sum(axis=1) < 0) | (not ends.shape[1]))

    def mass(self) -> Array:
        return self.open_above + jnp.sum(self.signs * cdf(self.ends), axis=1)


class _Column(NamedTuple):
    """Where a column jumps, each jump's window, and any continuous range.

    A jump's window is the interval of the latent line that the tied values next to it cover.
    """

    cutoffs: Array
    windows: _Intervals
    continuous: _Intervals | None


def _column(kind: str, cutoffs: Array) -> _Column:
    if kind == "binary":
        return _Column(cutoffs, _Intervals.of(cutoffs[:, None][:, :0], []), None)
    if kind == "ordinal":
        edges = _with_ends(cutoffs)
        return _Column(cutoffs, _Intervals.of(jnp.stack([edges[:-2], edges[2:]], 1), [-1, 1]), None)
    # A mass is the window of its own jump, and lies on the other side of it from the range.
    signs = np.array({"continuous": [], "truncated": [1], "capped": [-1], "bounded": [1, -1]}[kind])
    windows = _Intervals.of(cutoffs[:, None], signs[:, None])
    return _Column(cutoffs, windows, _Intervals.of(cutoffs[None], -signs))


def _slope(path: Path, first: _Column, second: _Column) -> Array:
    """s · F′(r) at each node, which is a weighted sum of the masses of rectangles."""
    r, s, _ = path
    total = jnp.zeros_like(r)
    if len(first.cutoffs) and len(second.cutoffs):
        density = scaled_density(first.cutoffs[:, None, None], second.cutoffs[:, None], r, s)
        total += jnp.sum(density * _rectangles(path, first.windows, second.windows), axis=(0, 1))
    for jumping, other in ((first, second), (second, first)):
        if len(jumping.cutoffs) and other.continuous is not None:
            total += _jumps_with_range(path, jumping, other.continuous)
    if first.continuous is not None and second.continuous is not None:
        ranges = (
            own._replace(ends=2**0.5 * own.ends) for own in (first.continuous, second.continuous)
        )
        total += _rectangles(path, *ranges)[0, 0] / np.pi
    return 2 * total


def _rectangles(path: Path, first: _Intervals, second: _Intervals) -> Array:
    """The mass of each of the first intervals by each of the second, at each node's correlation.

    By Plackett's identity this is itself an integral along the path, so it needs no other nodes.
    """
    independent = first.mass()[:, None] * second.mass()
    if not (first.ends.size and second.ends.size):
        return independent
    density = scaled_density(first.ends[:, None, :, None], second.ends[:, None], path.r, path.s)
    signs = first.signs[:, None, :, None] * second.signs[:, None]
    terms = path.weight * jnp.sum(signs * density, axis=(2, 3))
    sums = partial_sums(len(path.r)).astype(terms.dtype)
    return independent + jnp.matmul(terms, sums, precision="highest")


def _jumps_with_range(path: Path, jumping: _Column, continuous: _Intervals) -> Array:
    """The terms of one column's jumps with the other's continuous range, at each node."""
    r, s, _ = path
    cutoffs, variance = jumping.cutoffs[:, None], 1 + s * s
    mean, sd = (r * cutoffs / variance)[:, None], s / jnp.sqrt(variance)
    first = continuous._replace(ends=(continuous.ends - mean) / sd)
    second = jumping.windows._replace(ends=(jumping.windows.ends - r * mean) / (2**0.5 * sd))
    mass = first.mass() * second.mass()
    if first.ends.size and second.ends.size:
        gain = moderate_gain(first.ends[:, :, None], second.ends[:, None], r / 2**0.5)
        mass += jnp.sum(first.signs[:, :, None] * second.signs[:, None] * gain, axis=(1, 2))
    return jnp.sum(sd * jnp.exp(-(cutoffs**2) / variance) * mass, axis=0) / np.pi
