"""Synthetic rows with the fitted margins and dependence."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax.analysis.latent import copula_of
from sgcjax.data import limits
from sgcjax.data.filling import as_cells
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


def check_count(count: Any, name: str) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {count!r}.")


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.") from error
