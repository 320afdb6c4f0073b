"""One column, reduced to dense ranks."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sgcjax.data.censoring import ABOVE, BELOW, EXACT, redistributed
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
        censoring: for each row, whether its value is `EXACT`, or lies `ABOVE` or `BELOW` the one
            that its code shows. `counts` then estimates the distribution of the true values.
        event: the indicator that says which times were seen. Its second value marks an event.
    """

    name: Hashable
    kind: str
    values: np.ndarray
    codes: np.ndarray
    counts: np.ndarray
    label: str | None = None
    declared: bool = False
    missing_codes: tuple[Hashable, ...] = ()
    censoring: np.ndarray | None = None
    event: "Column | None" = None

    @property
    def censored(self) -> bool:
        return self.censoring is not None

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

    def extreme_codes(self) -> np.ndarray:
        """The codes, with each censored cell at the end toward which it is censored."""
        if self.censoring is None:
            return self.codes
        ends = np.select([self.censoring == ABOVE], [len(self.values) - 1], 0)
        return np.where((self.censoring == EXACT) | (self.codes == MISSING), self.codes, ends)

    def with_codes(self, codes: np.ndarray, weights: np.ndarray | None) -> Self:
        """The same type and values, with other codes or weights for the rows."""

        def counted(own: np.ndarray) -> np.ndarray:
            return np.bincount(own + 1, weights, minlength=len(self.values) + 1)[1:].astype(float)

        if self.censoring is None:
            return replace(self, codes=codes, counts=counted(codes))
        by_side = (
            counted(np.where(self.censoring == side, codes, MISSING))
            for side in (EXACT, BELOW, ABOVE)
        )
        return replace(self, codes=codes, counts=redistributed(*by_side))

    def take(self, rows: np.ndarray) -> Self:
        """These rows, repeats allowed, with equal weights."""
        censoring = None if self.censoring is None else self.censoring[rows]
        moved = replace(self, censoring=censoring, event=self.event and self.event.take(rows))
        return moved.with_codes(self.codes[rows], None)
