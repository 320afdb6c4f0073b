"""Cells such as "<0.4" and ">100", which give a limit in place of a measurement."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sgcjax.data.values import key

_NUMBER = re.compile(r"([<>]=?|[≤≥]) ?(-?(?:\d[\d,]*\.?\d*|\.\d+)(?:e[+-]?\d+)?)")
_UNSTATED = re.compile(r"(< ?|below )(l?lod|l?loq|m?dl|(the )?detection limit)|bdl|bl?ql?|bloq")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


@dataclass(frozen=True)
class Limit:
    """What a cell says of its value.

    Attributes:
        below: whether the value is below the limit, and not above it.
        number: the limit, or None for a cell such as "<LOD" that does not state it.
        inclusive: whether the value may equal the limit.
    """

    below: bool
    number: float | None
    inclusive: bool = False

    @classmethod
    def of(cls, cell: Any) -> Self | None:
        """The limit that a cell spells, if any."""
        text = key(cell)
        if not isinstance(text, str):
            return None
        if _UNSTATED.fullmatch(text):
            return cls(True, None)
        if not (found := _NUMBER.fullmatch(text)):
            return None
        sign, digits = found.groups()
        number = key(digits.replace(",", "" if _THOUSANDS.fullmatch(digits) else "."))
        if not isinstance(number, int | float) or not np.isfinite(number):
            return None
        return cls(sign[0] in "<≤", float(number), sign not in ("<", ">"))

    def covers(self, value: float) -> bool:
        """Whether a measurement of this size could also have been written as this limit."""
        if self.number is None:
            return False
        if value == self.number:
            return self.inclusive
        return bool(value < self.number) == self.below

    def position(self, values: np.ndarray) -> int | None:
        """Which of a fitted column's values the cell stands for: one of its ends, or none."""
        end, inner = (0, 1) if self.below else (len(values) - 1, len(values) - 2)
        if self.number is None:
            return end if values[end] == _under(values[inner]) else None
        return end if self.covers(values[end]) and not self.covers(values[inner]) else None


def stand_ins(limits: Sequence[Limit], measured: np.ndarray) -> list[float]:
    """A number with the right rank for each limit, given the sorted, distinct measurements.

    Lower limits all get half of the least of them. Upper limits all get the greatest of them,
    plus the smallest step between measurements unless the value may equal it.
    """
    stated = [(limit, limit.number) for limit in limits if limit.number is not None]
    step = np.diff(measured).min()
    low = _under(min([measured[0], *(number for limit, number in stated if limit.below)]))
    tops = [number + step * (not limit.inclusive) for limit, number in stated if not limit.below]
    return [float(low if limit.below else f"{max(tops):.15g}") for limit in limits]


def _under(number: float) -> float:
    return number / 2 if number > 0 else number - 1
