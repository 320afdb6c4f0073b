"""Numbers as people write them: decimal commas, thousands marks, currency and percent signs."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sgcjax.data.detection_limits import Limit
from sgcjax.data.files.guards import unguarded
from sgcjax.data.values import MISSING_WORDS, distinct, key, objects, rows_at_each

Number = int | float
_PLAIN = str.maketrans("０１２３４５６７８９．，＋－−–’\xa0\u202f\u2009", "0123456789.,+---'   ")
_UNIT = re.compile(r"[$€£¥%]")
# A limit such as ">1.000", whose value depends on the decimal mark.
_AMBIGUOUS_LIMIT = re.compile(r"([<>]=?|[≤≥])\s*(-?[1-9]\d{0,2}[.,]\d{3})")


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


def _trimmed(cell: Any, guarded: bool) -> Any:
    if not isinstance(cell, str):
        return cell
    text = (unguarded(cell) if guarded else cell).strip()
    return None if text.casefold() in MISSING_WORDS else text


def _limit_with_decimal_point(cell: Any) -> Any:
    """A cell from a column with decimal commas. An ambiguous limit is rewritten with a point."""
    limit = _AMBIGUOUS_LIMIT.fullmatch(cell) if isinstance(cell, str) else None
    return f"{limit[1]}{parse(limit[2], ',')}" if limit else cell


@dataclass(frozen=True)
class Cells:
    """A column's distinct cells, read under each decimal mark.

    Attributes:
        found: the distinct cells, with text trimmed and None for a word that means missing.
        readings: for each mark, the number that each cell spells, or None.
        numeric: whether at least half of the rows are numbers, or limits such as "<0.4".
    """

    found: np.ndarray
    codes: np.ndarray
    readings: dict[str, list[Number | None]]
    numeric: bool

    @classmethod
    def of(cls, column: pd.Series, guarded: bool) -> Self:
        """`guarded` is whether text may have the apostrophe that CSV output puts before some."""
        raw, codes = distinct(column)
        found = objects(_trimmed(cell, guarded) for cell in raw)
        # A currency or percent sign is removed only if all the numbers have the same one.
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
        rows = rows_at_each(codes, len(found))
        numbers = [pair != (None, None) for pair in zip(*readings.values(), strict=True)]
        limits = [isinstance(c, str) and c[0] in "<>≤≥" and bool(Limit.of(c)) for c in found]
        counted = rows[np.logical_or(numbers, limits)].sum() if any(numbers) else 0
        numeric = 2 * counted >= rows[pd.notna(found)].sum()
        return cls(found, codes, readings, bool(numeric))

    def read_only_with(self, mark: str) -> list[str]:
        """The cells that are numbers only if `mark` is the decimal mark."""
        readings = zip(self.readings[mark], self.readings[".,".replace(mark, "")], strict=True)
        return [
            cell
            for cell, (number, otherwise) in zip(self.found, readings, strict=True)
            if number is not None and otherwise is None
        ]

    def marks(self) -> set[str]:
        """The decimal marks that some cell can only be read with."""
        return set(filter(self.read_only_with, ".,")) if self.numeric else set()

    def has_ambiguous_limit(self) -> bool:
        return self.numeric and any(
            isinstance(cell, str) and _AMBIGUOUS_LIMIT.fullmatch(cell) for cell in self.found
        )

    def strays(self, decimal: str) -> list[int]:
        """The positions in `found` of text and of infinities, which messages may need to locate."""
        return [
            value
            for value, (cell, number) in enumerate(
                zip(self.found, self.readings[decimal], strict=True)
            )
            if (isinstance(cell, str) and number is None) or number in (np.inf, -np.inf)
        ]

    def values(self, decimal: str | None) -> Any:
        """The column in the narrowest dtype that holds it. Stray text stays among the numbers.

        With no `decimal` mark, all text stays text.
        """
        cells = list(self.found)
        if self.numeric and decimal is not None:
            numbers = self.readings[decimal]
            if decimal == ",":
                cells = list(map(_limit_with_decimal_point, cells))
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
