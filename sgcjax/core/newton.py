"""Bracketed Newton steps for the root of an increasing function of a correlation."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_STEPS = 60


def solve(
    function: Callable[[Array], Array],
    target: Array,
    start: Array,
    limit: float,
    last_step: float = 0.0,
) -> Array:
    """The scalar ρ in [−limit, limit] at which `function` is `target`, or else the nearer end.

    Steps are taken in asin ρ, in which bridges are nearly straight. One that would leave the
    bracket is replaced by bisection. The search ends at full precision, or after a Newton
    step as short as `last_step`. Apply `vmap` for many roots.
    """
    end = jnp.arcsin(jnp.asarray(limit, target.dtype))
    eps = jnp.finfo(target.dtype).eps
    State = tuple[Array, Array, Array, Array, Array]

    def unfinished(state: State) -> Array:
        *_, done, count = state
        return ~done & (count < _MOST_STEPS)

    def step(state: State) -> State:
        angle, low, high, _, count = state
        value, slope = jax.jvp(lambda t: function(jnp.sin(t)), (angle,), (jnp.ones_like(angle),))
        excess = value - target
        low, high = jnp.where(excess < 0, angle, low), jnp.where(excess > 0, angle, high)
        newton = jnp.where(excess == 0, angle, angle - excess / slope)
        inside = (newton >= low) & (newton <= high)
        moved = jnp.where(inside, newton, (low + high) / 2)
        # Newton's error squares, so a step of eps^0.6 leaves less than eps.
        done = jnp.abs(moved - angle) <= jnp.where(inside, max(eps**0.6, last_step), 4 * eps)
        return moved, low, high, done, count + 1

    angle = jnp.clip(jnp.arcsin(start), -end, end)
    state = lax.while_loop(unfinished, step, (angle, -end, end, jnp.isnan(target), jnp.int32(0)))
    return jnp.where(jnp.isnan(target), jnp.nan, jnp.sin(state[0]))
