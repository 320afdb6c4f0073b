"""The forest plot."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sgcjax import Effect, Estimates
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


def forest(
    results: Estimates | Mapping[Any, Estimates],
    *,
    level: float = 0.95,
    sort: bool = False,
    ax: Axes | None = None,
    labels: Labels = None,
) -> Axes:
    """Estimates with their intervals. One whose interval is withheld has a hollow marker.

    An estimate that the result's summary withholds is not drawn.

    Args:
        results: one result, or several by name, such as `{"Marginal": ..., "Joint": ...}`.
        sort: order the rows by the first result's estimates, from the largest down.
    """
    series = dict(results) if isinstance(results, Mapping) else {None: results}
    if not series or not all(isinstance(result, Estimates) for result in series.values()):
        raise InputError(
            "forest takes a result such as model.regress('y'), or several by name, as in "
            "{'Marginal': model.marginal('y'), 'Joint': model.regress('y')}."
        )
    if len(series) > len(COLORS):
        raise InputError(f"forest can tell {len(COLORS)} results apart, not {len(series)}.")
    names = Names(labels, *series.values())
    tables = [_main_estimates(result, level) for result in series.values()]
    if sort:
        tables[0] = tables[0].sort_values("estimate", ascending=False)
    texts = {term: _text(term, table.index, names) for table in tables for term in table.index}
    rows = {term: row for row, term in enumerate(texts)}

    wanted = max(0.11 + 0.055 * len(series), min(0.2 + 0.1 * len(series), 4 / len(rows)))
    height, font = line_height(len(rows), wanted)
    ax = axes(ax, 5 + widest(texts.values(), font), 1.0 + height * len(rows))
    for row in range(0, len(rows), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", lw=0, zorder=0)
    ratios = all(
        getattr(result, "scale", "difference") != "difference" for result in series.values()
    )
    ax.axvline(float(ratios), color=GREY, lw=0.8, zorder=1)
    legend = []
    for number, (name, table) in enumerate(zip(series, tables, strict=True)):
        shift = 0.8 * ((number + 0.5) / len(series) - 0.5)
        heights = np.array([rows[term] for term in table.index]) + shift
        handle = _draw(ax, table, heights, COLORS[number], MARKERS[number])
        if table["estimate"].isna().all():
            legend.append((handle, names.literal(f"{name or 'Every estimate'}: withheld")))
        elif name is not None:
            legend.append((handle, names.literal(name)))
    if any((table["lower"].isna() & table["estimate"].notna()).any() for table in tables):
        (hollow,) = ax.plot([], [], "o", ms=4.5, color=GREY, mfc="white")
        legend.append((hollow, "Hollow: interval withheld"))
    if legend:
        place: dict[str, Any] = {
            "loc": "lower center",
            "bbox_to_anchor": (0.5, 1),
            "frameon": False,
        }
        ax.legend(*zip(*legend, strict=True), ncols=3, fontsize=FONT + 1, borderaxespad=0, **place)

    ax.set_yticks(range(len(rows)), list(texts.values()), size=font)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.tick_params(axis="x", labelsize=FONT)
    ax.grid(axis="x", color="#dddddd", lw=0.5)
    ax.set_axisbelow(True)
    ax.spines[["left", "right", "top"]].set_visible(False)
    estimands = {result.estimand for result in series.values()}
    title = estimands.pop() if len(estimands) == 1 else "Estimate"
    if any(table["lower"].notna().any() for table in tables):
        title += f", with {100 * level:g}% interval"
    if isinstance(results, Effect):
        ax.set_ylabel(str(tables[0].index.name).title(), size=FONT + 1)
    ax.set_xlabel(title, size=FONT + 1)
    return ax


def _main_estimates(result: Estimates, level: float) -> pd.DataFrame:
    """`lower`, `upper` and `estimate` for each of a result's main estimates."""
    main = next(iter(result.parts.values()))
    return main.conf_int(level).assign(
        estimate=main.summary(level).tables[0].data["estimate"].to_numpy()
    )


def _text(term: Any, index: pd.Index, names: Names) -> str:
    return " · ".join(map(names, term)) if isinstance(index, pd.MultiIndex) else names(term)


def _draw(ax: Axes, table: pd.DataFrame, heights: np.ndarray, color: str, marker: str) -> Any:
    """Draw one result, and return its entry for the legend."""
    lower, upper, estimate = table.to_numpy().T
    known = ~np.isnan(lower)
    ax.hlines(heights[known], lower[known], upper[known], color=color, lw=1.3)
    style: dict[str, Any] = {"marker": marker, "color": color, "ls": "none"}
    ax.plot(estimate[~known], heights[~known], ms=4.5, mfc="white", **style)
    return ax.plot(estimate[known], heights[known], ms=3.5, **style)[0]
