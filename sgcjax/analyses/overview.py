"""The description of a fit itself: its columns, its design and what it assumes."""

import numpy as np
import pandas as pd

from sgcjax._messages import Note, note
from sgcjax.analyses.chains import chain_line
from sgcjax.analyses.results.headings import covariate_line, event_line
from sgcjax.analyses.results.layout import labels
from sgcjax.analyses.results.summary import Summary, SummaryTable
from sgcjax.data.column import Column
from sgcjax.data.covariates import Covariate
from sgcjax.data.inference import tie_bias
from sgcjax.data.omissions import omission_notes
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import DIAGNOSTICS
from sgcjax.estimators.pairs.status import REASONS, Status
from sgcjax.uncertainty.thin_pairs import degrees_of_freedom

_NOTABLE_TIE_BIAS = 0.005


def overview(fit: Fit) -> Summary:
    table, observed = fit.table, np.diag(fit.shared_rows)
    n_used = table.n_rows - table.n_unused
    if table.weights is not None and table.has_rows:
        n_used = int(np.count_nonzero(table.weights))
    columns = pd.DataFrame(
        {
            "column": labels(table.names),
            "type": [column.kind for column in table.columns],
            "chosen": ["given" if column.declared else "inferred" for column in table.columns],
            "missing": [f"{1 - count / n_used:.1%}" for count in observed],
            "values": [_describe_values(column) for column in table.columns],
        }
    )
    if table.covariates is not None:
        described = [
            (one.name, f"{one.kind} covariate", "", "", _describe_covariate(one))
            for one in table.covariates.variables
        ]
        columns = pd.concat(
            [columns, pd.DataFrame(described, columns=columns.columns)], ignore_index=True
        )
    plural = "s" if len(table.columns) > 1 else ""
    heading = [
        f"Semiparametric Gaussian copula fitted by {fit.estimator.describe(table)}: "
        f"{table.n_rows - table.n_unused:,} rows, {len(table.columns):,} column{plural}",
        fit.choice,
        chain_line(fit),
        covariate_line(table),
        *(event_line(column) for column in table.columns if column.censored),
    ]
    heading = [line for line in heading if line]
    if table.n_unused:
        heading.append(
            f"Another {table.n_unused:,} rows are outside the subset or lack a covariate."
        )
    if table.design is not None:
        parts = [f"{role} {name!r}" for role, name in table.design.sources.items()]
        if np.isfinite(df := degrees_of_freedom(table)):
            parts.append(f"{df:g} degrees of freedom")
        heading.append(f"Survey design: {', '.join(parts)}")
    notes = _notes(fit, has_gaps=bool((observed < n_used).any()))
    return Summary(heading, [SummaryTable(columns, columns)], notes)


def diagnostics(fit: Fit) -> pd.DataFrame:
    names, (first, second) = labels(fit.table.names), np.triu_indices(len(fit.table.names), 1)
    reasons = np.array([REASONS[status] for status in Status], object)
    return pd.DataFrame(
        {
            "first": names[first],
            "second": names[second],
            "rows": fit.pairwise.rows[first, second],
            "status": reasons[fit.pairwise.status[first, second]],
        }
    )


def _notes(fit: Fit, *, has_gaps: bool) -> list[Note]:
    notes = [note("gap_assumption", fit.estimator.gap_assumption)] if has_gaps else []
    if left_out := fit.table.left_out:
        text = f"Left out as constant or empty: {', '.join(map(str, left_out))}."
        notes.append(note("constant_columns", text, left_out))
    notes += omission_notes(fit.table.omitted)
    if n_flagged := np.count_nonzero(fit.flagged) // 2:
        notes.append(
            note("flagged_pairs", f"Flagged pairs: {n_flagged:,}. See " + DIAGNOSTICS + ".")
        )
    if not np.isnan(fit.correlation).any() and fit.estimator.needs_projection(fit.correlation):
        text = (
            "The pairwise matrix is projected, so that its eigenvalues are at least "
            f"{fit.estimator.floor:g}."
        )
        notes.append(note("projected", text))
    return notes


def _describe_covariate(variable: Covariate) -> str:
    values = variable.column.values
    if variable.kind == "categorical":
        text = f"{len(variable.levels):,} levels, against {_shown(variable.levels[0])}"
        return "; ".join(filter(None, [text, variable.regrouping]))
    knots = ", ".join(map(_shown, variable.knots))
    return f"{_shown(values[0])} to {_shown(values[-1])}" + f", knots at {knots}" * bool(knots)


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _describe_values(column: Column) -> str:
    low, high = map(_shown, column.values[[0, -2 if column.values[-1] == np.inf else -1]])
    if column.censored:
        return f"{low} to {high}, censored"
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
    return (
        f"{text}; ties shrink a correlation of 0.6 by {bias:.3f}"
        if bias > _NOTABLE_TIE_BIAS
        else text
    )
