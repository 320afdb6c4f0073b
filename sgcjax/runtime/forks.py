"""Refusing to compute in a forked copy of a process, where JAX would wait forever."""

import os
from functools import cache

from sgcjax._errors import SGCError

_process_that_started_jax = cache(os.getpid)


def check_not_forked() -> None:
    """Call this before using JAX. A fork copies JAX's thread pools, but not their threads."""
    if _process_that_started_jax() != os.getpid():
        raise SGCError(
            "This process was forked from one that had already run sgcjax, and JAX would hang in "
            'it. Start worker processes with multiprocessing.get_context("spawn"), or pass that '
            "as mp_context to ProcessPoolExecutor."
        )
