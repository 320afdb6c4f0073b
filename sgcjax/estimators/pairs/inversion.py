"""Inverting the bridges of many pairs, and differentiating them at the roots.

Each pair tries a short series, then a long one, then the exact bridge, and stops at the first
whose error bound is small enough. The route depends on that pair alone.
"""

import operator
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from sgcjax.core import series
from sgcjax.estimators.pairs import exact
from sgcjax.estimators.pairs.cutoffs import CutoffSets, joined_ranges
from sgcjax.runtime.kernels import (
    Effort,
    bucket,
    do_each,
    each,
    fetch,
    map_blocks,
    run_block,
    threads,
)
from sgcjax.runtime.resources import Resources

_TOLERANCE = 1e-9
_PIECE = 8
# A pair whose root by the short series is beyond this is not worth trying with the long one.
_WORTH_A_LONG_SERIES = 0.92
_ACCELERATOR_FACTOR = 16
_MOST_PAIRS_AHEAD = 4096
_FIRST_FIT = threading.Event()


@dataclass(frozen=True)
class _Series:
    """A series of one degree, and the sizes in which it is computed.

    Attributes:
        continuous_pieces: how many pieces of `_PIECE` quadrature nodes cover a continuous part.
        few_sets, sets: how many sets of cutoffs a small and a usual table of coefficients hold.
        pieces, pairs: how many pieces, and how many pairs, are worked on at once.
        few_pieces: up to this many take less time to compute than to compile carefully for.
    """

    degree: int
    continuous_pieces: int
    few_sets: int
    sets: int
    pieces: int
    pairs: int
    few_pieces: int


# These are accurate enough up to about |ρ| = 0.62 and 0.89.
_SHORT_SERIES = _Series(40, 6, few_sets=64, sets=1024, pieces=256, pairs=512, few_pieces=512)
_LONG_SERIES = _Series(160, 12, few_sets=16, sets=128, pieces=32, pairs=128, few_pieces=256)


class Slopes(NamedTuple):
    """∂F/∂ρ of some pairs, and ∂F/∂Δ for every bound of both sets, end to end.

    For pair k, those of its first column begin at `offset[0, k]`, and of its second at
    `offset[1, k]`.
    """

    by_rho: np.ndarray
    by_bound: np.ndarray
    offset: np.ndarray


class _Chunk(NamedTuple):
    """Some pairs, the distinct sets that they have, and each pair's two positions among those.

    Attributes:
        height: how many sets their table of coefficients is padded to.
        few: whether all the chunks together are too little work to repay careful compiling.
        table: the coefficients on the devices, if they have been computed and kept.
    """

    pairs: np.ndarray
    sets: np.ndarray
    positions: np.ndarray
    height: int
    few: bool
    table: Array | None = None

    def only(self, chosen: np.ndarray) -> "_Chunk":
        return self._replace(pairs=self.pairs[chosen], positions=self.positions[:, chosen])


class Roots:
    """The latent correlations of some pairs, each given as its two sets of cutoffs (2 × pairs).

    A pair whose tau is NaN is left unsolved, and one that is already solved is left as it is.
    """

    def __init__(self, cutoffs: CutoffSets, pairs: np.ndarray, resources: Resources) -> None:
        self.cutoffs, self.pairs, self._resources = cutoffs, pairs, resources
        self.rho, self._start, self._slope = np.full((3, pairs.shape[1]), np.nan)
        # The pairs that each series has settled, and whether the exact bridge has settled each.
        self._settled: dict[_Series, list[_Chunk]] = {_SHORT_SERIES: [], _LONG_SERIES: []}
        self._is_exact = np.zeros(pairs.shape[1], bool)
        self._room_for_tables = resources.memory // 16

    def pending(self, tau: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isnan(self.rho) & ~np.isnan(tau))

    def solve_weak(self, tau: np.ndarray) -> None:
        """Solve the pairs that the short series settles, which are usually most."""
        self._by_series(self.pending(tau), tau, _SHORT_SERIES)

    def solve_rest(self, tau: np.ndarray) -> None:
        pending = self.pending(tau)
        hopeful = np.abs(self._start[pending]) < _WORTH_A_LONG_SERIES
        # Without ties, the exact root has a closed form.
        hopeful &= self.cutoffs.has_ties[self.pairs[:, pending]].any(axis=0)
        self._by_series(pending[hopeful], tau, _LONG_SERIES)

        def work(group: exact.Group) -> None:
            own, start = tau[group.pairs], self._start[group.pairs]
            self.rho[group.pairs] = exact.roots(group, own, start, self._resources)
            self._is_exact[group.pairs] = True

        groups = exact.groups(self.cutoffs, self.pairs, self.pending(tau))
        do_each(work, list(groups), self._resources, "Bridges")

    def slopes(self, chosen: np.ndarray) -> Slopes:
        """These distinct pairs' slopes at their roots, each by the route that solved it."""
        n_bounds = self.cutoffs.n_intervals[self.pairs[:, chosen]] + 1
        offset = np.zeros(self.pairs.shape, int)
        offset[:, chosen] = np.cumsum(n_bounds).reshape(n_bounds.shape) - n_bounds
        by_bound = np.zeros(n_bounds.sum())

        def exactly(group: exact.Group) -> None:
            by_rho, *by_cutoff = exact.slopes(group, self.rho[group.pairs], self._resources)
            self._slope[group.pairs] = by_rho
            for member, slopes in zip(group.column_order, by_cutoff, strict=True):
                n_cutoffs = self.cutoffs.n_intervals[self.pairs[member, group.pairs], None] - 1
                pair, cutoff = np.nonzero(np.arange(slopes.shape[1]) < n_cutoffs)
                by_bound[offset[member, group.pairs][pair] + cutoff + 1] = slopes[pair, cutoff]

        wanted = np.zeros(len(self.rho), bool)
        wanted[chosen] = self.cutoffs.has_ties[self.pairs[:, chosen]].any(axis=0)
        groups = exact.groups(self.cutoffs, self.pairs, chosen[self._is_exact[chosen]])
        by_route: list[list[Callable[[], None]]] = [[partial(exactly, own) for own in groups]]
        for settings, chunks in self._settled.items():
            own = [chunk.only(wanted[chunk.pairs]) for chunk in chunks if wanted[chunk.pairs].any()]
            by_route.append(self._series_slopes(own, settings, by_bound, offset))
        # The routes take turns, so that their kernels compile side by side.
        tasks = [task for turn in zip_longest(*by_route) for task in turn if task]
        do_each(operator.call, tasks, self._resources, "Bridges")
        return Slopes(self._slope[chosen], by_bound, offset[:, chosen])

    def _by_series(self, chosen: np.ndarray, tau: np.ndarray, settings: _Series) -> None:
        few = len(chosen) <= 4 * settings.pairs

        def work(chunk: _Chunk) -> _Chunk:
            table, squares = self._areas(chunk, settings)
            items = [*chunk.positions, tau[chunk.pairs]]
            rho, slope = self._map(series.invert, settings, table, items, settings.pairs, few)
            # The squares of all the coefficients sum to the chance of no tie, so the Cauchy-Schwarz
            # inequality bounds the terms that the series leaves out.
            kept = fetch(squares)[: len(chunk.sets)]
            left_out = np.abs(self.cutoffs.chance_untied(chunk.sets) - kept)[chunk.positions]
            error = np.abs(rho) ** (settings.degree + 1) * np.sqrt(left_out.prod(axis=0))
            good = (error < _TOLERANCE * slope) & (np.abs(rho) < 0.99 * series.REACH)
            solved, self._start[chunk.pairs] = chunk.pairs[good], rho
            self.rho[solved], self._slope[solved] = rho[good], slope[good]
            return chunk.only(good)._replace(table=table)

        for chunk in each(work, self._chunks(chosen, settings), self._resources, "Bridges"):
            self._room_for_tables -= 2 * chunk.height * (settings.degree + 1) ** 2
            kept = chunk if self._room_for_tables >= 0 else chunk._replace(table=None)
            self._settled[settings].append(kept)

    def _series_slopes(
        self, chunks: list[_Chunk], settings: _Series, by_bound: np.ndarray, offset: np.ndarray
    ) -> list[Callable[[], None]]:
        """Tasks that add these pairs' slopes in their bounds to `by_bound`."""
        sets = (self.pairs[:, chunk.pairs] for chunk in chunks)
        pieces = (
            _piece_counts(self.cutoffs, own[self.cutoffs.has_ties[own]], settings) for own in sets
        )
        few = sum(own.sum() for own in pieces) <= settings.few_pieces

        def work(chunk: _Chunk) -> None:
            table = self._areas(chunk, settings)[0] if chunk.table is None else chunk.table
            # Many pairs can share a set of cutoffs, but each pair has its own slopes in them.
            for start in range(0, len(chunk.pairs), 8 * settings.pairs):
                part = slice(start, start + 8 * settings.pairs)
                pairs, positions = chunk.pairs[part], chunk.positions[:, part]
                member, pair = np.nonzero(self.cutoffs.has_ties[self.pairs[:, pairs]])
                edges, owner, ends = _edges(self.cutoffs, self.pairs[member, pairs[pair]], settings)
                member, pair = member[owner], pair[owner]
                items = [edges, positions[1 - member, pair], self.rho[pairs[pair]]]
                slopes = self._map(series.edge_slopes, settings, table, items, settings.pieces, few)
                np.add.at(by_bound, offset[member, pairs[pair]][:, None, None] + ends, slopes)

        return [partial(work, chunk) for chunk in chunks]

    def _chunks(self, chosen: np.ndarray, settings: _Series) -> list[_Chunk]:
        """These pairs in runs that have one table of coefficients each."""
        if not len(chosen):
            return []
        pieces = _piece_counts(self.cutoffs, np.unique(self.pairs[:, chosen]), settings)
        n_sets, few = len(pieces), bool(pieces.sum() <= settings.few_pieces)
        room = self._resources.memory // (16 * settings.degree**2 * threads(self._resources))
        height = settings.sets * (_ACCELERATOR_FACTOR if self._resources.accelerated else 1)
        if n_sets <= settings.few_sets or room < height:
            height = settings.few_sets
        # Without gaps, many pairs share a set, and one larger table serves them all.
        if height < n_sets <= min(room, len(chosen) // 4):
            height = bucket(n_sets)
        step = len(chosen) if n_sets <= height else height // 2
        chunks = []
        for start in range(0, len(chosen), step):
            pairs = chosen[start : start + step]
            sets, positions = np.unique(self.pairs[:, pairs], return_inverse=True)
            chunks.append(_Chunk(pairs, sets, positions.reshape(2, -1), height, few))
        return chunks

    def _areas(self, chunk: _Chunk, settings: _Series) -> tuple[Array, Array]:
        """`series.areas` of a chunk's sets, which stays on the devices."""
        edges, owner, _ = _edges(self.cutoffs, chunk.sets, settings)
        height, few = chunk.height, chunk.few
        spare = bucket(len(owner), height * bucket(settings.continuous_pieces)) - len(owner)
        padded = series.Edges._make(np.pad(part, ((0, spare), (0, 0))) for part in edges)
        block = settings.pieces // (8 if few else 4)
        return run_block(
            series.areas,
            [padded, np.pad(owner, (0, spare)), np.int32(len(owner))],
            (),
            self._resources,
            effort=Effort.LEAST if few else Effort.USUAL,
            degree=settings.degree,
            n_columns=height,
            block=block * (_ACCELERATOR_FACTOR // 2 if self._resources.accelerated else 1),
        )

    def _map(
        self,
        kernel: Callable[..., Any],
        settings: _Series,
        table: Array,
        items: list[Any],
        block: int,
        few: bool,
    ) -> Any:
        """A series kernel on some items."""
        if self._resources.accelerated:
            block *= _ACCELERATOR_FACTOR
        return map_blocks(
            kernel,
            [table],
            items,
            block=block // 8 if few else block,
            resources=self._resources,
            description="Bridges",
            effort=Effort.LEAST if few else Effort.USUAL,
            degree=settings.degree,
        )


def compile_ahead(cutoffs: CutoffSets, pairs: np.ndarray, resources: Resources) -> None:
    """In a process's first fit, get the shortest series compiled before any tau is known."""
    worthwhile = threads(resources) > 1 and pairs.shape[1] <= _MOST_PAIRS_AHEAD
    if worthwhile and not _FIRST_FIT.is_set():
        _FIRST_FIT.set()
        Roots(cutoffs, pairs, resources).solve_weak(np.zeros(pairs.shape[1]))


def _piece_counts(cutoffs: CutoffSets, chosen: np.ndarray, settings: _Series) -> np.ndarray:
    return np.where(
        cutoffs.discrete[chosen],
        -(-(cutoffs.n_intervals[chosen] - 1) // _PIECE),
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
    interval = np.where(
        discrete, (edge + 1) * (edge + 1 < cutoffs.n_intervals[cutoff_set]), 1 + (edge == 0)
    )
    ends = np.stack([interval, interval + 1], axis=-1)
    low, high = np.moveaxis(cutoffs.bounds[cutoffs.start[cutoff_set, None] + ends], -1, 0)
    fraction, weight = (
        rule[edge * ~discrete] for rule in _quadrature_rule(settings.continuous_pieces * _PIECE)
    )
    return series.Edges(low, high, fraction, weight), owner, ends
