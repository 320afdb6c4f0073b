"""Finding the table among the titles, notes and empty rows of a text file or a sheet."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, listing, warn
from sgcjax.data.files.numerals import Cells, is_blank, is_number, parse
from sgcjax.data.values import key

HEAD_ROWS = 100
_PLACES_KEPT = 12
_UNNAMED = re.compile(r"|Unnamed: 0(\.\d)?|\.\.\.1")
_SUMMARIES = frozenset({"total", "totals", "grand total", "sum", "mean", "average"})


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
            f"Skipped {source.unit} {listing(units)} of {source.name}, which has units or "
            f"descriptions in place of numbers: {listing(texts, 4)}."
        )
    start = next((number for number, _ in head if number > max([chosen, *units])), None)
    if start is None:
        raise source.no_rows()
    return [_name(cell) for cell in rows[chosen]], start


def _name(cell: Any) -> str:
    return "" if is_blank(cell) else unicodedata.normalize("NFC", " ".join(str(cell).split()))


def _is_text(cell: Any) -> bool:
    return not is_number(cell) and key(cell) is not None


def _is_word(cell: Any) -> bool:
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
    captions = [cell for cell in tops if _is_word(cell) or cell == "-"]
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
    best, most, previous = None, 0, 0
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
                f"Add a row of names, or give sgcjax.read header={number} if these are the "
                "names, or header=False if there are none."
            )
        if numbers and not _names_numbers(row, numeric):
            continue
        named = len({cell for cell in row if not is_blank(cell)})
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
    if any(_is_word(cell) for j, cell in enumerate(row) if j in numeric):
        return all(a is not None and b is not None and a < b for a, b in pairwise(numbers))
    if not isinstance(first, int) or numbers != list(range(first, first + max(len(numbers), 2))):
        return False
    return 1900 < first < 2100 or (first == 0 and not any(map(_is_text, row)))


def assemble(
    names: list[Any],
    body: pd.DataFrame,
    source: Source,
    decimal: str | None,
    separator: str | None = None,
) -> pd.DataFrame:
    """A clean table from the raw cells below the header, indexed by their rows in the file."""
    body = body.reindex(columns=range(max(len(names), body.shape[1])))
    names = names + [""] * (body.shape[1] - len(names))
    filled = np.column_stack([_filled(body[j]) for j in body])
    live = [j for j in body if names[j] or filled[:, j].any()]
    rows = filled.any(axis=1)
    body = _without_footer(body.loc[rows, live], filled[rows][:, live], source)
    if body.empty:
        raise source.no_rows()
    titles = {j: names[j] or f"column {j + 1}" for j in live}
    texts = {j: Cells.of(body[j]) for j in live if body[j].dtype == object}
    shown = {mark for cells in texts.values() for mark in cells.marks()}
    if any(body[j].dtype.kind == "f" and body[j].notna().any() for j in live):
        shown.add(".")

    def place(j: int, value: int) -> str:
        return source.at(body.index[np.argmax(texts[j].codes == value)])

    def describe(j: int, value: int) -> str:
        return f"Column {titles[j]!r} has {texts[j].found[value]!r} in {place(j, value)}"

    columns: dict[int, Any] = {}
    places: dict[Hashable, dict[str, str]] = {}
    for j in live:
        if j not in texts:
            columns[j] = body[j].to_numpy()
            continue
        cells = texts[j]
        mark = decimal or cells.decimal(shown, separator, partial(describe, j))
        columns[j] = cells.values(mark)
        strays = [
            value
            for value, (cell, number) in enumerate(
                zip(cells.found, cells.readings[mark], strict=True)
            )
            if (isinstance(cell, str) and number is None) or number in (np.inf, -np.inf)
        ]
        if strays:
            # In reverse, so that of cells that are equal once trimmed, the first is kept.
            kept = reversed(strays[:_PLACES_KEPT])
            places[titles[j]] = {str(cells.found[value]): place(j, value) for value in kept}
    frame = pd.DataFrame(columns, copy=False)
    frame = _without_row_names(frame, names)
    frame.columns = pd.Index([titles[j] for j in frame])
    frame.attrs = {"places": places} if places else {}
    return frame


def _filled(cells: pd.Series) -> np.ndarray:
    if cells.dtype != object:
        return cells.notna().to_numpy()
    codes, found = pd.factorize(cells)
    return np.array([*(not is_blank(cell) for cell in found), False])[codes]


def _without_footer(body: pd.DataFrame, filled: np.ndarray, source: Source) -> pd.DataFrame:
    """Drop notes and rows of totals from the end."""
    end, totals = len(body), []
    while end > 1 and body.shape[1] > 1:
        column = body.iloc[:end, filled[end - 1].argmax()]
        first = column.iloc[-1]
        if not isinstance(first, str) or not _is_word(first) or (column == first).sum() > 1:
            break
        if str(key(first)).rstrip(":") in _SUMMARIES:
            totals.append(body.index[end - 1])
        elif filled[end - 1, 1:].any() or not (" " in first.strip() or first.startswith("```")):
            break
        end -= 1
    if totals:
        warn(
            f"Skipped {source.unit} {listing(reversed(totals))} of {source.name}, which is a total "
            "or an average, not an observation."
        )
    return body.iloc[:end]


def _without_row_names(frame: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    """Take out the unnamed first column that R and pandas write, as often as it was written."""
    while frame.shape[1] > 1 and _UNNAMED.fullmatch(names[frame.columns[0]]):
        first = frame.iloc[:, 0]
        fractional = first.dtype.kind == "f" and (first % 1 != 0).any()
        if fractional or first.nunique() <= min(len(first) / 2, 20):
            break
        frame = frame.iloc[:, 1:]
        if first.tolist() not in (list(range(len(first))), list(range(1, len(first) + 1))):
            frame.index = pd.Index(first.to_numpy())
    return frame
