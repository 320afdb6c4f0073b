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
from sgcjax.analyses.tested import THIS_ANALYSIS, tested_gap_notes, tested_lines
from sgcjax.core.parameters import Parameters
from sgcjax.data.aliases import Columns, Seed
from sgcjax.data.column import MISSING
from sgcjax.data.options import check_count, generator
from sgcjax.data.table import Table
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import flagged_pair_notes
from sgcjax.estimators.precision import pair_variances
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
        values = self._main.distribution.value
        shuffled = self._shuffled if len(self._shuffled) else np.full((1, len(values)), np.nan)
        # By this rule a new shuffled table passes 5% of the time, however few the replicates.
        threshold = np.quantile(shuffled, _QUANTILE, axis=0, method="weibull")
        return self._index.to_frame(index=False).assign(
            eigenvalue=values.copy(),
            chance=shuffled.mean(axis=0),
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
    remarks = tested_lines(fit, THIS_ANALYSIS)
    gap_notes = tested_gap_notes(fit, chosen, THIS_ANALYSIS)
    fit = fit.tested
    check_count(replicates, "replicates")
    if replicates < _FEWEST_REPLICATES:
        raise InputError(f"A 95th percentile needs at least {_FEWEST_REPLICATES} replicates.")
    if not fit.table.has_rows:
        raise InputError("Parallel analysis needs the rows, and this model was saved without them.")
    shuffled = _chance_eigenvalues(fit, sorted(chosen), generator(seed).spawn(replicates))
    matrix = fit.completed(chosen)
    point = fit.point(chosen, matrix, np.linalg.eigvalsh(matrix)[::-1])
    statistic = Statistic(_eigenvalues, derivative=Derivative.NONE)
    layout = Layout(labels(range(1, len(chosen) + 1), "number"))
    consequence = "Their correlations are rough, and can add a factor or hide one."
    return ParallelAnalysis(
        _parts={"eigenvalues": Part(fit.uncertainty.propagate(statistic, point), layout)},
        _origin=Origin.of(
            f"Parallel analysis of {len(chosen)} columns",
            fit,
            chosen,
            remarks=remarks,
            estimand="Eigenvalue",
        ),
        notes=(*gap_notes, *flagged_pair_notes(fit, chosen, consequence)),
        _shuffled=shuffled,
    )


def _chance_eigenvalues(
    fit: Fit, columns: list[int], generators: list[np.random.Generator]
) -> np.ndarray:
    """Replicates × falling eigenvalues, of tables in which the columns are unrelated.

    Shuffling cannot keep a survey's design. The variance that the design adds is put back as the
    chance correlations of as many normal rows as it has clusters.
    """
    table, size = without_design(fit.table.select(columns)), len(columns)
    effect, eigenvalues = design_effect(fit, columns), []
    n_clusters = 0 if fit.table.design is None else len(fit.table.design.cluster_strata)
    for rng in progress(generators, "Shuffling"):
        refit = fit.estimator.fit(_shuffle(table, rng), fit.resources)
        noise = (refit.completed(range(size)) - np.eye(size)) * np.sqrt(min(effect, 1))
        if effect > 1:
            between = np.corrcoef(rng.normal(size=(size, n_clusters + 1))) - np.eye(size)
            variances = np.nan_to_num(pair_variances(refit, list(range(size))), posinf=0)
            noise += between * np.sqrt(n_clusters * (effect - 1) * variances)
        eigenvalues.append(1 + np.linalg.eigvalsh(noise)[::-1])
    return np.array(eigenvalues)


def _shuffle(table: Table, rng: np.random.Generator) -> Table:
    """The table with each column's values in a random order, and its gaps where they were."""
    columns = []
    for column in table.columns:
        rows, seen = np.arange(table.n_rows), column.codes != MISSING
        rows[seen] = rng.permutation(rows[seen])
        columns.append(column.take(rows))
    return replace(table, columns=tuple(columns))
