"""Rotating loadings to simple structure: "varimax", "oblimin", or None for principal axes.

A rotation is a k x k matrix of `axes`, the factors' directions in the space of the unrotated ones.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core.descent import minimize, newton_step


def turn(loadings: Array, axes: Array, rotation: str | None) -> tuple[Array, Array]:
    """The loadings on these axes, and the factors' correlations. Any regular `axes` will do."""
    if rotation == "oblimin":
        axes = axes / jnp.linalg.norm(axes, axis=0)
        return jnp.linalg.solve(axes, loadings.T).T, axes.T @ axes
    axes, triangle = jnp.linalg.qr(axes)
    return loadings @ (axes * jnp.sign(jnp.diag(triangle))), jnp.eye(len(axes), dtype=axes.dtype)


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


def rotate_nearby(loadings: Array, axes: Array, rotation: str | None) -> tuple[Array, Array]:
    """`turn` at the best `axes`, with the derivative that follows those axes as loadings move."""
    eye = np.eye(len(axes), dtype=axes.dtype)
    free = 1 - eye if rotation == "oblimin" else np.tril(1 - eye)

    def tilted(tilt: Array) -> Array:
        return axes @ (eye + free * tilt)

    def loss(tilt: Array, loadings: Array) -> Array:
        return complexity(loadings, tilted(tilt), rotation) + jnp.sum((1 - free) * tilt**2)

    tilt = newton_step(loss, jnp.zeros_like(axes), loadings)
    return turn(loadings, tilted(tilt), rotation)
