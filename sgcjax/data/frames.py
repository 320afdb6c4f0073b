"""Any table that a user may hold, as a pandas DataFrame."""

import difflib
import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note
from sgcjax.data import remedies
from sgcjax.data.values import same_numbers

_ACCEPTED = "Give a DataFrame, a 2-D array, a Polars or Arrow table, or the path of a file."


class TableSource(ABC):
    """A table whose column names are known, and whose columns are read when they are asked for.

    Attributes:
        names: the names of all the columns, which may repeat.
    """

    names: Sequence[Hashable]

    def headings(self) -> pd.DataFrame:
        """A table with every column and no rows."""
        return with_no_rows(self.names)

    def frame(self, wanted: Iterable[Hashable] | None = None) -> pd.DataFrame:
        """A table with at least the `wanted` columns, or with all of them."""
        chosen = set(self.names if wanted is None else wanted)
        return self.columns_at([j for j, name in enumerate(self.names) if name in chosen])

    @abstractmethod
    def columns_at(self, positions: list[int]) -> pd.DataFrame:
        """A table with at least the columns at these positions."""

    def as_written(self, positions: list[int]) -> dict[int, np.ndarray]:
        """The original cells of those of these columns that reading changes, by position."""
        return {}

    def restore_codes(self, frame: pd.DataFrame, names: Iterable[Hashable]) -> None:
        """Put the file's own text back into any of these columns in which reading merged codes.

        As labels of clusters or categories, 1.1 and 1.10 differ, although they are one number.
        """
        names = list(names)
        check_distinct(names, frame)
        positions = [self.names.index(name) for name in names if frame[name].dtype.kind in "fO"]
        for position, written in self.as_written(sorted(set(positions))).items():
            name = self.names[position]
            seen = frame[name].notna().to_numpy()
            read_as = dict(zip(written[seen], frame[name][seen], strict=True))
            if merged := list(same_numbers(read_as, read_as.get).values()):
                frame[name] = np.where(seen, written, np.nan)
                text = (
                    f"In {listing([name])}, {listing(merged[0])} are the same "
                    "number, but were taken as different codes. If they are one code, spell "
                    "them alike."
                )
                warn(note("similar_codes", text, [name]))


class _InMemory(TableSource):
    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame, self.names = frame, frame.columns.tolist()

    def headings(self) -> pd.DataFrame:
        return self._frame

    def columns_at(self, positions: list[int]) -> pd.DataFrame:
        return self._frame


def as_source(table: Any) -> TableSource:
    """`table`, which may be a file's path, without yet reading its columns."""
    if isinstance(table, str | os.PathLike):
        from sgcjax.data.files.formats import open_table

        return open_table(table)
    return _InMemory(_convert(table))


def as_frame(table: Any) -> pd.DataFrame:
    """`table` as a DataFrame. A DataFrame is returned itself.

    Names may repeat, which `check_distinct` refuses for the columns that are used.
    """
    return table if isinstance(table, pd.DataFrame) else as_source(table).frame()


def with_no_rows(names: Sequence[Hashable]) -> pd.DataFrame:
    """A table with these columns, against which to check names."""
    return pd.DataFrame(np.empty((0, len(names))), columns=pd.Index(names, tupleize_cols=False))


def check_distinct(names: Iterable[Hashable], frame: pd.DataFrame) -> None:
    """Refuse any of `names` that several columns of `frame` share."""
    if frame.columns.is_unique:
        return
    shared = set(frame.columns[frame.columns.duplicated()])
    if repeated := [name for name in dict.fromkeys(names) if name in shared]:
        raise InputError(
            f"Repeated column names: {listing(repeated)}. Rename each repeat, "
            + remedies.OR_LEAVE_OUT
        )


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
    libraries = {kind.__module__.partition(".")[0] for kind in type(table).__mro__}
    if "polars" in libraries and hasattr(table, "lazy"):
        return _from_polars(table.lazy().collect())
    if "pyarrow" in libraries and hasattr(table, "column_names"):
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
        kind = type(column.dtype).__name__
        # NumPy has no integers of 128 bits.
        cells = pd.Series(column.to_list()).to_numpy() if "Int128" in kind else column.to_numpy()
        if kind == "Enum":
            cells = pd.Categorical(cells, column.dtype.categories.to_list(), ordered=True)
        columns[column.name] = list(cells) if cells.ndim > 1 else cells
    return pd.DataFrame(columns, copy=False)
