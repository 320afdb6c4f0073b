"""The command line, progress bars, tables and figures that every experiment has."""

import argparse
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from tqdm import tqdm

import sgcjax

T = TypeVar("T")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")


def parser(
    description: str | None, name: str, replicates: int | None = None
) -> argparse.ArgumentParser:
    """A command line with `--out`, and with `--replicates` if the study has a default for it."""
    result = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    result.add_argument("--out", type=Path, default=Path("out") / name, help="output folder")
    if replicates:
        result.add_argument(
            "--replicates", type=int, default=replicates, help="synthetic tables in each setting"
        )
    return result


@contextmanager
def ignore_warnings() -> Iterator[None]:
    """Silence sgcjax's warnings, which small or difficult tables would raise in every replicate."""
    with warnings.catch_warnings(action="ignore", category=sgcjax.SGCWarning):
        yield


def progress(items: Iterable[T], description: str) -> Iterator[T]:
    """Iterate over `items`, with a progress bar on a terminal."""
    return iter(tqdm(items, desc=description, disable=None, leave=False))


def write_table(table: pd.DataFrame, folder: Path, name: str) -> None:
    """Print a table, and write it as CSV. A named index becomes the first columns."""
    if any(table.index.names):
        table = table.reset_index()
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / f"{name}.csv", index=False)
    print(f"\n{name}\n{table.to_string(index=False, float_format='{:.4g}'.format)}")


def write_figure(figure: Any, folder: Path, name: str) -> None:
    """Write a Matplotlib figure as PNG, and close it."""
    import matplotlib.pyplot as plt

    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=110, bbox_inches="tight")
    plt.close(figure)
