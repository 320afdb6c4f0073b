"""Rotating loadings to simple structure.

A rotation is a k x k matrix of `axes`, the factors' directions in the space of the unrotated ones.
"""

import jax.numpy as jnp
from jax import Array

from sgcjax.core.descent import minimize


def turn(loadings: Array, axes: Array, rotation: str) -> tuple[Array, Array]:
    """The loadings on these axes, and the factors' correlations. Any regular `axes` will do."""
    if rotation == "varimax":
        return loadings @ jnp.linalg.qr(axes)[0], jnp.eye(len(axes), dtype=axes.dtype)
    axes = axes / jnp.linalg.norm(axes, axis=0)
    return jnp.linalg.solve(axes, loadings.T).T, axes.T @ axes


def complexity(loadings: Array, axes: Array, rotation: str) -> Array:
    """What "varimax" (with Kaiser's normalisation) or "oblimin" (as quartimin) minimises."""
    squares = turn(loadings, axes, rotation)[0] ** 2
    shared = squares.sum(axis=1, keepdims=True)
    if rotation == "varimax":
        return -jnp.var(squares / (shared + jnp.finfo(squares.dtype).eps), axis=0).sum()
    return jnp.sum(squares * (shared - squares)) / len(loadings)


def rotate(loadings: Array, starts: Array, rotation: str) -> tuple[Array, Array, Array]:
    """The simplest loadings found from a stack of axes, the factors' correlations, convergence."""
    axes, converged = minimize(lambda axes: complexity(loadings, axes, rotation), starts)
    return *turn(loadings, axes, rotation), converged
