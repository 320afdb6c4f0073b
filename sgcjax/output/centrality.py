"""Plots of a network's centralities, and of their stability."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sgcjax import Network, Stability
from sgcjax._errors import InputError
from sgcjax.output.canvas import (
    COLORS,
    FONT,
    GREY,
    MARKERS,
    Labels,
    Names,
    axes,
    line_height,
    widest,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def centrality(
    result: Network | Stability, *, ax: Axes | None = None, labels: Labels = None
) -> Axes:
    """Each column's centrality in `model.network()`, or the result of that network's `stability()`.

    Stability is drawn as the mean correlation with the whole table's centralities, within a band
    that holds 95% of the subsamples.
    """
    if not isinstance(result, Network | Stability):
        raise InputError("centrality takes the result of model.network(), or its stability().")
    names = Names(labels, result)
    ax = _columns(result, names, ax) if isinstance(result, Network) else _stability(result, ax)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(
        frameon=False, fontsize=FONT + 1, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2
    )
    return ax


def _columns(network: Network, names: Names, ax: Axes | None) -> Axes:
    table = network.centrality.sort_values("strength")
    texts, (height, font) = [names(name) for name in table.index], line_height(len(table), 0.2)
    ax = axes(ax, 4.2 + widest(texts, font), 1.1 + height * len(table))
    ax.axvline(0, color=GREY, lw=0.8)
    for color, marker, (name, values) in zip(COLORS, MARKERS, table.items(), strict=False):
        face = color if name == "strength" else "none"
        ax.plot(values, range(len(table)), marker, color=color, mfc=face, ms=5, label=_words(name))
    ax.set_yticks(range(len(table)), texts, size=font)
    ax.grid(axis="y", color="#e5e5e5")
    ax.set(xlabel="Sum of the column's edges", ylim=(-0.7, len(table) - 0.3))
    return ax


def _stability(stability: Stability, ax: Axes | None) -> Axes:
    ax, table = axes(ax, 5.6, 3.8), stability.tidy()
    measures = table.groupby("measure", sort=False)
    for color, marker, (name, own) in zip(COLORS, MARKERS, measures, strict=False):
        label = f"{_words(name)} (CS {stability.coefficient[name]:.2f})"
        ax.plot(100 * own["dropped"], own["estimate"], marker=marker, color=color, label=label)
        ax.fill_between(100 * own["dropped"], own["lower"], own["upper"], fc=color, alpha=0.15)
    ax.axhline(0.7, color=GREY, lw=0.8, ls="--")
    ax.set(xlabel="Share dropped (%)", ylabel=stability.estimand)
    ax.set_ylim(min(0, table["lower"].min()), 1.02)
    return ax


def _words(name: object) -> str:
    return str(name).replace("_", " ").capitalize()
