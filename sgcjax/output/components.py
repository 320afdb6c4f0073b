"""Plots of components and factors: scree, loadings and scores."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sgcjax import Components, Factors, ParallelAnalysis
from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.output.canvas import (
    COLORS,
    FONT,
    GREY,
    MARKERS,
    Labels,
    Names,
    axes,
    draw_cells,
    line_height,
    widest,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_COMPONENTS, _USUAL_EIGENVALUES = 8, 20
_MOST_NAMED = 8
_MOST_NUMBERED = 250


def scree(
    pca: Components | ParallelAnalysis,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
    labels: Labels = None,
) -> Axes:
    """The eigenvalues with their intervals. One whose interval is withheld has a hollow marker.

    For the result of `model.n_factors()`, they are drawn beside those of shuffled tables instead.
    """
    if isinstance(pca, ParallelAnalysis):
        return _parallel(pca, ax)
    if not isinstance(pca, Components):
        raise InputError("scree takes the result of model.pca() or model.n_factors().")
    names, table, size = Names(labels), pca.tidy(level), len(pca.loadings)
    positions, values = np.arange(1, len(table) + 1), table["eigenvalue"].to_numpy()
    known = table["se"].notna().to_numpy()
    ax = axes(ax, min(5 + 0.05 * len(table), 9), 3.6)
    ax.axhline(1, color=GREY, lw=0.8, ls="--", label="The variance of one column")
    ax.plot(positions, values, color=COLORS[0], lw=0.8)
    style: dict[str, Any] = {"marker": "o", "ms": 3.5, "color": COLORS[0], "ls": "none"}
    if known.any():
        ax.vlines(positions[known], table["lower"][known], table["upper"][known], color=COLORS[0])
        ax.plot(positions[known], values[known], label=f"With {100 * level:g}% interval", **style)
    if not known.all():
        ax.plot(positions[~known], values[~known], mfc="white", label="Interval withheld", **style)
    if len(table) <= _MOST_NAMED:
        ax.set_xticks(positions, [names(name) for name in table["component"]])
    else:
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Component", ylabel="Eigenvalue", xlim=(0.3, len(table) + 0.7), ylim=(0, None))
    scale: Any = lambda value: 100 * value / size, lambda percent: percent * size / 100
    share = ax.secondary_yaxis("right", scale)
    share.set_ylabel("Share of latent variance (%)")
    ax.spines["top"].set_visible(False)
    ax.legend(frameon=False, fontsize=FONT + 1, loc="upper right")
    return ax


def _parallel(result: ParallelAnalysis, ax: Axes | None) -> Axes:
    table = result.tidy()
    table = table.head(max(_USUAL_EIGENVALUES, 2 * table["kept"].sum()))
    kept, number = table[table["kept"]], table["number"]
    ax = axes(ax, 5.6, 3.6)
    ax.plot(
        number,
        table["eigenvalue"],
        "o-",
        color=COLORS[0],
        mfc="w",
        ms=4.5,
        lw=0.8,
        label="Observed",
    )
    if table["threshold"].notna().all():
        label = f"Suggested factors: {len(kept)}"
        ax.plot(kept["number"], kept["eigenvalue"], "o", color=COLORS[0], ms=4.5, label=label)
        ax.plot(
            number, table["threshold"], "--", color=COLORS[1], label="Shuffled, 95th percentile"
        )
        ax.plot(number, table["chance"], ":", color=GREY, label="Shuffled, mean")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Number", ylabel="Eigenvalue", xlim=(0.5, len(table) + 0.5))
    ax.set_ylim(min(0, table["eigenvalue"].min()), None)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, fontsize=FONT + 1, loc="upper right")
    return ax


def loadings(
    result: Components | Factors,
    *,
    components: Sequence[Hashable] | None = None,
    sort: bool = True,
    ax: Axes | None = None,
    labels: Labels = None,
) -> Axes:
    """The loadings of `model.pca()` or `model.factor()`, as a numbered grid.

    Args:
        components: names such as `["PC1", "PC3"]`; by default all factors, or up to 8 components.
        sort: group the columns by the component on which each loads most.
    """
    if not isinstance(result, Components | Factors):
        raise InputError("loadings takes the result of model.pca() or model.factor().")
    names, table = Names(labels, result), result.loadings
    usual = _USUAL_COMPONENTS if isinstance(result, Components) else table.shape[1]
    table = _chosen(table, components, usual)
    shares = result.explained_share[table.columns]
    if sort:
        # A unit eigenvector says little about a column until it is scaled by its variance.
        scaled = result.correlations[table.columns] if isinstance(result, Components) else table
        sizes = scaled.abs().to_numpy()
        table = table.iloc[np.lexsort((-sizes.max(axis=1), sizes.argmax(axis=1)))]
    texts = [names(name) for name in table.index]
    heads = [f"{names(name)}\n{share:.1%}" for name, share in shares.items()]

    height, font = line_height(len(table), 0.3 if len(table) <= 20 else 0.17)
    width = max(0.55, 0.15 + widest(map(names, table.columns), FONT + 1))
    size = widest(texts, font) + width * len(heads) + 1.3, 0.6 + max(height * len(table), 1.2)
    ax = axes(ax, *size)
    values = table.to_numpy()
    draw_cells(ax, values, np.abs(values).max(), "Loading", numbers=len(table) <= _MOST_NUMBERED)
    ax.set_xticks(range(len(heads)), heads, size=FONT + 1)
    ax.set_yticks(range(len(texts)), texts, size=font)
    ax.tick_params(labeltop=True, labelbottom=False)
    return ax


def scores(
    table: pd.DataFrame,
    color: Any = None,
    *,
    components: Sequence[Hashable] | None = None,
    ax: Axes | None = None,
    labels: Labels = None,
) -> Axes:
    """Each row's scores on two components, from `pca.scores(rows)` or `factors.scores(rows)`.

    Args:
        color: a value for each row, such as `rows["died"]`. A Series is matched by its index.
            Up to seven groups get their own colours and markers, and numbers get a colour bar.
        components: the two to draw; the first two by default.
    """
    names = Names(labels)
    if not isinstance(table, pd.DataFrame):
        raise InputError("scores takes a table of scores, such as pca.scores(rows).")
    table = _chosen(table, components, 2)
    if table.shape[1] != 2:
        raise InputError(f"scores draws two components, and has {table.shape[1]}.")
    values = None if color is None else _per_row(color, table.index)
    ax = axes(ax, 6.4, 5)
    ax.axhline(0, color="#cccccc", lw=0.6, zorder=0)
    ax.axvline(0, color="#cccccc", lw=0.6, zorder=0)
    crowd = np.clip(500 / max(len(table), 1), 0.02, 1)
    # Thousands of points as vectors would make a PDF slow to open.
    style: dict[str, Any] = {
        "s": 20 * crowd**0.4,
        "alpha": 0.85 * crowd**0.2,
        "lw": 0,
        "rasterized": crowd < 0.1,
    }
    points = table.to_numpy(float)
    if values is None:
        ax.scatter(*points.T, color=COLORS[0], **style)
    else:
        _scatter_by(ax, points, values, names, style)
    ax.set(xlabel=names(table.columns[0]), ylabel=names(table.columns[1]))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _chosen(table: pd.DataFrame, components: Any, usual: int) -> pd.DataFrame:
    if components is None:
        return table.iloc[:, :usual]
    wanted = list(components) if pd.api.types.is_list_like(components) else [components]
    if not wanted or any(name not in table.columns for name in wanted):
        raise InputError(f"components={components!r} must be among {listing(table.columns)}.")
    return table[wanted]


def _per_row(color: Any, index: pd.Index) -> pd.Series:
    if isinstance(color, pd.Series):
        if color.index.equals(index):
            return color
        if color.index.is_unique and index.isin(color.index).all():
            return color.reindex(index)
    elif np.shape(color) == (len(index),):
        return pd.Series(color)
    raise InputError(
        f"color needs a value for each of the {len(index):,} rows, as in color=rows['y']. A Series "
        "must have the index of the scores."
    )


def _scatter_by(
    ax: Axes, points: np.ndarray, values: pd.Series, names: Names, style: dict[str, Any]
) -> None:
    title = "" if values.name is None else names(values.name)
    codes, groups = pd.factorize(values, sort=True)
    numeric = pd.api.types.is_numeric_dtype(groups)
    if len(groups) > len(COLORS) and not numeric:
        raise InputError(
            f"color has {len(groups):,} groups, and {len(COLORS)} can be told apart. Merge some, "
            "or give numbers."
        )
    legend, seen, (x, y) = [], codes >= 0, points.T
    if len(groups) > len(COLORS):
        dots = ax.scatter(x[seen], y[seen], c=values[seen].to_numpy(float), cmap="viridis", **style)
        ax.figure.colorbar(dots, ax=ax, label=title).solids.set_alpha(1)  # type: ignore[union-attr]
    else:
        for code, group in enumerate(groups):
            rows = codes == code
            # A small group lies on top, where a large one cannot hide it.
            look: dict[str, Any] = {
                "color": COLORS[code],
                "marker": MARKERS[code],
                "zorder": 2 - rows.mean(),
            }
            text = f"{group:g}" if isinstance(group, float) else names.literal(group)
            legend.append((ax.scatter(x[rows], y[rows], **look, **style), text))
    if not seen.all():
        legend.append(
            (ax.scatter(x[~seen], y[~seen], color="#aaaaaa", zorder=0.5, **style), "Missing")
        )
    if legend:
        position: dict[str, Any] = {
            "loc": "lower center",
            "bbox_to_anchor": (0.5, 1),
            "frameon": False,
        }
        key = ax.legend(*zip(*legend, strict=True), title=title, ncols=4, **position)
        for handle in key.legend_handles:
            handle.set(alpha=1, sizes=[30])  # type: ignore[union-attr]
