"""The cells of a small text or Excel file, with no layout assumed and nothing converted."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sgcjax.data.files.contents import contents, plain_errors
from sgcjax.data.files.decoding import as_utf8
from sgcjax.data.files.delimited import all_rows, without_hint
from sgcjax.data.files.sheets import is_workbook
from sgcjax.data.files.workbook import chosen_sheet


def raw_tables(path: Path) -> Iterator[list[tuple[int, list[Any]]]]:
    """The numbered rows of a sheet, or of a text file under each separator that it may have."""
    with plain_errors(path):
        data = contents(path)
        if is_workbook(data):
            sheet = chosen_sheet(data, path.name, None)
            yield list(zip(sheet.numbers.tolist(), sheet.cells.tolist(), strict=True))
            return
        data, hint = without_hint(as_utf8(data, path.name, None))
        for separator in hint or ",;\t| ":
            yield list(all_rows(data, separator, path.name))
