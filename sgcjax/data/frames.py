"""Any table that a user may hold, as a pandas DataFrame."""

import difflib
import os
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import listing

_ACCEPTED = "Give a DataFrame, a 2-D array, a Polars or Arrow table, or the path of a file."


def as_frame(table: Any) -> pd.DataFrame:
    """`table` as a DataFrame with distinct column names. A DataFrame is returned itself."""
    frame = _convert(table)
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(
            f"Repeated column names: {listing(repeated)}. Rename or remove the repeats."
        )
    return frame


def check_names(names: Iterable[Any], frame: pd.DataFrame, role: str) -> None:
    """Refuse a name that `frame` lacks; `role` is the argument that held it."""
    known = set(frame.columns)
    unknown = [name for name in names if not isinstance(name, Hashable) or name not in known]
    if not unknown:
        return
    spelled = {str(name).casefold(): name for name in frame.columns}
    close = difflib.get_close_matches(str(unknown[0]).casefold(), spelled, n=1)
    hint = f"The table's columns are {listing(frame.columns)}."
    if close:
        hint = f"Did you mean {listing([spelled[close[0]]])}?"
    raise InputError(f"Unknown name in {role}: {listing(unknown)}. {hint}")


def _convert(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, str | os.PathLike):
        from sgcjax.data.files import read

        return read(table)
    library = type(table).__module__.partition(".")[0]
    if library == "polars" and hasattr(table, "lazy"):
        return _from_polars(table.lazy().collect())
    if library == "pyarrow" and hasattr(table, "column_names"):
        return table.to_pandas()
    if hasattr(table, "toarray"):
        raise InputError("Sparse matrices are not supported. Pass table.toarray().")
    try:
        frame = pd.DataFrame(table) if _has_names(table) else _from_array(table)
    except (TypeError, ValueError) as error:
        reason = str(error).rstrip(".")
        raise InputError(
            f"Cannot use this {type(table).__name__} as a table: {reason}. {_ACCEPTED}"
        ) from error
    return frame


def _has_names(table: Any) -> bool:
    if isinstance(table, np.ndarray):
        return table.dtype.names is not None
    records = isinstance(table, list) and bool(table) and isinstance(table[0], Mapping)
    return records or isinstance(table, Mapping)


def _from_array(table: Any) -> pd.DataFrame:
    nested = isinstance(table, list | tuple)
    array = np.asarray(table, dtype=object if nested else None)
    if array.ndim != 2:
        raise ValueError(f"it is {array.ndim}-D, and a table has rows and columns")
    if np.ma.is_masked(table):
        return pd.DataFrame(table)
    frame = pd.DataFrame(array, copy=False)
    return frame.infer_objects() if nested else frame


def _from_polars(table: Any) -> pd.DataFrame:
    # Column by column, since `to_pandas` needs pyarrow, which Polars users may not have.
    columns = {}
    for column in table:
        cells = column.to_numpy()
        if type(column.dtype).__name__ == "Enum":
            cells = pd.Categorical(cells, column.dtype.categories.to_list(), ordered=True)
        columns[column.name] = list(cells) if cells.ndim > 1 else cells
    return pd.DataFrame(columns, copy=False)
