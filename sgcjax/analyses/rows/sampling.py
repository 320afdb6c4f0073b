"""Synthetic rows with the fitted margins and dependence."""

import numpy as np
import pandas as pd

from sgcjax.data import limits
from sgcjax.data.aliases import Seed
from sgcjax.data.filling import as_cells
from sgcjax.data.options import check_count, generator
from sgcjax.estimators.fit import Fit


def sample(fit: Fit, n: int, seed: Seed) -> pd.DataFrame:
    """`n` independent rows without gaps."""
    check_count(n, "n")
    columns, rng = fit.table.columns, generator(seed)
    limits.check_size(int(n), len(columns))
    copula = fit.copula()
    root = np.linalg.cholesky(copula.correlation)
    codes = np.empty((len(columns), n), dtype=np.int32)
    for rows in copula.chunks(n):
        latent = root @ rng.standard_normal(codes[:, rows].T.shape).T
        codes[:, rows] = [m.codes(z) for m, z in zip(copula.margins, latent, strict=True)]
    return pd.DataFrame(dict(zip(fit.table.names, map(as_cells, columns, codes), strict=True)))
