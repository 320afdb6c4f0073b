"""The derivatives of a statistic in its distinct correlations, its scores and its slopes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax.core.parameters import Parameters, Values
from sgcjax.runtime.kernels import Effort
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.statistic import Derivative, Point, Statistic

# Autodiff holds about this many arrays the size of its input for each tangent.
_ARRAYS_PER_TANGENT = 4
# Below this many entries in all the tangents, compiling takes longer than running.
_SMALL_WORK = 200_000
# Tangents with this many entries in all stay in a CPU's cache.
_CHUNK_ENTRIES = 2**19


class Derivatives:
    """A statistic as a function of a change in its inputs, and that function's derivatives at 0.

    The inputs are the correlations of the distinct pairs `first` and `second`, followed by the
    margins' normal scores and then by the covariates' slopes.
    """

    def __init__(self, statistic: Statistic, point: Point, resources: Resources) -> None:
        self.statistic, self.point, self._resources = statistic, point, resources
        rows, columns = point.columns[..., :, None], point.columns[..., None, :]
        base = point.columns.max() + 1
        keys = np.minimum(rows, columns) * base + np.maximum(rows, columns)
        # The diagonal gets the last number, which stands for an entry that never changes.
        distinct, numbers = np.unique(np.where(rows == columns, base**2, keys), return_inverse=True)
        self.first, self.second = np.divmod(distinct[:-1], base)
        self._pair_of_entry = numbers.reshape(keys.shape)
        self.n_inputs = len(self.first) + point.n_margin_inputs
        self._slope_of_entry = None
        if (slopes := point.parameters.covariate_slopes) is not None:
            # The slopes come last among the inputs, so they are counted from the end.
            rows = np.searchsorted(point.slope_columns, point.columns) - len(point.slope_columns)
            self._slope_of_entry = (
                self.n_inputs + rows[..., None] * slopes.shape[-1] + np.arange(slopes.shape[-1])
            )
        self.tangents_at_once = max(1, resources.memory // (8 * _ARRAYS_PER_TANGENT * keys.size))

    @property
    def in_forward_mode(self) -> bool:
        allowed = self.statistic.derivative is Derivative.FORWARD
        return allowed and self.n_inputs <= self.tangents_at_once

    def forward(self) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian by `jax.jacfwd`, and the value."""
        return self._call(_forward)

    def reverse(self, n_outputs: int) -> np.ndarray:
        """The same Jacobian in reverse mode, some outputs at a time."""
        outputs = np.arange(n_outputs)
        return self._in_chunks(_reverse, outputs, lambda part: 1.0 * (part[:, None] == outputs))

    def times(self, tangents: np.ndarray) -> np.ndarray:
        """`jacobian @ tangents`, for use where not even the Jacobian fits the memory budget."""
        return self._in_chunks(_times, np.arange(tangents.shape[1]), lambda at: tangents.T[at]).T

    def _in_chunks(
        self,
        kernel: Callable[..., Array],
        indices: np.ndarray,
        vectors: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        size = min(max(1, self.tangents_at_once // 4), len(indices))
        if self.statistic.derivative is Derivative.REVERSE:
            size = 1
        chunks = np.pad(indices, (0, -len(indices) % size), mode="edge").reshape(-1, size)
        results = [self._call(kernel, vectors(chunk)) for chunk in chunks]
        return np.concatenate(results)[: len(indices)]

    def _call(self, kernel: Callable[..., Any], *vectors: np.ndarray) -> Any:
        small = self._pair_of_entry.size * self.n_inputs < _SMALL_WORK
        small = small and self.statistic.derivative is Derivative.FORWARD
        positions = _Positions(
            self._pair_of_entry, self._slope_of_entry, np.arange(len(self.first))
        )
        inputs = self.point.parameters, positions, np.zeros(self.n_inputs), *vectors
        with self._resources.on_main_device():
            effort = Effort.LEAST if small else Effort.USUAL
            return self.statistic.apply(kernel, *inputs, effort=effort)


class _Positions(NamedTuple):
    """Which input each entry of the correlations and of the slopes is, and which are pairs."""

    of_correlations: Values
    of_slopes: Values | None
    pairs: Values


def _changed(
    statistic: Statistic, parameters: Parameters, positions: _Positions, change: Array
) -> Array:
    correlation, slopes, scores = parameters
    n_pairs, n_scores = len(positions.pairs), len(scores)
    if n_scores:
        scores = scores + change[n_pairs : n_pairs + n_scores]
    if slopes is not None:
        slopes = slopes + change[positions.of_slopes]
    correlation = correlation + jnp.pad(change[:n_pairs], (0, 1))[positions.of_correlations]
    return statistic(Parameters(correlation, slopes, scores))


def _forward(
    statistic: Statistic, parameters: Parameters, positions: _Positions, zero: Array
) -> tuple[Array, Array]:
    function = partial(_changed, statistic, parameters, positions)
    n_chunks = -(-len(zero) * positions.of_correlations.size // _CHUNK_ENTRIES)
    if n_chunks <= 2:
        return jax.jacfwd(lambda change: (function(change),) * 2, has_aux=True)(zero)
    value, linear = jax.linearize(function, zero)
    size = -(-len(zero) // n_chunks)

    def columns(start: Array) -> Array:
        def of_part(part: Array) -> Array:
            whole = lax.dynamic_update_slice(jnp.zeros(n_chunks * size), part, (start,))
            return linear(whole[: len(zero)])

        return jax.jacfwd(of_part)(zero[:size]).T

    found = lax.map(columns, size * np.arange(n_chunks))
    return found.reshape(-1, len(value))[: len(zero)].T, value


def _reverse(
    statistic: Statistic, parameters: Parameters, positions: _Positions, zero: Array, rows: Array
) -> Array:
    function = partial(_changed, statistic, parameters, positions)
    return jax.vmap(jax.vjp(function, zero)[1])(rows)[0]


def _times(
    statistic: Statistic,
    parameters: Parameters,
    positions: _Positions,
    zero: Array,
    tangents: Array,
) -> Array:
    function = partial(_changed, statistic, parameters, positions)
    return jax.vmap(lambda tangent: jax.jvp(function, (zero,), (tangent,))[1])(tangents)
