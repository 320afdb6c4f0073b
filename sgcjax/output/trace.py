"""The trace plot of a posterior fit's chains."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sgcjax import Model
from sgcjax._errors import InputError
from sgcjax._extras import require
from sgcjax.output.canvas import COLORS, FONT, Labels, Names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_PAIRS, _MOST_PAIRS, _BINS = 4, 24, 30


def trace(
    model: Model, pairs: Iterable[Sequence[Hashable]] | None = None, *, labels: Labels = None
) -> Figure:
    """Each chain's draws of some correlations, beside their histograms. The chains should overlap.

    Args:
        pairs: such as `[("a", "b")]`. By default they are the four that mixed most slowly.
    """
    if not isinstance(model, Model):
        raise InputError('trace takes a model, such as sgcjax.fit(table, method="bayes").')
    names, table = Names(labels, model), model.convergence.query("parameter == 'correlation'")
    ranked = list(zip(table["first"], table["second"], strict=True))
    chosen = ranked[:_USUAL_PAIRS] if pairs is None else list(model.correlation_cov(pairs).index)
    if not 0 < len(chosen) <= _MOST_PAIRS:
        raise InputError(f"trace draws 1 to {_MOST_PAIRS} pairs of columns, not {len(chosen):,}.")
    draws, positions = model.draws, {name: at for at, name in enumerate(model.types.index)}
    figure, panels = require("matplotlib.pyplot", "plot", "Plotting").subplots(
        len(chosen),
        2,
        figsize=(8, 0.5 + 1.5 * len(chosen)),
        width_ratios=(5, 1),
        sharey="row",
        squeeze=False,
        layout="constrained",
    )
    for (first, second), (path, histogram) in zip(chosen, panels, strict=True):
        own = draws[:, :, positions[first], positions[second]]
        edges = np.histogram_bin_edges(own, _BINS)
        for number, chain in enumerate(own):
            color = COLORS[number % len(COLORS)]
            path.plot(chain, color=color, lw=0.4, alpha=0.8)
            histogram.hist(chain, edges, orientation="horizontal", histtype="step", color=color)
        found = table.iloc[
            ranked.index((first, second) if (first, second) in ranked else (second, first))
        ]
        title = f"{names(first)} with {names(second)}: R-hat {found['rhat']:.2f}, "
        path.set_title(f"{title}{found['ess']:,.0f} effective draws", loc="left", size=FONT + 1)
        path.set_ylabel("Correlation", size=FONT)
        path.margins(x=0)
        path.tick_params(labelsize=FONT)
        path.spines[["right", "top"]].set_visible(False)
        histogram.set_axis_off()
    panels[-1, 0].set_xlabel("Draw, with one colour for each chain", size=FONT + 1)
    return figure
