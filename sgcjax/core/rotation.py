"""Rotating loadings to simple structure: "varimax", "oblimin", or None for principal axes.

A rotation is a k x k matrix of `axes`, the factors' directions in the space of the unrotated ones.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax.core.descent import implicit_minimum, minimize


def turn(loadings: Array, axes: Array, rotation: str | None) -> tuple[Array, Array]:
    """The loadings on these axes, and the factors' correlations. Any regular `axes` will do."""
    if rotation == "oblimin":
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
    return -jnp.sum(squares.mean(axis=0) ** 2)


def rotate(loadings: Array, starts: Array, rotation: str | None) -> tuple[Array, Array, Array]:
    """The simplest loadings found from a stack of axes, the factors' correlations, convergence."""
    axes, converged = minimize(lambda axes: complexity(loadings, axes, rotation), starts)
    return *turn(loadings, axes, rotation), converged


def rotate_from(loadings: Array, start: Array, rotation: str | None) -> tuple[Array, Array, Array]:
    """As `rotate` from one start, but differentiable in the loadings."""
    fixed = lax.stop_gradient(loadings)
    axes, converged = minimize(lambda axes: complexity(fixed, axes, rotation), start[None])
    # The rotated loadings ignore some changes of the axes, such as their lengths. Only the other
    # directions are free.
    axes = axes / jnp.linalg.norm(axes, axis=0) if rotation == "oblimin" else _orthonormal(axes)
    identity = np.eye(len(axes), dtype=axes.dtype)
    free = 1 - identity if rotation == "oblimin" else np.tril(1 - identity)

    def tilted(tilt: Array) -> Array:
        return axes @ (identity + free * tilt)

    def loss(tilt: Array) -> Array:
        return complexity(loadings, tilted(tilt), rotation) + jnp.sum((1 - free) * tilt**2)

    tilt = implicit_minimum(loss, jnp.zeros_like(axes))
    return *turn(loadings, tilted(tilt), rotation), converged


def matching_factors(loadings: Array, reference: Array) -> tuple[Array, Array]:
    """The order and the signs that make the columns of `loadings` most like `reference`'s."""
    from optax.assignment import hungarian_algorithm

    overlap = reference.T @ lax.stop_gradient(loadings)
    rows, columns = hungarian_algorithm(-jnp.abs(overlap))
    order = columns[jnp.argsort(rows)]
    return order, jnp.where(overlap[jnp.arange(len(order)), order] < 0, -1, 1)


def _orthonormal(axes: Array) -> Array:
    orthonormal, triangle = jnp.linalg.qr(axes)
    return orthonormal * jnp.sign(jnp.diag(triangle))
