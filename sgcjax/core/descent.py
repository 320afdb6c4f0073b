"""Smooth minimisation by optax's L-BFGS, shared by factors, rotation and projection."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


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

    def unfinished(state: tuple[Any, ...]) -> Array:
        return (jnp.abs(state[2]).max() > tolerance) & (state[4] < iterations)

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        point, value, slope, memory, count = state
        move, memory = solver.update(slope, memory, point, value=value, grad=slope, value_fn=loss)
        value, slope = optax.tree.get(memory, "value"), optax.tree.get(memory, "grad")
        return point + move, value, slope, memory, count + 1

    def descend(start: Array) -> tuple[Array, Array, Array]:
        first = (start, *value_and_grad(start), solver.init(start), 0)
        point, value, slope, *_ = jax.lax.while_loop(unfinished, step, first)
        return point, value, jnp.abs(slope).max() <= tolerance

    points, values, converged = jax.lax.map(descend, starts)
    # Among starts that reach one minimum, rounding must not favour an unconverged one.
    best = jnp.nanargmin(values + tolerance * ~converged)
    return points[best], converged[best]


def newton_step(loss: Callable[[Array, Array], Array], minimum: Array, given: Array) -> Array:
    """The `minimum` of `loss(·, given)`, with its derivative in `given` by the implicit rule."""

    def slope(point: Array, given: Array) -> Array:
        return jax.grad(loss)(point.reshape(minimum.shape), given).ravel()

    fixed = jax.lax.stop_gradient(given)
    _, bend = jax.linearize(lambda point: slope(point, fixed), minimum.ravel())
    # A few columns at a time, as each takes arrays the size of `given`.
    hessian = jax.lax.map(bend, jnp.eye(minimum.size, dtype=minimum.dtype), batch_size=32)
    return minimum - jnp.linalg.solve(hessian, slope(minimum, given)).reshape(minimum.shape)
