"""Dividing a column's values into bands, at its own levels and masses or at a user's cuts."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from sgcjax._errors import InputError
from sgcjax._messages import Message, listing
from sgcjax.data.column import Column


def own_bands(column: Column) -> tuple[np.ndarray, list[Hashable]]:
    """The code at which each band but the first starts, and the label of every band."""
    values = column.values
    if column.event is not None:
        raise InputError(
            f"Column {listing([column.name])} is a time. For the chance of surviving to a horizon, "
            "give that horizon as " + Message("cuts=[...].", "--cuts.")
        )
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


def cut_bands(column: Column, cuts: ArrayLike) -> tuple[np.ndarray, list[Hashable]]:
    if column.values.dtype.kind not in "iuf":
        raise InputError(f"Column {listing([column.name])} holds labels, so it takes no cuts.")
    points = np.atleast_1d(cuts)
    numbers = points.dtype.kind in "iuf" and points.ndim == 1 and len(points) > 0
    if not numbers or not np.isfinite(points).all() or (points[1:] <= points[:-1]).any():
        raise InputError(f"cuts must be increasing finite numbers, not {cuts!r}.")
    if column.event is not None and points[-1] > (
        last := column.values[np.isfinite(column.values)][-1]
    ):
        raise InputError(
            f"The longest follow-up in {listing([column.name])} is {last:g}, so nothing is known "
            f"of survival to {points[-1]:g}. Give an earlier horizon."
        )
    shown = points.tolist()
    bands: list[Hashable] = [
        f"<= {shown[0]}",
        *map("({}, {}]".format, shown, shown[1:]),
        f"> {shown[-1]}",
    ]
    if column.values.dtype.kind == "f":
        points = points.astype(column.values.dtype)
    return np.searchsorted(column.values, points, side="right"), bands
