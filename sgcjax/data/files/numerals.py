"""Numbers as people write them: decimal commas, thousands marks, currency and percent signs."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax.data import remedies
from sgcjax.data.values import MISSING_WORDS, distinct, key, objects

Number = int | float
_PLAIN = str.maketrans("０１２３４５６７８９．，＋－−–’\xa0\u202f\u2009", "0123456789.,+---'   ")
_UNIT = re.compile(r"[$€£¥%]")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    # Groups of two before the last three are the Indian way: 12,34,567.
    lakhs = rf"[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}}"
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{group} '])\d{{3}}((?P=mark)\d{{3}})*|{lakhs}"
    return re.compile(
        rf"[+-]?(?=[{decimal}]?\d)({grouped}|\d*)([{decimal}]\d*)?([eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def parse(text: str, decimal: str) -> Number | None:
    """The number that `text` spells with this decimal mark, if any."""
    if text.isdecimal() and len(text) < 19:
        return int(text)
    text = (text if text.isascii() else text.translate(_PLAIN)).strip()
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    digits = text.translate(_TO_PYTHON[decimal])
    return int(digits) if len(digits) < 19 and digits.lstrip("+-").isdigit() else float(digits)


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else cell is None or cell != cell


def is_number(cell: Any) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float | np.number) and cell == cell
    text = _UNIT.sub("", cell).translate(_PLAIN).strip()
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def shows_decimal(text: str, mark: str) -> bool:
    """Whether `text` is a number in which `mark` cannot be a thousands mark."""
    pattern = rf"-?(0[{mark}]\d+|\d+[{mark}](\d\d?|\d{{4,}}))"
    return mark in text and bool(re.fullmatch(pattern, text))


def _trimmed(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = cell.strip()
    return None if text.casefold() in MISSING_WORDS else text


@dataclass(frozen=True)
class Cells:
    """A column's distinct cells, read under each decimal mark.

    Attributes:
        found: the distinct cells, with text trimmed and None for a word that means missing.
        readings: for each mark, the number that each cell spells, or None.
        numeric: whether at least half of the rows are numbers.
    """

    found: np.ndarray
    codes: np.ndarray
    readings: dict[str, list[Number | None]]
    numeric: bool

    @classmethod
    def of(cls, column: pd.Series) -> Self:
        raw, codes = distinct(column)
        found = objects(map(_trimmed, raw))
        # A sign of currency or percent can go only if all the numbers have the same one.
        texts = [cell for cell in found if isinstance(cell, str)]
        units = {"".join(_UNIT.findall(text)) for text in texts if _UNIT.search(text)}
        unit = units.pop() if len(units) == 1 else ""
        if unit and any(is_number(cell) and unit not in str(cell) for cell in found):
            unit = ""
        readings = {
            mark: [
                parse(cell.replace(unit, ""), mark)
                if isinstance(cell, str)
                else (cell if is_number(cell) else None)
                for cell in found
            ]
            for mark in _PATTERNS
        }
        rows = np.bincount(codes + 1, minlength=len(found) + 1)[1:]
        numbers = [pair != (None, None) for pair in zip(*readings.values(), strict=True)]
        numeric = 2 * rows[numbers].sum() >= rows[pd.notna(found)].sum()
        return cls(found, codes, readings, bool(numeric))

    def marks(self) -> set[str]:
        """The decimal marks that some cell can only be read with."""
        pairs = zip(self.readings["."], self.readings[","], strict=True)
        shown = {
            "," if dot is None else "." for dot, comma in pairs if (dot is None) != (comma is None)
        }
        return shown if self.numeric else set()

    def decimal(
        self, elsewhere: set[str], separator: str | None, describe: Callable[[int], str]
    ) -> str:
        """The decimal mark: as this column shows it, or else as the rest of the file does."""
        dot, comma = self.readings["."], self.readings[","]
        own = self.marks()
        doubtful = [
            place
            for place, pair in enumerate(zip(dot, comma, strict=True))
            if None not in pair and pair[0] != pair[1]
        ]
        if len(own) == 1:
            return own.pop()
        if not doubtful or not self.numeric:
            return "," if own and comma.count(None) < dot.count(None) else "."
        if not own:
            # Commas between fields, or in the odd list such as "1,2", prove no decimal comma.
            shown = elsewhere | {"."} if separator == "," else elsewhere
            if len(shown) == 1:
                return next(iter(shown))
            # If every number has three digits after its mark, both readings give the same ranks.
            if len(doubtful) == len(dot) - dot.count(None):
                if all("." in self.found[place] for place in doubtful):
                    return "."
                if separator == ";" and all("," in self.found[place] for place in doubtful):
                    return ","
        place = doubtful[0]
        raise InputError(
            f"{describe(place)}, which could be {dot[place]} or {comma[place]}. Say whether the "
            "decimal mark is '.' or ',' with " + remedies.reader_option("decimal") + "."
        )

    def values(self, decimal: str) -> Any:
        """The column in the narrowest dtype that holds it. Stray text stays among the numbers."""
        cells = list(self.found)
        if self.numeric:
            numbers = self.readings[decimal]
            cells = [
                c if number is None else number for c, number in zip(cells, numbers, strict=True)
            ]
        present = [cell for cell in cells if cell is not None]
        if present and all(isinstance(key(cell), bool) for cell in present):
            cells = list(map(key, cells))
        kinds = {type(cell) for cell in cells if cell is not None}
        if kinds in ({bool}, {int}):
            column = pd.array(cells).take(self.codes, allow_fill=True)
            return column if column.isna().any() else column.to_numpy(column.dtype.numpy_dtype)
        if kinds <= {int, float}:
            return np.array([*cells, None], dtype=float)[self.codes]
        return objects(np.nan if cell is None else cell for cell in [*cells, None])[self.codes]
