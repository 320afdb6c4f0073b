"""Each row's expected latent values, given its observed cells."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sgcjax._errors import warn
from sgcjax.analyses.results.layout import labels
from sgcjax.analyses.rows.cases import Rows, moments
from sgcjax.data.aliases import TableLike
from sgcjax.data.frames import as_frame
from sgcjax.data.new_rows import GAP
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import erratic_row_notes


def latent(fit: Fit, rows: TableLike) -> pd.DataFrame:
    """E[L | X] for all the model's columns, in the order that they have in `rows`."""
    frame = as_frame(rows)
    result = _latent_means(fit, frame, range(len(fit.table.columns)))
    indices = {name: index for index, name in enumerate(fit.table.names)}
    modelled = frame.columns[[name in indices for name in frame.columns]]
    return result.iloc[:, [indices[name] for name in modelled]].set_axis(modelled, axis=1)


def weighted_scores(fits: Sequence[Fit], rows: TableLike, weights: pd.DataFrame) -> pd.DataFrame:
    """Weighted sums of the latent values of the columns that `weights` has a row for.

    Only those columns are read. With several fits, as in a pooled result, this is their mean.
    """
    frame, names = as_frame(rows), list(weights.index)
    means = [_latent_means(fit, frame, fit.table.locate(names)).to_numpy() for fit in fits]
    return pd.DataFrame(np.mean(means, axis=0) @ weights.to_numpy(), frame.index, weights.columns)


def _latent_means(fit: Fit, frame: pd.DataFrame, columns: Sequence[int]) -> pd.DataFrame:
    table = fit.table.select(columns)
    rows = Rows.read(table, frame)
    if (rows.steps == GAP).any():
        warn(*erratic_row_notes(fit, fit.block(columns)))
    found = moments(fit.copula(columns), rows)
    result = pd.DataFrame(found.cases.average(found.mean), frame.index, labels(table.names))
    result.attrs["converged"] = found.converged
    return result
