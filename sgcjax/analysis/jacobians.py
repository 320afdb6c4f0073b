"""A statistic as a function of its distinct correlations, and that function's derivatives."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.estimate.kernels import Effort, run

Statistic = Callable[..., Array]
# Autodiff holds about this many arrays the size of its input for each tangent.
_ARRAYS_PER_TANGENT = 4
_SMALL_WORK = 200_000


@dataclass(frozen=True, eq=False)
class Linearization:
    """`statistic(matrices, *arguments, **static)` near its estimate.

    Its inputs are `pairs` correlations, then the entries of the first argument if `free`.

    Attributes:
        layout: shaped like `matrices`; which correlation each entry is, or `pairs` for none.
        eager: run without `jit`. A user's function may close over values that change.
    """

    statistic: Statistic
    matrices: np.ndarray
    layout: np.ndarray
    pairs: int
    arguments: tuple[Any, ...]
    static: tuple[tuple[str, Hashable], ...]
    free: int
    eager: bool
    memory: int

    @property
    def inputs(self) -> int:
        return self.pairs + self.free

    @property
    def chunk(self) -> int:
        """How many tangents fit the memory budget at once."""
        return max(1, self.memory // (8 * _ARRAYS_PER_TANGENT * self.matrices.size))

    def value(self) -> np.ndarray:
        return self._call(_value)

    def forward(self) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian by `jax.jacfwd`, and the value."""
        return self._call(_forward)

    def reverse(self, outputs: int) -> np.ndarray:
        """The same Jacobian in chunks of reverse mode, where all the tangents would not fit."""
        rows = np.arange(outputs)
        return self._in_chunks(_pull, rows, lambda part: (part[:, None] == rows).astype(float))

    def push(self, tangents: np.ndarray) -> np.ndarray:
        """`jacobian @ tangents`, where not even the Jacobian would fit."""
        return self._in_chunks(_push, np.arange(tangents.shape[1]), lambda at: tangents.T[at]).T

    def _in_chunks(
        self, kernel: Callable[..., Any], items: np.ndarray, make: Callable[[np.ndarray], Any]
    ) -> np.ndarray:
        size = min(max(1, self.chunk // 4), len(items))
        padded = np.pad(items, (0, -len(items) % size), mode="edge").reshape(-1, size)
        return np.concatenate([self._call(kernel, make(part)) for part in padded])[: len(items)]

    def _call(self, kernel: Callable[..., Any], *more: np.ndarray) -> Any:
        given = (self.matrices, self.layout, self.arguments), np.zeros(self.inputs), *more
        static = {"how": kernel, "statistic": self.statistic, "static": self.static}
        if not self.eager:
            small = self.matrices.size * self.inputs < _SMALL_WORK
            effort = Effort.LEAST if small else Effort.USUAL
            return run(_apply, *given, effort=effort, free=self.free, **static)
        with jax.enable_x64():
            return jax.tree.map(np.asarray, _apply(*given, free=self.free, **static))  # type: ignore[arg-type]


def _apply(
    point: tuple[Array, Array, tuple[Any, ...]],
    *vectors: Array,
    how: Callable[..., Any],
    statistic: Statistic,
    static: tuple[tuple[str, Hashable], ...],
    free: int,
) -> Any:
    matrices, layout, arguments = point

    def function(change: Array) -> Array:
        pairs = len(change) - free
        moved = matrices + jnp.pad(change[:pairs], (0, 1))[layout]
        given = (arguments[0] + change[pairs:], *arguments[1:]) if free else arguments
        return jnp.ravel(statistic(moved, *given, **dict(static)))

    return how(function, *vectors)


def _value(function: Statistic, origin: Array) -> Array:
    return function(origin)


def _forward(function: Statistic, origin: Array) -> tuple[Array, Array]:
    return jax.jacfwd(lambda change: (function(change),) * 2, has_aux=True)(origin)


def _pull(function: Statistic, origin: Array, cotangents: Array) -> Array:
    return jax.vmap(jax.vjp(function, origin)[1])(cotangents)[0]


def _push(function: Statistic, origin: Array, tangents: Array) -> Array:
    return jax.vmap(lambda tangent: jax.jvp(function, (origin,), (tangent,))[1])(tangents)
