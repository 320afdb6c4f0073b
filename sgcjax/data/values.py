"""The rules by which cells are cleaned and matched, in a fitted table and in new rows alike."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

MISSING = -1
UNSEEN = -2
# "None" and "-" are left out because both are common levels: none/mild/severe, and -/+.
MISSING_WORDS = frozenset({"", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null"})
# What the reader puts in place of an Excel formula whose result the file does not hold.
UNSAVED_FORMULA = "#UNSAVED!"
_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_PADDED = re.compile(r"0[0-9]+")
_REAL = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)")
# Full-width forms and the typographic minus. NFKC would also turn 10² into 102.
_NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x2212: ord("-")}
DAY = pd.Timedelta(days=1)
_TRUTHS = {"true": True, "false": False}


def key(cell: Any) -> Hashable:
    """What a cell means, so that cells which mean the same are equal. None is missing.

    Text loses its letter case and stray spaces, and text that spells a number is that number.
    A duration is its number of days.
    """
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        text = " ".join(cell.split()).casefold()
        if not text.isascii():
            text = unicodedata.normalize("NFC", text.translate(_NARROW))
        if text in MISSING_WORDS:
            return None
        if _REAL.fullmatch(text):
            return int(text) if _INTEGER.fullmatch(text) else float(text)
        return _TRUTHS.get(text, text)
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        cell = pd.Timedelta(cell) / DAY
    if isinstance(cell, Decimal | Fraction):
        cell = float(cell)
    if isinstance(cell, np.number | np.bool_):
        cell = cell.item()
    return None if pd.isna(cell) is True else cell


def _count_codes(cells: Iterable[Any]) -> int:
    """How many codes these cells spell. "1.1" and "1.10" are two; 1, "01" and "1.0" are one."""
    return len({str(cell).strip().lstrip("0").removesuffix(".0") for cell in cells})


def same_numbers(
    codes: Iterable[Any], meaning_of: Callable[[Any], Hashable] = key
) -> dict[Hashable, list[Any]]:
    """Each number that several of these codes spell, as "1.1" and "1.10" do, with those codes."""
    spellings: dict[Hashable, list[Any]] = {}
    for code in dict.fromkeys(codes):
        if isinstance(meaning := meaning_of(code), int | float):
            spellings.setdefault(meaning, []).append(code)
    return {number: own for number, own in spellings.items() if _count_codes(own) > 1}


def has_padded_code(cells: Iterable[Any]) -> bool:
    """Whether some cell is text such as "017", which is a code and not a quantity."""
    return any(isinstance(cell, str) and _PADDED.fullmatch(cell.strip()) for cell in cells)


def objects(items: Iterable[Any]) -> np.ndarray:
    """A 1-D object array, even of tuples."""
    return np.fromiter(items, dtype=object)


def holds_durations(cells: pd.Series) -> bool:
    durations = ("timedelta", "timedelta64")
    return cells.dtype.kind == "m" or (cells.dtype == object and infer_dtype(cells) in durations)


def distinct(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The distinct cells as they stand, and each row's int32 position among them, or `MISSING`.

    Numbers and booleans come sorted, in their own dtype, and durations as numbers of days. Anything
    else is an object array.
    """
    if cells.dtype.kind == "m":
        cells = cells / DAY
    dtype = cells.dtype
    if dtype.kind not in "biuf":
        codes, found = pd.factorize(cells)
        return objects(found), codes.astype(np.int32)
    if isinstance(dtype, np.dtype):
        numbers = cells.to_numpy()
        gaps = np.isnan(numbers) if dtype.kind == "f" else np.False_
    else:
        plain = getattr(dtype, "numpy_dtype", None) or dtype.subtype
        numbers = cells.to_numpy(dtype=plain, na_value=np.dtype(plain).type(0))
        gaps = cells.isna().to_numpy() | (numbers != numbers)
    if not gaps.any():
        return _rank(numbers)
    codes = np.full(len(numbers), MISSING, dtype=np.int32)
    seen = ~gaps
    found, codes[seen] = _rank(numbers[seen])
    return found, codes


def _rank(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    native = np.float32 if numbers.dtype == np.float16 else numbers.dtype.newbyteorder("=")
    numbers = np.ascontiguousarray(numbers, dtype=native)
    # Hashing beats sorting when values repeat, which a sample of the rows reveals.
    probe = numbers[:: max(1, len(numbers) // 512)]
    if len(numbers) > 2048 and numbers.itemsize <= 8 and len(pd.unique(probe)) < 0.9 * len(probe):
        codes, found = pd.factorize(numbers)
        order = np.argsort(found)
        return found[order], np.argsort(order).astype(np.int32)[codes]
    order = np.argsort(numbers)
    ordered = numbers[order]
    first = np.ones(len(numbers), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    codes = np.empty(len(numbers), dtype=np.int32)
    codes[order] = np.cumsum(first, dtype=np.int32) - 1
    return ordered[first], codes


def recode(codes: np.ndarray, places: Sequence[int] | np.ndarray) -> np.ndarray:
    """Replace code k by `places[k]`; `MISSING` stays."""
    return np.append(places, [MISSING]).astype(np.int32)[codes]


def rows_at_each(codes: np.ndarray, n_values: int) -> np.ndarray:
    """How many rows hold each of a column's values."""
    return np.bincount(np.add(codes, 1, dtype=np.intp), minlength=n_values + 1)[1:]


def as_typed(found: np.ndarray) -> np.ndarray:
    """A float32 as the shortest decimal that gives it, which is how a user would type it."""
    return found.astype(str).astype(float) if found.dtype == np.float32 else found


def _meanings(codes: Iterable[Hashable], found: np.ndarray) -> set[Hashable]:
    """What these codes mean among `found`, which may have been stored in single precision.

    99.9 then reads as 99.9000015. 99999999 reads as 100000000, which in double precision is real.
    """
    meanings = {key(code) for code in codes}
    numbers = [code for code in meanings if isinstance(code, int | float) and abs(code) < 1e38]
    if not numbers:
        return meanings
    with np.errstate(over="ignore"):
        single = found.dtype.kind == "f" and np.array_equal(found.astype(np.float32), found)
    twins = (float(np.float32(code)) for code in numbers)
    return meanings | {twin for twin in twins if single or twin % 1}


def is_missing(found: np.ndarray, missing_codes: Iterable[Hashable] = ()) -> np.ndarray:
    """Which of these distinct cells are a word for missing, or one of the declared codes."""
    declared = _meanings(missing_codes, found)
    if found.dtype == object:
        declared.add(None)
        return np.array([key(cell) in declared for cell in found], dtype=bool)
    gaps = np.zeros(len(found), dtype=bool)
    for code in declared:
        if isinstance(code, int | float):
            gaps |= found == code
    return gaps


def is_gap(cells: pd.Series, missing_codes: Iterable[Hashable] = ()) -> np.ndarray:
    """Which rows are empty, or hold a word for missing or one of the declared codes."""
    found, codes = distinct(cells)
    return np.append(is_missing(found, missing_codes), True)[codes]


def match(
    found: np.ndarray, values: Iterable[Any], missing_codes: Iterable[Hashable] = ()
) -> np.ndarray:
    """The position in `values` of each distinct cell, or `MISSING`, or `UNSEEN`.

    An exact match comes first, so levels that differ only in case, such as the genotypes aa, Aa
    and AA, stay apart, and a level that is spelled "NA" is not a gap.
    """
    exact: dict[Any, int] = {}
    loose: dict[Hashable, int] = {}
    for place, value in enumerate(values):
        exact[value] = place
        loose[key(value)] = UNSEEN if key(value) in loose else place
    loose[None] = MISSING
    declared = _meanings(missing_codes, found) - {None}
    places = np.empty(len(found), dtype=np.int32)
    for index, cell in enumerate(found):
        meaning = key(cell)
        trimmed = cell.strip() if isinstance(cell, str) else cell
        place = exact.get(cell, exact.get(trimmed, loose.get(meaning, UNSEEN)))
        places[index] = MISSING if meaning in declared else place
    return places
