"""How many factors to keep, by Horn's (1965) parallel analysis of the latent correlations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sgcjax._errors import InputError, warn
from sgcjax._messages import note
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import Layout, labels
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.analyses.results.summary import SummaryTable
from sgcjax.analyses.roles import choose_columns
from sgcjax.analyses.scales.moments import design_effect, without_design
from sgcjax.core.parameters import Parameters
from sgcjax.data.aliases import Columns, Seed
from sgcjax.data.column import MISSING
from sgcjax.data.options import check_count, generator
from sgcjax.data.table import Table
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import flagged_pair_notes
from sgcjax.runtime.progress import progress
from sgcjax.uncertainty.statistic import Derivative, Statistic

_QUANTILE, _FEWEST_REPLICATES = 0.95, 20
_SHOWN_BEYOND = 3
_POOLED = note(
    "test_withheld",
    "No number of factors is suggested, because shuffling an imputed table leaves out the noise "
    "of imputation. Run the analysis on the table with its gaps.",
)


def _eigenvalues(parameters: Parameters) -> Array:
    return jnp.linalg.eigvalsh(parameters.correlation)[::-1]


@result_class
class ParallelAnalysis(Estimates):
    """The latent correlations' eigenvalues, beside those of the same columns shuffled."""

    # Replicates × eigenvalues. There are none after pooling.
    _shuffled: np.ndarray

    @property
    def suggested(self) -> int | None:
        """How many leading eigenvalues exceed their 95th percentile by chance; None if pooled."""
        if not len(self._shuffled):
            warn(_POOLED)
            return None
        return int(self.tidy()["kept"].sum())

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Each eigenvalue, with the mean and the 95th percentile of those of shuffled tables."""
        values, shuffled = self._main.distribution.value, pd.DataFrame(self._shuffled)
        threshold = shuffled.quantile(_QUANTILE).to_numpy()
        return self._index.to_frame(index=False).assign(
            eigenvalue=values.copy(),
            chance=shuffled.mean().to_numpy(),
            threshold=threshold,
            kept=np.logical_and.accumulate(values > threshold),
        )

    def _findings(self, level: float) -> list[str]:
        if not len(self._shuffled):
            return [_POOLED]
        return [
            f"Suggested number of factors: {self.suggested}",
            f"The threshold is the 95th percentile of {len(self._shuffled):,} shuffled tables.",
        ]

    def _tables(self, level: float) -> list[SummaryTable]:
        table = self.tidy()
        return [SummaryTable(table, table.head(table["kept"].sum() + _SHOWN_BEYOND))]

    def _details(self) -> dict[str, object]:
        return {"suggested": self.suggested if len(self._shuffled) else None}

    def _pooled_with(self, results: Sequence[Self]) -> Self:
        return replace(self, _shuffled=self._shuffled[:0])


def n_factors(fit: Fit, columns: Columns | None, replicates: int, seed: Seed) -> ParallelAnalysis:
    chosen = choose_columns(fit.table, columns)
    check_count(replicates, "replicates")
    if replicates < _FEWEST_REPLICATES:
        raise InputError(f"A 95th percentile needs at least {_FEWEST_REPLICATES} replicates.")
    if not fit.table.has_rows:
        raise InputError("Parallel analysis needs the rows, and this model was saved without them.")
    # Shuffling cannot keep a survey's clusters, so its design effect is put back afterwards.
    table = without_design(fit.table.select(sorted(chosen)))
    inflation, every = np.sqrt(design_effect(fit, chosen)), range(len(chosen))
    shuffled = np.empty((replicates, len(chosen)))
    for row, rng in zip(
        shuffled, progress(generator(seed).spawn(replicates), "Shuffling"), strict=True
    ):
        matrix = fit.estimator.fit(_shuffle(table, rng), fit.resources).completed(every)
        row[:] = 1 + inflation * (np.linalg.eigvalsh(matrix)[::-1] - 1)

    matrix = fit.completed(chosen)
    point = fit.point(chosen, matrix, np.linalg.eigvalsh(matrix)[::-1])
    statistic = Statistic(_eigenvalues, derivative=Derivative.NONE)
    layout = Layout(labels(range(1, len(chosen) + 1), "number"))
    consequence = "Their correlations are rough, and can add a factor or hide one."
    return ParallelAnalysis(
        _parts={"eigenvalues": Part(fit.uncertainty.propagate(statistic, point), layout)},
        _origin=Origin.of(
            f"Parallel analysis of {len(chosen)} columns", fit, chosen, estimand="Eigenvalue"
        ),
        notes=tuple(flagged_pair_notes(fit, chosen, consequence)),
        _shuffled=shuffled,
    )


def _shuffle(table: Table, rng: np.random.Generator) -> Table:
    """The table with each column's values in a random order, and its gaps where they were."""
    columns = []
    for column in table.columns:
        codes, seen = column.codes.copy(), column.codes != MISSING
        codes[seen] = rng.permutation(codes[seen])
        columns.append(replace(column, codes=codes))
    return replace(table, columns=tuple(columns))
