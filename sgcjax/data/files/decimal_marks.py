"""Deciding whether a column's points and commas are decimal marks."""

import re
from collections.abc import Callable, Hashable, Iterable

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note
from sgcjax.data import remedies
from sgcjax.data.files.numerals import Cells

# The mark that goes with each separator in the spreadsheets that write it.
_USUAL_MARKS = {",": ".", ";": ","}
_DECIMAL = {mark: re.compile(rf"-?(0[{mark}]\d+|\d+[{mark}](\d\d?|\d{{4,}}))") for mark in ".,"}
# Two small numbers around a mark may be a version, or two ticks in a list of choices.
_PAIR = re.compile(r"([12]?\d)[.,](\d\d?)")
_LONGER_CODE = re.compile(r"\d\d?([.,])\d\d?(\1\d\d?)+")
_FEW_CODES = 20


def mark_of_measurements(texts: Iterable[str], mark: str) -> bool:
    """Whether some of `texts` have `mark` as their decimal mark, and cannot be codes instead."""
    pairs = set()
    for text in texts:
        if mark in text and _DECIMAL[mark].fullmatch(text):
            if not _PAIR.fullmatch(text):
                return True
            pairs.add(text)
    return len(pairs) > _FEW_CODES and not (mark == "," and all(map(_ascends, pairs)))


def clear_marks(cells: Cells) -> set[str]:
    """The decimal marks that a column shows, if it is clearly one of numbers.

    Only such a column may settle the mark of another.
    """
    texts = [cell for cell in cells.found if isinstance(cell, str)]
    if any(map(_LONGER_CODE.fullmatch, texts)):
        return set()

    def clear(mark: str) -> bool:
        shown = cells.read_only_with(mark)
        # In a list of choices, some people tick only one.
        no_list = mark == "," and not any(map(str.isdecimal, texts))
        return no_list or not all(map(_PAIR.fullmatch, shown)) or mark_of_measurements(shown, mark)

    return set(filter(clear, cells.marks()))


def choose(
    cells: Cells,
    name: Hashable,
    separator: str | None,
    elsewhere: Callable[[], set[str]],
    place: Callable[[int], str],
) -> str:
    """A column's decimal mark: as it shows it, or else as the file's measurements do.

    `elsewhere` gives their marks, and `place` says where one of the distinct cells stands.
    """
    dot, comma = cells.readings["."], cells.readings[","]
    own, usual = cells.marks(), _USUAL_MARKS.get(separator or "")

    def describe(value: int) -> str:
        return f"Column {listing([name])} has {cells.found[value]!r} in {place(value)}"

    def warn_of_guess(text: str) -> None:
        remedy = " Confirm the decimal mark with " + remedies.reader_option("decimal") + "."
        warn(note("decimal_mark", text + remedy, [name]))

    if own == {","} and _may_be_lists(cells):
        if elsewhere() == {"."}:
            return "."
        value = cells.found.tolist().index(cells.read_only_with(",")[0])
        warn_of_guess(
            f"{describe(value)}, which was read as the number {comma[value]}. If it is a list of "
            "choices, the column cannot be modelled."
        )
    if len(own) == 1:
        return own.pop()
    doubtful = [
        value
        for value, pair in enumerate(zip(dot, comma, strict=True))
        if None not in pair and pair[0] != pair[1]
    ]
    if not (own or doubtful) and cells.has_ambiguous_limit():
        return "," if elsewhere() == {","} else "."
    if not doubtful or not cells.numeric:
        return "," if own and comma.count(None) < dot.count(None) else "."
    value = doubtful[0]
    if not own:
        # If every number has three digits after its mark, both readings give the same ranks.
        alike = len(doubtful) == len(dot) - dot.count(None)
        shown = elsewhere() | {"."} if separator == "," else elsewhere()
        if len(shown) == 1:
            (mark,) = shown
            if mark != usual and not alike:
                number = cells.readings[mark][value]
                warn_of_guess(
                    f"{describe(value)}, which was read as {number}, because the decimal mark of "
                    f"other columns is {mark!r}."
                )
            return mark
        for mark in ".," if separator == ";" else ".":
            if alike and all(mark in cells.found[each] for each in doubtful):
                return mark
    raise InputError(
        f"{describe(value)}, which could be {dot[value]} or {comma[value]}. Say whether the "
        "decimal mark is '.' or ',' with " + remedies.reader_option("decimal") + "."
    )


def _ascends(text: str) -> bool:
    pair = _PAIR.fullmatch(text)
    return pair is not None and pair[2][0] != "0" and 0 < int(pair[1]) < int(pair[2]) <= 30


def _may_be_lists(cells: Cells) -> bool:
    """Whether a column could be ticked choices: some single numbers, and some such as 1,3."""
    singles = {cell for cell in cells.found if isinstance(cell, str) and cell.isdecimal()}
    pairs = cells.read_only_with(",")
    halves = all(pair.endswith(",5") for pair in pairs)
    return bool(singles) and not halves and all(map(_ascends, pairs))
