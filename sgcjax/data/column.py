"""One column, reduced to dense ranks."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sgcjax.data.values import MISSING as MISSING
from sgcjax.data.words import is_alphabetical

KINDS = ("continuous", "truncated", "ordinal", "binary", "capped", "bounded")
# The types with a continuous range, by whether they have a mass at its (low, high) end.
KIND_BY_MASSES = {
    (False, False): "continuous",
    (True, False): "truncated",
    (False, True): "capped",
    (True, True): "bounded",
}
MASSES_BY_KIND = {kind: masses for masses, kind in KIND_BY_MASSES.items()}


@dataclass(frozen=True, eq=False)
class Column:
    """A column's type, its distinct values, and which of them each row holds.

    Attributes:
        values: the distinct values from low to high: numbers, or labels in an object array.
        codes: int32 positions in `values`, one a row, or `MISSING`.
        counts: the weight of the rows at each value. It can be 0 after resampling.
        label: a description for plots and reports, where the file had one.
        declared: whether the user gave the type.
        missing_codes: values that the user declared to mean "missing".
    """

    name: Hashable
    kind: str
    values: np.ndarray
    codes: np.ndarray
    counts: np.ndarray
    label: str | None = None
    declared: bool = False
    missing_codes: tuple[Hashable, ...] = ()

    @property
    def discrete(self) -> bool:
        return self.kind in ("binary", "ordinal")

    @property
    def alphabetical(self) -> bool:
        """Whether the values are two words that only the alphabet puts in this order."""
        return self.values.dtype == object and is_alphabetical(self.values.tolist())

    @property
    def masses(self) -> tuple[bool, bool]:
        """Whether a continuous range has a mass at its low end, and at its high end."""
        return MASSES_BY_KIND.get(self.kind, (False, False))

    @property
    def jumps(self) -> np.ndarray:
        """For each cutoff, the highest code that lies below it."""
        top = len(self.values) - 2
        if self.discrete:
            return np.arange(top + 1)
        return np.array([0, top])[list(self.masses)]

    @property
    def shares(self) -> np.ndarray:
        """The share of the column's weight below each cutoff."""
        below = np.cumsum(self.counts)
        return below[self.jumps] / below[-1]

    def with_codes(self, codes: np.ndarray, weights: np.ndarray | None) -> Self:
        """The same type and values, over other rows."""
        counts = np.bincount(codes + 1, weights, minlength=len(self.values) + 1)[1:]
        return replace(self, codes=codes, counts=counts.astype(float))
