"""The rules of broadcasting and of mixing dtypes that the library's JAX code is written for."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def standard_promotion() -> Iterator[None]:
    """JAX's default rules, for a block or a function, even if the caller has chosen stricter ones.

    JAX traces a custom derivative rule after its function has returned, so it needs this too.
    """
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
