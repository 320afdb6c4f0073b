"""The network plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sgcjax import Network
from sgcjax._errors import InputError
from sgcjax.output.canvas import (
    COLORS,
    FONT,
    Labels,
    Names,
    axes,
    cluster_order,
    line_height,
    widest,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def network(result: Network, *, ax: Axes | None = None, labels: Labels = None) -> Axes:
    """Every edge of `model.network()`, between columns on a ring, where no two labels overlap.

    Strongly linked columns are neighbours. An edge's width follows its partial correlation.
    """
    if not isinstance(result, Network):
        raise InputError("network takes the result of model.network().")
    names = Names(labels, result)
    partial = result.partial_correlation
    order = cluster_order(1 - np.abs(partial.to_numpy()))
    texts = [names(name) for name in partial.index[order]]
    angles = np.pi / 2 - 2 * np.pi * (np.arange(len(order)) + 0.5) / len(order)
    nodes = np.column_stack([np.cos(angles), np.sin(angles)])

    step, font = line_height(len(order) // 2, 0.28)
    radius = max(1.6, step * len(order) / (2 * np.pi))
    # In inches from the centre: the ends of the labels, and below them room for the legend.
    tips = nodes * np.array([[radius + 1.1 * widest([text], font) + 0.1] for text in texts])
    low = np.minimum(tips.min(axis=0), -radius) - (0.15, 0.75)
    high = np.maximum(tips.max(axis=0), radius) + 0.15
    ax = axes(ax, *(high - low + 0.1))
    _draw_edges(ax, nodes, partial.to_numpy()[np.ix_(order, order)])
    ax.plot(*nodes.T, "o", ms=4.5, color="#333333", zorder=3)
    for text, angle, node in zip(texts, np.degrees(angles), nodes, strict=True):
        right = node[0] >= 0
        ax.annotate(
            text,
            node,
            6 * node,
            textcoords="offset points",
            rotation=angle if right else angle + 180,
            rotation_mode="anchor",
            ha="left" if right else "right",
            va="center",
            size=font,
        )
    across, up = np.column_stack([low, high]) / radius
    ax.set(xlim=across, ylim=up, aspect="equal")
    ax.set_axis_off()
    return ax


def _draw_edges(ax: Axes, nodes: np.ndarray, partial: np.ndarray) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    first, second = np.nonzero(np.triu(partial, 1))
    if not len(first):
        ax.text(0, 0, "No edges", ha="center", va="center")
        return
    order = np.argsort(np.abs(partial[first, second]))
    values, start, end = partial[first, second][order], nodes[first[order]], nodes[second[order]]
    # Quadratic Bézier curves, bowed toward the centre so that an edge clears the nodes it passes.
    pull = 0.85 * (1 - np.linalg.norm(end - start, axis=1, keepdims=True) / 2) ** 2
    t = np.linspace(0, 1, 24)[:, None, None]
    curves = (1 - t) ** 2 * start + t * (1 - t) * pull * (start + end) + t**2 * end
    strongest = abs(values[-1])

    def look(value: float) -> dict[str, Any]:
        share = abs(value) / strongest
        return {
            "color": (COLORS[1] if value > 0 else COLORS[0], min(1, 0.2 + 2 * share)),
            "linewidth": 0.3 + 4 * share,
            "linestyle": "solid" if value > 0 else (0, (3, 1.2)),
        }

    looks = [look(value) for value in values]
    styles: dict[str, Any] = {key: [each[key] for each in looks] for key in looks[0]}
    ax.add_collection(LineCollection(list(curves.swapaxes(0, 1)), **styles))
    keys = [float(f"{strongest * share:.1g}") for share in (0.7, 0.2, -0.2, -0.7)]
    ax.legend(
        [Line2D([], [], **look(key)) for key in keys],
        [f"{key:+g}".replace("-", "−") for key in keys],
        title="Latent partial correlation",
        loc="lower center",
        ncols=4,
        frameon=False,
        fontsize=FONT,
        title_fontsize=FONT + 1,
        handlelength=4,
        borderaxespad=0,
    )
