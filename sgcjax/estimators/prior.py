"""The one weak prior of the likelihood and posterior fits: pseudo-rows of unrelated columns."""

import numpy as np

from sgcjax.data import defaults
from sgcjax.data.table import Table

DEFAULT_PRIOR_ROWS = defaults.PRIOR_ROWS
# Continuous values show even a correlation near 1 exactly, so they need less protection from it.
_CONTINUOUS_SHARE = 0.1


def pseudo_rows(table: Table, prior_rows: float) -> np.ndarray:
    """How many pseudo-rows each column has."""
    return prior_rows * np.array(
        [1.0 if column.discrete else _CONTINUOUS_SHARE for column in table.columns]
    )
