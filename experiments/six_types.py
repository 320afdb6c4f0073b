"""Synthetic tables that cycle through the six column types, for the studies of structure."""

import argparse
import warnings
from itertools import cycle, islice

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


def kinds(size: int) -> list[str]:
    return list(islice(cycle(CUTOFFS), size))


def table(correlation: np.ndarray, n: int, seed: int | list[int]) -> pd.DataFrame:
    """Columns are numbered from 0, and their types are `kinds(len(correlation))`."""
    types = kinds(len(correlation))
    return sgcjax.simulate(correlation, types, [CUTOFFS[kind] for kind in types], n, seed=seed)


def fit(rows: pd.DataFrame) -> sgcjax.Model:
    return sgcjax.fit(rows, kinds(rows.shape[1]))


def with_unit_diagonal(common: np.ndarray) -> np.ndarray:
    return np.where(np.eye(len(common), dtype=bool), 1, common)


def replicates(description: str | None, default: int) -> int:
    """Read the command line of a study, and silence the warnings that its small tables bring."""
    warnings.simplefilter("ignore", sgcjax.SGCWarning)
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replicates", type=int, default=default)
    return parser.parse_args().replicates
