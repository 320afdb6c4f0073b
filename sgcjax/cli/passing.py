"""Writing FILE's own rows back out, with gaps filled or with new columns beside them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sgcjax.cli.source import Source
from sgcjax.model import Model


def passed_through(source: Source, model: Model, tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Copies of FILE's table, one below another, with the columns outside the model as written."""
    modelled = set(map(str, [*model.types.index, *model.covariates]))
    unused = [j for j, name in enumerate(source.column_names) if name not in modelled]
    # Reading turns the identifier 007 into 7, and the country NA into a gap. That suits a model,
    # but a column that is only copied must keep its text.
    written = {
        j: cells
        for j, cells in source.table.as_written(unused).items()
        if not _plain_numbers(source.frame.iloc[:, j], cells)
    }
    parts = []
    for table in tables:
        part = table.rename(columns=str)
        part.attrs = {}
        for j, cells in written.items():
            part.isetitem(j, cells)
        parts.append(_with_row_names(part))
    return pd.concat(parts, ignore_index=True)


def beside(source: Source, model: Model, new: pd.DataFrame) -> pd.DataFrame:
    """FILE's table with the columns of `new` after its own."""
    table = passed_through(source, model, [source.frame])
    for name, cells in new.items():
        table[unused_name(str(name), table)] = cells.array
    return table


def unused_name(name: str, table: pd.DataFrame) -> str:
    return unused_name(f"_{name}", table) if name in table.columns else name


def _plain_numbers(read: pd.Series, written: np.ndarray) -> bool:
    """Whether a column is plain numbers, whose reading lost nothing but a decimal comma."""
    if read.dtype.kind not in "iuf":
        return False
    seen = read.notna().to_numpy()
    return all(
        not isinstance(cell, str) or cell.replace(",", ".") in (f"{value}", f"{value:.0f}")
        for value, cell in zip(read[seen], written[seen], strict=True)
    )


def _with_row_names(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with its index as a first column, unless that only numbers the rows."""
    if table.index.equals(pd.RangeIndex(len(table))) and table.index.name is None:
        return table
    names = [unused_name(str(name or ""), table) for name in table.index.names]
    return table.reset_index(names=names, allow_duplicates=True)
