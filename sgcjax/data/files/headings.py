"""Column names and labels, from a header of one row or several."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, Self

import numpy as np

from sgcjax._errors import warn
from sgcjax._messages import listing, note
from sgcjax.data.files.layout import (
    HEAD_COLUMNS,
    HEAD_ROWS,
    Rows,
    Source,
    find_header,
    is_comment,
    is_word,
    numeric_columns,
)
from sgcjax.data.files.numerals import is_blank, is_number
from sgcjax.data.values import key

# What SurveyMonkey writes below a question that has no parts, and Qualtrics below each question.
_NO_PART = ("Response", "Open-Ended Response")
_IMPORT_ID = '{"ImportId"'
_MOST_COMMENTS = 10_000


@dataclass(frozen=True)
class Headings:
    """A table's header.

    Attributes:
        names: the name of each column, which is empty if it has none.
        labels: the question or description of some columns, by position.
        n_rows: how many of the file's rows that are not blank come before the data.
        first_line: the line or row number at which the header starts.
    """

    names: list[str]
    labels: dict[int, str]
    n_rows: int
    first_line: int

    def respelled(self, spell: Callable[[str], str]) -> Self:
        return replace(self, names=list(map(spell, self.names)))


def read_headings(
    numbers: np.ndarray, cells: Callable[[int], Sequence[Any]], header: int | None, source: Source
) -> Headings:
    """The header among the rows with these `numbers`, whose `cells` are fetched by position."""
    if not len(numbers):
        raise source.no_rows()
    head, widths, end = {}, [], int(np.searchsorted(numbers, header or 0)) + HEAD_ROWS
    for place, number in enumerate(numbers[: end + _MOST_COMMENTS].tolist()):
        if place >= end:
            break
        row = cells(place)
        head[number] = row[:HEAD_COLUMNS]
        widths.append(len(row))
        # However many comments open the file, as many other rows are looked at.
        end += is_comment(row[0]) and place == end - HEAD_ROWS
    if header is False:
        return Headings([f"column {j + 1}" for j in range(max(widths))], {}, 0, 1)

    lines = list(head)
    first, last, chosen = _header_rows(head, header, source)
    if last + 1 == len(numbers):
        raise source.no_rows()
    if first and header is None:
        titles = [cell for line in lines[:first] for cell in head[line] if not is_blank(cell)]
        source.warn_of_skipped(lines[:first], "a title or a note above the column names", titles)
    block = [list(map(_name, cells(place))) for place in range(first, last + 1)]
    rows = [list(row) for row in zip(*zip_longest(*block, fillvalue=""), strict=True)]
    names = rows[chosen - first]
    labels: dict[int, str] = {}
    if len(rows) > 1:
        names, labels = _from_several_rows(rows, chosen - first)
        others = [place for place in range(first, last + 1) if place != chosen]
        texts = [cell for place in others for cell in rows[place - first] if cell]
        text = (
            f"Read {source.at(*(lines[place] for place in others))} as part of the header, with "
            f"questions, units or groups in place of data: {listing(texts, 4)}."
        )
        warn(note("header_rows", text))
    return Headings(names, labels, last + 1, lines[first])


def _name(cell: Any) -> str:
    return "" if is_blank(cell) else unicodedata.normalize("NFC", " ".join(str(cell).split()))


def _header_rows(head: Rows, header: int | None, source: Source) -> tuple[int, int, int]:
    """The positions in `head` of the header's first and last rows, and of its row of names."""
    lines, rows = list(head), list(head.values())
    for place, row in enumerate(rows[1:10], 1):
        if any(str(cell).startswith(_IMPORT_ID) for cell in row):
            first = max(0, place - 2)
        elif is_blank(row[0]) and any(cell in _NO_PART for cell in row):
            first = place - 1
        else:
            continue
        if sum(not is_blank(cell) for cell in rows[first]) > 1 and header in (None, lines[first]):
            return first, place, first
    chosen = first = last = lines.index(find_header(head, header, source))
    numeric = numeric_columns(rows[chosen + 1 :])
    last += last + 2 < len(rows) and _divides(rows[last], rows[last + 1 :], numeric)
    while last + 2 < len(rows) and _is_caption(rows[last], rows[last + 1 :], numeric):
        last += 1
    adjacent = header is None and chosen > 0 and lines[chosen - 1] == lines[chosen] - 1
    if (
        adjacent
        and first == last
        and _completes(rows[chosen - 1], rows[chosen], rows[chosen + 1 :])
    ):
        first -= 1
    return first, last, chosen


def _divides(above: Sequence[Any], rows: list[Sequence[Any]], numeric: set[int]) -> bool:
    """Whether the first of `rows` tells apart the columns that share a heading, and has no data.

    Its cells can then be anything, such as the weeks 1, 2 and 4 below "Weight".
    """
    headings = _heading_over_each(above, max(map(len, rows)))
    parts: dict[Any, list[tuple[int, Any]]] = {}
    for j, (heading, top, *below) in enumerate(zip_longest(headings, *rows)):
        if not is_blank(heading) and not all(map(is_blank, below)):
            parts.setdefault(heading, []).append((j, top))
    shared = [[top for _, top in own] for own in parts.values() if len(own) > 1]
    alone = [
        is_blank(top) or top == heading or (j in numeric and is_word(top))
        for heading, [(j, top), *others] in parts.items()
        if not others
    ]
    named = all(len({top for top in own if not is_blank(top)}) == len(own) for own in shared)
    return bool(shared and alone) and named and all(alone)


def _is_caption(above: Sequence[Any], rows: list[Sequence[Any]], numeric: set[int]) -> bool:
    """Whether the first of `rows` has only text that never recurs, over numbers and categories."""
    captions = over_numbers = recurring = 0
    unnamed = []
    for j, (name, top, *below) in enumerate(zip_longest(above, *rows)):
        values = Counter(cell for cell in below if key(cell) is not None)
        if j in numeric and is_number(top):
            return False
        if is_blank(name) and values:
            unnamed.append(top)
        categorical = values.total() >= 10 and len(values) <= values.total() / 4
        recurring += top in values
        if (j in numeric or categorical) and top not in values and (top == "-" or is_word(top)):
            captions += 1
            over_numbers += j in numeric
    names_the_rest = bool(unnamed) and is_blank(rows[0][0]) and all(map(is_word, unnamed))
    return (
        over_numbers > 1
        or (captions > 1 and not recurring)
        or (names_the_rest and over_numbers > 0)
    )


def _completes(upper: Sequence[Any], names: Sequence[Any], data: list[Sequence[Any]]) -> bool:
    """Whether the row above the names fills their gaps, or groups those that repeat."""
    if is_comment(upper[0]) or sum(map(is_word, upper)) < 2:
        return False
    groups = _heading_over_each(upper, len(names))
    used = [
        j
        for j, cells in enumerate(zip_longest(*data))
        if j < len(names) and not all(map(is_blank, cells))
    ]
    unnamed = [j for j in used if is_blank(names[j])]
    named = [j for j in used if j not in unnamed]
    repeats = len({names[j] for j in named}) < len(named)
    if repeats and len({(groups[j], names[j]) for j in named}) == len(named):
        return True
    return bool(unnamed) and all(j < len(upper) and not is_blank(upper[j]) for j in unnamed)


def _heading_over_each(upper: Sequence[Any], width: int) -> list[Any]:
    """The heading over each column, where one covers the blank cells after it."""
    headings = [*upper, *[""] * (width - len(upper))]
    for j in range(1, len(headings)):
        if is_blank(headings[j]):
            headings[j] = headings[j - 1]
    return headings


def _from_several_rows(rows: list[list[str]], chosen: int) -> tuple[list[str], dict[int, str]]:
    """Names and labels from a header's rows. The row at `chosen` was found to hold the names."""
    upper, lower = rows[:2]
    if lower[0].startswith(_IMPORT_ID):
        return upper, {}
    used = {j for j, pair in enumerate(zip(upper, lower, strict=True)) if any(pair)}
    complete = all(upper[j] for j in used - {0}) and len(set(upper) - {""}) == sum(map(bool, upper))
    if chosen == 0 and complete:
        # Units make poor labels, but questions make good ones.
        texts = {j: text for j, text in enumerate(lower) if text and text not in _NO_PART}
        questions = len(rows) > 2 and rows[2][0].startswith(_IMPORT_ID)
        wordy = sum(len(text.split()) > 2 for text in texts.values()) >= len(texts) / 2
        return upper, texts if questions or wordy else {}
    groups = [group * (j in used) for j, group in enumerate(_heading_over_each(upper, len(upper)))]
    sizes, uses = Counter(groups), Counter([*lower, *set(upper)])
    names: list[str] = []
    labels: dict[int, str] = {}
    for j, (group, part) in enumerate(zip(groups, lower, strict=True)):
        if not part or part in _NO_PART or (chosen == 0 and group and sizes[group] == 1):
            names.append(group)
        elif uses[part] > 1 or (chosen == 0 and is_number(part)):
            names.append(f"{group} {part}".strip())
        else:
            names.append(part)
            labels |= {j: f"{group}: {part}"} if group else {}
    return names, labels
