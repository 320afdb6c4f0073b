"""Compiling for tests, which run a function on too little data to repay optimising it."""

import jax
import numpy as np

from sgcjax.runtime.kernels import Effort, _options


def quickly(function):
    """`function`, jitted with the least effort, and traced with strict broadcasting."""

    def call(*arguments):
        with jax.numpy_rank_promotion("raise"):
            return jax.tree.map(np.asarray, jitted(*arguments))

    jitted = jax.jit(function, compiler_options=_options(Effort.LEAST, jax.default_backend()))
    return call
