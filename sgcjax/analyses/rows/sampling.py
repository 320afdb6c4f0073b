"""Synthetic rows with the fitted margins and dependence."""

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax.data import limits
from sgcjax.data.aliases import Seed
from sgcjax.data.column import MISSING
from sgcjax.data.covariates import Covariates
from sgcjax.data.filling import as_cells
from sgcjax.data.options import check_count, generator
from sgcjax.data.table import Table
from sgcjax.estimators.fit import Fit


def sample(fit: Fit, n: int, seed: Seed) -> pd.DataFrame:
    """`n` independent rows without gaps. Their covariates are drawn from the fitted rows'."""
    check_count(n, "n")
    columns, rng = fit.table.columns, generator(seed)
    limits.check_size(int(n), len(columns))
    copula = fit.copula()
    root = np.linalg.cholesky(copula.correlation)
    codes, covariates = np.empty((len(columns), n), dtype=np.int32), fit.table.covariates
    donors = None if covariates is None else _donors(fit.table, covariates, n, rng)
    cells = None if covariates is None else covariates.own_cells()[donors]
    for rows in copula.chunks(n):
        latent = root @ rng.standard_normal(codes[:, rows].T.shape).T
        if covariates is not None and cells is not None:
            latent += copula.slopes @ covariates.design(cells[rows]).T
        codes[:, rows] = [m.codes(z) for m, z in zip(copula.margins, latent, strict=True)]

    drawn = {}
    for column, own in zip(columns, codes, strict=True):
        drawn[column.name] = as_cells(column, own)
        if column.event is not None:
            # The only censoring is at the longest follow-up, beyond which nothing is known.
            seen = np.isfinite(column.values)[own]
            drawn[column.name] = as_cells(column, own - ~seen)
            drawn[column.event.name] = as_cells(column.event, seen.astype(int))
    for column in fit.table.all_columns[len(columns) :]:
        cells_drawn = as_cells(column, column.codes[donors])
        drawn[column.name] = (
            cells_drawn.cat.as_unordered() if column.values.dtype == object else cells_drawn
        )
    return pd.DataFrame(drawn)


def _donors(table: Table, covariates: Covariates, n: int, rng: np.random.Generator) -> np.ndarray:
    if not table.has_rows:
        raise InputError(
            "Sampling draws the covariates from the fitted rows, and this model was saved without "
            "them. Save it with rows=True."
        )
    weights = (covariates.variables[0].column.codes != MISSING) * (
        1.0 if table.weights is None else table.weights
    )
    return rng.choice(table.n_rows, n, p=weights / weights.sum())
