"""Smooth minimisation by optax's L-BFGS, shared by factors, rotation and projection."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class _Search(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    solver_state: Any
    steps: Array


def minimize(
    loss: Callable[[Array], Array], starts: Array, iterations: int = 5_000
) -> tuple[Array, Array]:
    """The lowest minimum reached from `starts` (stacked on axis 0), and whether it converged.

    The test is on the gradient's largest entry, so `loss` should have curvature near 1.
    """
    import optax

    solver = optax.lbfgs()
    value_and_grad = jax.value_and_grad(loss)
    tolerance = jnp.sqrt(jnp.finfo(starts.dtype).eps)

    def unfinished(search: _Search) -> Array:
        return (jnp.abs(search.gradient).max() > tolerance) & (search.steps < iterations)

    def step(search: _Search) -> _Search:
        point, value, gradient, state, steps = search
        move, state = solver.update(
            gradient, state, point, value=value, grad=gradient, value_fn=loss
        )
        value, gradient = optax.tree.get(state, "value"), optax.tree.get(state, "grad")
        return _Search(point + move, value, gradient, state, steps + 1)

    def descend(start: Array) -> tuple[Array, Array, Array]:
        value, gradient = value_and_grad(start)
        first = _Search(start, value, gradient, solver.init(start), jnp.array(0))
        last = jax.lax.while_loop(unfinished, step, first)
        return last.point, last.value, jnp.abs(last.gradient).max() <= tolerance

    points, values, converged = jax.lax.map(descend, starts)
    # Among starts that reach one minimum, rounding must not favour an unconverged one.
    best = jnp.nanargmin(values + tolerance * ~converged)
    return points[best], converged[best]


def implicit_minimum(loss: Callable[[Array], Array], minimum: Array) -> Array:
    """`minimum`, which minimises `loss`, with its derivative by the implicit function rule.

    The derivative is in whatever `loss` closes over. The Hessian there must be non-singular.
    """

    def solve_with_hessian(hessian_times: Callable[[Array], Array], right: Array) -> Array:
        # A few columns at a time, as each takes arrays the size of the data in `loss`.
        identity = jnp.eye(minimum.size, dtype=minimum.dtype)
        return jnp.linalg.solve(jax.lax.map(hessian_times, identity, batch_size=32), right)

    gradient = jax.grad(lambda point: loss(point.reshape(minimum.shape)))
    root = jax.lax.custom_root(gradient, minimum.ravel(), lambda _, root: root, solve_with_hessian)
    return root.reshape(minimum.shape)
