"""Naming pairs of columns in a message."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sgcjax._messages import listing
from sgcjax.data.table import Table

_MOST_NAMED = 6


@dataclass(frozen=True, eq=False)
class NamedPairs:
    """Some pairs of a table's columns. It is false when there are none."""

    names: Sequence[Hashable]
    first: np.ndarray
    second: np.ndarray

    @classmethod
    def marked(cls, table: Table, marks: np.ndarray, columns: Sequence[int] | None = None) -> Self:
        """The pairs that a square array marks. Its rows are `columns`, or all of the table's."""
        pairs = np.array(np.nonzero(np.triu(marks, 1)))
        return cls(table.names, *(pairs if columns is None else np.take(columns, pairs)))

    def __bool__(self) -> bool:
        return len(self.first) > 0

    @property
    def columns(self) -> list[Hashable]:
        """The columns involved, starting with those that are in the most pairs."""
        counts = np.bincount(np.concatenate([self.first, self.second]))
        order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        return [self.names[index] for index in order]

    def __str__(self) -> str:
        """Each pair if there are few, and otherwise their number and their columns."""
        if len(self.first) > _MOST_NAMED:
            return f"{len(self.first):,} pairs among {listing(self.columns)}"
        return "; ".join(
            f"{listing([self.names[a]])} with {listing([self.names[b]])}"
            for a, b in zip(self.first, self.second, strict=True)
        )
