"""Each column's cutoffs on the rows that it shares with each other column."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from sgcjax.core.normal import FAR
from sgcjax.data.column import MISSING, Column
from sgcjax.data.table import Table

# A stretch ends here. Ties beyond it change tau by less than 1e-15.
STRETCH_END = 5.5
_inverse_cdf = np.frompyfunc(NormalDist().inv_cdf, 1, 1)


def cutoffs_at(shares: np.ndarray) -> np.ndarray:
    """Φ⁻¹ of each share, infinite at 0 and 1."""
    cutoffs = np.where(shares <= 0, -np.inf, np.inf)
    inside = (shares > 0) & (shares < 1)
    cutoffs[inside] = _inverse_cdf(shares[inside])
    return cutoffs


def cell_of_value(column: Column) -> np.ndarray:
    """The cell of the latent line that each distinct value lies in.

    A discrete column has a cell for each level. Every other column has three: a mass at its
    minimum, a stretch, and a mass at its maximum, where either mass can be empty.
    """
    if column.discrete:
        return np.arange(len(column.values))
    cells = np.ones(len(column.values), dtype=int)
    cells[0] -= column.masses[0]
    cells[-1] += column.masses[1]
    return cells


def spread(starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The runs `start, start + 1, ...` end to end, and the run that each entry belongs to."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return np.arange(len(run)) + (starts - np.cumsum(lengths) + lengths)[run], run


@dataclass(frozen=True, eq=False)
class Sides:
    """The distinct sides of a table's pairs, where a side is one column on the shared rows.

    Partners with the same gaps give the same side, so a complete table has one for each column.

    Attributes:
        index: p × p; the side that the row's column takes in its pair with the other.
        start, cells: for each side, where its `cells + 1` bounds begin in the flat arrays.
        discrete: for each side, whether it lacks a stretch.
        shares: flat; the share of the side's weight below each bound, from 0 to 1.
        bounds: flat; the same on the latent scale, finite.
    """

    index: np.ndarray
    start: np.ndarray
    cells: np.ndarray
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
        cls, tables: list[np.ndarray], levelled: list[bool], pattern: np.ndarray
    ) -> Self:
        """From each column's patterns × bounds shares, whether it is discrete, and its pattern."""
        count, width = np.array([shares.shape for shares in tables]).T
        index = (np.cumsum(count) - count)[:, None] + np.minimum(pattern, count[:, None] - 1)
        width = np.repeat(width, count)
        start = np.cumsum(width) - width
        discrete = np.repeat(levelled, count)
        shares = np.concatenate([shares.ravel() for shares in tables])
        limit = np.repeat(np.where(discrete, FAR, STRETCH_END), width)
        limit[start] = limit[start + width - 1] = FAR
        return cls(
            index, start, width - 1, discrete, shares, cutoffs_at(shares).clip(-limit, limit)
        )

    def padded(self, flat: np.ndarray, sides: np.ndarray, cells: int) -> np.ndarray:
        """`shares` or `bounds` as sides × (cells + 1), with empty cells added at the top."""
        offsets = np.minimum(np.arange(cells + 1), self.cells[sides, None])
        return flat[self.start[sides, None] + offsets]

    def untied(self, sides: np.ndarray) -> np.ndarray:
        """The chance that two rows differ."""
        below, side = spread(self.start[sides], self.cells[sides])
        mass = self.shares[below + 1] - self.shares[below]
        tied = self.discrete[sides][side] | (below != self.start[sides][side] + 1)
        return 1 - np.bincount(side, tied * mass**2)

    def greatest_tau(self, first: np.ndarray, second: np.ndarray, sign: np.ndarray) -> np.ndarray:
        """|F(±1)|: the chance that two rows differ in both, when one column ranks the other."""
        (a, pair_a), (b, pair_b) = (
            spread(self.start[sides] + 1, self.cells[sides]) for sides in (first, second)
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
        return self.untied(first) + self.untied(second) - 1 + overlap

    def _is_tie(self, sides: np.ndarray, share: np.ndarray) -> np.ndarray:
        low, high = (self.shares[self.start[sides] + offset] for offset in (1, 2))
        return self.discrete[sides] | (share < low) | (share > high)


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
    """Cumulative shares of the column's cells, a row for each pattern of gaps."""
    if column.kind == "continuous":
        return np.array([[0.0, 0.0, 1.0, 1.0]])
    cell = cell_of_value(column)
    size = len(cell) if column.discrete else 3
    # Slot 0 takes the column's own gaps.
    slots = np.concatenate([[0], cell + 1])[column.codes + 1]

    def left(weights: np.ndarray | None) -> np.ndarray:
        lost = [
            np.bincount(slots[rows], None if weights is None else weights[rows], size + 1)
            for rows in gaps
        ]
        return (np.bincount(slots, weights, size + 1) - np.array(lost))[:, 1:]

    counts = left(None)
    if weights is not None:
        # Subtracting weights leaves rounding error where a cell is really empty.
        counts = np.where(counts > 0, left(weights), 0)
    below = np.pad(np.cumsum(counts, axis=1, dtype=float), ((0, 0), (1, 0)))
    return below / np.maximum(below[:, -1:], np.finfo(float).tiny)
