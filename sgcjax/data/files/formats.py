"""Choosing the reader for a file."""

import codecs
import os
import re
from collections.abc import Hashable, Iterable
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.data.file_notes import FileNotes
from sgcjax.data.files.contents import contents, plain_errors
from sgcjax.data.files.delimited import open_delimited
from sgcjax.data.files.labelled import LabelledFile
from sgcjax.data.files.parquet import ParquetFile
from sgcjax.data.files.sheets import is_workbook
from sgcjax.data.files.workbook import open_workbook
from sgcjax.data.frames import TableSource, check_names
from sgcjax.data.options import is_list

_TEXT_OR_EXCEL = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xlsm", ".xls")
_SAME_FORMAT = {".pq": ".parquet", ".zsav": ".sav"}
# What each of the other formats is called, and how its files start.
_BINARY = {
    ".parquet": ("a Parquet file", rb"PAR1[\x00-\x1f]"),
    ".xpt": ("a SAS transport file", rb"HEADER RECORD\*{7}"),
    ".sas7bdat": ("a SAS file", rb"\0{12}\xc2\xea\x81\x60"),
    ".sav": ("an SPSS file", rb"\$FL[23]|\x5b\xc6\xd3\xf2"),
    ".dta": ("a Stata file", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"),
}
_UNREADABLE = {
    rb"(?i:\s*<(!doctype|html|\?xml|table))": "a web page or XML",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file, which only SAS can read",
    rb"(?s:.{8})ENCRYPTEDSAV": "protected by a password",
}


def read(
    path: str | os.PathLike[str],
    *,
    columns: Iterable[Hashable] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read delimited text, Excel, Parquet, SAS, SPSS or Stata, gzipped or not, as a DataFrame.

    The layout is worked out from the file, and a warning reports whatever is skipped. The options
    settle what the file leaves ambiguous.

    Args:
        path: the file.
        columns: the names of the columns to read, which keep the file's order; all by default.
        separator: the character between the fields of a text file; " " is any run of spaces.
        decimal: "." or ",". The other of the two is then read as a thousands mark.
        encoding: the text encoding, such as "cp1250".
        header: the line or row with the column names, counted from 1, or False if there is none.
        sheet: an Excel sheet or a member of a SAS transport file, by name or position from 1.

    Returns:
        The table. Variable labels are in `attrs["labels"]`, values that are all labelled become
        an ordered categorical, and values that the file declares missing become gaps.
    """
    source = open_table(
        path, separator=separator, decimal=decimal, encoding=encoding, header=header, sheet=sheet
    )
    wanted: list[Any] | None = None
    if columns is not None:
        wanted = list(columns) if is_list(columns) else [columns]
        check_names(wanted, source.headings(), "columns")
    frame = source.frame(wanted)
    for fault in FileNotes.of(frame).faults.values():
        raise InputError(fault)
    return frame


def open_table(path: str | os.PathLike[str], **options: Any) -> TableSource:
    """The table in a file, with its columns still to be read. `options` are those of `read`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read takes the path of a file, not a {type(path).__name__}.")
    given = {name: value for name, value in options.items() if value is not None}
    _check_options(given)
    file = Path(path).expanduser()
    with plain_errors(file):
        return _WithPlainErrors(_open(file, given), file)


class _WithPlainErrors(TableSource):
    """A file's table, whose failures name the file."""

    def __init__(self, table: TableSource, file: Path) -> None:
        self._table, self._file, self.names = table, file, table.names

    def columns_at(self, positions: list[int]) -> pd.DataFrame:
        with plain_errors(self._file):
            return self._table.columns_at(positions)

    def as_written(self, positions: list[int]) -> dict[int, np.ndarray]:
        with plain_errors(self._file):
            return self._table.as_written(positions)


def _check_options(given: dict[str, Any]) -> None:
    if (decimal := given.get("decimal", ".")) not in (".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    header = given.get("header", False)
    if not (header is False or (isinstance(header, Integral) and int(header) > 0)):
        raise InputError(
            f"header must be a row counted from 1, or False for no column names, not {header!r}."
        )
    try:
        codecs.lookup(encoding := given.get("encoding", "utf-8"))
    except (LookupError, TypeError) as error:
        raise InputError(
            f"There is no encoding {encoding!r}. Give one such as 'utf-8', 'latin-1' or 'cp1250'."
        ) from error


def _open(file: Path, given: dict[str, Any]) -> TableSource:
    def allow(kind: str, *names: str) -> None:
        if unused := [name for name in given if name not in names]:
            raise InputError(f"{file.name} is {kind}, to which {listing(unused)} does not apply.")

    ending = Path(file.name.lower().removesuffix(".gz")).suffix or ".txt"
    endings = (*_TEXT_OR_EXCEL, *_BINARY, *_SAME_FORMAT)
    if file.is_file() and ending not in endings:
        raise InputError(
            f"Cannot tell how to read {file.name}. Save it as one of {', '.join(endings)}."
        )
    data = contents(file)
    if not data or data.isspace():
        raise InputError(f"{file.name} is empty. Save or download it again.")
    for start, what in _UNREADABLE.items():
        if re.match(start, data[:200]):
            raise InputError(
                f"{file.name} is {what}. Download the data again, or open the file in its own "
                "program and save it as .csv or .xlsx."
            )
    # Exports often put text in an .xls file, or a workbook in a .csv, so the content decides.
    found = next((each for each, (_, start) in _BINARY.items() if re.match(start, data)), None)
    if found == ".parquet":
        allow(_BINARY[found][0])
        return ParquetFile(data, file.name)
    if found is not None:
        allow(_BINARY[found][0], "encoding", *["sheet"] * (found == ".xpt"))
        return LabelledFile(data, file, found, **given)
    if is_workbook(data):
        allow("an Excel file", "decimal", "header", "sheet")
        return open_workbook(data, file.name, **given)
    if ending not in _TEXT_OR_EXCEL:
        raise InputError(
            f"{file.name} is not {_BINARY[_SAME_FORMAT.get(ending, ending)][0]}. Give it the "
            "ending of its real format, or export it again."
        )
    allow("a text file", "separator", "decimal", "encoding", "header")
    return open_delimited(data, file.name, **given)
