"""The sampler's random numbers, drawn many at a time because each call to the generator is slow."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def uniforms(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """Arrays of uniforms within (0, 1)."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    # A word of 64 bits costs no more than one of 32, and makes two uniforms.
    words = jax.random.bits(key, (-(-ends[-1] // 2),), jnp.uint64)
    flat = jnp.concatenate([(words >> 32).astype(jnp.uint32), words.astype(jnp.uint32)])
    parts = jnp.split((flat.astype(float) + 0.5) * 2.0**-32, ends)[:-1]
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
