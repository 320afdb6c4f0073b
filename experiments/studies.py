"""What the studies share: their true models, and how they print and draw."""

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from tqdm import tqdm

T = TypeVar("T")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")


def parser(
    description: str | None, name: str, replicates: int | None = None
) -> argparse.ArgumentParser:
    """A command line with `--out`, and `--replicates` if the study has them."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--out", type=Path, default=Path("out") / name, help="output folder")
    if replicates:
        arguments.add_argument("--replicates", type=int, default=replicates)
    return arguments


def steps(items: Iterable[T], description: str) -> Iterator[T]:
    """Show progress on a terminal."""
    return iter(tqdm(items, desc=description, disable=None, leave=False))


def one_factor(loadings: Any) -> np.ndarray:
    """The correlation matrix of columns with these loadings on one common factor."""
    correlation = np.outer(loadings, loadings)
    np.fill_diagonal(correlation, 1)
    return correlation


def true_regression(correlation: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients and R² of the first column on the rest."""
    beta = np.linalg.solve(correlation[1:, 1:], correlation[1:, 0])
    return beta, float(beta @ correlation[1:, 0])


def covers(lower: Any, upper: Any, truth: Any) -> np.ndarray:
    """1 where an interval holds the truth, 0 where it misses, and NaN where it was withheld."""
    lower, upper = np.asarray(lower, float), np.asarray(upper, float)
    return np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))


def report(table: pd.DataFrame, folder: Path, name: str) -> None:
    """Print a table, and write it as CSV."""
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / f"{name}.csv", index=False)
    print(f"\n{name}\n{table.to_string(index=False, float_format='{:.4g}'.format)}")


def save(figure: Any, folder: Path, name: str) -> None:
    """Write a Matplotlib figure as PNG, and close it."""
    import matplotlib.pyplot as plt

    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=110, bbox_inches="tight")
    plt.close(figure)
