"""What is common to every way of giving the delta method the rows' influences."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np

from sgcjax.data.column import Column
from sgcjax.data.table import Table
from sgcjax.estimators.pairs.pairwise import Pairwise
from sgcjax.estimators.pairs.status import Status
from sgcjax.runtime import normal
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.distribution import RowBlock
from sgcjax.uncertainty.sandwich import Sandwich
from sgcjax.uncertainty.statistic import ROW_WEIGHT, Point

# Some pairs' positions in the caller's list, and their contributions as pairs × rows.
PairBlock: TypeAlias = tuple[np.ndarray, np.ndarray]
# A matrix product over fewer pairs than this is limited by the speed of memory.
_PAIRS_PER_PRODUCT = 256


class PairInfluence(ABC):
    """A `RowInfluence` that works through the pairs in blocks, within the memory budget.

    Pairs are numbered row by row along the upper triangle. Some of what is worked out is kept for
    reuse, but the route to a result depends on sizes alone, and never on earlier calls.
    """

    def __init__(self, table: Table, pairwise: Pairwise, resources: Resources) -> None:
        self._table, self._pairwise, self._resources = table, pairwise, resources
        self._n_pairs = len(table.columns) * (len(table.columns) - 1) // 2
        self._variances: dict[str, np.ndarray] = {}
        self._covariances: dict[str, np.ndarray] = {}
        self._kept: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    @abstractmethod
    def prepare(self, first: np.ndarray, second: np.ndarray) -> None: ...

    @abstractmethod
    def _computed(self, numbers: np.ndarray, variance: str) -> Iterator[PairBlock]:
        """These pairs' contributions for all rows, one kernel call at a time."""

    @abstractmethod
    def _spare_pairs(self) -> int:
        """The most pairs that one call gives."""

    @abstractmethod
    def _margin_contributions(
        self, point: Point, index: int, by_score: np.ndarray, by_slope: np.ndarray
    ) -> np.ndarray:
        """As `margin_contributions`, for one column's finite scores and its covariates' slopes."""

    def variances(self, first: np.ndarray, second: np.ndarray, variance: str) -> np.ndarray:
        """The variance of each pair's correlation, or NaN for a flagged pair."""
        numbers = self._numbers(first, second)
        known = self._variances.setdefault(variance, np.full(self._n_pairs, np.nan))
        wanted = np.unique(numbers[self._usable[numbers] & np.isnan(known[numbers])])
        for positions, block in self._computed(wanted, variance):
            sandwich = Sandwich(self._table.design, len(positions), diagonal=True)
            sandwich.add(block)
            known[wanted[positions]] = sandwich.result()
        return known[numbers]

    def covariance(self, first: np.ndarray, second: np.ndarray, variance: str) -> np.ndarray:
        """The joint covariance of some distinct pairs."""
        numbers = self._numbers(first, second)
        if 2 * len(numbers) < self._n_pairs or not self._can_keep(self._n_pairs**2):
            return self._covariance(first, second, variance)
        if variance not in self._covariances:
            self._covariances[variance] = self._covariance(self._pairs[0], self._pairs[1], variance)
        return self._covariances[variance].take(numbers, axis=0).take(numbers, axis=1)

    def contributions(
        self,
        first: np.ndarray,
        second: np.ndarray,
        variance: str,
        jacobian: np.ndarray | None = None,
        n_outputs: int = 0,
    ) -> Iterator[RowBlock]:
        """Each block of rows takes one pass over the pairs."""
        numbers = self._numbers(first, second)
        size = len(numbers if jacobian is None else jacobian)
        step = max(1, self._resources.memory // (4 * 8 * max(size, n_outputs, 1)))
        keep = self._can_keep(self._n_pairs * self._table.n_rows)
        pair_blocks = self._kept_blocks if keep else self._streamed_blocks
        for start in range(0, self._table.n_rows, step):
            rows = slice(start, min(start + step, self._table.n_rows))
            row_block = np.zeros((size, rows.stop - start))
            for positions, block in pair_blocks(numbers, variance, rows):
                if jacobian is None:
                    row_block[positions] = block
                else:
                    row_block += jacobian[:, positions] @ block
            yield start, row_block

    def margin_contributions(self, point: Point, jacobian: np.ndarray) -> np.ndarray:
        scores, columns = np.asarray(point.parameters.margins.scores), point.score_columns
        by_score, by_slope = np.split(jacobian, [len(scores)], axis=1)
        total = np.zeros((len(jacobian), self._table.n_rows))
        if (columns == ROW_WEIGHT).any():
            total += by_score[:, columns == ROW_WEIGHT]
        n_terms = by_slope.shape[1] // max(len(point.slope_columns), 1)
        for index in np.union1d(columns[columns >= 0], point.slope_columns):
            of_scores = by_score[:, (columns == index) & np.isfinite(scores)]
            of_slopes = by_slope[:, np.repeat(point.slope_columns == index, n_terms)]
            total += self._margin_contributions(point, index, of_scores, of_slopes)
        return total

    def _numbers(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        low, high = np.minimum(first, second), np.maximum(first, second)
        return low * (2 * len(self._table.columns) - low - 3) // 2 + high - 1

    def _can_keep(self, n_values: int) -> bool:
        return 8 * n_values <= self._resources.memory // 8

    def _covariance(self, first: np.ndarray, second: np.ndarray, variance: str) -> np.ndarray:
        sandwich = Sandwich(self._table.design, len(first))
        for start, row_block in self.contributions(first, second, variance):
            sandwich.add(row_block, start)
        return sandwich.result()

    def _kept_blocks(self, numbers: np.ndarray, variance: str, rows: slice) -> Iterator[PairBlock]:
        """Blocks of pairs from an array of all contributions, which is filled in as needed."""
        if variance not in self._kept:
            self._kept = {
                variance: (
                    np.empty((self._n_pairs, self._table.n_rows)),
                    np.zeros(self._n_pairs, bool),
                )
            }
        kept, known = self._kept[variance]
        lacking = numbers[~known[numbers]]
        for positions, block in self._computed(lacking, variance):
            kept[lacking[positions]] = block
        known[lacking] = True
        for start in range(0, len(numbers), _PAIRS_PER_PRODUCT):
            chosen = numbers[start : start + _PAIRS_PER_PRODUCT]
            consecutive = (np.diff(chosen) == 1).all()
            block = kept[slice(chosen[0], chosen[-1] + 1) if consecutive else chosen, rows]
            yield start + np.arange(len(chosen)), block

    def _streamed_blocks(
        self, numbers: np.ndarray, variance: str, rows: slice
    ) -> Iterator[PairBlock]:
        """Blocks of pairs that are computed afresh, and joined to make the products larger."""
        width = rows.stop - rows.start
        height = int(np.clip(self._resources.memory // (8 * 8 * width), 1, _PAIRS_PER_PRODUCT))
        joined, held = np.empty((height + self._spare_pairs(), width)), np.empty(0, int)
        for positions, block in self._computed(numbers, variance):
            joined[len(held) : len(held) + len(positions)] = block[:, rows]
            held = np.concatenate([held, positions])
            if len(held) >= height:
                yield held, joined[: len(held)]
                held = held[:0]
        yield held, joined[: len(held)]

    @cached_property
    def _pairs(self) -> np.ndarray:
        return np.array(np.triu_indices(len(self._table.columns), 1))

    @cached_property
    def _usable(self) -> np.ndarray:
        return self._pairwise.status[*self._pairs] == Status.OK


def score_contributions(
    column: Column, scores: np.ndarray, slopes: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    """Rows' contributions to `slopes @ scores`, for some normal scores of one column.

    A score is Φ⁻¹ of the share of the column below it. Rows that are tied at a score count by the
    fraction of their value's mass that lies below it, which is a half for a mid-rank.
    """
    shares, mass = normal.cdf(scores), column.counts / column.counts.sum()
    slopes = slopes * np.exp(scores**2 / 2) * np.sqrt(2 * np.pi) / column.counts.sum()
    ends = np.cumsum(mass)
    code = np.searchsorted(ends[:-1], shares)
    fraction = (1 - (ends[code] - shares) / np.maximum(mass[code], np.finfo(float).eps)).clip(0, 1)
    whole, part = np.zeros((2, len(mass) + 1, len(slopes)))
    np.add.at(whole, code, slopes.T)
    np.add.at(part, code, (slopes * fraction).T)
    # A row counts wholly toward the scores of higher values, and partly toward that of its own.
    by_value = whole.sum(axis=0) - np.cumsum(whole, axis=0) + part - slopes @ shares
    by_value[-1] = 0
    return by_value[column.codes].T * (1 if weights is None else weights)
