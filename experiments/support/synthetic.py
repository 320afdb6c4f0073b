"""True models, and synthetic tables drawn from them."""

from itertools import cycle, islice
from typing import Any

import numpy as np
import pandas as pd

import sgcjax

CUTOFFS = {
    "continuous": [],
    "binary": [0.6],
    "ordinal": [-0.8, 0.2, 1.0],
    "truncated": [-0.5],
    "capped": [1.0],
    "bounded": [-1.0, 1.2],
}


def with_unit_diagonal(matrix: np.ndarray) -> np.ndarray:
    return np.where(np.eye(len(matrix), dtype=bool), 1, matrix)


def one_factor(loadings: Any) -> np.ndarray:
    """The correlation matrix of columns with these loadings on one common factor."""
    return with_unit_diagonal(np.outer(loadings, loadings))


def chain(size: int, rho: float) -> np.ndarray:
    """The correlation matrix in which columns k positions apart correlate at `rho` ** k."""
    return rho ** np.abs(np.subtract.outer(range(size), range(size)))


def true_regression(correlation: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients and R² of the first column on the rest."""
    beta = np.linalg.solve(correlation[1:, 1:], correlation[1:, 0])
    return beta, float(beta @ correlation[1:, 0])


def partial_correlations(precision: np.ndarray) -> np.ndarray:
    """The partial correlation of each pair, in the order of `np.triu_indices`."""
    diagonal = np.diag(precision)
    return (-precision / np.sqrt(np.outer(diagonal, diagonal)))[np.triu_indices(len(diagonal), 1)]


def kinds(size: int) -> list[str]:
    """The types of `size` columns that cycle through the six column types."""
    return list(islice(cycle(CUTOFFS), size))


def table(correlation: np.ndarray, n: int, seed: int | list[int]) -> pd.DataFrame:
    """`n` synthetic rows. The columns are numbered from 0, and their types come from `kinds`."""
    types = kinds(len(correlation))
    return sgcjax.simulate(correlation, types, [CUTOFFS[kind] for kind in types], n, seed=seed)


def fit(rows: pd.DataFrame) -> sgcjax.Model:
    """Fit rows that `table` drew, with their true types."""
    return sgcjax.fit(rows, kinds(rows.shape[1]), method="rank")


def recorded(latent: np.ndarray) -> pd.DataFrame:
    """What is recorded of these latent values, with the types and cutoffs that `table` uses."""
    columns = {}
    for number, (values, kind) in enumerate(zip(latent.T, kinds(latent.shape[1]), strict=True)):
        cutoffs = CUTOFFS[kind]
        if kind in ("binary", "ordinal"):
            columns[number] = np.digitize(values, cutoffs)
        else:
            floor = cutoffs[0] if kind in ("truncated", "bounded") else None
            columns[number] = values.clip(
                floor, cutoffs[-1] if kind in ("capped", "bounded") else None
            )
    return pd.DataFrame(columns)


def sampled(
    correlation: np.ndarray, n: int, sampling: str, rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """`n` synthetic rows, and the design arguments with which to fit them.

    `sampling` is "complete", "gaps" or "survey". With gaps, 15% of the cells are missing
    completely at random. The survey has unequal weights, and 20 strata of 2 clusters, within which
    the rows share 5% of their latent variance.
    """
    root = np.linalg.cholesky(correlation).T
    latent, design = rng.standard_normal((n, len(root))) @ root, {}
    if sampling == "survey":
        cluster = np.arange(n) % 40
        latent = (
            0.95**0.5 * latent + 0.05**0.5 * (rng.standard_normal((40, len(root))) @ root)[cluster]
        )
        design = {"weights": rng.gamma(4, size=n), "strata": cluster // 2, "clusters": cluster}
    rows = recorded(latent)
    return rows.mask(rng.random(rows.shape) < 0.15) if sampling == "gaps" else rows, design
