"""The path diagram of a structural equation model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sgcjax import StructuralModel
from sgcjax._errors import InputError
from sgcjax.output.canvas import COLORS, FONT, GREY, Labels, Names, axes, widest
from sgcjax.output.path_layout import Node, place

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ALONG = np.linspace(0, 1, 101)[:, None]
# The bends tried for a path, as shares of its length, until one clears the other nodes.
_BENDS = (0, 0.15, -0.15, 0.3, -0.3, 0.45, -0.45)
# Where along an edge its number may go, the most wanted first.
_SPOTS = {"=~": (72, 62, 82, 52, 42, 32), "other": (50, 40, 60, 30, 70, 22, 78)}
_NUMBER_SIZE = np.array([0.36, 0.15])


def paths(result: StructuralModel, *, ax: Axes | None = None, labels: Labels = None) -> Axes:
    """The standardized solution of `model.sem()`, with factors in ellipses and columns in boxes.

    Arrows are loadings and regressions, and grey arcs are correlations. A negative path is dashed.
    Residual variances, and parameters that are fixed at 0, are not drawn.
    """
    if not isinstance(result, StructuralModel):
        raise InputError("paths takes the result of model.sem().")
    names, table = Names(labels, result), result.tidy()
    table = table[table["op"] != ":="]
    factors = set(table.loc[table["op"] == "=~", "lhs"])
    own_names = {str(name): name for name in result.residuals.index}
    variables = dict.fromkeys(table[["lhs", "rhs"]].to_numpy().ravel())
    texts = {name: names(own_names.get(name, name)) for name in variables}
    sizes = {
        name: (widest([text]) * 1.25 + 0.4, 0.42)
        if name in factors
        else (widest([text]) + 0.2, 0.22)
        for name, text in texts.items()
    }
    table = table[(table["lhs"] != table["rhs"]) & (table["estimate"] != 0)]
    edges = [
        (rhs, lhs, op, value) if op == "~" else (lhs, rhs, op, value)
        for lhs, op, rhs, value in table[["lhs", "op", "rhs", "estimate"]].itertuples(index=False)
    ]
    nodes = place(sizes, factors, [edge[:3] for edge in edges])
    curves = [_curve(nodes, source, target, op) for source, target, op, _ in edges]

    corners = [node.centre + side * node.size / 2 for node in nodes.values() for side in (-1, 1)]
    points = np.vstack([*corners, *curves])
    low, high = points.min(axis=0) - 0.25, points.max(axis=0) + 0.25
    ax = axes(ax, *(high - low + 0.1))
    for name, node in nodes.items():
        _draw_node(ax, node, texts[name])
    taken = np.empty((0, 2))
    for curve, (*_, op, value) in zip(curves, edges, strict=True):
        spots = curve[np.array(_SPOTS.get(op, _SPOTS["other"])) * (len(curve) - 1) // 100]
        clashes = (np.abs(spots[:, None] - taken) < _NUMBER_SIZE).all(axis=2).sum(axis=1)
        taken = np.vstack([taken, spots[clashes.argmin()]])
        _draw_edge(ax, curve, taken[-1], op, value)
    ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
    ax.set_axis_off()
    return ax


def _curve(nodes: dict[str, Node], source: str, target: str, op: str) -> np.ndarray:
    """Points along an edge, from the rim of one node to that of the other."""
    first, second = nodes[source], nodes[target]
    start, end = first.centre, second.centre
    if op == "~~" and start[0] == end[0]:
        # An arc between two nodes of one layer bulges away from the arrows that they have.
        side = np.array([1 if first.is_last else -1, 0])
        start, end = start + side * first.size / 2, end + side * second.size / 2
        outer = side[0] * max(side[0] * start[0], side[0] * end[0])
        pull = [outer + side[0] * (0.45 + 0.35 * abs(end[1] - start[1])), (start[1] + end[1]) / 2]
        return _bezier(start, np.array(pull), end)
    if op == "=~":
        end = end + np.sign(start[0] - end[0]) * np.array([second.size[0] / 2, 0])
    others = [node for name, node in nodes.items() if name not in (source, target)]
    across = (end - start)[::-1] * (1, -1)
    bends = _BENDS[1:] if op == "~~" or start[0] == end[0] else _BENDS
    tried = [_bezier(start, (start + end) / 2 + bend * across, end) for bend in bends]
    curve = min(tried, key=lambda points: sum(node.holds(points, 0.06).any() for node in others))
    outside = curve[~(first.holds(curve) | second.holds(curve))]
    return outside if len(outside) > 2 else curve


def _bezier(start: np.ndarray, pull: np.ndarray, end: np.ndarray) -> np.ndarray:
    return (1 - _ALONG) ** 2 * start + 2 * _ALONG * (1 - _ALONG) * pull + _ALONG**2 * end


def _draw_node(ax: Axes, node: Node, text: str) -> None:
    from matplotlib.patches import Ellipse, Rectangle

    look: dict[str, Any] = {"ec": "#333333", "lw": 0.8, "zorder": 3}
    if node.is_factor:
        ax.add_patch(Ellipse(tuple(node.centre), *node.size, fc="#e8f1f8", **look))
    else:
        ax.add_patch(Rectangle(tuple(node.centre - node.size / 2), *node.size, fc="white", **look))
    ax.text(node.centre[0], node.centre[1], text, ha="center", va="center", size=FONT, zorder=4)


def _draw_edge(ax: Axes, curve: np.ndarray, spot: np.ndarray, op: str, value: float) -> None:
    color = {"~~": GREY, "=~": "#333333", "~": COLORS[0]}[op]
    width = 0.5 + min(abs(np.nan_to_num(value)), 1)
    ax.plot(*curve[1:-1].T, color=color, lw=width, ls=(0, (4, 2)) if value < 0 else "-")
    head = {"arrowstyle": "-|>", "color": color, "lw": 0, "shrinkA": 0, "shrinkB": 0}
    for tip, before in [(-1, -2), (0, 1)][: 1 + (op == "~~")]:
        ax.annotate("", curve[tip], curve[before], arrowprops=head, size=11)
    text = "withheld" if np.isnan(value) else f"{value:z.2f}".replace("-", "−")
    box = {"fc": "white", "ec": "none", "pad": 0.8}
    ax.text(spot[0], spot[1], text, ha="center", va="center", size=FONT - 1, color=color, bbox=box)
