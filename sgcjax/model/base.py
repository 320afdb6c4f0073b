"""What a fitted model holds."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from sgcjax._errors import warn
from sgcjax.analysis.cautions import projection_note
from sgcjax.analysis.results import labels
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.sides import cutoffs_at
from sgcjax.estimate.status import REASONS, Status


class Base:
    """The estimates that every group of methods reads. Each access returns a copy."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate

    @property
    def types(self) -> pd.Series:
        """Each column's type: continuous, truncated, ordinal, binary, capped or bounded."""
        kinds = [column.kind for column in self._estimate.table.columns]
        return pd.Series(kinds, self._names, name="type")

    @property
    def cutoffs(self) -> dict[Hashable, np.ndarray]:
        """Each column's latent cutoffs, from all its observed rows; empty if continuous."""
        return {column.name: cutoffs_at(column.shares) for column in self._estimate.table.columns}

    @property
    def levels(self) -> dict[Hashable, list[Hashable]]:
        """The values of each binary or ordinal column, from low to high."""
        columns = self._estimate.table.columns
        return {column.name: column.values.tolist() for column in columns if column.discrete}

    @property
    def labels(self) -> dict[Hashable, str]:
        """The variable labels that came with the table or file."""
        return {
            column.name: column.label for column in self._estimate.table.columns if column.label
        }

    @property
    def tau_a(self) -> pd.DataFrame:
        """Kendall's tau-a, in which ties count 0. Its diagonal is below 1 for a tied column."""
        return self._square(self._estimate.pairwise.tau)

    @property
    def pairwise_correlation(self) -> pd.DataFrame:
        """Each pair's latent correlation as inverted from its tau; NaN where there is none."""
        return self._square(self._estimate.pairwise.correlation)

    @property
    def correlation(self) -> pd.DataFrame:
        """The positive definite latent correlation matrix. It warns once if it was projected."""
        return self._square(self._correlation)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each pair: the rows that it shares, and "ok" or what is wrong with it."""
        pairwise = self._estimate.pairwise
        first, second = np.triu_indices(len(self._names), 1)
        reasons = np.array([REASONS[status] for status in Status], object)
        return pd.DataFrame(
            {
                "first": self._names[first],
                "second": self._names[second],
                "rows": pairwise.rows[first, second],
                "status": reasons[pairwise.status[first, second]],
            }
        )

    @property
    def converged(self) -> bool:
        """Whether the search behind `correlation`, by EM or projection, reached its tolerance."""
        return (self._estimate.likelihood or self._estimate.whole.projection).converged

    @cached_property
    def _correlation(self) -> np.ndarray:
        block = self._estimate.whole
        if block.projected:
            note = projection_note(self._estimate, block)
            warn(f"{note} pairwise_correlation has the estimates as they were.")
        return block.matrix

    @property
    def _names(self) -> pd.Index:
        return labels(self._estimate.table.names)

    def _square(self, matrix: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(matrix, self._names, self._names, copy=True)
