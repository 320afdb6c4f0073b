"""Inverting the bridges of many pairs, and differentiating them at the roots.

Each pair tries a short series, then a long one, then the exact bridge, and stops at the first
whose error bound is small enough. The route depends on that pair alone.
"""

import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import Array

from sgcjax.core import series
from sgcjax.core.bridges import bridge, invert_bridge
from sgcjax.estimators.pairs.cutoffs import CutoffSets, joined_ranges
from sgcjax.runtime.kernels import Effort, bucket, map_blocks, threads
from sgcjax.runtime.progress import progress
from sgcjax.runtime.resources import Resources

_TOLERANCE = 1e-9
_PIECE = 8
_MOST_TANGENTS = 16
_FEW_SETS = 64
_MOST_PAIRS_AHEAD = 4096
_FIRST_FIT = threading.Event()
# In fraction of a number of cutoffs, these mark a column with a continuous part.
_NO_TIES, _WITH_MASSES = -1, 0
_KINDS = {_NO_TIES: "continuous", _WITH_MASSES: "bounded"}
_N_INTERVALS = {_NO_TIES: 1, _WITH_MASSES: 3}


@dataclass(frozen=True)
class _Series:
    """A series of one degree, and the sizes in which it is computed.

    Attributes:
        continuous_pieces: how many pieces of `_PIECE` quadrature nodes cover a continuous part.
        block, pairs: how many pieces, and how many pairs, one kernel call takes.
    """

    degree: int
    continuous_pieces: int
    block: int
    pairs: int


# These are accurate enough up to about |ρ| = 0.62 and 0.89.
_SHORT_SERIES, _LONG_SERIES = _Series(40, 6, 512, 1024), _Series(160, 12, 32, 128)


class Roots:
    """The latent correlations of some pairs, each given as its two sets of cutoffs (2 × pairs).

    With `differentiate`, `slope` gets ∂F/∂ρ, and `gradient` gets ∂F/∂Δ for every bound of both
    sets. Those of column s of pair e begin at `offset[s, e]`.
    """

    def __init__(
        self,
        cutoffs: CutoffSets,
        pairs: np.ndarray,
        resources: Resources,
        *,
        differentiate: bool = False,
    ) -> None:
        self._cutoffs, self._pairs, self._resources = cutoffs, pairs, resources
        self._differentiate = differentiate
        self.rho, self.slope = np.full((2, pairs.shape[1]), np.nan)
        lengths = (cutoffs.n_intervals[pairs] + 1) * differentiate
        self.offset = np.cumsum(lengths).reshape(pairs.shape) - lengths
        self.gradient = np.zeros(lengths.sum())

    @property
    def pending(self) -> np.ndarray:
        return np.flatnonzero(np.isnan(self.rho))

    def solve_weak(self, tau: np.ndarray) -> None:
        """Solve the pairs that the shortest series settles, which are usually most."""
        self._by_series(tau, _SHORT_SERIES)

    def solve_rest(self, tau: np.ndarray) -> None:
        self._by_series(tau, _LONG_SERIES)
        self._exactly(tau)

    def _by_series(self, tau: np.ndarray, settings: _Series) -> None:
        for chosen in progress(list(self._chunks(settings)), "Bridges"):
            distinct, local = np.unique(self._pairs[:, chosen], return_inverse=True)
            local = local.reshape(2, -1)
            edges, owner, _ = _edges(self._cutoffs, distinct, settings)
            pieces = self._map(series.areas, list(edges), settings.block, degree=settings.degree)
            areas = np.add.reduceat(pieces, np.flatnonzero(np.diff(owner, prepend=-1)))
            height = _FEW_SETS if len(areas) <= _FEW_SETS else bucket(len(areas), 8 * _FEW_SETS)
            table = np.zeros((height, areas.shape[1]))
            table[: len(areas)] = areas
            items: list[Any] = [*local, tau[chosen]]
            rho, slope = self._map(
                series.invert, items, settings.pairs, table, degree=settings.degree
            )
            # The squares of all the coefficients sum to the chance of no tie, so the Cauchy-Schwarz
            # inequality bounds the terms that the series leaves out.
            left_out = np.abs(self._cutoffs.chance_untied(distinct) - 2 * np.sum(areas**2, axis=1))
            error = np.abs(rho) ** (settings.degree + 1) * np.sqrt(left_out[local].prod(axis=0))
            good = (error < _TOLERANCE * slope) & (np.abs(rho) < 0.99 * series.REACH)
            self.rho[chosen[good]], self.slope[chosen[good]] = rho[good], slope[good]
            if self._differentiate:
                self._series_gradient(chosen[good], areas, local[::-1, good], settings)

    def _chunks(self, settings: _Series) -> Iterator[np.ndarray]:
        """The pending pairs, in runs whose pieces fit a part of the memory budget."""
        pending = self.pending
        sets = self._pairs[:, pending]
        pieces = _piece_counts(self._cutoffs, sets, settings)
        room = self._resources.memory // (32 * settings.degree**2)
        # Without gaps, many pairs share a set of cutoffs, and only derivatives go pair by pair.
        all_pieces = _piece_counts(self._cutoffs, np.unique(sets), settings).sum()
        shared = all_pieces <= room and not self._differentiate
        chunk = np.cumsum(pieces.sum(axis=0)) // room * (not shared)
        yield from filter(len, np.split(pending, np.flatnonzero(np.diff(chunk)) + 1))

    def _series_gradient(
        self, chosen: np.ndarray, areas: np.ndarray, partners: np.ndarray, settings: _Series
    ) -> None:
        own = self._pairs[:, chosen]
        with_ties = self._cutoffs.chance_untied(own.ravel()).reshape(own.shape) < 1
        if not with_ties.any():
            return
        edges, owner, ends = _edges(self._cutoffs, own[with_ties], settings)
        rho = np.broadcast_to(self.rho[chosen], own.shape)[with_ties]
        items = [
            *edges,
            series.unpacked(areas, settings.degree)[partners[with_ties][owner]],
            rho[owner],
        ]
        slopes = self._map(series.edge_slopes, items, settings.block, degree=settings.degree)
        np.add.at(
            self.gradient, self.offset[:, chosen][with_ties][owner, None, None] + ends, slopes
        )

    def _exactly(self, tau: np.ndarray) -> None:
        pending = self.pending
        cutoffs, pairs = self._cutoffs, self._pairs[:, pending]
        # Pairs whose columns have the same padded numbers of cutoffs share a kernel.
        sizes = np.array([bucket(count - 1, 4) for count in range(cutoffs.n_intervals.max() + 1)])
        sizes = np.where(cutoffs.discrete[pairs], sizes[cutoffs.n_intervals[pairs]], _WITH_MASSES)
        sizes[:, (cutoffs.chance_untied(pairs.ravel()).reshape(pairs.shape) == 1).all(axis=0)] = (
            _NO_TIES
        )
        swap = np.argsort(sizes, axis=0, kind="stable")
        sizes, pairs, offset = (
            np.take_along_axis(part, swap, axis=0)
            for part in (sizes, pairs, self.offset[:, pending])
        )
        sizes[0] = np.where(sizes[0] > 0, np.minimum(sizes[1], np.maximum(sizes[0], 16)), sizes[0])
        for pair_sizes in np.unique(sizes, axis=1).T:
            group = (sizes == pair_sizes[:, None]).all(axis=0)
            chosen = pending[group]
            kinds = tuple(_KINDS.get(size, "ordinal") for size in pair_sizes)
            padded = [
                cutoffs.padded_bounds(cutoff_set, _N_INTERVALS.get(size, size + 1))[:, 1:-1]
                for cutoff_set, size in zip(pairs[:, group], pair_sizes, strict=True)
            ]
            block = (
                512 if pair_sizes[1] == _NO_TIES else 8 if pair_sizes[1] <= _MOST_TANGENTS else 1
            )
            self.rho[chosen] = self._map(_exact_roots, [tau[chosen], *padded], block, kinds=kinds)
            if self._differentiate:
                items = [self.rho[chosen], *padded]
                self.slope[chosen], *slopes = self._map(_exact_slopes, items, block, kinds=kinds)
                for cutoff_set, first, slope in zip(
                    pairs[:, group], offset[:, group], slopes, strict=True
                ):
                    pair, cutoff = np.nonzero(
                        np.arange(slope.shape[1]) < cutoffs.n_intervals[cutoff_set, None] - 1
                    )
                    self.gradient[first[pair] + cutoff + 1] = slope[pair, cutoff]

    def _map(
        self,
        kernel: Callable[..., Any],
        items: list[Any],
        block: int,
        *shared: np.ndarray,
        **static: Hashable,
    ) -> Any:
        few = len(items[0]) <= block and block > 1
        return map_blocks(
            kernel,
            shared,
            items,
            block=max(1, block // 8) if few else block,
            resources=self._resources,
            description="Bridges",
            effort=Effort.LEAST if few else Effort.USUAL,
            **static,
        )


def compile_ahead(cutoffs: CutoffSets, pairs: np.ndarray, resources: Resources) -> None:
    """In a process's first fit, get the shortest series compiled before any tau is known."""
    cached = jax.config.values["jax_compilation_cache_dir"] is not None
    worthwhile = threads(resources) > 1 and pairs.shape[1] <= _MOST_PAIRS_AHEAD
    if worthwhile and not (cached or _FIRST_FIT.is_set()):
        _FIRST_FIT.set()
        Roots(cutoffs, pairs, resources).solve_weak(np.zeros(pairs.shape[1]))


def _exact_roots(tau: Array, first: Array, second: Array, *, kinds: tuple[str, str]) -> Array:
    return jax.vmap(lambda t, a, b: invert_bridge(t, kinds, (a, b)))(tau, first, second)


def _exact_slopes(
    rho: Array, first: Array, second: Array, *, kinds: tuple[str, str]
) -> tuple[Array, Array, Array]:
    # A tangent for each cutoff of a long ordinal would multiply the memory by its length.
    jacobian = jax.jacfwd if second.shape[1] <= _MOST_TANGENTS else jax.jacrev
    slopes = jacobian(lambda r, a, b: bridge(r, kinds, (a, b)), argnums=(0, 1, 2))
    return jax.vmap(slopes)(rho, first, second)


def _piece_counts(cutoffs: CutoffSets, chosen: np.ndarray, settings: _Series) -> np.ndarray:
    return np.where(
        cutoffs.discrete[chosen],
        -(-cutoffs.n_intervals[chosen] // _PIECE),
        settings.continuous_pieces,
    )


@cache
def _quadrature_rule(edges: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on (0, 1), after one chord for the upper mass."""
    nodes, weights = np.polynomial.legendre.leggauss(edges - 1)
    return np.pad((nodes + 1) / 2, (1, 0)), np.pad(weights / 2, (1, 0))


def _edges(
    cutoffs: CutoffSets, chosen: np.ndarray, settings: _Series
) -> tuple[series.Edges, np.ndarray, np.ndarray]:
    """These sets' edges (see `core.series`) in pieces, with their sets and their bounds.

    A lowest interval's chord starts at the origin and encloses nothing, so it serves as padding.
    """
    piece, owner = joined_ranges(np.zeros_like(chosen), _piece_counts(cutoffs, chosen, settings))
    cutoff_set, edge = chosen[owner, None], piece[:, None] * _PIECE + np.arange(_PIECE)
    discrete = cutoffs.discrete[cutoff_set]
    interval = np.where(discrete, edge * (edge < cutoffs.n_intervals[cutoff_set]), 1 + (edge == 0))
    ends = np.stack([interval, interval + 1], axis=-1)
    low, high = np.moveaxis(cutoffs.bounds[cutoffs.start[cutoff_set, None] + ends], -1, 0)
    fraction, weight = (
        rule[edge * ~discrete] for rule in _quadrature_rule(settings.continuous_pieces * _PIECE)
    )
    return series.Edges(low, high, fraction, weight), owner, ends
