"""A model's methods for rows: latent values, imputation, prediction, sampling and saving."""

import os
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from sgcjax.analysis import imputation, prediction
from sgcjax.analysis.latent import latent
from sgcjax.analysis.sampling import sample
from sgcjax.data.frames import as_frame
from sgcjax.model.archive import write_estimate
from sgcjax.model.base import Base


class Rows(Base):
    """`rows` is anything that `fit` takes. Its columns are matched by name."""

    def latent(self, rows: Any) -> pd.DataFrame:
        """Each row's expected latent values, E[L | X], for the columns of the model.

        The result has the index of `rows`, and the columns in their order there. Its
        `attrs["converged"]` says whether every row converged; a warning names any that did not.
        """
        frame = as_frame(rows)
        result = latent(self._estimate, frame)
        places = {name: place for place, name in enumerate(self._estimate.table.names)}
        kept = [name in places for name in frame.columns]
        order = [places[name] for name in frame.columns[kept]]
        return result.iloc[:, order].set_axis(frame.columns[kept], axis=1)

    def impute(self, rows: Any) -> pd.DataFrame:
        """A copy of `rows` with each gap filled by its median given the rest of its row.

        Every filled value is one that the column held in the fit. Other cells, the index, the
        dtypes and columns outside the model are untouched. For inference, use `impute_draws`.
        """
        return imputation.impute(self._estimate, rows)

    def impute_intervals(self, rows: Any, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Two copies of `rows`, with the lower and the upper end of each gap's central interval."""
        return imputation.impute_intervals(self._estimate, rows, level)

    def impute_draws(self, rows: Any, draws: int = 5, seed: Any = 0) -> list[pd.DataFrame]:
        """Completed copies of `rows` for multiple imputation; combine results with `sgcjax.pool`.

        Each copy is drawn from the model as refitted to a bootstrap resample, so that the copies
        carry its uncertainty too. A row's random numbers come from `seed` and its index label.
        """
        return imputation.impute_draws(self._estimate, rows, draws, seed)

    def predict(self, rows: Any, target: Hashable) -> pd.Series:
        """The median of column `target` given the others. `rows` need not have that column."""
        return prediction.predict(self._estimate, rows, target)

    def predict_proba(
        self, rows: Any, target: Hashable, *, cuts: Sequence[float] | None = None
    ) -> pd.DataFrame:
        """The probability of each level of column `target` given the other columns.

        A truncated, capped or bounded column has a level for each mass, and one for the rest.
        With `cuts`, which a continuous column needs, the levels are the bands between them.
        """
        return prediction.predict_proba(self._estimate, rows, target, cuts)

    def sample(self, n: int, seed: Any = 0) -> pd.DataFrame:
        """`n` synthetic rows with the fitted margins and dependence.

        Their values are the fitted columns' own, in new combinations. With survey weights they
        stand for a simple random sample of the population.
        """
        return sample(self._estimate, n, seed)

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        """Write the model to one file, which `sgcjax.load` reads.

        The file holds the fitted rows, because standard errors and draws need them. With
        `rows=False` it does not, but it still lists each column's values and their counts.
        """
        write_estimate(self._estimate, path, rows)
