"""Imputation on NHANES beside gcimpute and IterativeImputer: error, time and peak memory.

    python experiments/imputation.py --data frailty.csv --gcimpute-python PATH

A tenth of the observed cells are hidden. A column's error is its mean absolute error over that of
its median, and errors are averaged by type. Each tool runs in a fresh process, without a
compilation cache. gcimpute needs numpy<2, and so an environment of its own.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import imputation_worker
import numpy as np
import pandas as pd
from nhanes_variables import VARIABLES

import sgcjax

TYPES = {"mort5": "binary"} | {variable.code: variable.type for variable in VARIABLES}
TOOLS = ("sgcjax likelihood", "sgcjax rank", "gcimpute", "IterativeImputer")


def hide(truth: pd.DataFrame) -> pd.DataFrame:
    return truth.mask(np.random.default_rng(0).random(truth.shape) < 0.1)


def errors(truth: pd.DataFrame, shown: pd.DataFrame, filled: pd.DataFrame) -> pd.Series:
    hidden = truth.where(shown.isna())
    own, baseline = ((guess - hidden).abs().mean() for guess in (filled, shown.median()))
    # In a few rows, the median can be right about every hidden cell of a rare condition.
    return (own / baseline.where(baseline > 0)).groupby(TYPES).mean()


def coverage(model: sgcjax.Model, truth: pd.DataFrame, shown: pd.DataFrame) -> float:
    """The share of the hidden continuous cells that lie in their 95% intervals."""
    lower, upper = model.impute_intervals(shown)
    hidden, names = truth.where(shown.isna()), model.types.index[model.types == "continuous"]
    held = (lower <= hidden) & (hidden <= upper)
    return float(held[names].sum().sum() / hidden[names].count().sum())


def measure(tool: str, python: str, truth: pd.DataFrame, calls: int) -> dict[str, float | str]:
    if shutil.which(python) is None:
        return {"note": "not installed"}
    shown = hide(truth)
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savez(folder / "task.npz", table=shown.to_numpy(float), types=list(TYPES.values()))
        command = [python, imputation_worker.__file__, tool, name, str(calls)]
        done = subprocess.run(command, env=environment, check=False)
        if done.returncode:
            absent = done.returncode == imputation_worker.NOT_INSTALLED
            return {"note": "not installed" if absent else "failed"}
        filled = pd.DataFrame(np.load(folder / "filled.npy"), truth.index, truth.columns)
        timing = json.loads((folder / "timing.json").read_text())
    return errors(truth, shown, filled).to_dict() | {
        "first call, s": timing["seconds"][0],
        "repeated, s": min(timing["seconds"][1:], default=np.nan),
        "peak, GB": timing["peak"] / 1e9,
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="the CSV that cohort.py writes")
    parser.add_argument("--gcimpute-python", default=sys.executable, help="one that has gcimpute")
    parser.add_argument("--rows", type=int, help="use only the first so many")
    parser.add_argument("--calls", type=int, default=2, help="of each tool, in its process")
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=TOOLS)
    options = parser.parse_args(arguments)
    truth = pd.read_csv(options.data, nrows=options.rows)[list(TYPES)]
    results = {}
    for tool in options.tools:
        python = options.gcimpute_python if tool == "gcimpute" else sys.executable
        results[tool] = measure(tool, python, truth, options.calls)
    table = pd.DataFrame.from_dict(results, orient="index")
    print(table.to_string(float_format="{:.3f}".format, na_rep=""))
    if "sgcjax likelihood" in options.tools:
        model = sgcjax.fit(hide(truth), TYPES, method="likelihood")
        share = coverage(model, truth, hide(truth))
        print(
            f"The likelihood fit's 95% intervals hold {share:.1%} of the hidden continuous cells."
        )


if __name__ == "__main__":
    main()
