"""The exact bridges of pairs that are too strongly correlated for a series, in few kernels."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from sgcjax.core import bridges
from sgcjax.estimators.pairs.cutoffs import CutoffSets
from sgcjax.runtime.kernels import Effort, bucket, map_blocks
from sgcjax.runtime.resources import Resources

# About this many cells of exact bridges go in one call, and this many repay careful compiling.
_EXACT_CELLS, _WORTH_OPTIMISING = 256, 8000
_ACCELERATOR_FACTOR = 256
# In place of a number of cutoffs, these mark a column with a continuous part.
_NO_TIES, _WITH_MASSES = -1, 0
_KINDS = {_NO_TIES: "continuous", _WITH_MASSES: "bounded"}
_N_INTERVALS = {_NO_TIES: 1, _WITH_MASSES: 3}


class Group(NamedTuple):
    """Pairs that share an exact kernel.

    Attributes:
        column_order: 2 × pairs; which of a pair's two columns the kernel takes first and second.
    """

    pairs: np.ndarray
    column_order: np.ndarray
    kinds: tuple[str, ...]
    cutoffs: list[np.ndarray]


def groups(cutoffs: CutoffSets, pairs: np.ndarray, chosen: np.ndarray) -> Iterator[Group]:
    """The chosen pairs of sets (2 × pairs), grouped by their padded numbers of cutoffs."""
    sets = pairs[:, chosen]
    sizes = np.array([bucket(count - 1, 4) for count in range(cutoffs.n_intervals.max() + 1)])
    sizes = np.where(cutoffs.discrete[sets], sizes[cutoffs.n_intervals[sets]], _WITH_MASSES)
    sizes[~cutoffs.has_ties[sets]] = _NO_TIES
    column_order = np.argsort(sizes, axis=0, kind="stable")
    sizes, sets = (np.take_along_axis(part, column_order, axis=0) for part in (sizes, sets))
    sizes[0] = np.where(sizes[0] > 0, np.minimum(sizes[1], np.maximum(sizes[0], 16)), sizes[0])
    for pair_sizes in np.unique(sizes, axis=1).T:
        member = (sizes == pair_sizes[:, None]).all(axis=0)
        padded = [
            cutoffs.padded_bounds(own, _N_INTERVALS.get(size, size + 1))[:, 1:-1]
            for own, size in zip(sets[:, member], pair_sizes, strict=True)
        ]
        kinds = tuple(_KINDS.get(size, "ordinal") for size in pair_sizes)
        yield Group(chosen[member], column_order[:, member], kinds, padded)


def roots(group: Group, tau: np.ndarray, start: np.ndarray, resources: Resources) -> np.ndarray:
    """Each pair's correlation, searched for from `start`."""
    return _apply(_exact_roots, group, resources, tau, start)


def slopes(group: Group, rho: np.ndarray, resources: Resources) -> tuple[np.ndarray, ...]:
    """Each bridge's derivatives in ρ, and in the padded cutoffs of each of its two columns."""
    return _apply(_exact_slopes, group, resources, rho)


def _apply(
    kernel: Callable[..., Any], group: Group, resources: Resources, *items: np.ndarray
) -> Any:
    cells = int(np.prod([own.shape[1] + 1 for own in group.cutoffs]))
    many = cells * len(group.pairs) > _WORTH_OPTIMISING
    factor = _ACCELERATOR_FACTOR if resources.accelerated else 2 if many else 0.5
    return map_blocks(
        kernel,
        (),
        [*items, *group.cutoffs],
        block=bucket(int(factor * _EXACT_CELLS) // cells) // 2 or 1,
        resources=resources,
        description="Bridges",
        effort=Effort.USUAL if many else Effort.LEAST,
        kinds=group.kinds,
    )


def _exact_roots(
    tau: Array, start: Array, first: Array, second: Array, *, kinds: bridges.Kinds
) -> Array:
    return jax.vmap(partial(bridges.root, kinds=kinds))(tau, (first, second), start)


def _exact_slopes(
    rho: Array, first: Array, second: Array, *, kinds: bridges.Kinds
) -> tuple[Array, Array, Array]:
    return jax.vmap(partial(bridges.slopes, kinds=kinds))(rho, (first, second))
