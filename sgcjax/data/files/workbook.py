"""Excel workbooks."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._extras import require
from sgcjax._messages import listing, note
from sgcjax.data import remedies
from sgcjax.data.files.body import assemble
from sgcjax.data.files.layout import HEAD_ROWS, Source, find_header
from sgcjax.data.files.numerals import is_blank, is_number

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
Rows = list[list[Any]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def read_workbook(
    data: bytes, name: str, sheet: str | int | None, header: int | None, decimal: str | None
) -> pd.DataFrame:
    """The table on the chosen sheet, or on the first that holds data."""
    title, rows = sheet_rows(data, name, sheet)
    source = Source(f"sheet {title!r} of {name}", "row")
    names, start = find_header(
        list(enumerate(rows[: HEAD_ROWS + (header or 0)], 1)), header, source
    )
    width = max(map(len, rows))
    padded = [row + [None] * (width - len(row)) for row in rows[start - 1 :]]
    body = pd.DataFrame(padded, index=range(start, len(rows) + 1), dtype=object)
    return assemble(names, body, source, decimal)


def sheet_rows(data: bytes, name: str, sheet: str | int | None) -> tuple[str, Rows]:
    """The title and cells of the chosen sheet, or of the first that holds data."""
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it skips, none of which hold values.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        sheets = list(_xlsx_sheets(data) if data.startswith(_ZIP) else _xls_sheets(data))
    return _choose(sheets, name, sheet)


def _xlsx_sheets(data: bytes) -> Iterator[tuple[str, bool, Rows]]:
    openpyxl = require("openpyxl", "files", "Reading Excel files")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        # Some programs record the wrong extent, which would cut the table short.
        sheet.reset_dimensions()
        rows = [list(row) for row in sheet.iter_rows(values_only=True)]
        yield sheet.title, sheet.sheet_state == "visible", rows


def _xls_sheets(data: bytes) -> Iterator[tuple[str, bool, Rows]]:
    xlrd = require("xlrd", "files", "Reading .xls files")
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    # The format stores every one of these as a number.
    convert = {
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(value, book.datemode),
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_NUMBER: lambda value: int(value) if value.is_integer() else value,
    }
    for sheet in book.sheets():
        rows = [[convert.get(cell.ctype, str)(cell.value) for cell in row] for row in sheet]
        yield sheet.name, not sheet.visibility, rows


def _choose(
    sheets: list[tuple[str, bool, Rows]], name: str, wanted: str | int | None
) -> tuple[str, Rows]:
    contents = {title: rows for title, _, rows in sheets}
    if wanted is not None:
        positions = {str(place): title for place, title in enumerate(contents, 1)}
        title = wanted if wanted in contents else positions.get(str(wanted))
        if not isinstance(title, str):
            raise InputError(
                f"{name} has no sheet {wanted!r}. Give one of {listing(contents)}, or a position "
                "counted from 1."
            )
        return title, contents[title]
    shown = [title for title, visible, _ in sheets if visible] or list(contents)
    wide = {
        title: [row for row in contents[title][:HEAD_ROWS] if sum(not is_blank(c) for c in row) > 1]
        for title in shown
    }
    # Notes and codebooks are short, or have few numbers.
    tables = [
        title
        for title, rows in wide.items()
        if sum(any(map(is_number, row)) for row in rows) >= max(3, len(rows) / 2)
    ]
    tables = tables or [title for title in shown if len(wide[title]) > 3] or shown[:1]
    title = max(tables, key=lambda title: len(wide[title]))
    if len(tables) > 1:
        warn(
            note(
                "several_sheets",
                f"{name} has tables on the sheets {listing(tables)}, and only {title!r} was read. "
                "Choose one with " + remedies.reader_option("sheet") + ".",
            )
        )
    return title, contents[title]
