"""How probable given rows are under the model."""

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax.analyses.rows.cases import Cases, Rows
from sgcjax.core.likelihood import shifted_likelihood
from sgcjax.data.aliases import TableLike
from sgcjax.data.frames import as_frame
from sgcjax.data.new_rows import GAP
from sgcjax.estimators.copula import rows_per_block, slot_width
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.margins import latent_limits
from sgcjax.estimators.notes import erratic_row_notes
from sgcjax.runtime.kernels import Effort, map_blocks

_DRAWS, _MOST_BLOCK = 128, 64


def log_density(fit: Fit, rows: TableLike) -> pd.Series:
    """All the rows share their draws, so that none depends on its position."""
    frame = as_frame(rows)
    values = _log_densities(fit, Rows.read(fit.table, frame), np.full((1, 1), 0.5 / _DRAWS))
    return pd.Series(values, frame.index, name="log_density")


def log_likelihood(fit: Fit) -> float:
    """Each row has draws of its own, so that their errors cancel in the sum."""
    table = fit.table
    if not table.has_rows:
        raise InputError("This model was saved without its rows. Refit it, or use log_density.")
    rows, weights = (
        Rows.fitted(table),
        np.ones(table.n_rows) if table.weights is None else table.weights,
    )
    used = np.lexsort([weights, *rows.covariate_cells.T, *rows.steps.T])
    used = used[(rows.steps[used] != GAP).any(axis=1)]
    shifts = np.random.default_rng(0).random((len(used), len(table.columns)))
    return float(weights[used] @ _log_densities(fit, rows.take(used), shifts))


def _log_densities(fit: Fit, rows: Rows, shifts: np.ndarray) -> np.ndarray:
    if not len(rows.steps):
        return np.empty(0)
    warn(*erratic_row_notes(fit, fit.whole))
    copula = fit.copula()
    cases, (lower, upper) = (
        Cases.before_cells(copula, rows),
        latent_limits(copula.margins, rows.steps),
    )
    by_case = [limit[cases.rows] - cases.offsets for limit in (lower, upper)]
    found = map_blocks(
        shifted_likelihood,
        [copula.correlation],
        [*by_case, np.broadcast_to(shifts, lower.shape)[cases.rows]],
        block=min(_MOST_BLOCK, rows_per_block(slot_width(len(copula.margins)), fit.resources)),
        resources=fit.resources,
        description="Densities",
        effort=Effort.LONG_SWEEPS,
        draws=_DRAWS,
    )
    total = cases.log_average(found)
    for own, low, high in zip(fit.transformations or (), lower.T, upper.T, strict=False):
        total[low == high] += np.log(own.slope(own.inverse(low[low == high])))
    return total
