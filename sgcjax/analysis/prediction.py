"""One column from the others, on its own scale."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analysis.latent import copula_of, moments, warn_if_projected
from sgcjax.analysis.results import labels
from sgcjax.data.column import Column
from sgcjax.data.filling import as_cells
from sgcjax.data.frames import as_frame
from sgcjax.data.new_rows import read_steps
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.margins import Margin


def predict(estimate: Estimate, rows: Any, target: Hashable) -> pd.Series:
    """The conditional median of `target`."""
    frame, place = as_frame(rows), _place(estimate, target)
    margin, mean, _ = _conditional(estimate, frame, place)
    return as_cells(estimate.table.columns[place], margin.codes(mean), frame.index)


def predict_proba(estimate: Estimate, rows: Any, target: Hashable, cuts: Any) -> pd.DataFrame:
    """The conditional probability of each level of `target`, or of each band of its values."""
    from scipy.special import ndtr

    frame, place = as_frame(rows), _place(estimate, target)
    column = estimate.table.columns[place]
    starts, bands = _own_bands(column) if cuts is None else _cut_bands(column, cuts)
    margin, mean, deviation = _conditional(estimate, frame, place)
    edges = np.concatenate([[-np.inf], margin.latent_edges, [np.inf]])[[0, *starts, -1]]
    scores = (edges - mean[:, None]) / deviation[:, None]
    # Each band is measured from the nearer tail, where a small probability keeps its digits.
    shares = np.where(scores[:, :-1] > 0, -np.diff(ndtr(-scores)), np.diff(ndtr(scores)))
    return pd.DataFrame(np.abs(shares), index=frame.index, columns=labels(bands))


def _place(estimate: Estimate, target: Hashable) -> int:
    if not isinstance(target, Hashable):
        raise InputError(f"Give the name of one column to predict, not {target!r}.")
    return estimate.table.locate([target], "target")[0]


def _conditional(
    estimate: Estimate, frame: pd.DataFrame, place: int
) -> tuple[Margin, np.ndarray, np.ndarray]:
    steps = read_steps(frame, estimate.table.columns, unread=place)
    warn_if_projected(estimate)
    copula = copula_of(estimate)
    mean, deviation, _ = moments(copula, steps, frame.index)
    return copula.margins[place], mean[:, place], deviation[:, place]


def _own_bands(column: Column) -> tuple[np.ndarray, list[Any]]:
    """The code at which each band but the first starts, and the label of every band."""
    values = column.values
    if column.kind == "continuous":
        raise InputError(
            f"Column {listing([column.name])} is continuous, so no single value has a "
            "probability. Give cuts=[...] for the probability of each band between them."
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


def _cut_bands(column: Column, cuts: Any) -> tuple[np.ndarray, list[Any]]:
    if column.values.dtype.kind not in "iuf":
        raise InputError(f"Column {listing([column.name])} holds labels, so it takes no cuts.")
    points = np.atleast_1d(cuts)
    numbers = points.dtype.kind in "iuf" and points.ndim == 1 and len(points) > 0
    if not numbers or not np.isfinite(points).all() or (points[1:] <= points[:-1]).any():
        raise InputError(f"cuts must be increasing finite numbers, not {cuts!r}.")
    shown = points.tolist()
    bands = [f"<= {shown[0]}", *map("({}, {}]".format, shown, shown[1:]), f"> {shown[-1]}"]
    if column.values.dtype.kind == "f":
        points = points.astype(column.values.dtype)
    return np.searchsorted(column.values, points, side="right"), bands
