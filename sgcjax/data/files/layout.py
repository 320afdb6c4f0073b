"""Finding the column names among the titles at the top of a text file or a sheet."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note
from sgcjax.data import remedies
from sgcjax.data.detection_limits import Limit
from sgcjax.data.files.numerals import is_blank, is_number, parse
from sgcjax.data.values import key

# The header is looked for in this corner of the file.
HEAD_ROWS = 100
HEAD_COLUMNS = 200
Rows = dict[int, Sequence[Any]]

_AFTER_LABEL = r"( ?\(.*\))?[:.]?"
TOTAL = re.compile(
    r"((grand|sub|overall|group|column)\W?)?(totals?|sum|means?|averages?|avg|median"
    r"|standard deviation|summe|gesamt|mittelwert|somme|moyenne|promedio|totale|totaal|gemiddelde"
    r"|итого|всего|合計|合计|平均)" + _AFTER_LABEL
)
# These label a statistic only next to a total or a mean, since they can also be values.
STATISTIC = re.compile(
    r"(n|valid n|count|missing|s\.?d|st(d|d?\.? ?dev)|s\.?e|sem|standard error|var(iance)?|cv|mode"
    r"|min(imum)?|max(imum)?|range|iqr|q[13]|(25|50|75)%)" + _AFTER_LABEL
)
_MALFORMED_NUMBER = re.compile(r"\s*([<>≤≥~=]+\s*[\d.]|#\w|[-?*]+\s*$)")
_SETTING = re.compile(r"[^=:]+[=:].*")
_COMMENT = re.compile(r"\s*(#(?!\d|[A-Z/0]+[!?]?$)|//)")


@dataclass(frozen=True)
class Source:
    """What messages call a file, and one of its rows."""

    name: str
    unit: str

    def at(self, *rows: int) -> str:
        return f"{self.unit}{'s' * (len(rows) > 1)} {listing(rows, 6)} of {self.name}"

    def no_rows(self) -> InputError:
        return InputError(f"There are no rows of data in {self.name}. Save or export it again.")

    def warn_of_skipped(self, rows: Iterable[int], what: str, texts: Iterable[Any] = ()) -> None:
        shown = listing((textwrap.shorten(str(text), 60, placeholder="...") for text in texts), 3)
        text = f"Skipped {self.at(*rows)}, as {what}{': ' * bool(shown)}{shown}."
        warn(note("skipped_rows", text))


def choose_part(titles: Sequence[str], wanted: str | int, name: str, kind: str) -> int:
    """The position of the sheet or member that `wanted` names, or counts from 1."""
    if isinstance(wanted, str) and wanted in titles:
        return titles.index(wanted)
    if str(wanted) in map(str, range(1, len(titles) + 1)):
        return int(wanted) - 1
    raise InputError(
        f"{name} has no {kind} {wanted!r}. Give one of {listing(titles)}, or a position counted "
        "from 1."
    )


def is_comment(cell: Any) -> bool:
    """Whether a line that starts with this cell is a comment. "#12" and "#N/A" are values."""
    return isinstance(cell, str) and bool(_COMMENT.match(cell))


def _is_text(cell: Any) -> bool:
    return not is_number(cell) and key(cell) is not None


def is_word(cell: Any) -> bool:
    """Text that is not a malformed number, such as "<0.1" or "#DIV/0!"."""
    return _is_text(cell) and not _MALFORMED_NUMBER.match(str(cell)) and Limit.of(cell) is None


def numeric_columns(rows: list[Sequence[Any]]) -> set[int]:
    """The columns that are mostly numbers, half-way down `rows`."""
    lower = rows[len(rows) // 2 :][:20]
    return {
        j
        for j, cells in enumerate(zip_longest(*lower))
        if sum(map(is_number, cells)) > sum(map(_is_text, cells))
    }


def find_header(head: Rows, header: int | None, source: Source) -> int:
    """The number of the row of column names, which is `header` if that is given."""
    if header is not None:
        if header not in head:
            raise InputError(f"There are no column names in {source.at(header)}. Check header.")
        return int(header)
    rows = _without_settings(_without_comments(head))
    rows = {number: row for number, row in rows.items() if not _is_total(row)} or rows
    numeric = numeric_columns(list(rows.values()))
    return _names_below_settings(rows, numeric) or _likeliest_header(rows, numeric, source)


def _is_total(row: Sequence[Any]) -> bool:
    label, *rest = [cell for cell in row if not is_blank(cell)] or [""]
    named = any(pattern.fullmatch(str(key(label))) for pattern in (TOTAL, STATISTIC))
    return named and bool(rest) and all(map(is_number, rest))


def _without_comments(head: Rows) -> Rows:
    """The rows after any comments at the top. The last comment stays if it is the header."""
    numbers, rows = list(head), list(head.values())
    start = next((place for place, row in enumerate(rows) if not is_comment(row[0])), 0)
    if not start:
        return head
    numeric = numeric_columns(rows[start:])
    is_data = any(
        is_number(top) if j in numeric else key(top) is not None and top in below
        for j, (top, *below) in enumerate(zip_longest(*rows[start:]))
    )
    kept = start - (is_data and len(rows[start - 1]) > 1)
    return {number: head[number] for number in numbers[kept:]}


def _without_settings(head: Rows) -> Rows:
    """The rows after any lines at the top such as "Run,12", each a name with at most one value."""
    numbers, rows = list(head), list(head.values())
    filled = [[cell for cell in row if not is_blank(cell)] for row in rows]
    has_values = False
    for place in range(1, len(rows) - 1):
        setting, names, below = filled[place - 1], filled[place], filled[place + 1 :]
        if not 0 < len(setting) <= 2 or not is_word(setting[0]):
            break
        has_values |= is_number(setting[-1])
        if not has_values or len(names) < 2 or not all(map(is_word, names)):
            continue
        # Two columns of data look like settings, unless something shows that a new table starts.
        after_gap = numbers[place] > numbers[place - 1] + 1 and len(below) >= place
        wider = len(names) > 2 and len(below[0]) > 2 and len(below) >= place / 10
        numbered = all(row and is_number(row[0]) for row in below[:2])
        if after_gap or wider or numbered:
            return {number: head[number] for number in numbers[place:]}
    return head


def _names_below_settings(rows: Rows, numeric: set[int]) -> int | None:
    """The full row of names that follows lines such as "Run,12,Gain,3", which may be as wide."""
    width = max((len(row) for row in rows.values() if any(map(is_number, row))), default=0)
    has_settings = False
    for number, row in rows.items():
        cells = [cell for cell in row if not is_blank(cell)]
        if len(cells) < 2:
            continue
        if not any(is_word(cell) for j, cell in enumerate(row) if j in numeric):
            break
        texts = [str(cell).strip() for cell in cells]
        has_value = any(
            not re.search(r"[^\W\d]", text) and re.search(r"\d", text) for text in texts
        )
        if has_value or all(map(_SETTING.fullmatch, texts)) or texts[0].endswith(":"):
            has_settings = True
            continue
        names_all = len(set(cells)) > max(numeric) and len(set(cells)) == len(cells) <= width
        return number if has_settings and names_all and all(map(is_word, cells)) else None
    return None


def _likeliest_header(rows: Rows, numeric: set[int], source: Source) -> int:
    """The row above the data that names the most columns."""
    filled = {number: sum(not is_blank(cell) for cell in row) for number, row in rows.items()}
    usual = sorted(filled.values())[len(filled) * 3 // 4]
    top = min(rows)
    # R and pandas leave the heading of the first column blank.
    wide = [n for n in rows if filled[n] > (usual - (n == top and is_blank(rows[n][0]))) / 2]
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
        # In a tie the first row is the header, unless a gap shows that it belongs to a title.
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
