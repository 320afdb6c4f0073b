"""Writing a column's own values into a user's table, in the table's own dtypes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sgcjax.data.column import MISSING, Column
from sgcjax.data.covariates import own_values
from sgcjax.data.values import holds_durations, match, objects


def as_cells(column: Column, codes: np.ndarray, index: pd.Index | None = None) -> pd.Series:
    """A new column that holds the values at `codes`. Labels keep their order, as a categorical."""
    if column.values.dtype != object:
        return pd.Series(column.values[codes], index=index, name=column.name)
    levels = pd.Index(own_values(column), tupleize_cols=False)
    codes = np.where(codes < len(levels), codes, MISSING)
    cells = pd.Categorical.from_codes(codes, levels, ordered=True)
    return pd.Series(cells, index=index, name=column.name)


def filled(
    frame: pd.DataFrame, columns: Sequence[Column], gaps: np.ndarray, codes: np.ndarray
) -> pd.DataFrame:
    """A copy of `frame` with the values at `codes` in its `gaps`, both rows × columns."""
    result = frame.copy()
    result.attrs = {}
    places = {name: place for place, name in enumerate(frame.columns)}
    for column, gap, code in zip(columns, gaps.T, codes.T, strict=True):
        if gap.any():
            place = places[column.name]
            result.isetitem(place, _fill(result.iloc[:, place], gap, column.values[code[gap]]))
    result.attrs = frame.attrs
    return result


def _fill(cells: pd.Series, gap: np.ndarray, values: np.ndarray) -> pd.Series:
    """The dtype is widened only where it could not hold `values`."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return _fill_categories(cells, gap, values)
    if holds_durations(cells):
        result = cells.copy()
        durations = pd.Series(pd.to_timedelta(values, unit="D").round("us"))
        result.iloc[np.flatnonzero(gap)] = durations.astype(cells.dtype).array
        return result
    if cells.dtype != object and pd.api.types.is_string_dtype(cells.dtype):
        values = objects(map(str, values))
    for dtype in (cells.dtype, _wider(cells, values)):
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                cast = pd.Series(values).astype(dtype)
        except (TypeError, ValueError, OverflowError, NotImplementedError):
            continue
        rounded = cast.dtype.kind == "f" and values.dtype.kind in "iuf"
        if rounded or (cast.to_numpy(dtype=object) == values).all():
            break
    result = cells.astype(cast.dtype).copy()
    result.iloc[np.flatnonzero(gap)] = cast.array
    return result


def _wider(cells: pd.Series, values: np.ndarray) -> str:
    if cells.dtype.kind not in "iu" or values.dtype.kind not in "iuf":
        return "object"
    return "float64" if isinstance(cells.dtype, np.dtype) else "Float64"


def _fill_categories(cells: pd.Series, gap: np.ndarray, values: np.ndarray) -> pd.Series:
    codes, wanted = pd.factorize(values)
    wanted = objects(wanted.tolist())
    lacking = match(wanted, cells.cat.categories) < 0
    if lacking.any():
        # A new category has no place in the column's order, so none is claimed.
        cells = cells.cat.add_categories(wanted[lacking].tolist()).cat.as_unordered()
    positions = cells.cat.codes.to_numpy(dtype=int, copy=True)
    positions[gap] = match(wanted, cells.cat.categories)[codes]
    return pd.Series(pd.Categorical.from_codes(positions, dtype=cells.dtype), index=cells.index)
