"""The correlation heatmap."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax.output.canvas import (
    LINE,
    Labels,
    Names,
    axes,
    cluster_order,
    draw_cells,
    line_height,
    widest,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERED = 14


def heatmap(
    source: Any, cluster: bool = True, *, ax: Axes | None = None, labels: Labels = None
) -> Axes:
    """A model's latent correlations, or any square DataFrame of correlations. NaN is hatched.

    Args:
        cluster: put columns that correlate strongly, with either sign, side by side.
    """
    names = Names(labels, source)
    given = isinstance(source, pd.DataFrame)
    matrix = source if given else getattr(source, "correlation", None)
    if not (isinstance(matrix, pd.DataFrame) and matrix.index.equals(matrix.columns)):
        raise InputError(
            "heatmap takes a model, or a DataFrame with the same names on its rows and columns, "
            "such as model.pairwise_correlation."
        )
    values, count = matrix.to_numpy(float), len(matrix)
    limit = max(1.0, np.abs(values[np.isfinite(values)]).max(initial=0))
    order = cluster_order(limit - np.abs(np.nan_to_num(values))) if cluster else np.arange(count)
    texts = [names(name) for name in matrix.index[order]]

    numbers = count <= _MOST_NUMBERED
    cell, font = line_height(count, 0.45 if numbers else max(LINE, 6 / count))
    side = max(cell * count, 1.8) + widest(texts, font)
    ax = axes(ax, 1.05 * side + 1.0, side + 0.2)
    title = "Correlation" if given else "Latent correlation"
    draw_cells(ax, values[np.ix_(order, order)], limit, title, numbers=numbers)
    ax.set_xticks(range(count), texts, size=font, rotation=90)
    ax.set_yticks(range(count), texts, size=font)
    return ax
