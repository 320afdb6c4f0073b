"""Codes such as -99 and 999 that probably mark gaps, although nobody declared them."""

import numpy as np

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


def undeclared_codes(values: np.ndarray, rows: np.ndarray) -> list[float]:
    """The repeated codes that stand apart at either end of a column's sorted, distinct values.

    `rows` has the number of rows at each value.
    """
    if values.dtype.kind not in "iuf":
        return []
    low = _at_end(values[::-1], rows[::-1], -1)
    high = _at_end(values[len(low) :], rows[len(low) :], 1)
    return [int(code) if code.is_integer() else code for code in sorted(low + high)]


def _at_end(values: np.ndarray, rows: np.ndarray, sign: int) -> list[float]:
    """The codes of this sign at the end of `values`."""
    candidates: list[float] = []
    found: list[float] = []
    for count in range(1, len(values)):
        # Seven digits give a float32's 99.9 back.
        value = float(f"{values[-count]:.7g}" if values.itemsize < 8 else values[-count])
        if value * sign <= 0 or not (value in _CODES or value in _COMPANIONS):
            break
        candidates.append(value)
        suspect = not _CODES.isdisjoint(candidates) and rows[-count:].sum() > 1
        tail = values[:-count][-_TAIL_VALUES:].astype(float)
        if suspect and _stands_apart(value, rows[-count], tail):
            found = candidates.copy()
    return found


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
