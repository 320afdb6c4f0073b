"""The filled cells of Excel sheets.

openpyxl and xlrd read them. calamine is faster, but it gives an empty cell both for an error such
as #DIV/0! and for a formula with no saved value, and allocates a sheet's whole rectangle.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Self

import numpy as np

from sgcjax._errors import InputError
from sgcjax._extras import require
from sgcjax.data import limits
from sgcjax.data.files.numerals import is_blank
from sgcjax.data.values import UNSAVED_FORMULA, objects

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_XML = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"

# Rows are counted from 1 and columns from 0. A range is (top, bottom, left, right), inclusive.
Range = tuple[int, int, int, int]
_Row = list[tuple[int, int, Any]]


@dataclass(frozen=True)
class Sheet:
    """A sheet without its empty rows and columns, so that a cell far from the rest costs little.

    Attributes:
        numbers: the number of each row in the sheet.
        positions: the position of each column in the sheet.
        cells: their values, or None.
        merged: the ranges of merged cells, whose value is in the first.
    """

    title: str
    numbers: np.ndarray
    positions: np.ndarray
    cells: np.ndarray
    merged: list[Range]

    @classmethod
    def of(
        cls, title: str, rows: Iterable[_Row], merged: list[Range], name: str, size: int
    ) -> Self:
        """The sheet with these rows of (row, column, value), in a file of `size` bytes."""
        filled = [cell for row in rows for cell in row]
        numbers, row_places = np.unique([cell[0] for cell in filled], return_inverse=True)
        positions, places = np.unique([cell[1] for cell in filled], return_inverse=True)
        limits.check_file_cells(name, len(numbers) * len(positions), size)
        cells = np.full((len(numbers), len(positions)), None, dtype=object)
        cells[row_places, places] = objects(cell[2] for cell in filled)
        return cls(title, numbers, positions, cells, merged)


@dataclass(frozen=True)
class Tab:
    """A sheet that has not been read. `read` takes the most rows to read, or None for all."""

    title: str
    visible: bool
    read: Callable[[int | None], Sheet]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def tabs(data: bytes, name: str) -> list[Tab]:
    """The sheets of a workbook."""
    if data.startswith(_COMPOUND) and _ENCRYPTED in data:
        raise _password_error(name)
    return list(_xlsx_tabs(data, name) if data.startswith(_ZIP) else _xls_tabs(data, name))


def _password_error(name: str) -> InputError:
    return InputError(f"{name} is protected by a password. Save a copy without one.")


def _xlsx_tabs(data: bytes, name: str) -> Iterator[Tab]:
    openpyxl = require("openpyxl", "files", "Reading Excel files")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than the size that an entry states.
        sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
        limit = limits.unpacked_limit(len(data), limits.SMALL_WORKBOOK_BYTES)
        remedy = "Copy the table to a new workbook, or save it as .csv."
        limits.check(name, sum(sizes.values()), limit, "bytes once unpacked", remedy)
        part = next((part for part in sizes if re.search(r"workbook\d*\.xml$", part)), None)
        if part is None:
            raise InputError(f"{name} is not an .xlsx workbook. Save it as .xlsx or .csv.")
        uncalculated = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(part)) is not None
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it skips, none of which hold values.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
    for sheet in book.worksheets:
        read = partial(_xlsx_sheet, sheet, uncalculated, name, len(data))
        yield Tab(sheet.title, sheet.sheet_state == "visible", read)


def _xlsx_sheet(sheet: Any, uncalculated: bool, name: str, size: int, most: int | None) -> Sheet:
    # openpyxl's public rows are padded to the last formatted cell, and tell of neither merged
    # cells nor unsaved formulas. Its parser does, so pyproject.toml bounds openpyxl's version.
    from openpyxl.worksheet._reader import WorkSheetParser

    results: dict[tuple[int, int], Any] = {}

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> tuple[int, int, Any]:
            cell = super().parse_cell(element)
            place, value = (cell["row"], cell["column"] - 1), cell["value"]
            if element.find(f"{_XML}f") is not None:
                # A formula whose saved result is empty text has the type "str".
                unsaved = value is None and element.get("t") != "str"
                value = results[place] = UNSAVED_FORMULA if unsaved else value
            return *place, value

    book = sheet.parent
    with sheet._get_source() as xml, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        parser = Parser(
            xml,
            sheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        filled = ([cell for cell in row if not is_blank(cell[2])] for _, row in parser.parse())
        rows = list(islice(filter(None, filled), most))
    # Libraries that cannot calculate save 0 for every formula, and ask Excel to do it on opening.
    if uncalculated and set(results.values()) == {0}:
        rows = [
            [(i, j, UNSAVED_FORMULA if (i, j) in results else value) for i, j, value in row]
            for row in rows
        ]
    ranges = parser.merged_cells.mergeCell if parser.merged_cells else []
    merged = [(each.min_row, each.max_row, each.min_col - 1, each.max_col - 1) for each in ranges]
    return Sheet.of(sheet.title, rows, merged, name, size)


def _xls_tabs(data: bytes, name: str) -> Iterator[Tab]:
    xlrd = require("xlrd", "files", "Reading .xls files")
    try:
        book = xlrd.open_workbook(
            file_contents=data, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
        )
    except xlrd.XLRDError as error:
        if "encrypted" not in str(error):
            raise
        raise _password_error(name) from error

    def as_date(value: float) -> Any:
        try:
            return xlrd.xldate_as_datetime(value, book.datemode)
        except OverflowError:
            return "#VALUE!"

    # The format stores every one of these as a number.
    convert = {
        xlrd.XL_CELL_DATE: as_date,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_NUMBER: lambda value: int(value) if value.is_integer() else value,
    }

    def read(sheet: Any, most: int | None) -> Sheet:
        filled = (
            [
                (i, j, convert.get(cell.ctype, str)(cell.value))
                for j, cell in enumerate(row)
                if not is_blank(cell.value)
            ]
            for i, row in enumerate(sheet, 1)
        )
        merged = [(top + 1, end, left, stop - 1) for top, end, left, stop in sheet.merged_cells]
        return Sheet.of(sheet.name, islice(filter(None, filled), most), merged, name, len(data))

    for sheet in book.sheets():
        yield Tab(sheet.name, not sheet.visibility, partial(read, sheet))
