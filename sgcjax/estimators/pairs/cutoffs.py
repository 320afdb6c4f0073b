"""Each column's cutoffs on the rows that it shares with each other column.

The cutoffs divide a column's latent line into intervals. A binary or ordinal column has an interval
for each level. Any other column has three: the mass at its minimum, its continuous part, and the
mass at its maximum, where either mass can be empty. The *bounds* are the cutoffs together with the
two ends of the line.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sgcjax.core.normal import FAR
from sgcjax.data.column import MISSING, Column
from sgcjax.data.table import Table
from sgcjax.runtime import normal

# A continuous part is taken to end here. Ties beyond it change tau by less than 1e-15.
_CONTINUOUS_END = 5.5


def continuous_codes(column: Column) -> tuple[int, int]:
    """The first code in a column's continuous part, and the first beyond it."""
    return int(column.masses[0]), len(column.values) - column.masses[1]


def joined_ranges(starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ranges `start, start + 1, ...` end to end, and the range that each entry belongs to."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return np.arange(len(owner)) + (starts - np.cumsum(lengths) + lengths)[owner], owner


@dataclass(frozen=True, eq=False)
class CutoffSets:
    """The distinct sets of cutoffs that a table's columns have in their pairs.

    A column has the same set with all partners that have the same gaps, so a table without gaps
    has just one set for each column. The sets are numbered, and stored end to end.

    Attributes:
        index: p × p; the set that the row's column has in its pair with the other column.
        start, n_intervals: for each set, where its `n_intervals + 1` bounds begin.
        discrete: for each set, whether its column lacks a continuous part.
        shares: the share of the weight below each bound, from 0 to 1 within each set.
        bounds: the same on the latent scale, with finite ends.
    """

    index: np.ndarray
    start: np.ndarray
    n_intervals: np.ndarray
    discrete: np.ndarray
    shares: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(cls, table: Table) -> Self:
        gaps, pattern = _gap_patterns(table)
        tables = [_shares(column, gaps, table.weights) for column in table.columns]
        return cls.from_shares(tables, [column.discrete for column in table.columns], pattern)

    @classmethod
    def from_shares(
        cls, tables: list[np.ndarray], is_discrete: list[bool], pattern: np.ndarray
    ) -> Self:
        """From each column's shares (patterns of gaps × bounds), its kind and its own pattern."""
        count, width = np.array([shares.shape for shares in tables]).T
        index = (np.cumsum(count) - count)[:, None] + np.minimum(pattern, count[:, None] - 1)
        width = np.repeat(width, count)
        start = np.cumsum(width) - width
        discrete = np.repeat(is_discrete, count)
        shares = np.concatenate([shares.ravel() for shares in tables])
        limit = np.repeat(np.where(discrete, FAR, _CONTINUOUS_END), width)
        limit[start] = limit[start + width - 1] = FAR
        return cls(
            index,
            start,
            width - 1,
            discrete,
            shares,
            normal.quantile(shares).clip(-limit, limit),
        )

    def of_pairs(self, pairs: np.ndarray) -> np.ndarray:
        """The two sets of each pair of columns, both as 2 × pairs."""
        return self.index[pairs, pairs[::-1]]

    def padded_bounds(self, sets: np.ndarray, n_intervals: int) -> np.ndarray:
        """These sets' bounds as sets × (n_intervals + 1), with empty intervals added at the top."""
        offsets = np.minimum(np.arange(n_intervals + 1), self.n_intervals[sets, None])
        return self.bounds[self.start[sets, None] + offsets]

    @cached_property
    def has_ties(self) -> np.ndarray:
        """For each set, whether any of its weight lies outside a continuous part."""
        low, high = (self.shares[self.start + np.minimum(at, self.n_intervals)] for at in (1, 2))
        return self.discrete | (low > 0) | (high < 1)

    def chance_untied(self, sets: np.ndarray) -> np.ndarray:
        """The chance that two rows differ in the column."""
        below, owner = joined_ranges(self.start[sets], self.n_intervals[sets])
        mass = self.shares[below + 1] - self.shares[below]
        tied = self.discrete[sets][owner] | (below != self.start[sets][owner] + 1)
        return 1 - np.bincount(owner, tied * mass**2)

    def greatest_tau(self, first: np.ndarray, second: np.ndarray, sign: np.ndarray) -> np.ndarray:
        """The size of tau at a correlation of ±1, which is the chance of a tie in neither column.

        Both columns are then functions of one uniform variable. Their cutoffs together divide its
        range into segments, and two rows tie in both columns only within one segment.
        """
        (a, pair_a), (b, pair_b) = (
            joined_ranges(self.start[sets] + 1, self.n_intervals[sets]) for sets in (first, second)
        )
        tops = np.where(sign[pair_b] > 0, self.shares[b], 1 - self.shares[b - 1])
        tops, pair = np.concatenate([self.shares[a], tops]), np.concatenate([pair_a, pair_b])
        order = np.lexsort((tops, pair))
        tops, pair = tops[order], pair[order]
        bottoms = np.where(np.diff(pair, prepend=-1) > 0, 0, np.roll(tops, 1))
        middle = (tops + bottoms) / 2
        both_tied = self._is_tie(first[pair], middle)
        both_tied &= self._is_tie(second[pair], np.where(sign[pair] > 0, middle, 1 - middle))
        overlap = np.bincount(pair, both_tied * (tops - bottoms) ** 2)
        return self.chance_untied(first) + self.chance_untied(second) - 1 + overlap

    def _is_tie(self, sets: np.ndarray, share: np.ndarray) -> np.ndarray:
        low, high = (self.shares[self.start[sets] + offset] for offset in (1, 2))
        return self.discrete[sets] | (share < low) | (share > high)


def _gap_patterns(table: Table) -> tuple[list[np.ndarray], np.ndarray]:
    """The rows missing in each distinct pattern of gaps, and each column's pattern."""
    numbers: dict[bytes, int] = {}
    gaps: list[np.ndarray] = []
    pattern = []
    for column in table.columns:
        missing = column.codes == MISSING
        number = numbers.setdefault(np.packbits(missing).tobytes(), len(numbers))
        if number == len(gaps):
            gaps.append(np.flatnonzero(missing))
        pattern.append(number)
    return gaps, np.array(pattern)


def _shares(column: Column, gaps: list[np.ndarray], weights: np.ndarray | None) -> np.ndarray:
    """The share of the column below each bound, with a row for each pattern of gaps."""
    if column.kind == "continuous":
        return np.array([[0.0, 0.0, 1.0, 1.0]])
    # The column's own gaps are counted in bin 0.
    size, bins = len(column.values), np.add(column.codes, 1, dtype=np.intp)
    if not column.discrete:
        low, high = continuous_codes(column)
        size, bins = 3, np.minimum(bins, 1) + (bins > low) + (bins > high)

    def remaining(weights: np.ndarray | None) -> np.ndarray:
        lost = [
            np.bincount(bins[rows], None if weights is None else weights[rows], size + 1)
            for rows in gaps
        ]
        return (np.bincount(bins, weights, size + 1) - np.array(lost))[:, 1:]

    counts = remaining(None)
    if weights is not None:
        # Subtracting weights leaves rounding error where an interval is really empty.
        counts = np.where(counts > 0, remaining(weights), 0)
    below = np.pad(np.cumsum(counts, axis=1, dtype=float), ((0, 0), (1, 0)))
    return (below / np.maximum(below[:, -1:], np.finfo(float).tiny)).clip(0, 1)
