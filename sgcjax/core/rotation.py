"""Rotating loadings to simple structure, or with a rotation of None to their principal axes.

Varimax is orthogonal. Oblimin and geomin are oblique, and promax is an oblique step after varimax.
A rotation is a k x k matrix of `axes`, the factors' directions in the space of the unrotated ones.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax.core.descent import implicit_minimum, minimize

OBLIQUE = ("oblimin", "geomin", "promax")
# These are the defaults of R's GPArotation and psych.
_GEOMIN_EPSILON, _PROMAX_POWER = 0.01, 4


def turn(loadings: Array, axes: Array, rotation: str | None) -> tuple[Array, Array]:
    """The loadings on these axes, and the factors' correlations. Any invertible `axes` will do."""
    if rotation in OBLIQUE:
        axes = axes / jnp.linalg.norm(axes, axis=0)
        return jnp.linalg.solve(axes, loadings.T).T, axes.T @ axes
    return loadings @ _orthonormal(axes), jnp.eye(len(axes), dtype=axes.dtype)


def complexity(loadings: Array, axes: Array, rotation: str | None) -> Array:
    """What the rotation minimises. Varimax has Kaiser's normalisation, and oblimin is quartimin."""
    squares = turn(loadings, axes, rotation)[0] ** 2
    shared = squares.sum(axis=1, keepdims=True)
    if rotation == "varimax":
        return -jnp.var(squares / (shared + jnp.finfo(squares.dtype).eps), axis=0).sum()
    if rotation == "oblimin":
        return jnp.sum(squares * (shared - squares)) / len(loadings)
    if rotation == "geomin":
        return jnp.exp(jnp.log(squares + _GEOMIN_EPSILON).mean(axis=1)).mean()
    return -jnp.sum(squares.mean(axis=0) ** 2)


def rotate(loadings: Array, starts: Array, rotation: str | None) -> tuple[Array, Array, Array]:
    """The simplest loadings found from a stack of axes, the factors' correlations, convergence."""
    if rotation == "promax":
        orthogonal, _, converged = rotate(loadings, starts, "varimax")
        return *_promax(orthogonal), converged
    axes, converged = minimize(lambda axes: complexity(loadings, axes, rotation), starts)
    return *turn(loadings, axes, rotation), converged


def rotate_from(loadings: Array, start: Array, rotation: str | None) -> tuple[Array, Array, Array]:
    """As `rotate` from one start, but differentiable in the loadings."""
    if rotation == "promax":
        # Varimax starts from the orthogonal axes that are nearest to the oblique ones.
        left, _, right = jnp.linalg.svd(start)
        orthogonal, _, converged = rotate_from(loadings, left @ right, "varimax")
        return *_promax(orthogonal), converged
    fixed = lax.stop_gradient(loadings)
    axes, converged = minimize(lambda axes: complexity(fixed, axes, rotation), start[None])
    # The rotated loadings ignore some changes of the axes, such as their lengths. Only the other
    # directions are free.
    axes = axes / jnp.linalg.norm(axes, axis=0) if rotation in OBLIQUE else _orthonormal(axes)
    identity = np.eye(len(axes), dtype=axes.dtype)
    free = 1 - identity if rotation in OBLIQUE else np.tril(1 - identity)

    def tilted(tilt: Array) -> Array:
        return axes @ (identity + free * tilt)

    def loss(tilt: Array) -> Array:
        return complexity(loadings, tilted(tilt), rotation) + jnp.sum((1 - free) * tilt**2)

    tilt = implicit_minimum(loss, jnp.zeros_like(axes))
    return *turn(loadings, tilted(tilt), rotation), converged


def matching_factors(overlap: Array) -> tuple[Array, Array]:
    """The order and the signs that make some factors most like a set of target factors.

    `overlap` has the inner products of their loadings, with a row for each target factor.
    """
    from optax.assignment import hungarian_algorithm

    rows, columns = hungarian_algorithm(-jnp.abs(overlap))
    order = columns[jnp.argsort(rows)]
    return order, jnp.where(overlap[jnp.arange(len(order)), order] < 0, -1, 1)


def _promax(varimax: Array) -> tuple[Array, Array]:
    """Hendrickson and White's (1964) fit to a power of the normalised loadings."""
    eps = jnp.finfo(varimax.dtype).eps
    unit = varimax / jnp.sqrt(jnp.sum(varimax**2, axis=1, keepdims=True) + eps)
    pattern = jnp.linalg.solve(
        unit.T @ unit, unit.T @ (unit * jnp.abs(unit) ** (_PROMAX_POWER - 1))
    )
    return turn(varimax, jnp.linalg.inv(pattern).T, "promax")


def _orthonormal(axes: Array) -> Array:
    orthonormal, triangle = jnp.linalg.qr(axes)
    return orthonormal * jnp.sign(jnp.diag(triangle))
