"""Cells as they stand in a text or Excel file, before `read` has made numbers and gaps of them."""

import csv
import gzip
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, SGCError, warn
from sgcjax._messages import note
from sgcjax.data.files import delimited, workbook
from sgcjax.data.files.labelled import READERS
from sgcjax.data.files.layout import HEAD_ROWS, Source, find_header
from sgcjax.data.files.numerals import is_blank
from sgcjax.data.values import key

Rows = list[tuple[int, list[Any]]]


def raw_tables(
    path: Path, separator: str | None = None, encoding: str | None = None, sheet: str | None = None
) -> Iterator[Rows]:
    """The numbered rows of a sheet, or of a text file under each separator that it may have."""
    data = path.read_bytes()
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        if workbook.is_workbook(data):
            yield list(enumerate(workbook.sheet_rows(data, path.name, sheet)[1], 1))
            return
        data = delimited.as_utf8(data, path.name, encoding)
    except (SGCError, Warning):
        raise
    except Exception as error:
        # Each library has its own errors for a damaged file, with no common base.
        raise InputError(f"Cannot read {path} ({error}). Save it again.") from error
    for mark in "\t" if separator in ("\\t", "tab") else separator or ",;\t| ":
        try:
            yield list(delimited.records(data, mark))
        except csv.Error:
            continue


def as_written(
    frame: pd.DataFrame, unused: Collection[str], path: Path, header: int | None, **reading: Any
) -> dict[str, Any]:
    """The `unused` columns of `frame` that reading changed, as their file has them.

    Reading makes 7 of the identifier 007 and a gap of the country NA, which suits a model but
    not a column that is only passing through.
    """
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    if not unused or ending in (*READERS, ".parquet", ".pq"):
        return {}
    with warnings.catch_warnings():
        # Whatever there is to say of the layout was said when the file was read.
        warnings.simplefilter("ignore")
        tables = (_aligned(frame, rows, header) for rows in raw_tables(path, **reading))
        raw = next((table for table in tables if table is not None), None)
    if raw is None:
        warn(
            note(
                "passed_as_read",
                "Columns outside the model are written as they were read, so 007 becomes 7.",
            )
        )
        return {}
    return {name: raw[name].to_numpy() for name in unused if not _same(frame[name], raw[name])}


def _aligned(frame: pd.DataFrame, rows: Rows, header: int | None) -> pd.DataFrame | None:
    """The cells behind `frame`, if `rows` hold its names, and its gaps in the same places."""
    try:
        names, start = find_header(rows[: HEAD_ROWS + (header or 0)], header, Source("", ""))
    except InputError:
        return None
    cells = pd.DataFrame([row for number, row in rows if number >= start], dtype=object)
    cells = cells.reindex(columns=range(max(cells.shape[1], len(names) + 1)))
    # R's write.table has no heading over its row names.
    for headings in (names, ["", *names]):
        padded = headings + [""] * (cells.shape[1] - len(headings))
        titles = [name or f"column {place + 1}" for place, name in enumerate(padded)]
        if not set(frame.columns) <= set(titles):
            continue
        places = [titles.index(name) for name in frame.columns]
        blank, gaps = (_marked(cells, test) for test in (is_blank, lambda cell: key(cell) is None))
        for empty in (blank, gaps):
            kept = np.flatnonzero(~empty.all(axis=1))[: len(frame)]
            if np.array_equal(gaps[kept][:, places], _marked(frame, lambda c: key(c) is None)):
                return cells.iloc[kept, places].set_axis(frame.columns, axis=1)
    return None


def _marked(cells: pd.DataFrame, test: Any) -> np.ndarray:
    """Which cells are missing or pass the test, which is put once to each distinct cell."""
    columns = (pd.factorize(column) for _, column in cells.items())
    return np.column_stack([np.array([*map(test, found), True])[codes] for codes, found in columns])


def _same(read: pd.Series, raw: pd.Series) -> bool:
    """Whether a column is plain numbers, whose reading lost nothing but a decimal comma."""
    if read.dtype.kind not in "iuf":
        return False
    seen = read.notna().to_numpy()
    return all(
        not isinstance(cell, str) or cell.replace(",", ".") in (f"{value}", f"{value:.0f}")
        for value, cell in zip(read[seen], raw[seen], strict=True)
    )
