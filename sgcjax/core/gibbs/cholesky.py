"""Cholesky factors and triangular solves that are safe under `vmap` on a CPU.

There, a batched call to LAPACK hands its matrices to XLA's pool of threads, and holds one of those
threads while it waits. If every thread does so at once, the process hangs. A call on one matrix
does its own work, so on a CPU these functions take a batch one matrix at a time.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.scipy.linalg import solve_triangular

# A core's chains are taken with no loop, which would cost as much as a small matrix does.
_UNROLLED = 2


def factor(matrix: Array) -> Array:
    """The lower Cholesky factor. Only the matrix's lower triangle is read."""
    return _singly_on_cpu(partial(lax.linalg.cholesky, symmetrize_input=False), matrix)


def solve(root: Array, right: Array, *, transposed: bool = False) -> Array:
    """root⁻¹ right, or root⁻ᵀ right, for a lower triangular `root`."""
    return _singly_on_cpu(partial(solve_triangular, lower=True, trans=int(transposed)), root, right)


def inverse(matrix: Array) -> Array:
    half = solve(factor(matrix), jnp.eye(len(matrix)))
    product = half.T @ half
    return (product + product.T) / 2


def _singly_on_cpu(function: Callable[..., Array], *arrays: Array) -> Array:
    singly = custom_vmap(function)

    @singly.def_vmap
    def in_turn(count: int, are_batched: list[bool], *arrays: Array) -> tuple[Array, bool]:
        batches = [
            each if is_batched else lax.broadcast(each, (count,))
            for each, is_batched in zip(arrays, are_batched, strict=True)
        ]
        _, results = lax.scan(lambda _, own: (None, singly(*own)), None, batches, unroll=_UNROLLED)
        return results, True

    return lax.platform_dependent(*arrays, cpu=singly, default=function)
