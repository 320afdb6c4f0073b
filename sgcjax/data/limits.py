"""The sizes of table that are supported, checked before anything large is allocated."""

from sgcjax._errors import InputError
from sgcjax.data import remedies

MIN_ROWS = 3
MIN_COLUMNS = 2
MAX_ROWS = 10_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 2_000_000_000
MAX_LEVELS = 5_000


def check_size(rows: int, columns: int) -> None:
    """Refuse a table that is past a limit."""
    for count, limit, unit, remedy in (
        (rows, MAX_ROWS, "rows", "Use a random sample of the rows."),
        (columns, MAX_COLUMNS, "columns", "Choose some " + remedies.BY_CHOOSING + "."),
        (rows * columns, MAX_CELLS, "cells", "Use fewer columns, or a random sample of the rows."),
    ):
        if count > limit:
            raise InputError(f"The table has {count:,} {unit}; the limit is {limit:,}. " + remedy)
