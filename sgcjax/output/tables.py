"""Tables as text, CSV, JSON, Excel and Parquet, in which text stays text."""

import csv
import io
import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._atomic import replacing
from sgcjax._errors import InputError
from sgcjax._extras import require
from sgcjax.data.files.guards import guarded
from sgcjax.data.files.parquet import category_orders

_EXCEL_ROWS, _EXCEL_COLUMNS = 2**20 - 1, 2**14
# Excel keeps 15 digits of a number.
_EXCEL_EXACT = 10**15


def plain(cell: Any) -> str:
    """A cell as text: nothing for a gap, and a number with the digits that give it back."""
    if pd.isna(cell) is True:
        return ""
    return str(cell).removesuffix(".0") if isinstance(cell, float | np.floating) else str(cell)


def as_text(table: pd.DataFrame) -> str:
    """Aligned columns, with numbers to the right and words to the left."""
    columns = []
    for name, cells in table.items():
        texts = [str(name), *(f"{c:.4f}" if isinstance(c, float) else plain(c) for c in cells)]
        align = str.rjust if cells.dtype.kind in "iuf" else str.ljust
        width = max(map(len, texts))
        columns.append([align(text, width) for text in texts])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def as_csv(table: pd.DataFrame, separator: str = ",") -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, lineterminator="\n")
    for row in _rows(table):
        writer.writerow(guarded(cell) if isinstance(cell, str) else plain(cell) for cell in row)
    return stream.getvalue()


def as_json(table: pd.DataFrame, details: Mapping[str, Any]) -> str:
    """An object of `details`, and of `table` as a list of rows. A gap or an infinity is null."""
    rows = _rows(table)
    names = next(rows)
    if len(set(names)) < len(names):
        raise InputError("JSON cannot hold two columns of one name. Write CSV.")
    content = {"table": [dict(zip(names, row, strict=True)) for row in rows], **details}
    return json.dumps(_simple(content), indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def write(path: Path, table: pd.DataFrame, text: str | None, details: Mapping[str, Any]) -> None:
    """Write in the format of the name's ending. `text` is for .txt, and `details` for .json."""
    ending = path.suffix.lower()
    with replacing(path) as scratch:
        if ending == ".xlsx":
            _write_excel(scratch, table)
        elif ending == ".parquet":
            _write_parquet(scratch, table)
        elif ending == ".json":
            scratch.write_bytes(as_json(table, details).encode())
        elif ending == ".txt":
            scratch.write_bytes(f"{text or as_text(table)}\n".encode())
        else:
            content = as_csv(table, "\t" if ending == ".tsv" else ",")
            # Without a byte-order mark, Excel garbles accents.
            scratch.write_bytes(content.encode("ascii" if content.isascii() else "utf-8-sig"))


def _rows(table: pd.DataFrame) -> Iterator[Any]:
    yield [str(name) for name in table.columns]
    # A float32 goes by its shortest decimal, so that 0.1 is not written as 0.10000000149.
    columns = (
        cells.astype(str).astype(float) if cells.dtype == np.float32 else cells
        for _, cells in table.items()
    )
    yield from zip(*columns, strict=True)


def _simple(item: Any) -> Any:
    """`item` in JSON's own types."""
    if isinstance(item, Mapping | pd.Series | pd.DataFrame):
        return {str(name): _simple(value) for name, value in item.items()}
    if isinstance(item, list | tuple | np.ndarray):
        return [_simple(value) for value in item]
    if isinstance(item, np.number | np.bool_):
        item = item.item()
    if pd.isna(item) or (isinstance(item, float) and math.isinf(item)):
        return None
    return item if isinstance(item, str | int | float) else str(item)


def _write_excel(path: Path, table: pd.DataFrame) -> None:
    openpyxl = require("openpyxl", "files", "Writing Excel files")
    if len(table) > _EXCEL_ROWS or table.shape[1] > _EXCEL_COLUMNS:
        raise InputError("This table is too large for an Excel sheet. Write .csv or .parquet.")
    book = openpyxl.Workbook()
    book.active.freeze_panes = "A2"
    for number, row in enumerate(_rows(table), 1):
        for place, value in enumerate(map(_for_excel, row), 1):
            try:
                cell = book.active.cell(number, place, value)
            except openpyxl.utils.exceptions.IllegalCharacterError as error:
                message = f"Excel cannot hold the control characters in {value!r}. Write .csv."
                raise InputError(message) from error
            if isinstance(value, str):
                # openpyxl takes "=1+1" for a formula. The prefix keeps it text when it is edited.
                cell.data_type, cell.quotePrefix = "s", guarded(value) != value
    # `book.save` leaves its archive open after a failed write, which prints a traceback later.
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        openpyxl.writer.excel.ExcelWriter(book, archive).save()


def _for_excel(cell: Any) -> Any:
    if pd.isna(cell) is True:
        return None
    if isinstance(cell, datetime | date | time) and getattr(cell, "tzinfo", None) is None:
        return cell
    value = _simple(cell)
    inexact = isinstance(value, int) and abs(value) >= _EXCEL_EXACT
    return str(cell) if inexact or not isinstance(value, str | int | float) else value


def _write_parquet(path: Path, table: pd.DataFrame) -> None:
    require("pyarrow", "files", "Writing Parquet")
    table = table.rename(columns=str)
    if not table.columns.is_unique:
        raise InputError("Parquet cannot hold two columns of one name. Write .csv.")
    for name, cells in table.items():
        # A Parquet column has one type, so numbers among text become text.
        if pd.api.types.infer_dtype(cells) in ("mixed", "mixed-integer"):
            table[name] = cells.map(plain, na_action="ignore")
    table.attrs = table.attrs | category_orders(table)
    table.to_parquet(path, index=False)
