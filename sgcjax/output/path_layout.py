"""Where the nodes of a path diagram go, in inches, with y running down the page.

Paths run from left to right through layers. The items are stacked in a last layer, each factor is
level with its own, and a general factor that shares its items with others stands beyond them.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

_ITEM_STEP, _NODE_STEP, _LAYER_GAP = 0.3, 0.75, 1.3


class Node(NamedTuple):
    """`is_last` says that no path leaves its layer to the right."""

    centre: np.ndarray
    size: np.ndarray
    is_factor: bool
    is_last: bool

    def holds(self, points: np.ndarray, margin: float = 0.0) -> np.ndarray:
        offsets = np.abs(points - self.centre) / (self.size / 2 + margin)
        return (np.hypot(*offsets.T) if self.is_factor else offsets.max(axis=1)) < 1


def place(
    sizes: Mapping[str, tuple[float, float]],
    factors: Collection[str],
    edges: Sequence[tuple[str, str, str]],
) -> dict[str, Node]:
    """Each edge is a source, a target and an operator."""
    arrows = [(source, target) for source, target, op in edges if op != "~~"]
    loadings = [(source, target) for source, target, op in edges if op == "=~"]
    general = _general_factor(loadings, arrows)
    loadings.sort(key=lambda pair: pair[0] == general)
    sources = {source for source, _ in arrows}
    items = [name for name in dict.fromkeys(t for _, t in loadings) if name not in sources]
    inner = [name for name in sizes if name not in items and name != general]
    layers = _layers(inner, arrows)
    last = max(layers.values(), default=-1) + bool(items)
    layers |= dict.fromkeys(items, last) | ({general: last + 1} if general else {})

    heights: dict[str, float] = {}
    owner = dict(reversed([(target, source) for source, target in loadings]))
    for number, name in enumerate(items):
        new_factor = number > 0 and owner[name] != owner[items[number - 1]]
        heights[name] = heights.get(items[number - 1], 0.0) + _ITEM_STEP * (1 + new_factor / 2)
    for layer in sorted({layers[name] for name in sizes if name not in items}, reverse=True):
        own = [name for name in sizes if layers[name] == layer]
        wanted = [_wanted_height(name, loadings, arrows, heights) for name in own]
        heights |= _separated_heights(own, np.array(wanted))

    widths = np.zeros(max(layers.values()) + 1)
    for name, layer in layers.items():
        widths[layer] = max(widths[layer], sizes[name][0])
    # A taller diagram needs wider gaps, or its arrows would be too steep to tell apart.
    gap = _LAYER_GAP + 0.06 * np.ptp(list(heights.values()))
    across = np.cumsum(widths + gap) - widths / 2
    return {
        name: Node(
            np.array([across[layers[name]], heights[name]]),
            np.array([widths[last], size[1]] if name in items else size),
            name in factors,
            layers[name] >= last,
        )
        for name, size in sizes.items()
    }


def _general_factor(
    loadings: Sequence[tuple[str, str]], arrows: Sequence[tuple[str, str]]
) -> str | None:
    """The largest factor, if most of its items have another one and it has no other paths."""
    if not loadings:
        return None
    factor, size = Counter(source for source, _ in loadings).most_common(1)[0]
    n_factors = Counter(target for _, target in loadings)
    shared = sum(n_factors[target] > 1 for source, target in loadings if source == factor)
    return factor if 2 * shared > size == sum(factor in arrow for arrow in arrows) else None


def _layers(names: Sequence[str], arrows: Sequence[tuple[str, str]]) -> dict[str, int]:
    """The length of the longest chain of arrows into each node. A loop is cut where it closes."""
    layers: dict[str, int] = {}

    def layer(name: str, visiting: frozenset[str]) -> int:
        if name not in layers:
            before = (s for s, t in arrows if t == name and s in names and s not in visiting)
            layers[name] = 1 + max((layer(s, visiting | {name}) for s in before), default=-1)
        return layers[name]

    return {name: layer(name, frozenset()) for name in names}


def _wanted_height(
    name: str,
    loadings: Sequence[tuple[str, str]],
    arrows: Sequence[tuple[str, str]],
    heights: Mapping[str, float],
) -> float:
    """Level with its indicators, or else with whatever it leads to."""
    for pairs in loadings, arrows:
        if known := [heights[t] for s, t in pairs if s == name and t in heights]:
            return float(np.mean(known))
    return max(heights.values(), default=0.0) + _NODE_STEP


def _separated_heights(names: Sequence[str], wanted: np.ndarray) -> dict[str, float]:
    """Heights as near to the wanted ones as keeps the nodes apart."""
    from scipy.optimize import isotonic_regression

    order, steps = np.argsort(wanted, kind="stable"), _NODE_STEP * np.arange(len(names))
    heights = isotonic_regression(wanted[order] - steps).x + steps
    return {names[index]: float(height) for index, height in zip(order, heights, strict=True)}
