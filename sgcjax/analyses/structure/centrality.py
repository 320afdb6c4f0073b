"""How central each column is in a network, and whether that survives dropping rows.

The test of stability is the case-dropping bootstrap of Epskamp, Borsboom and Fried (2018).
"""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import note
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import TableLayout, labels
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.analyses.tested import THIS_ANALYSIS, tested_lines
from sgcjax.data.aliases import Seed
from sgcjax.data.column import MISSING
from sgcjax.data.options import check_count, generator
from sgcjax.data.table import Table
from sgcjax.estimators.fit import Fit
from sgcjax.runtime.progress import progress
from sgcjax.uncertainty.draws import Draws

_MEASURES = ("strength", "expected_influence")
_DROPPED = (0.1, 0.25, 0.4, 0.5, 0.6, 0.75)
# A share can be dropped if this many of its subsamples keep at least this correlation.
_CERTAINTY, _CORRELATION = 0.95, 0.7
_FEWEST_REPLICATES, _FEWEST_UNITS = 20, 8


def centrality(partial_correlation: pd.DataFrame) -> pd.DataFrame:
    edges = partial_correlation - np.eye(len(partial_correlation))
    sums = edges.abs().sum(axis=1), edges.sum(axis=1)
    return pd.DataFrame(dict(zip(_MEASURES, sums, strict=True))).rename_axis("column")


@result_class
class Stability(Estimates):
    """The correlation of a network's centralities with those of subsamples of its rows.

    `estimate` is the mean correlation for each measure and each share of the rows dropped, and
    `replicates` has every subsample's. An interval is the range that holds most of the subsamples.
    """

    @property
    def coefficient(self) -> pd.Series:
        """The largest share that can be dropped while 95% of subsamples correlate at 0.7 or more.

        This is the CS coefficient. It should be at least 0.25, and preferably 0.5.
        """
        kept = (self.replicates >= _CORRELATION).mean().to_numpy().reshape(len(_MEASURES), -1)
        passed = np.logical_and.accumulate(kept >= _CERTAINTY, axis=1)
        shares = np.max(passed * np.array(_DROPPED), axis=1)
        return pd.Series(shares, labels(_MEASURES, "measure"), name="coefficient")

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The mean correlation at each share dropped, and the central `level` of the subsamples."""
        return super().tidy(level).drop(columns=["se", "statistic", "pvalue"])

    def _findings(self, level: float) -> list[str]:
        shown = ", ".join(f"{name} {share:.2f}" for name, share in self.coefficient.items())
        return [f"CS coefficients: {shown}. Below 0.25, do not interpret the order of the columns."]

    def _details(self) -> dict[str, object]:
        return {"coefficient": self.coefficient}

    def _pooled_with(self, results: Sequence[Self]) -> Self:
        raise InputError("Stability cannot be pooled. Measure it on the table with its gaps.")


def stability(
    network: Estimates, again: Callable[[Fit], Estimates], replicates: int, seed: Seed
) -> Stability:
    """`again` repeats the analysis that gave `network`, on a fit of its columns alone."""
    check_count(replicates, "replicates")
    if replicates < _FEWEST_REPLICATES:
        raise InputError(f"The CS coefficient needs at least {_FEWEST_REPLICATES} replicates.")
    fit, *others = network._origin.fits
    if others or not fit.table.has_rows:
        raise InputError(
            "Stability needs the rows of one table. This network is pooled, or its model was saved "
            "without its rows."
        )
    table = fit.table.select(fit.table.locate(list(network._origin.columns)))
    remarks = tuple(tested_lines(fit, THIS_ANALYSIS))
    whole = fit.tested.estimator.fit(table, fit.resources).with_deferred_errors()
    original = centrality(again(whole).estimate).to_numpy()
    if len(original) < 3 or not np.ptp(original[:, 0]) > 0:
        raise InputError(
            "The columns' centralities do not differ, so their order has no stability to measure. "
            "That takes at least 3 columns, and a penalty that leaves some edges."
        )
    draws, unconverged = np.empty((replicates, len(_MEASURES), len(_DROPPED))), 0
    for own, rng in zip(
        draws, progress(generator(seed).spawn(replicates), "Stability"), strict=True
    ):
        for number, share in enumerate(_DROPPED):
            refit = whole.estimator.fit(_subsample(table, share, rng), fit.resources, start=whole)
            found = again(refit.with_deferred_errors())
            own[:, number] = _correlations(original, centrality(found.estimate).to_numpy())
            unconverged += any(record.code == "not_converged" for record in found.notes)
    text = f"The networks of {unconverged} subsamples did not converge, so their edges are rough."
    notes = [note("replicates_warned", text)] if unconverged else []
    warn(*notes)
    layout = TableLayout.of(labels(_MEASURES), labels(_DROPPED), ("measure", "dropped"))
    unit = "clusters" if table.design and "clusters" in table.design.sources else "rows"
    return Stability(
        _parts={"correlation": Part(Draws(draws.reshape(replicates, -1)), layout)},
        _origin=Origin(
            f"Stability of centrality when {unit} are dropped",
            (fit,),
            network._origin.columns,
            remarks,
            errors=f"Correlations with the whole table's, over {replicates:,} subsamples a share.",
            estimand="Correlation with the whole table",
        ),
        notes=tuple(notes),
    )


def _subsample(table: Table, dropped: float, rng: np.random.Generator) -> Table:
    """The table without a random share of its rows, or of a survey's clusters."""
    units = np.arange(table.n_rows) if table.design is None else table.design.clusters
    used = np.unique(units[np.any([column.codes != MISSING for column in table.columns], axis=0)])
    if len(used) < _FEWEST_UNITS:
        raise InputError(f"Stability needs at least {_FEWEST_UNITS} rows or clusters to drop from.")
    kept = np.isin(units, rng.choice(used, round((1 - dropped) * len(used)), replace=False))
    return table.take(np.flatnonzero(kept)) if table.design is None else table.reweight(kept)


def _correlations(original: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Column by column. A subsample with no edges has lost the order, and counts as 0."""
    original, found = original - original.mean(axis=0), found - found.mean(axis=0)
    lengths = np.linalg.norm(original, axis=0) * np.linalg.norm(found, axis=0)
    return np.sum(original * found, axis=0) / np.where(lengths > 0, lengths, 1)
