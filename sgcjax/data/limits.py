"""The sizes of table and of file that are supported, checked before anything large is allocated."""

from sgcjax._errors import InputError
from sgcjax.data import remedies

MIN_ROWS = 3
MIN_COLUMNS = 2
MAX_ROWS = 10_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 2_000_000_000
MAX_LEVELS = 5_000
MAX_COVARIATE_LEVELS = 100
MAX_COVARIATE_TERMS = 250

MAX_FILE_BYTES = 8_000_000_000
MAX_FILE_COLUMNS = 250_000
MAX_LINE_BYTES = 20_000_000
MAX_LINES = MAX_ROWS + 100_000
# A small file may unpack to these sizes, and a larger one to this multiple of its own bytes.
SMALL_GZIP_BYTES = 200_000_000
SMALL_WORKBOOK_BYTES = 30_000_000
SMALL_FILE_CELLS = 20_000_000
MAX_EXPANSION = 50

_SAMPLE = "Use a random sample of the rows."
_FEWER = "Use fewer columns, or a random sample of the rows."


def check_size(rows: int, columns: int) -> None:
    """Refuse a table that is too large to model."""
    check("The table", rows, MAX_ROWS, "rows", _SAMPLE)
    check("The table", columns, MAX_COLUMNS, "columns", "Choose some " + remedies.BY_CHOOSING + ".")
    check("The table", rows * columns, MAX_CELLS, "cells", _FEWER)


def check_terms(count: int) -> None:
    """Refuse covariates that have too many coefficients."""
    remedy = "Merge some levels, or leave out some interactions."
    check("The list of covariates", count, MAX_COVARIATE_TERMS, "coefficients", remedy)


def check_file_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a file with too many rows or columns, however few of them are wanted."""
    check(name, rows, MAX_ROWS, "rows", _SAMPLE)
    remedy = "Check that each observation has a row of its own, or split the file."
    check(name, columns, MAX_FILE_COLUMNS, "columns", remedy)


def check_file_cells(name: str, cells: int, file_bytes: int) -> None:
    """Refuse to read far more cells than a file of this size can hold values for."""
    limit = min(MAX_CELLS, unpacked_limit(file_bytes, SMALL_FILE_CELLS))
    check(name, cells, limit, f"cells in {file_bytes:,} bytes", _FEWER)


def unpacked_limit(file_bytes: int, small: int) -> int:
    """The most that a file may unpack to, where any file may reach `small`."""
    return min(MAX_FILE_BYTES, max(small, MAX_EXPANSION * file_bytes))


def check(subject: str, count: int, limit: int, unit: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{subject} has {count:,} {unit}; the limit is {limit:,}. " + remedy)
