"""One column from the others, on its own scale."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from sgcjax._errors import InputError, warn
from sgcjax._messages import Message, listing, note
from sgcjax.analyses.results.layout import labels
from sgcjax.analyses.rows.cases import RowMoments, Rows, moments
from sgcjax.data.aliases import TableLike
from sgcjax.data.cuts import cut_bands, own_bands
from sgcjax.data.filling import as_cells
from sgcjax.data.frames import as_frame
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import erratic_row_notes


def predict(fit: Fit, rows: TableLike, target: Hashable) -> pd.Series:
    """The conditional median of `target`."""
    frame, index = as_frame(rows), _target_index(fit, target)
    found = _conditional(fit, frame, index)
    column, codes = (
        fit.table.columns[index],
        found.copula.margins[index].codes(found.totals()[0][:, index]),
    )
    if (beyond := np.count_nonzero(column.values[codes] == np.inf)) if column.event else 0:
        text = (
            f"In {beyond:,} rows the median of {listing([target])} lies beyond the longest "
            "follow-up, so it is given as infinity. For survival to a horizon, use "
            + Message("predict_proba with cuts.", "--cuts.")
        )
        warn(note("beyond_follow_up", text, [target]))
    return as_cells(column, codes, frame.index)


def predict_proba(
    fit: Fit, rows: TableLike, target: Hashable, cuts: ArrayLike | None
) -> pd.DataFrame:
    """The conditional probability of each level of `target`, or of each band of its values."""
    frame, column_index = as_frame(rows), _target_index(fit, target)
    column = fit.table.columns[column_index]
    starts, bands = own_bands(column) if cuts is None else cut_bands(column, cuts)
    shares = band_probabilities(_conditional(fit, frame, column_index), column_index, starts)
    return pd.DataFrame(shares, index=frame.index, columns=labels(bands))


def band_probabilities(found: RowMoments, index: int, starts: np.ndarray) -> np.ndarray:
    """Rows × bands of one column, where each band but the first starts at one of these codes."""
    edges = found.copula.margins[index].edges
    edges = np.concatenate([[-np.inf], edges, [np.inf]])[[0, *starts, -1]]
    centre = found.mean[:, index] + found.cases.offsets[:, index]
    scores = (edges - centre[:, None]) / found.deviation[:, index, None]
    # Each band is measured from the nearer tail, where a small probability keeps its digits.
    shares = np.where(
        scores[:, :-1] > 0,
        -np.diff(scipy.special.ndtr(-scores)),
        np.diff(scipy.special.ndtr(scores)),
    )
    return found.cases.average(np.abs(shares))


def _target_index(fit: Fit, target: Hashable) -> int:
    if not isinstance(target, Hashable):
        raise InputError(f"Give the name of one column to predict, not {target!r}.")
    return fit.table.locate([target], "target")[0]


def _conditional(fit: Fit, frame: pd.DataFrame, column_index: int) -> RowMoments:
    rows = Rows.read(fit.table, frame, unread=column_index)
    warn(*erratic_row_notes(fit, fit.whole))
    return moments(fit.predictive(), rows)
