"""Finding the column names among the titles at the top of a text file or a sheet."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note
from sgcjax.data import remedies
from sgcjax.data.files.numerals import is_blank, is_number, parse
from sgcjax.data.values import key

HEAD_ROWS = 100


@dataclass(frozen=True)
class Source:
    """What messages call a file, and one of its rows."""

    name: str
    unit: str

    def at(self, row: int) -> str:
        return f"{self.unit} {row} of {self.name}"

    def no_rows(self) -> InputError:
        return InputError(f"There are no rows of data in {self.name}. Save or export it again.")


def find_header(
    head: Sequence[tuple[int, Sequence[Any]]], header: int | None, source: Source
) -> tuple[list[Any], int]:
    """The column names, and the number of the first row after them, from numbered rows."""
    rows = {number: row for number, row in head if not all(map(is_blank, row))}
    if not rows:
        raise source.no_rows()
    if header is False:
        return [f"column {j + 1}" for j in range(max(map(len, rows.values())))], 1
    if header is not None and header not in rows:
        raise InputError(f"There are no column names in {source.at(header)}. Check header.")
    numeric = _numeric_columns(list(rows.values()))
    chosen = int(header or _likeliest_header(rows, numeric, source))
    below = [number for number in rows if number > chosen]
    units = []
    while len(below) > 1 and _is_caption([rows[number] for number in below], numeric):
        units.append(below.pop(0))
    if units:
        texts = [cell for cell in rows[units[0]] if not is_blank(cell)]
        warn(
            note(
                "header_rows",
                f"Skipped {source.unit} {listing(units)} of {source.name}, which has units or "
                f"descriptions in place of numbers: {listing(texts, 4)}.",
            )
        )
    start = next((number for number, _ in head if number > max([chosen, *units])), None)
    if start is None:
        raise source.no_rows()
    return [_name(cell) for cell in rows[chosen]], start


def _name(cell: Any) -> str:
    return "" if is_blank(cell) else unicodedata.normalize("NFC", " ".join(str(cell).split()))


def _is_text(cell: Any) -> bool:
    return not is_number(cell) and key(cell) is not None


def is_word(cell: Any) -> bool:
    """Text that is not a spoiled number, such as "<0.1" or "#DIV/0!"."""
    return _is_text(cell) and not re.match(r"\s*([<>≤≥~=]+\s*[\d.]|#\w|[-?*]+\s*$)", str(cell))


def _numeric_columns(rows: list[Sequence[Any]]) -> set[int]:
    lower = rows[len(rows) // 2 :][:20]
    return {
        j
        for j, cells in enumerate(zip_longest(*lower))
        if sum(map(is_number, cells)) > sum(map(_is_text, cells))
    }


def _is_caption(rows: list[Sequence[Any]], numeric: set[int]) -> bool:
    """Whether the first row has, over the columns of numbers, only text that never recurs."""
    columns = [cells for j, cells in enumerate(zip_longest(*rows)) if j in numeric]
    tops = [cells[0] for cells in columns if _is_text(cells[0]) and cells[0] not in cells[1:]]
    captions = [cell for cell in tops if is_word(cell) or cell == "-"]
    return len(captions) > 1 and not any(is_number(cells[0]) for cells in columns)


def _likeliest_header(rows: dict[int, Sequence[Any]], numeric: set[int], source: Source) -> int:
    """The row above the data that names the most columns."""
    filled = {number: sum(not is_blank(cell) for cell in row) for number, row in rows.items()}
    usual = sorted(filled.values())[len(filled) * 3 // 4]
    wide = [number for number in rows if filled[number] > usual / 2]
    if not numeric:
        return next(
            number for number in wide if filled[number] >= usual - is_blank(rows[number][0])
        )
    width = max(len(row) for row in rows.values() if any(map(is_number, row)))
    best, most, previous = None, -np.inf, 0
    for number in wide:
        row = rows[number]
        numbers = sum(is_number(cell) for j, cell in enumerate(row) if j in numeric)
        if numbers > 1 or (numbers and filled[number] >= usual):
            if best is not None and most >= min(filled[number], usual) - 1:
                return best
            if _names_numbers(row, numeric):
                return number
            if best is not None:
                return best
            raise InputError(
                f"There are numbers in {source.at(number)}, where the column names should be. "
                "Add a row of names, or give "
                + remedies.header_row(number)
                + " if these are the names, or "
                + remedies.header_row(0)
                + " if there are none."
            )
        if numbers and not _names_numbers(row, numeric):
            continue
        # A title that holds the separator can have more fields than the data.
        beyond = sum(not is_blank(cell) for cell in row[width:])
        named = len({cell for cell in row[:width] if not is_blank(cell)}) - beyond
        named += is_blank(row[0]) and named == len(row) - 1
        # Of equals, the first is the header, unless a gap shows that it belongs to a title.
        if named > most or (named == most and number - 1 not in rows and previous == best):
            best, most = number, named
        previous = number
    return best or wide[0]


def _names_numbers(row: Sequence[Any], numeric: set[int]) -> bool:
    """Whether a row with numbers in it is still a header: "id, 2019, 2020", or "0, 1, 2"."""
    numbers = [parse(str(cell), ".") for cell in row if is_number(cell)]
    first = numbers[0]
    if any(is_word(cell) for j, cell in enumerate(row) if j in numeric):
        return all(a is not None and b is not None and a < b for a, b in pairwise(numbers))
    if not isinstance(first, int) or numbers != list(range(first, first + max(len(numbers), 2))):
        return False
    return 1900 < first < 2100 or (first == 0 and not any(map(_is_text, row)))
