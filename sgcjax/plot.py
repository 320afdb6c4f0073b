"""Plots. Each draws on `ax`, or on a new figure sized to its content, and returns the Axes.

`check` and `trace` have several panels, so they return their Figure.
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
from sgcjax.output.trace import trace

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
    "trace",
]
