"""Sorting long columns, and cutting them into windows and bins for counting their concordance.

A *window* is a run of a fixed number of rows in a column's sorted order. A *bin* is either the ties
that lie wholly inside one window, or one tie that runs past a window's end.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax.core.concordance import tally
from sgcjax.core.parameters import AnyArray
from sgcjax.data.column import MISSING
from sgcjax.runtime.kernels import Effort, do_each, fetch, run_block, share
from sgcjax.runtime.resources import Resources

_FEW_WINDOWS = 32


class Ranked(NamedTuple):
    """Arrays of columns × rows.

    Attributes:
        order, position: the rows in rising order, and each row's position in that order.
        bins: each row's bin, which is `MISSING` for a gap.
        local: in sorted order, a row's rank within its window, or −1 if its tie runs past that.
    """

    order: Any
    position: Any
    bins: Any
    local: Any


class SortedColumns:
    """Some `columns` of a table's codes (columns × rows), each of which is sorted once."""

    def __init__(
        self, codes: np.ndarray, codes_on_devices: Array, columns: np.ndarray, resources: Resources
    ) -> None:
        self._codes, self._codes_on_devices, self._resources = codes, codes_on_devices, resources
        self._ordered = self._sort(columns)
        self._on_devices = share(self._ordered, resources)

    def binned(self, columns: np.ndarray, window: int) -> tuple[Ranked, int]:
        """These columns on the devices, and the bins that their table needs, if it has windows."""
        order, position = self._on_devices
        if not window:
            return Ranked(order, position, None, None), 0
        windows = self._codes.shape[1] // window
        if self._resources.accelerated:
            bins, local, highest = self._on_accelerator(
                _bin_columns, columns, *self._ordered, window=window
            )
            highest = fetch(highest)
        else:
            bins = np.zeros(self._codes.shape, _bin_dtype(windows))
            local, highest = np.zeros(self._codes.shape, np.int16), np.zeros(len(bins), int)

            def cut(index: int) -> None:
                own = (whole[index] for whole in (self._codes, *self._ordered))
                bins[index], local[index], highest[index] = _bins(*own, window=window)

            do_each(cut, columns, self._resources, "Sorting")
        # Columns without ties need half the bins. A small table is not worth a second shape.
        halved = windows > _FEW_WINDOWS and highest.max() <= windows
        ranked = Ranked(order, position, *share([bins, local], self._resources))
        return ranked, windows + 1 if halved else 2 * windows + 1

    def _sort(self, columns: np.ndarray) -> Any:
        """These columns' rows in rising order, and each row's position in it.

        On a CPU they are sorted by NumPy, which is several times faster at it than XLA.
        """
        if not len(columns):
            return None, None
        if self._resources.accelerated:
            return self._on_accelerator(_order_columns, columns)
        order, position = np.zeros((2, *self._codes.shape), self._codes.dtype)
        rows = np.arange(self._codes.shape[1])

        def sort(index: int) -> None:
            own = np.sort(self._codes[index].astype(np.int64) << 32 | rows) & 0xFFFFFFFF
            order[index], position[index, own] = own, rows

        do_each(sort, columns, self._resources, "Sorting")
        return order, position

    def _on_accelerator(
        self, kernel: Callable[..., Any], columns: np.ndarray, *arrays: Array, **static: int
    ) -> Any:
        shared = np.isin(np.arange(len(self._codes)), columns), self._codes_on_devices, *arrays
        return run_block(
            kernel, shared, (), self._resources, total=None, effort=Effort.LOOPS, **static
        )


def _bin_dtype(windows: int) -> type:
    return np.int16 if 2 * windows < 2**15 else np.int32


def _bins(
    codes: AnyArray, order: AnyArray, position: AnyArray, *, window: int
) -> tuple[Any, Any, Any]:
    """One column's `bins` and `local` ranks, and its highest bin, in JAX or in NumPy."""
    xp = codes.__array_namespace__()
    rising = xp.take(codes, order).reshape(-1, window)
    gap = xp.full((1, 1), MISSING, dtype=codes.dtype)
    before, after = xp.concat([gap, rising[:-1, -1:]]), xp.concat([rising[1:, :1], gap])
    crosses = (rising == before) | (rising == after) | (rising == MISSING)
    is_new = rising != xp.concat([before, rising[:, :-1]], axis=1)
    ties = xp.cumsum(is_new, axis=1, dtype=np.int16)
    local = xp.where(crosses, -1, ties - ties[:, :1])
    starts = is_new & (crosses | xp.concat([xp.ones_like(crosses[:, :1]), crosses[:, :-1]], axis=1))
    # Gaps sort first and start no bin, so they get −1.
    numbers = xp.cumsum(starts.ravel(), dtype=_bin_dtype(len(rising))) - 1
    return xp.take(numbers, position), local.ravel(), numbers[-1]


def _order_columns(chosen: Array, codes: Array) -> tuple[Array, Array]:
    def one(own: Array) -> tuple[Array, Array]:
        rows = jnp.arange(len(own), dtype=jnp.int32)
        order = lax.sort_key_val(own, rows)[1]
        return order.astype(own.dtype), tally(order, rows, len(own)).astype(own.dtype)

    return _for_chosen(one, chosen, codes)


def _bin_columns(chosen: Array, *arrays: Array, window: int) -> tuple[Array, Array, Array]:
    return _for_chosen(partial(_bins, window=window), chosen, *arrays)


def _for_chosen(function: Callable[..., Any], chosen: Array, *arrays: Array) -> Any:
    """`function` of each chosen column of these arrays, and zeros for the others."""

    def skip(*columns: Array) -> Any:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *columns))

    return lax.map(lambda own: lax.cond(own[0], function, skip, *own[1:]), (chosen, *arrays))
