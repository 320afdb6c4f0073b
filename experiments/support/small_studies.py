"""Synthetic tables of the size of an ordinary study, with their true correlations."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from support import synthetic
from support.nhanes_variables import TYPES


class Study(NamedTuple):
    """A synthetic table with its true latent correlations. The first column is the outcome."""

    rows: pd.DataFrame
    types: list[str]
    correlation: np.ndarray


def like_nhanes(
    cohort: pd.DataFrame, correlation: pd.DataFrame, n: int, n_predictors: int, seed: list[int]
) -> Study:
    """Mortality and random predictors. Each row takes its gaps from a random row of the cohort."""
    rng = np.random.default_rng(seed)
    names = ["mort5", *rng.choice(correlation.columns[1:], n_predictors, replace=False)]
    matrix = correlation.loc[names, names].to_numpy()
    shares = ndtr(rng.standard_normal((n, len(names))) @ np.linalg.cholesky(matrix).T)
    rows = pd.DataFrame(
        {
            name: np.quantile(cohort[name].dropna(), own, method="inverted_cdf")
            for name, own in zip(names, shares.T, strict=True)
        }
    )
    gaps = cohort[names].isna().to_numpy()[rng.integers(len(cohort), size=n)]
    return Study(rows.mask(gaps), [TYPES[name] for name in names], matrix)


def with_unrelated_outcome(study: Study, seed: list[int]) -> Study:
    """The same table with its outcome shuffled, so that every coefficient and R² are zero."""
    outcome = study.rows.columns[0]
    shuffled = np.random.default_rng([*seed, 1]).permutation(study.rows[outcome])
    correlation = study.correlation.copy()
    correlation[0, 1:] = correlation[1:, 0] = 0
    return Study(study.rows.assign(**{outcome: shuffled}), study.types, correlation)


def sparse_chain(n: int, n_predictors: int, seed: list[int], rho: float = 0.6) -> Study:
    """Columns of all six types, each related to the others only through its two neighbours.

    The outcome is binary and at one end. So it has one coefficient of `rho`, and the next is a
    true zero beside a strong confounder.
    """
    size = n_predictors + 2
    rows = synthetic.table(synthetic.chain(size, rho), n, seed).iloc[:, 1:]
    return Study(rows, synthetic.kinds(size)[1:], synthetic.chain(size - 1, rho))


def lone_effects(n: int, n_predictors: int, seed: list[int]) -> Study:
    """Independent continuous predictors, of which three have coefficients of 0.2, 0.3 and 0.45."""
    matrix = np.eye(n_predictors + 1)
    matrix[0, 1:4] = matrix[1:4, 0] = 0.2, 0.3, 0.45
    normals = np.random.default_rng(seed).standard_normal((n, len(matrix)))
    rows = pd.DataFrame(normals @ np.linalg.cholesky(matrix).T)
    return Study(rows, ["continuous"] * len(matrix), matrix)


def one_factor(n: int, n_predictors: int, seed: list[int]) -> Study:
    """Columns that cycle through the six types, with loadings of 0.5 to 0.8."""
    matrix = synthetic.one_factor(np.resize([0.7, 0.8, 0.6, 0.5], n_predictors + 1))
    return Study(synthetic.table(matrix, n, seed), synthetic.kinds(len(matrix)), matrix)


def questionnaire(n: int, n_items: int, n_scales: int, rho: float, seed: list[int]) -> Study:
    """Five-point items, which correlate at `rho` within a scale and at 0.3 `rho` between scales."""
    scales = np.arange(n_items) % n_scales
    matrix = rho * np.where(scales[:, None] == scales, 1, 0.3)
    np.fill_diagonal(matrix, 1)
    normals = np.random.default_rng(seed).standard_normal((n, n_items))
    answers = np.digitize(normals @ np.linalg.cholesky(matrix).T, [-1, -0.2, 0.5, 1.2])
    return Study(pd.DataFrame(answers), ["ordinal"] * n_items, matrix)


def gaps_at_random(n: int, n_predictors: int, seed: list[int]) -> Study:
    """As `one_factor`, but column 6 is high in the rows where the others are mostly missing.

    A cell's chance of being a gap rises from 10% to 50% between that column's quartiles.
    """
    study = one_factor(n, n_predictors, seed)
    chance = ndtr(study.rows[6].to_numpy() - 0.65)[:, None] * (study.rows.columns != 6)
    gaps = np.random.default_rng([*seed, 1]).random(study.rows.shape) < chance
    return study._replace(rows=study.rows.mask(gaps))
