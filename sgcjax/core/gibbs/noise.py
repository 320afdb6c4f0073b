"""The sampler's random numbers, drawn many at a time because each call to the generator is slow."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax.core.gibbs.state import row_of

Carried = TypeVar("Carried")
Noise = tuple[Array, ...]
_TURNS_AT_ONCE = 8


def uniforms(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """Arrays of uniforms within (0, 1)."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    # A word of 64 bits costs no more than one of 32, and makes two uniforms.
    words = jax.random.bits(key, (-(-ends[-1] // 2),), jnp.uint64)
    flat = jnp.concatenate([(words >> 32).astype(jnp.uint32), words.astype(jnp.uint32)])
    parts = jnp.split((flat.astype(float) + 0.5) * 2.0**-32, ends)[:-1]
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def take_turns(
    key: Array,
    count: Array,
    draw: Callable[[Array, int], Noise],
    turn: Callable[[Array, Carried, Noise], Carried],
    start: Carried,
) -> Carried:
    """What is carried from `start` through `count` calls of `turn(number, carried, noise)`.

    `draw(key, n)` gives the noise of n turns, which are on the first axis of each of its arrays.
    """

    def batch(which: Array, carried: Carried) -> Carried:
        noise, first = draw(jax.random.fold_in(key, which), _TURNS_AT_ONCE), which * _TURNS_AT_ONCE

        def one(offset: Array, carried: Carried) -> Carried:
            return turn(first + offset, carried, tuple(row_of(each, offset) for each in noise))

        return lax.fori_loop(0, jnp.minimum(count - first, _TURNS_AT_ONCE), one, carried)

    return lax.fori_loop(0, -(-count // _TURNS_AT_ONCE), batch, start)
