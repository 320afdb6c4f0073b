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
from sgcjax.estimate.kernels import Effort, bucket, map_blocks
from sgcjax.estimate.progress import progress
from sgcjax.estimate.resources import Resources
from sgcjax.estimate.sides import Sides, spread

_TOLERANCE = 1e-9
_PIECE = 8
_MOST_TANGENTS = 16
_FEW_SIDES = 64
_MOST_PAIRS_AHEAD = 4096
_FIRST_FIT = threading.Event()


@dataclass(frozen=True)
class _Rung:
    """A degree, the pieces of `_PIECE` edges that follow a stretch, and both in a block."""

    degree: int
    stretch_pieces: int
    block: int
    pairs: int


# These reach to about |ρ| = 0.62 and 0.89.
_RUNGS = (_Rung(40, 6, 512, 1024), _Rung(160, 12, 32, 128))


class Roots:
    """Roots for some pairs, given as 2 × pairs side numbers, filled in route by route.

    With `differentiate`, `slope` gets ∂F/∂ρ, and `gradient` gets ∂F/∂Δ for every bound of every
    side: those of side s of pair e begin at `offset[s, e]`.
    """

    def __init__(
        self, sides: Sides, pairs: np.ndarray, resources: Resources, *, differentiate: bool = False
    ) -> None:
        self._sides, self._pairs, self._resources = sides, pairs, resources
        self._differentiate = differentiate
        self.rho, self.slope = np.full((2, pairs.shape[1]), np.nan)
        lengths = (sides.cells[pairs] + 1) * differentiate
        self.offset = np.cumsum(lengths).reshape(pairs.shape) - lengths
        self.gradient = np.zeros(lengths.sum())

    @property
    def pending(self) -> np.ndarray:
        return np.flatnonzero(np.isnan(self.rho))

    def solve_weak(self, tau: np.ndarray) -> None:
        """Solve the pairs that the shortest series settles, which are usually most."""
        self._by_series(tau, _RUNGS[0])

    def solve_rest(self, tau: np.ndarray) -> None:
        self._by_series(tau, _RUNGS[1])
        self._exactly(tau)

    def _by_series(self, tau: np.ndarray, rung: _Rung) -> None:
        for chosen in progress(list(self._chunks(rung)), "Bridges"):
            distinct, local = np.unique(self._pairs[:, chosen], return_inverse=True)
            local = local.reshape(2, -1)
            edges, owner, _ = _edges(self._sides, distinct, rung)
            pieces = self._map(series.areas, list(edges), rung.block, degree=rung.degree)
            areas = np.add.reduceat(pieces, np.flatnonzero(np.diff(owner, prepend=-1)))
            height = _FEW_SIDES if len(areas) <= _FEW_SIDES else bucket(len(areas), 8 * _FEW_SIDES)
            table = np.zeros((height, areas.shape[1]))
            table[: len(areas)] = areas
            items: list[Any] = [*local, tau[chosen]]
            rho, slope = self._map(series.invert, items, rung.pairs, table, degree=rung.degree)
            # Σ c² over all terms is the chance of no tie, so Cauchy-Schwarz bounds those left out.
            left_out = np.abs(self._sides.untied(distinct) - 2 * np.sum(areas**2, axis=1))
            error = np.abs(rho) ** (rung.degree + 1) * np.sqrt(left_out[local].prod(axis=0))
            good = (error < _TOLERANCE * slope) & (np.abs(rho) < 0.99 * series.REACH)
            self.rho[chosen[good]], self.slope[chosen[good]] = rho[good], slope[good]
            if self._differentiate:
                self._series_gradient(chosen[good], areas, local[::-1, good], rung)

    def _chunks(self, rung: _Rung) -> Iterator[np.ndarray]:
        """The pending pairs, in runs whose pieces fit a part of the memory budget."""
        pending = self.pending
        sides = self._pairs[:, pending]
        pieces = _piece_counts(self._sides, sides, rung)
        room = self._resources.memory // (32 * rung.degree**2)
        # Without gaps, many pairs share each side, and only derivatives are needed pair by pair.
        all_pieces = _piece_counts(self._sides, np.unique(sides), rung).sum()
        shared = all_pieces <= room and not self._differentiate
        chunk = np.cumsum(pieces.sum(axis=0)) // room * (not shared)
        yield from filter(len, np.split(pending, np.flatnonzero(np.diff(chunk)) + 1))

    def _series_gradient(
        self, chosen: np.ndarray, areas: np.ndarray, partners: np.ndarray, rung: _Rung
    ) -> None:
        own = self._pairs[:, chosen]
        moving = self._sides.untied(own.ravel()).reshape(own.shape) < 1
        if not moving.any():
            return
        edges, owner, ends = _edges(self._sides, own[moving], rung)
        rho = np.broadcast_to(self.rho[chosen], own.shape)[moving]
        items = [*edges, series.unpacked(areas, rung.degree)[partners[moving][owner]], rho[owner]]
        slopes = self._map(series.edge_slopes, items, rung.block, degree=rung.degree)
        np.add.at(self.gradient, self.offset[:, chosen][moving][owner, None, None] + ends, slopes)

    def _exactly(self, tau: np.ndarray) -> None:
        pending = self.pending
        sides, pairs = self._sides, self._pairs[:, pending]
        # A side's form is its padded number of cutoffs, 0 with a stretch, -1 with nothing else.
        forms = np.array([bucket(cells - 1, 4) for cells in range(sides.cells.max() + 1)])
        forms = np.where(sides.discrete[pairs], forms[sides.cells[pairs]], 0)
        forms[:, (sides.untied(pairs.ravel()).reshape(pairs.shape) == 1).all(axis=0)] = -1
        swap = np.argsort(forms, axis=0, kind="stable")
        forms, pairs, offset = (
            np.take_along_axis(part, swap, axis=0)
            for part in (forms, pairs, self.offset[:, pending])
        )
        forms[0] = np.where(forms[0] > 0, np.minimum(forms[1], np.maximum(forms[0], 16)), forms[0])
        for form in np.unique(forms, axis=1).T:
            group = (forms == form[:, None]).all(axis=0)
            chosen = pending[group]
            kinds = tuple({-1: "continuous", 0: "bounded"}.get(size, "ordinal") for size in form)
            cutoffs = [
                sides.padded(sides.bounds, side, {-1: 1, 0: 3}.get(size, size + 1))[:, 1:-1]
                for side, size in zip(pairs[:, group], form, strict=True)
            ]
            block = 512 if form[1] < 0 else 8 if form[1] <= _MOST_TANGENTS else 1
            self.rho[chosen] = self._map(_exact_roots, [tau[chosen], *cutoffs], block, kinds=kinds)
            if self._differentiate:
                items = [self.rho[chosen], *cutoffs]
                self.slope[chosen], *slopes = self._map(_exact_slopes, items, block, kinds=kinds)
                for side, first, slope in zip(
                    pairs[:, group], offset[:, group], slopes, strict=True
                ):
                    pair, cutoff = np.nonzero(
                        np.arange(slope.shape[1]) < sides.cells[side, None] - 1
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


def compile_ahead(sides: Sides, pairs: np.ndarray, resources: Resources) -> None:
    """In a process's first fit, get the shortest series compiled before any tau is known."""
    cached = jax.config.values["jax_compilation_cache_dir"] is not None
    if not (cached or _FIRST_FIT.is_set()) and pairs.shape[1] <= _MOST_PAIRS_AHEAD:
        _FIRST_FIT.set()
        Roots(sides, pairs, resources).solve_weak(np.zeros(pairs.shape[1]))


def _exact_roots(tau: Array, first: Array, second: Array, *, kinds: tuple[str, str]) -> Array:
    return jax.vmap(lambda t, a, b: invert_bridge(t, kinds, (a, b)))(tau, first, second)


def _exact_slopes(
    rho: Array, first: Array, second: Array, *, kinds: tuple[str, str]
) -> tuple[Array, Array, Array]:
    # A tangent for each cutoff of a long ordinal would multiply the memory by its length.
    jacobian = jax.jacfwd if second.shape[1] <= _MOST_TANGENTS else jax.jacrev
    slopes = jacobian(lambda r, a, b: bridge(r, kinds, (a, b)), argnums=(0, 1, 2))
    return jax.vmap(slopes)(rho, first, second)


def _piece_counts(sides: Sides, chosen: np.ndarray, rung: _Rung) -> np.ndarray:
    return np.where(sides.discrete[chosen], -(-sides.cells[chosen] // _PIECE), rung.stretch_pieces)


@cache
def _stretch_rule(edges: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre places and weights on (0, 1), after one chord for the upper mass."""
    nodes, weights = np.polynomial.legendre.leggauss(edges - 1)
    return np.pad((nodes + 1) / 2, (1, 0)), np.pad(weights / 2, (1, 0))


def _edges(
    sides: Sides, chosen: np.ndarray, rung: _Rung
) -> tuple[series.Edges, np.ndarray, np.ndarray]:
    """The sides' edges in pieces, each piece's side, and which bounds each edge runs between.

    The chord of a lowest cell starts at the origin and encloses nothing, so it serves as padding.
    """
    piece, owner = spread(np.zeros_like(chosen), _piece_counts(sides, chosen, rung))
    side, edge = chosen[owner, None], piece[:, None] * _PIECE + np.arange(_PIECE)
    discrete = sides.discrete[side]
    cell = np.where(discrete, edge * (edge < sides.cells[side]), 1 + (edge == 0))
    ends = np.stack([cell, cell + 1], axis=-1)
    low, high = np.moveaxis(sides.bounds[sides.start[side, None] + ends], -1, 0)
    place, weight = (rule[edge * ~discrete] for rule in _stretch_rule(rung.stretch_pieces * _PIECE))
    return series.Edges(low, high, place, weight), owner, ends
