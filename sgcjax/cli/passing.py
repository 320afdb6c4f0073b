"""Writing FILE's own rows back out, with gaps filled or with new columns beside them."""

from collections.abc import Iterable

import pandas as pd

from sgcjax.cli.source import Source
from sgcjax.data.files.raw import as_written
from sgcjax.model import Model


def passed_through(source: Source, model: Model, tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Copies of FILE's table, one below another, with the columns outside the model as written."""
    modelled = set(map(str, model.types.index))
    unused = [name for name in source.frame.columns if name not in modelled]
    reading = {"separator": source.separator, "encoding": source.encoding, "sheet": source.sheet}
    written = as_written(source.frame, unused, source.file, source.reader_header, **reading)
    parts = []
    for table in tables:
        part = table.rename(columns=str)
        part.attrs = {}
        for name, cells in written.items():
            part[name] = cells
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


def _with_row_names(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with its index as a first column, unless that only numbers the rows."""
    if table.index.equals(pd.RangeIndex(len(table))) and table.index.name is None:
        return table
    names = [unused_name(str(name or ""), table) for name in table.index.names]
    return table.reset_index(names=names, allow_duplicates=True)
