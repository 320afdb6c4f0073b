"""Synthetic rows with the fitted margins and dependence."""

from typing import Any

import numpy as np
import pandas as pd

from sgcjax.analysis.latent import copula_of
from sgcjax.data import limits
from sgcjax.data.filling import as_cells
from sgcjax.data.options import check_count, generator
from sgcjax.estimate.fitted import Estimate


def sample(estimate: Estimate, n: int, seed: Any) -> pd.DataFrame:
    """`n` independent rows without gaps."""
    check_count(n, "n")
    columns, rng = estimate.table.columns, generator(seed)
    limits.check_size(int(n), len(columns))
    copula = copula_of(estimate)
    root = np.linalg.cholesky(copula.correlation)
    codes = np.empty((len(columns), n), dtype=np.int32)
    for rows in copula.chunks(n):
        latent = root @ rng.standard_normal(codes[:, rows].T.shape).T
        codes[:, rows] = [m.codes(z) for m, z in zip(copula.margins, latent, strict=True)]
    return pd.DataFrame(dict(zip(estimate.table.names, map(as_cells, columns, codes), strict=True)))
