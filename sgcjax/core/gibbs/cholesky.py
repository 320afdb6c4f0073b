"""Cholesky factors and triangular solves that are safe under `vmap` on a CPU.

There, a batched call to LAPACK hands its matrices to XLA's pool of threads, and holds one of those
threads while it waits. If every thread does so at once, the process hangs. A call on one matrix
does its own work, so on a CPU these functions take a batch one matrix at a time.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import solve_triangular


def factor(matrix: Array) -> Array:
    """The lower Cholesky factor. Only the matrix's lower triangle is read."""
    return _singly_on_cpu(partial(lax.linalg.cholesky, symmetrize_input=False), matrix)


def solve(root: Array, right: Array, *, transposed: bool = False) -> Array:
    """root⁻¹ right, or root⁻ᵀ right, for a lower triangular `root`."""
    return _singly_on_cpu(partial(solve_triangular, lower=True, trans=int(transposed)), root, right)


def solve_and_draw(precision: Array, right: Array, normals: Array) -> Array:
    """precision⁻¹ times each row of `right`, and below those a draw from N(0, precision⁻¹).

    One pass over a batch does it all, which saves copying the factors in and out.
    """

    def single(precision: Array, right: Array, normals: Array) -> Array:
        root = lax.linalg.cholesky(precision, symmetrize_input=False)
        halves = jnp.column_stack([solve_triangular(root, right.T, lower=True), normals])
        return solve_triangular(root, halves, lower=True, trans=1).T

    return _singly_on_cpu(single, precision, right, normals)


def inverse(matrix: Array) -> Array:
    half = solve(factor(matrix), jnp.eye(len(matrix)))
    product = half.T @ half
    return (product + product.T) / 2


def _singly_on_cpu(function: Callable[..., Array], *arrays: Array) -> Array:
    return lax.platform_dependent(*arrays, cpu=sequential_vmap(function), default=function)
