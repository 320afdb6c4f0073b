"""Codes such as -99 and answers such as "Don't know" that mark gaps, and were not declared."""

from collections.abc import Hashable, Mapping
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from sgcjax.data.column import Column
from sgcjax.data.values import (
    distinct,
    holds_durations,
    is_missing,
    key,
    match,
    objects,
    rows_at_each,
)
from sgcjax.data.words import is_only_non_answer

# Among a column's missing codes, this says that there are no others.
KEEP_CODES = "keep-codes"
_NINES = {9, 99, 999, 9999, 99999, 999999, 9999999, 99.9, 999.9, 9999.9, 99.99, 999.99, 9999.99}
# Surveys tell kinds of non-answer apart with codes such as 77, 88 and 98.
_RELATIVES = {
    int(code)
    for length in range(1, 7)
    for digit in "678"
    for code in (digit * (length + 1), "9" * length + digit)
}
_CODES = {sign * code for code in _NINES | _RELATIVES for sign in (-1, 1)} | {-8, -7}
# These are too common as real values to be suspected, except beside one of the codes.
_COMPANIONS = {7, 8, -1, -2, -3, -4, -5, -6}
_TAIL_VALUES = 11
# A scale ends on at least this many rows, where a count thins out.
_ROWS_AT_END = 5


def clear_codes(
    cells: pd.Series,
    declared: tuple[Hashable, ...],
    labels: Mapping[str, Any],
    *,
    any_order: bool = False,
) -> tuple[Hashable, ...]:
    """The undeclared cells of a column that clearly mark gaps, if two real values remain.

    Args:
        labels: the code of each value label, which says better than its size what a code means.
        any_order: whether the column may be unordered categories, of which "Refused" is just one.
    """
    if KEEP_CODES in declared or not (declared or labels or _may_hold_codes(cells)):
        return ()
    if holds_durations(cells):
        return ()
    try:
        found, positions = distinct(cells)
    except (TypeError, NotImplementedError):
        return ()
    rows, real = rows_at_each(positions, len(found)), ~is_missing(found, declared)
    found, rows = found[real], rows[real]
    ordered = isinstance(cells.dtype, pd.CategoricalDtype) and cells.dtype.ordered
    if ordered:
        # Between two answers of an ordered scale, "Don't know" is its middle.
        scale = found[np.argsort(cells.dtype.categories.get_indexer(found))]
        codes = [c for end in (scale, scale[::-1]) for c in takewhile(is_only_non_answer, end)]
    else:
        codes = list(filter(is_only_non_answer, found)) if found.dtype == object else []
        present = (code for code in labels.items() if is_missing(found, code[1:]).any())
        codes += [code for label, code in present if is_only_non_answer(label)]
    real = ~is_missing(found, codes) if codes else np.ones(len(found), bool)
    values, counts = _numbers(found[real], rows[real])
    if any_order and (
        isinstance(cells.dtype, pd.CategoricalDtype) or 2 * len(values) <= real.sum()
    ):
        return ()
    numbers = [] if ordered else undeclared_codes(values, counts, clear=True)
    numbers = [code for code in numbers if code not in labels.values()]
    return (*codes, *numbers) if real.sum() - len(numbers) > 1 else ()


def new_codes(found: np.ndarray, rows: np.ndarray, column: Column) -> tuple[Hashable, ...]:
    """The distinct cells of new rows that a fitted column never had, and that clearly mark gaps."""
    if KEEP_CODES in column.missing_codes:
        return ()
    real = ~is_missing(found, column.missing_codes)
    codes = list(filter(is_only_non_answer, found[real])) if found.dtype == object else []
    codes = [code for code in codes if match(objects([code]), column.values)[0] < 0]
    if column.values.dtype.kind in "iuf":
        values, counts = _numbers(found[real], rows[real])
        fitted = np.isfinite(column.values)
        own = column.values[fitted]
        if len(values) and (values[0] < own[0] or values[-1] > own[-1]):
            both = _numbers(objects([*own, *values]), np.append(column.counts[fitted], counts))
            numbers = undeclared_codes(*both, clear=True)
            codes += [code for code in numbers if not is_missing(own, [code]).any()]
    return tuple(codes)


def undeclared_codes(values: np.ndarray, rows: np.ndarray, *, clear: bool = False) -> list[float]:
    """The codes that stand apart at either end of a column's sorted, distinct values.

    `rows` has the number of rows at each value. With `clear`, they are only those that can hardly
    be real values. Otherwise they are any that are repeated.
    """
    if values.dtype.kind not in "iuf":
        return []
    low = _at_end(values[::-1], rows[::-1], -1, clear)
    high = _at_end(values[len(low) :], rows[len(low) :], 1, clear)
    return [int(code) if code.is_integer() else code for code in sorted(low + high)]


def _may_hold_codes(cells: pd.Series) -> bool:
    """This spares most columns of numbers from being sorted."""
    if not (isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biuf"):
        return True
    return any(_as_code(end) in _CODES | _COMPANIONS for end in (cells.min(), cells.max()))


def _numbers(found: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted numbers that some of these distinct cells spell, and the rows at each."""
    if found.dtype != object:
        return found, rows
    meanings = objects(map(key, found))
    numeric = np.array([type(meaning) in (int, float) for meaning in meanings], dtype=bool)
    values, places = np.unique(meanings[numeric].astype(float), return_inverse=True)
    return values, np.bincount(places, rows[numeric], len(values))


def _as_code(value: Any) -> float:
    """Seven digits give 99.9 back from single precision."""
    return float(f"{float(value):.7g}")


def _at_end(values: np.ndarray, rows: np.ndarray, sign: int, clear: bool) -> list[float]:
    """The codes of this sign at the end of `values`."""
    candidates: list[float] = []
    found: list[float] = []
    for count in range(1, len(values)):
        value = _as_code(values[-count])
        if value * sign <= 0 or not (value in _CODES or value in _COMPANIONS):
            break
        candidates.append(value)
        if _CODES.isdisjoint(candidates):
            continue
        rest = values[:-count]
        tail = rest[-_TAIL_VALUES:].astype(float)
        if 9 in candidates and value - tail[-1] > 1:
            # A 7 or an 8 is too near a scale of 1 to 5 to be judged alone, and goes with the 9.
            value = 9
        enough = _is_clear(value, rest, rows[:-count]) if clear else rows[-count:].sum() > 1
        if enough and _stands_apart(value, rows[-count], tail):
            found = candidates.copy()
    return found


def _is_clear(code: float, rest: np.ndarray, rows: np.ndarray) -> bool:
    """Whether a code is the only negative value, or as far from the rest as that is wide.

    A count can reach 9 by chance, so one digit is a code only beyond a scale's abrupt end.
    """
    near = float(rest[-1])
    far = next((float(value) for value in rest if _as_code(value) not in _CODES), float(rest[0]))
    abrupt = abs(code) > 9 or rows[-1] >= _ROWS_AT_END
    return code < 0 <= near or (abrupt and abs(code - near) >= abs(near - far))


def _stands_apart(code: float, rows: int, tail: np.ndarray) -> bool:
    """Whether a code lies well beyond the values next to it, as a top code does not."""
    if len(tail) == 1:
        return code < 0 or code > 9
    steps, gap = np.abs(np.diff(tail)), abs(code - tail[-1])
    if code < 0 <= tail[-1]:
        # The only negative values are codes, unless they continue a scale such as -9, 0, 9.
        return bool(gap > steps.min() or code not in (-1, -tail[0]))
    if len(tail) < _TAIL_VALUES and steps.min() == steps.max():
        # The rest of the column is a short scale, such as 1 to 5.
        return bool(gap > 3 * steps[0])
    # The fewer rows lie past a top code, the sparser is the tail just below it.
    return bool(gap > (5 + 15 / rows) * steps.mean())
