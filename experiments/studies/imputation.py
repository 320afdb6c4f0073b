"""Imputation on NHANES beside gcimpute and IterativeImputer: error, time and peak memory.

A tenth of the observed cells are hidden. A column's error is its mean absolute error over that of
its median, and errors are averaged by type. Each tool runs in a fresh process, without a
compilation cache. gcimpute needs numpy<2, and so an environment of its own.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from support import reporting, timing, worker
from support.nhanes_variables import TYPES

import sgcjax

TOOLS = tuple(worker.IMPUTERS)


def hide(truth: pd.DataFrame) -> pd.DataFrame:
    return truth.mask(np.random.default_rng(0).random(truth.shape) < 0.1)


def errors(truth: pd.DataFrame, masked: pd.DataFrame, filled: pd.DataFrame) -> pd.Series:
    """By type, the mean of the columns' errors relative to those of filling in the median."""
    hidden = truth.where(masked.isna())
    error, baseline = ((guess - hidden).abs().mean() for guess in (filled, masked.median()))
    # In a small table, the median can be right about every hidden cell of a rare condition.
    return (error / baseline.where(baseline > 0)).groupby(TYPES).mean()


def coverage(model: sgcjax.Model, truth: pd.DataFrame, masked: pd.DataFrame) -> float:
    """The share of the hidden continuous cells that lie in their 95% intervals."""
    lower, upper = model.impute_intervals(masked)
    hidden, names = truth.where(masked.isna()), model.types.index[model.types == "continuous"]
    inside = (lower <= hidden) & (hidden <= upper)
    return float(inside[names].sum().sum() / hidden[names].count().sum())


def measure(tool: str, python: str, truth: pd.DataFrame, calls: int) -> dict[str, float | str]:
    """One tool's errors, times and peak memory, or a note on why there are none."""
    masked = hide(truth)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        worker.save_table(folder, masked, list(TYPES.values()))
        try:
            figures = timing.measure(tool, folder, calls, python=python)
        except subprocess.CalledProcessError:
            return {"note": "failed"}
        if not figures:
            return {"note": "not installed"}
        filled = pd.DataFrame(np.load(folder / "filled.npy"), truth.index, truth.columns)
    return errors(truth, masked, filled).to_dict() | {
        "first call, s": figures["first"],
        "repeated, s": figures["repeated"] if calls > 1 else np.nan,
        "peak, GB": figures["GB"],
    }


def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "imputation")
    parser.add_argument("--data", type=Path, required=True, help="the CSV that cohort.py writes")
    parser.add_argument("--gcimpute-python", default=sys.executable, help="a Python with gcimpute")
    parser.add_argument("--rows", type=int, help="use only this many rows, from the top")
    parser.add_argument("--calls", type=int, default=2, help="how many times to run each tool")
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=TOOLS)
    options = parser.parse_args(arguments)
    truth = pd.read_csv(options.data, nrows=options.rows)[list(TYPES)]
    results = []
    for tool in options.tools:
        python = options.gcimpute_python if tool == "gcimpute" else sys.executable
        results.append({"tool": tool} | measure(tool, python, truth, options.calls))
    reporting.write_table(pd.DataFrame(results), options.out, "imputation")
    if "sgcjax likelihood" in options.tools:
        model = sgcjax.fit(hide(truth), TYPES, method="likelihood")
        share = coverage(model, truth, hide(truth))
        print(
            f"The likelihood fit's 95% intervals hold {share:.1%} of the hidden continuous cells."
        )
