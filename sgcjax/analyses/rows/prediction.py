"""One column from the others, on its own scale."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from sgcjax._errors import InputError, warn
from sgcjax._messages import Message, listing
from sgcjax.analyses.results.layout import labels
from sgcjax.analyses.rows.latent import moments
from sgcjax.data.aliases import TableLike
from sgcjax.data.column import Column
from sgcjax.data.filling import as_cells
from sgcjax.data.frames import as_frame
from sgcjax.data.new_rows import read_steps
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.margins import Margin
from sgcjax.estimators.notes import erratic_row_notes


def predict(fit: Fit, rows: TableLike, target: Hashable) -> pd.Series:
    """The conditional median of `target`."""
    frame, column_index = as_frame(rows), _target_index(fit, target)
    margin, mean, _ = _conditional(fit, frame, column_index)
    return as_cells(fit.table.columns[column_index], margin.codes(mean), frame.index)


def predict_proba(
    fit: Fit, rows: TableLike, target: Hashable, cuts: ArrayLike | None
) -> pd.DataFrame:
    """The conditional probability of each level of `target`, or of each band of its values."""
    frame, column_index = as_frame(rows), _target_index(fit, target)
    column = fit.table.columns[column_index]
    starts, bands = _own_bands(column) if cuts is None else _cut_bands(column, cuts)
    margin, mean, deviation = _conditional(fit, frame, column_index)
    edges = np.concatenate([[-np.inf], margin.latent_edges, [np.inf]])[[0, *starts, -1]]
    scores = (edges - mean[:, None]) / deviation[:, None]
    # Each band is measured from the nearer tail, where a small probability keeps its digits.
    shares = np.where(
        scores[:, :-1] > 0,
        -np.diff(scipy.special.ndtr(-scores)),
        np.diff(scipy.special.ndtr(scores)),
    )
    return pd.DataFrame(np.abs(shares), index=frame.index, columns=labels(bands))


def _target_index(fit: Fit, target: Hashable) -> int:
    if not isinstance(target, Hashable):
        raise InputError(f"Give the name of one column to predict, not {target!r}.")
    return fit.table.locate([target], "target")[0]


def _conditional(
    fit: Fit, frame: pd.DataFrame, column_index: int
) -> tuple[Margin, np.ndarray, np.ndarray]:
    steps = read_steps(frame, fit.table.columns, unread=column_index)
    warn(*erratic_row_notes(fit.whole))
    copula = fit.copula()
    mean, deviation, _ = moments(copula, steps, frame.index)
    return copula.margins[column_index], mean[:, column_index], deviation[:, column_index]


def _own_bands(column: Column) -> tuple[np.ndarray, list[Hashable]]:
    """The code at which each band but the first starts, and the label of every band."""
    values = column.values
    if column.kind == "continuous":
        raise InputError(
            f"Column {listing([column.name])} is continuous, so no single value has a "
            "probability. Give "
            + Message("cuts=[...]", "--cuts")
            + " for the probability of each band between them."
        )
    if column.discrete:
        return column.jumps + 1, values.tolist()
    low, high = values[[0, -1]].tolist()
    bands = {
        "truncated": [low, f"> {low}"],
        "capped": [f"< {high}", high],
        "bounded": [low, f"({low}, {high})", high],
    }
    return column.jumps + 1, bands[column.kind]


def _cut_bands(column: Column, cuts: ArrayLike) -> tuple[np.ndarray, list[Hashable]]:
    if column.values.dtype.kind not in "iuf":
        raise InputError(f"Column {listing([column.name])} holds labels, so it takes no cuts.")
    points = np.atleast_1d(cuts)
    numbers = points.dtype.kind in "iuf" and points.ndim == 1 and len(points) > 0
    if not numbers or not np.isfinite(points).all() or (points[1:] <= points[:-1]).any():
        raise InputError(f"cuts must be increasing finite numbers, not {cuts!r}.")
    shown = points.tolist()
    bands: list[Hashable] = [
        f"<= {shown[0]}",
        *map("({}, {}]".format, shown, shown[1:]),
        f"> {shown[-1]}",
    ]
    if column.values.dtype.kind == "f":
        points = points.astype(column.values.dtype)
    return np.searchsorted(column.values, points, side="right"), bands
