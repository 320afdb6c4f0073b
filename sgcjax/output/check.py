"""Observed beside fitted shares of an outcome, by bands of each predictor."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sgcjax import ModelCheck
from sgcjax._errors import InputError
from sgcjax._extras import require
from sgcjax.output.canvas import COLORS, FONT, MARKERS, Labels, Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_USUAL_PANELS, _MOST_PANELS, _ACROSS = 6, 120, 3
# The characters that fit in one row of a legend, and the points that a row takes.
_LEGEND_WIDTH, _LEGEND_ROW = 42, 11


def check(
    result: ModelCheck, predictors: Sequence[Hashable] | None = None, *, labels: Labels = None
) -> Figure:
    """A panel for each predictor, with the observed shares as points and the model's as lines.

    The shading is how far a point would stray by chance in 95% of samples of independent rows.

    Args:
        predictors: by default the six with the strongest evidence of a departure. If all pairs
            were checked, give pairs `(outcome, predictor)`.
    """
    if not isinstance(result, ModelCheck):
        raise InputError("check takes the result of model.check('y') or of model.check().")
    pairs, names = _pairs(result, predictors), Names(labels, result)
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    tables = [result.bands(predictor, outcome) for outcome, predictor in pairs]
    across = min(len(pairs), _ACROSS)
    down = -(-len(pairs) // across)
    figure, panels = pyplot.subplots(
        down, across, figsize=(3.4 * across, 3.0 * down), layout="constrained", squeeze=False
    )
    tests = result.tidy()
    for ax, (outcome, predictor), table in zip(panels.flat, pairs, tables, strict=False):
        _draw(ax, table, names)
        verdict = _verdict(tests, outcome, predictor)
        ax.set_title(verdict.capitalize(), size=FONT + 1, loc="left", pad=6 + _legend(ax))
        ax.set_xlabel(names(predictor), size=FONT + 1, wrap=True)
        values = table["above"].unique()
        limit = names.literal(_shown(values[0])) if len(values) == 1 else "each value"
        ax.set_ylabel(f"Share with {names(outcome)} above {limit}", size=FONT, wrap=True)
    for ax in panels.flat[len(pairs) :]:
        ax.remove()
    figure.suptitle("Points are observed, and lines are the model's", size=FONT + 1)
    return figure


def _verdict(tests: pd.DataFrame, outcome: Hashable, predictor: Hashable) -> str:
    """The strongest departure of this pair, or of an interaction that involves the predictor."""
    named = tests[["first", "second"]]
    interacts = (tests["departure"] == "interaction") & named.isin([predictor]).any(axis=1)
    own = tests[interacts | named.isin([outcome, predictor]).all(axis=1)]
    found = own["departure"][own["pvalue_adjusted"] < 0.05]
    return found.iloc[0] if len(found) else "no departure found" if len(own) else "not tested"


def _pairs(
    result: ModelCheck, predictors: Sequence[Hashable] | None
) -> list[tuple[Hashable, Hashable]]:
    if predictors is None:
        tests = result.tidy().query("departure != 'interaction'")
        tests = tests if len(tests) else result.tidy()
        pairs = list(zip(tests["first"], tests["second"], strict=True))
        if result.outcome is not None:
            named = (name for pair in pairs for name in pair if name != result.outcome)
            pairs = [(result.outcome, name) for name in named]
        distinct: dict[frozenset[Hashable], tuple[Hashable, Hashable]] = {}
        for pair in pairs:
            distinct.setdefault(frozenset(pair), pair)
        return list(distinct.values())[:_USUAL_PANELS]
    given = [predictors] if isinstance(predictors, str | int) else list(predictors)
    if not 0 < len(given) <= _MOST_PANELS:
        raise InputError(f"The plot takes 1 to {_MOST_PANELS} predictors, not {len(given)}.")
    if result.outcome is not None:
        return [(result.outcome, name) for name in given]
    found = [pair for pair in given if isinstance(pair, tuple) and len(pair) == 2]
    if len(found) < len(given):
        raise InputError("All pairs were checked, so give pairs, as in [('y', 'x')].")
    return found


def _draw(ax: Axes, table: pd.DataFrame, names: Names) -> None:
    from matplotlib.ticker import FuncFormatter

    for number, (above, own) in enumerate(table.groupby("above", sort=False)):
        band, fitted, color = own["band"], own["fitted"], COLORS[number]
        reach = 1.96 * np.sqrt(np.maximum(fitted * (1 - fitted), 0) / own["rows"])
        low, high = (fitted - reach).clip(0), (fitted + reach).clip(upper=1)
        ax.fill_between(band, low, high, color=color, alpha=0.15, lw=0)
        ax.plot(band, fitted, color=color, lw=1.2)
        label = names.literal(f"above {_shown(above)}")
        ax.plot(band, own["observed"], MARKERS[number], color=color, ms=4, label=label)
    ranges = [
        _shown(low) if low == high else f"{_shown(low)} to {_shown(high)}"
        for low, high in zip(own["lowest"], own["highest"], strict=True)
    ]
    ax.set_xticks(band, map(names.literal, ranges), rotation=40, ha="right", rotation_mode="anchor")
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.3g}%"))
    ax.tick_params(labelsize=FONT - 1)
    ax.spines[["right", "top"]].set_visible(False)


def _legend(ax: Axes) -> float:
    """Name several series in a legend just above the panel, and return its height in points."""
    texts = ax.get_legend_handles_labels()[1]
    if len(texts) < 2:
        return 0
    rows = 1 if len("".join(texts)) <= _LEGEND_WIDTH else len(texts)
    ax.legend(
        fontsize=FONT - 1,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=len(texts) // rows,
        frameon=False,
        borderpad=0.1,
        borderaxespad=0,
        columnspacing=0.6,
        handletextpad=0,
    )
    return rows * _LEGEND_ROW


def _shown(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)[:20]
