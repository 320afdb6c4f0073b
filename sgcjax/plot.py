"""Plots. Each draws on `ax`, or on a new figure sized to its content, and returns the Axes.

`check` has several panels, so it returns its Figure.
`labels` maps names to readable labels. It adds to the labels that came with the table.
"""

from sgcjax.output.centrality import centrality
from sgcjax.output.check import check
from sgcjax.output.components import loadings, scores, scree
from sgcjax.output.forest import forest
from sgcjax.output.heatmap import heatmap
from sgcjax.output.network import network
from sgcjax.output.paths import paths
from sgcjax.output.survival import survival

__all__ = [
    "centrality",
    "check",
    "forest",
    "heatmap",
    "loadings",
    "network",
    "paths",
    "scores",
    "scree",
    "survival",
]
