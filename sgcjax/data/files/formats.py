"""Choosing the reader for a file, and turning its failures into plain messages."""

import gzip
import io
import os
from numbers import Integral
from pathlib import Path

import pandas as pd

from sgcjax._errors import InputError, SGCError
from sgcjax._extras import require
from sgcjax._messages import listing
from sgcjax.data import limits
from sgcjax.data.files.delimited import read_delimited
from sgcjax.data.files.labelled import READERS, read_labelled
from sgcjax.data.files.workbook import is_workbook, read_workbook

_SHEETS = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xlsm", ".xls")
_PARQUET = (".parquet", ".pq")
_OPTIONS = {
    "a text file": ("separator", "decimal", "encoding", "header"),
    "an Excel file": ("decimal", "header", "sheet"),
    "a SAS, SPSS or Stata file": ("encoding",),
    "a Parquet file": (),
}


def read(
    path: str | os.PathLike[str],
    *,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read delimited text, Excel, Parquet, SAS, SPSS or Stata, gzipped or not, as a DataFrame.

    The layout is worked out from the file. The options settle what it leaves ambiguous.

    Args:
        path: the file, whose ending gives its format.
        separator: the character between the fields of a text file; " " is any run of spaces.
        decimal: "." or ",". The other of the two is then read as a thousands mark.
        encoding: the text encoding, such as "cp1250".
        header: the line or row with the column names, counted from 1, or False if there is none.
        sheet: an Excel sheet's name, or its position counted from 1.

    Returns:
        The table. Variable labels are in `attrs["labels"]`, values that are all labelled become
        an ordered categorical, and values that the file declares missing become gaps.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read takes the path of a file, not a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    if not (header is None or header is False or (isinstance(header, Integral) and header > 0)):
        raise InputError(
            f"header must be a row counted from 1, or False for no column names, not {header!r}."
        )
    file = Path(path).expanduser()
    ending = Path(file.name.lower().removesuffix(".gz")).suffix or ".txt"
    given = {
        "separator": separator,
        "decimal": decimal,
        "encoding": encoding,
        "header": header,
        "sheet": sheet,
    }

    def allow(kind: str) -> None:
        unused = [name for name in given if given[name] is not None and name not in _OPTIONS[kind]]
        if unused:
            raise InputError(f"{file.name} is {kind}, to which {listing(unused)} does not apply.")

    try:
        data = _contents(file, ending)
        if ending in READERS:
            allow("a SAS, SPSS or Stata file")
            return read_labelled(data, file, ending, encoding)
        if ending in _PARQUET:
            allow("a Parquet file")
            return _read_parquet(data)
        # Exports often put text in an .xls file, or a workbook in a .csv, so the content decides.
        if is_workbook(data):
            allow("an Excel file")
            return read_workbook(data, file.name, sheet, header, decimal)
        allow("a text file")
        return read_delimited(data, file.name, separator, encoding, header, decimal)
    except (SGCError, MemoryError, Warning):
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except Exception as error:
        # Each library has its own errors for a damaged file, with no common base.
        raise InputError(
            f"Cannot read {path} as a {ending} file ({str(error).strip()}). It may be damaged, "
            "incomplete or of another format. Save or download it again."
        ) from error


def _contents(file: Path, ending: str) -> bytes:
    if not file.exists():
        raise InputError(f"There is no file {file}. Check its name and folder.")
    if file.is_dir():
        raise InputError(f"{file} is a folder. Give the path of a file in it.")
    endings = (*_SHEETS, *_PARQUET, *READERS)
    if ending not in endings:
        raise InputError(
            f"Cannot tell how to read {file.name}. Save it as one of {', '.join(endings)}."
        )
    data = file.read_bytes()
    data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    if not data or data.isspace():
        raise InputError(f"{file.name} is empty. Save or download it again.")
    if data[:200].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<table")):
        raise InputError(
            f"{file.name} is a web page or XML, not a {ending} file. Download it again, or open "
            "it in a spreadsheet and save it as .csv or .xlsx."
        )
    return data


def _read_parquet(data: bytes) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "files", "Reading Parquet")
    limits.check_size(parquet.read_metadata(io.BytesIO(data)).num_rows, 1)
    return pd.read_parquet(io.BytesIO(data))
