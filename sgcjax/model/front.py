"""The fitted model, and its printed form."""

import numpy as np
import pandas as pd

from sgcjax.analysis.results import Printed, Summary, summarize
from sgcjax.data.column import Column
from sgcjax.data.inference import tie_bias
from sgcjax.estimate.projection import exceeds_floor
from sgcjax.model.inference import Inference
from sgcjax.model.rows import Rows
from sgcjax.model.structure import Structure

_NOTABLE_TIE_BIAS = 0.005


class Model(Inference, Rows, Structure, Printed):
    """A fitted semiparametric Gaussian copula. Get one from `sgcjax.fit` or `sgcjax.load`."""

    def summary(self) -> Summary:
        """Each column's type, gaps and values, and what the fit assumes."""
        estimate, table = self._estimate, self._estimate.table
        observed = np.diag(estimate.pairwise.rows)
        weighed = table.n_rows
        if table.weights is not None and table.has_rows:
            weighed = int(np.count_nonzero(table.weights))
        columns = pd.DataFrame(
            {
                "column": self._names,
                "type": [column.kind for column in table.columns],
                "chosen": ["given" if column.declared else "inferred" for column in table.columns],
                "missing": [f"{1 - count / weighed:.1%}" for count in observed],
                "values": [_describe_values(column) for column in table.columns],
            }
        )
        method = "ranks" if estimate.likelihood is None else "likelihood"
        heading = [
            f"Semiparametric Gaussian copula fitted by {method}: "
            f"{table.n_rows:,} rows, {len(table.columns):,} columns"
        ]
        if table.design is not None:
            parts = [f"{role} {name!r}" for role, name in table.design.sources.items()]
            parts += [f"{estimate.df:g} degrees of freedom"] * bool(np.isfinite(estimate.df))
            heading.append(f"Survey design: {', '.join(parts)}")
        return summarize(heading, columns, self._notes(gaps=bool((observed < weighed).any())))

    def _notes(self, *, gaps: bool) -> list[str]:
        estimate, notes = self._estimate, []
        if gaps and estimate.likelihood is None:
            notes.append(
                "Each pair uses the rows where both columns are present. This assumes that cells "
                "are missing completely at random."
            )
        elif gaps:
            notes.append("Cells are assumed to be missing at random, given the observed ones.")
        if estimate.table.left_out:
            left_out = ", ".join(map(str, estimate.table.left_out))
            notes.append(f"Left out as constant or empty: {left_out}.")
        if flagged := np.count_nonzero(estimate.flagged) // 2:
            notes.append(f"Flagged pairs: {flagged:,}. See diagnostics.")
        pairwise = estimate.pairwise.correlation
        complete = estimate.likelihood is None and not np.isnan(pairwise).any()
        if complete and not exceeds_floor(pairwise, estimate.floor):
            notes.append(
                "The pairwise matrix is projected, so that its eigenvalues are at least "
                f"{estimate.floor:g}."
            )
        return notes


def _describe_values(column: Column) -> str:
    shown = [
        f"{value:.6g}" if isinstance(value, float) else str(value)
        for value in column.values[[0, -1]]
    ]
    low, high = shown
    if column.kind == "binary":
        return f"{low} < {high} (high)"
    if column.discrete:
        return f"{len(column.values):,} levels, {low} to {high}"
    text, shares = f"{low} to {high}", column.counts / column.counts.sum()
    if column.masses[0]:
        text += f", {shares[0]:.0%} at {low}"
    if column.masses[1]:
        text += f", {shares[-1]:.0%} at {high}"
    bias = tie_bias(column)
    return f"{text}; ties shrink ρ = 0.6 by {bias:.3f}" if bias > _NOTABLE_TIE_BIAS else text
